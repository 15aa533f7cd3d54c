"""Coverage under survey designs, on known populations: python -m benchmarks.designs [WORD ...]

Needs the reference data. Each sample is fitted with its design declared, and again with it
ignored. The models and priors are the defaults. To keep thousands of fits within an hour, each
is one chain of 300 draws, whose Monte Carlo error costs about half a point of coverage.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import sae_stan as sae
from benchmarks.common import REFERENCE, options, replicated
from benchmarks.sampling_designs import DESIGNS, Frame

SHORT: dict[str, Any] = {"draws": 300, "progress": False}
ONE_CHAIN: dict[str, Any] = {"chains": 1, "engine": "embedded"}
POVERTY_LINE = 10924.32


@cache
def schools() -> Frame:
    people = pd.read_csv(REFERENCE / "api" / "apipop.csv")
    people = people.assign(area=people["cname"], award=(people["awards"] == "Yes") * 1)
    columns = ["area", "dnum", "stype", "meals", "api00", "award"]
    return Frame(people[columns], 400, "stype", "dnum", 8)


@cache
def vietnam() -> Frame:
    people = pd.read_csv(REFERENCE / "vietnam" / "vietnam.csv")
    people = people.assign(
        area=people["commune"], visited=(people["pharvis"] > 0) * 1, old=people["age_years"] >= 45
    )
    columns = ["area", "household", "old", "insurance", "pharvis", "visited", "illness3"]
    return Frame(people[columns], 1200, "insurance", "area", 12)


@cache
def simulated_visits() -> Frame:
    """Vietnam's people, with simulated visits that obey the count model."""
    people, rng = vietnam().people, np.random.default_rng(0)
    effect = rng.normal(0, 0.6, people["area"].nunique())[pd.factorize(people["area"])[0]]
    mean = np.exp(-0.85 + 0.5 * people["old"] - 0.2 * people["insurance"] + effect)
    visits = rng.poisson(rng.gamma(mean / 2.2, 2.2))
    return replace(vietnam(), people=people.assign(pharvis=visits))


@cache
def austria() -> Frame:
    parts = [pd.read_csv(REFERENCE / "eusilcA" / f"population_part{i}.csv") for i in (1, 2)]
    people = pd.concat(parts, ignore_index=True).rename(columns={"district": "area"})
    return Frame(
        people.assign(poor=(people["eqIncome"] < POVERTY_LINE) * 1), 1000, "state", "area", 20
    )


@dataclass(frozen=True)
class Case:
    frame: Callable[[], Frame]
    family: Any
    response: str
    covariates: tuple[str, ...]
    designs: tuple[str, ...] = ("stratified", "two-stage", "informative units", "informative areas")
    settings: dict[str, Any] = field(default_factory=dict)
    target: str | None = None  # the column whose area means are estimated, if not the response
    names_clusters: bool = False  # whether the census does
    group_terms: tuple[str, ...] = ()


INCOMES = ("cash", "self_empl", "unempl_ben", "age_ben", "eqsize")
EVERY_DESIGN = tuple(DESIGNS)
CASES = {
    "Schools, score, nested error": Case(
        schools, sae.NestedErrorModel, "api00", ("meals", "stype"), names_clusters=True
    ),
    "Schools, score, nested error, districts unnamed": Case(
        schools, sae.NestedErrorModel, "api00", ("meals", "stype"), ("two-stage",)
    ),
    "Schools, score, M-quantile": Case(
        schools, sae.MQuantileModel, "api00", ("meals", "stype"), names_clusters=True
    ),
    "Schools, score, Fay-Herriot": Case(
        schools,
        sae.AreaModel,
        "api00",
        ("meals",),
        ("stratified", "two-stage", "informative units"),
    ),
    "Vietnam, any visit, binary": Case(
        vietnam, sae.BinaryModel, "visited", ("old", "insurance"), EVERY_DESIGN
    ),
    "Vietnam, visits, count": Case(
        vietnam, sae.CountModel, "pharvis", ("old", "insurance"), EVERY_DESIGN
    ),
    "Vietnam, illnesses, multinomial": Case(
        vietnam, sae.MultinomialModel, "illness3", ("old", "insurance"), EVERY_DESIGN
    ),
    "Vietnam, illnesses, Dirichlet": Case(
        vietnam, sae.DirichletModel, "illness3", (), EVERY_DESIGN
    ),
    "eusilcA (synthetic), poverty, nested error": Case(
        austria,
        sae.NestedErrorModel,
        "eqIncome",
        INCOMES,
        settings={"transform": "box-cox", "shift": 1},
        target="poor",
    ),
    # Controls: the schools' model with an effect of the district, and counts that obey their model.
    "Schools, score, nested error with a district effect": Case(
        schools,
        sae.NestedErrorModel,
        "api00",
        ("meals", "stype"),
        ("stratified", "informative units"),
        names_clusters=True,
        group_terms=("(1 | dnum)",),
    ),
    "Simulated visits, count": Case(
        simulated_visits,
        sae.CountModel,
        "pharvis",
        ("old", "insurance"),
        ("informative units", "informative areas"),
    ),
}


def _outcomes(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    """One column for each figure that an area gets."""
    if case.family in (sae.MultinomialModel, sae.DirichletModel):
        return pd.get_dummies(table[case.response], dtype=float)
    return table[[case.target or case.response]].astype(float)


def _area_level_draws(
    case: Case, sample: pd.DataFrame, design: dict[str, Any], seed: int
) -> xr.DataArray:
    direct = sae.smooth_variances(sae.direct(case.response, sample, area="area", **design))
    by_area = case.frame().people.groupby("area")
    areas = by_area[list(case.covariates)].mean().assign(N=by_area.size()).reset_index()
    formula = f"estimate ~ {' + '.join(case.covariates)}"
    model = sae.AreaModel(formula, areas.merge(direct, how="left"), area="area", se="se", n="n")
    return model.fit(seed=seed, **SHORT, **ONE_CHAIN).area_draws(areas, size="N")


def _draws(case: Case, sample: pd.DataFrame, design: dict[str, Any], seed: int) -> xr.DataArray:
    if case.family is sae.AreaModel:
        return _area_level_draws(case, sample, design, seed)
    terms = " + ".join(case.covariates + case.group_terms)
    formula = f"{case.response} ~ {terms}" if terms else case.response
    model = case.family(formula, sample, area="area", **design, **case.settings)
    is_bootstrap = case.family is sae.MQuantileModel
    fit = model.fit(seed=seed, **SHORT, **({} if is_bootstrap else ONE_CHAIN))
    frame = case.frame()
    columns = ["area", *case.covariates, *([frame.cluster] if case.names_clusters else [])]
    cells = frame.people.groupby(columns).size().reset_index(name="N")
    indicator = sae.indicators.poverty_rate(POVERTY_LINE) if case.target == "poor" else None
    return fit.area_draws(cells, size="N", indicator=indicator)


def _score(draws: xr.DataArray, truth: pd.DataFrame, direct: pd.DataFrame) -> dict[str, float]:
    values = draws.sel(area=truth.index.to_numpy()).to_numpy().reshape(-1, *truth.shape)
    size = draws["N"].sel(area=truth.index.to_numpy()).to_numpy()

    def covers(series: np.ndarray, true: np.ndarray) -> np.ndarray:
        lower, upper = np.quantile(series, [0.025, 0.975], axis=0)
        return ((lower <= true + 1e-9) & (true - 1e-9 <= upper)).mean(axis=-1)

    inside, sampled = covers(values, truth.to_numpy()), truth.index.isin(direct.index)
    national, true_national = size @ values / size.sum(), size @ truth.to_numpy() / size.sum()
    return {
        "sampled_covered": inside[sampled].sum(),
        "sampled": sampled.sum(),
        "unsampled_covered": inside[~sampled].sum(),
        "unsampled": (~sampled).sum(),
        "national": float(covers(national, true_national)),
        "national_error": float((national.mean(axis=0) - true_national)[-1]),
        "national_sd": float(national.std(axis=0)[-1]),
        "squared_error": ((values.mean(axis=0) - truth.to_numpy())[sampled] ** 2).mean(),
        "direct_squared_error": ((direct - truth.loc[direct.index]).to_numpy() ** 2).mean(),
    }


def replicate(name: str, design_name: str, declared: bool, number: int) -> dict[str, float]:
    case = CASES[name]
    frame, rng = case.frame(), np.random.default_rng([13, number])
    sample, design = DESIGNS[design_name](frame, case.target or case.response, rng)
    truth = _outcomes(case, frame.people).groupby(frame.people["area"]).mean()
    totals = _outcomes(case, sample).mul(sample["w"], axis=0).groupby(sample["area"]).sum()
    direct = totals.div(sample.groupby("area")["w"].sum(), axis=0)
    return _score(_draws(case, sample, design if declared else {}, number), truth, direct)


def summary(results: list[dict[str, float]]) -> str:
    table = pd.DataFrame(results)

    def coverage(kind: str) -> str:
        covered, count = table[f"{kind}_covered"], table[kind]
        if count.sum() < 50:
            return "too few"
        share = covered.sum() / count.sum()
        error = (covered - share * count).sem() / count.mean()
        return f"{100 * share:.1f} ± {100 * error:.1f}"

    ratio = np.sqrt(table["squared_error"].mean() / table["direct_squared_error"].mean())
    error, sd = table["national_error"], table["national_sd"].mean()
    national = (
        f"{100 * table['national'].mean():.0f} | {error.mean() / sd:+.2f} | {error.std() / sd:.2f}"
    )
    return f"{coverage('sampled')} | {coverage('unsampled')} | {national} | {ratio:.2f}"


if __name__ == "__main__":
    runs = {
        f"{name} | {design} | {'declared' if declared else 'ignored'}": partial(
            replicate, name, design, declared
        )
        for declared in (True, False)
        for name, case in CASES.items()
        for design in case.designs
    }
    print(
        "| Case | Design | As | Sampled | Unsampled | National | Its bias, in SDs "
        "| Its error's SD, in SDs | RMSE over direct |\n" + "|---" * 9 + "|"
    )
    for name, results in replicated(runs, options(__doc__, 100)):
        print(f"| {name} | {summary(results)} |", flush=True)
