"""Time and memory at the papers' sizes: python -m benchmarks.speed [CASE ...]

Each case runs in a new process. Its clock covers the first use of the package, lazy
imports included, and leaves out making the simulated data.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import psutil

import sae_stan as sae
from benchmarks.common import REFERENCE, in_fresh_process, peak_gigabytes
from sae_stan.case_studies import simulate_france, simulate_nepal
from sae_stan.engines.embedded import Density
from tests.simulated import lattice

Result = dict[str, Any]
QUIET: Result = {"seed": 1, "progress": False}
CENSUS_TERMS = " + ".join(simulate_nepal.HOUSEHOLD_COVARIATES + simulate_nepal.WARD_COVARIATES)


def timed(model: Callable[[], Any], fit_only: bool = False, **estimates: Any) -> Result:
    """From the table to the estimates."""
    start = time.perf_counter()
    fit = model().fit(**QUIET)
    if not fit_only:
        fit.estimates(**estimates)
    verdict = fit.diagnostics()
    return {
        "seconds": time.perf_counter() - start,
        "least_ess": round(verdict.min_ess),
        "converged": verdict.ok,
        "retried": any("again" in note for note in fit.notes),
    }


def importing() -> Result:
    def seconds(code: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True)
        return time.perf_counter() - start

    return {
        "seconds": seconds("import sae_stan"),
        "with_a_model": seconds("from sae_stan import AreaModel"),
    }


def milk() -> Result:
    table = sae.datasets.milk()

    def model() -> Any:
        return sae.AreaModel("direct_est ~ C(major_area)", table, area="small_area", se="std_error")

    return timed(model) | {"second_fit": timed(model)["seconds"]}


def _model_3(survey: pd.DataFrame) -> Any:
    return sae.CountModel("visits ~ stratum + sex + age", survey, area="region")


def model_3(fraction: float = 1) -> Result:
    data = simulate_france.gp_visits(fraction=fraction)
    return timed(lambda: _model_3(data["survey"]), population=data["census"], size="N")


def counties() -> Result:
    data = simulate_france.specialist_visits()
    model = partial(sae.CountModel, "visits ~ sex + age", data["survey"], area="county")
    return timed(partial(model, dispersion="linear"), population=data["census"], size="N")


def continuous(family: str) -> Result:
    """30,000 simulated people with 8 continuous covariates in 300 areas. The fit alone."""
    rng, names = np.random.default_rng(1), [f"x{i}" for i in range(8)]
    survey = pd.DataFrame(rng.normal(size=(30_000, 8)), columns=names)
    survey["area"] = rng.integers(0, 300, len(survey))
    eta = survey[names] @ np.linspace(-0.3, 0.3, 8) + rng.normal(0, 0.3, 300)[survey["area"]]
    if family == "binary":
        survey["y"], model = rng.binomial(1, 1 / (1 + np.exp(0.7 - eta))), sae.BinaryModel
    else:
        root = np.exp(eta / 2)
        survey["y"], model = rng.poisson(rng.gamma(root / 0.8, 0.8 * root)), sae.CountModel
    return timed(partial(model, f"y ~ {' + '.join(names)}", survey, area="area"), fit_only=True)


def clustered() -> Result:
    """30,000 simulated people in 2,000 clusters and 300 areas, with the clusters' covariates."""
    rng = np.random.default_rng(1)
    clusters = pd.DataFrame(rng.normal(size=(6000, 3)), columns=["x0", "x1", "x2"])
    clusters = clusters.assign(cluster=range(6000), area=np.arange(6000) % 300, N=200)
    eta = clusters.iloc[:, :3] @ [0.3, -0.2, 0.1] + rng.normal(0, 0.3, 300)[clusters["area"]]
    clusters["rate"] = 1 / (1 + np.exp(0.7 - rng.normal(eta, 0.5)))
    survey = clusters.loc[np.repeat(np.arange(2000), 15)]
    survey = survey.assign(y=rng.binomial(1, survey["rate"]), w=rng.uniform(1, 3, len(survey)))
    model = partial(
        sae.BinaryModel, "y ~ x0 + x1 + x2", survey, area="area", psu="cluster", weights="w"
    )
    return timed(model, population=clusters, size="N")


def overweight() -> Result:
    data = sae.case_studies.data("overweight")
    model = partial(sae.BinaryModel, "overweight ~ sex + age", data["survey"], area="region")
    return timed(model, population=data["census"], size="N")


def cces() -> Result:
    """5,000 real respondents, with a state effect and five more, to 12,000 census cells."""
    states = pd.read_csv(REFERENCE / "cces2018" / "statelevel_predictors.csv")
    survey, cells = (
        pd.read_csv(REFERENCE / "cces2018" / f"{name}.csv").merge(states)
        for name in ("sample5000", "poststrat_df")
    )
    groups = " + ".join(f"(1 | {g})" for g in ("eth", "educ", "male:eth", "educ:age", "educ:eth"))
    model = partial(
        sae.BinaryModel, f"abortion ~ male + repvote + region + {groups}", survey, area="state"
    )
    return timed(model, population=cells, size="n", inference="projective")


def checks() -> Result:
    fit = _model_3(simulate_france.gp_visits()["survey"]).fit(**QUIET)
    start = time.perf_counter()
    fit.check()
    fit.loo()
    return {"seconds": time.perf_counter() - start}


def us_counties() -> Result:
    """Real graph and covariates. The data set has no standard errors, so they are simulated."""
    folder = REFERENCE / "us_counties_1980"
    table = pd.read_csv(folder / "elect80.csv", dtype={"FIPS": str})
    edges = pd.read_csv(folder / "edges_queen.csv", dtype=str)
    rng = np.random.default_rng(1)
    table["se"] = 0.5 / np.sqrt(rng.integers(20, 400, len(table)))
    table["y"] = rng.normal(table["pc_turnout"], table["se"])

    def model() -> Any:
        formula, graph = "y ~ pc_college + pc_homeownership", sae.Neighbours.from_edges(edges)
        return sae.AreaModel(
            formula, table, area="FIPS", se="se", effects="leroux", neighbours=graph
        )

    return timed(model)


def glasgow() -> Result:
    """Real admissions in 271 zones and 5 years, with Leroux, trend and AR(1) effects."""
    folder = REFERENCE / "glasgow_respiratory"
    table, edges = pd.read_csv(folder / "panel.csv"), pd.read_csv(folder / "edges.csv")
    counts = {"area": "IZ", "exposure": "expected", "dispersion": "none", "time": "year"}
    spatial = {"effects": "leroux", "neighbours": sae.Neighbours.from_edges(edges)}
    return timed(
        partial(sae.CountModel, "observed ~ pm10 + jsa + price", table, **counts, **spatial)
    )


def us_counties_over_time() -> Result:
    """The same effects on the real graph, for ten simulated years of direct estimates."""
    folder, rng = REFERENCE / "us_counties_1980", np.random.default_rng(1)
    counties = pd.read_csv(folder / "elect80.csv", dtype={"FIPS": str})
    graph = sae.Neighbours.from_edges(pd.read_csv(folder / "edges_queen.csv", dtype=str))
    courses = rng.normal(0, 0.03, (10, len(counties)))
    for year in range(1, 10):
        courses[year] = 0.7 * courses[year - 1] + np.sqrt(1 - 0.7**2) * courses[year]
    counties["se"] = 0.5 / np.sqrt(rng.integers(20, 400, len(counties)))
    table = pd.concat([counties.assign(year=year) for year in range(10)], ignore_index=True)
    table["y"] = rng.normal(
        table["pc_turnout"] + table["year"] / 200 + courses.ravel(), table["se"]
    )
    options = {"area": "FIPS", "se": "se", "time": "year", "effects": "leroux", "neighbours": graph}
    return timed(partial(sae.AreaModel, "y ~ pc_college + pc_homeownership", table, **options))


def _lattice_model(rows: int, columns: int) -> Any:
    rng, count = np.random.default_rng(1), rows * columns
    row, column = np.divmod(np.arange(count), columns)
    x, se = rng.normal(size=count), rng.uniform(0.2, 0.8, count)
    truth = 0.5 * x + np.sin(row / 2) * np.cos(column / 3) / 2 + rng.normal(0, 0.4, count)
    table = pd.DataFrame({"area": np.arange(count), "x": x, "se": se, "y": rng.normal(truth, se)})
    graph = sae.Neighbours.from_edges(lattice(rows, columns))
    return sae.AreaModel("y ~ x", table, area="area", se="se", effects="leroux", neighbours=graph)


def large_lattice() -> Result:
    return timed(partial(_lattice_model, 150, 200))


def gradients() -> Result:
    """Nanoseconds a gradient for each edge, by number of areas."""
    result = {}
    for rows, columns in [(50, 60), (100, 100), (150, 200)]:
        problem = _lattice_model(rows, columns).stan_problem()
        density = Density(problem)
        point, start = density.unconstrain(problem.initial), time.perf_counter()
        for _ in range(500):
            density(point)
        result[f"ns_{rows * columns}"] = (
            (time.perf_counter() - start) / 500 / problem.data["E"] * 1e9
        )
    return result


def _heterogeneous(survey: pd.DataFrame) -> Any:
    order = ["excellent", "good", "poor"]
    return sae.DirichletModel("health", survey, area="ward", household="household", order=order)


def heterogeneous() -> Result:
    survey = simulate_nepal.terai(wards=500)["survey"]
    return timed(partial(_heterogeneous, survey))


def multinomial() -> Result:
    data = simulate_nepal.terai(wards=500)
    formula, people = f"health ~ {CENSUS_TERMS}", data["survey"].merge(data["households"])
    model = partial(sae.MultinomialModel, formula, people, area="ward", household="household")
    return timed(model, fit_only=True)


def census(method: str, wards: int = 12_234) -> Result:
    """From a fit to the table of every ward, with 1,000 draws."""
    data = simulate_nepal.terai(wards=wards)
    households, table = data["households"], data["census"]
    start = time.perf_counter()
    if method == "multinomial":
        formula, people = f"health ~ {CENSUS_TERMS}", data["survey"].merge(households)
        model = sae.MultinomialModel(formula, people, area="ward", household="household")
    else:
        model = _heterogeneous(data["survey"])
    fit = model.fit(**QUIET)
    fitted, before = time.perf_counter(), psutil.Process().memory_info().rss / 1e9
    if method == "multinomial":
        fit.estimates(table, size="members", inference="projective", draws=1000)
    else:
        arguments = (fit, f"~ {CENSUS_TERMS}", households, table)
        sae.project(*arguments, size="members", method=method, **QUIET).estimates()
    return {
        "seconds": time.perf_counter() - fitted,
        "fit_seconds": fitted - start,
        "households": len(table),
        "extra_gb": peak_gigabytes() - before,
    }


CASES: dict[str, Callable[[], Result]] = {
    "import": importing,
    "milk": milk,
    "model-3": model_3,
    "model-3-x10": partial(model_3, 10),
    "counties": counties,
    "overweight": overweight,
    "continuous-binary": partial(continuous, "binary"),
    "continuous-count": partial(continuous, "count"),
    "clustered": clustered,
    "cces": cces,
    "checks": checks,
    "us-counties": us_counties,
    "glasgow": glasgow,
    "us-counties-over-time": us_counties_over_time,
    "gradients": gradients,
    "lattice": large_lattice,
    "heterogeneous": heterogeneous,
    "multinomial": multinomial,
    "census-ner-quarter": partial(census, "ner", 3058),
    "census-ner": partial(census, "ner"),
    "census-mquantile": partial(census, "mquantile"),
    "census-multinomial": partial(census, "multinomial"),
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(CASES[sys.argv[2]]() | {"peak_gb": peak_gigabytes()}))
    else:
        for name in sys.argv[1:] or CASES:
            found = in_fresh_process("benchmarks.speed", name)
            shown = (f"{k}={round(v, 2) if isinstance(v, float) else v}" for k, v in found.items())
            print(f"{name:20}", *shown, flush=True)
