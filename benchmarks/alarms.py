"""How often the checks and guards fail: python -m benchmarks.alarms [WORD ...]

The populations are simulated afresh for each sample. An analysis is caught if it is refused, or if
a check or a guard of its verdict fails. Each fit is one chain of 400 draws, so convergence is left
out of the count. An analysis is "off" if the figure for the whole population, or those of a tenth
of the areas, are more than 3 SDs from the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import sae_stan as sae
from benchmarks.common import options, replicated
from benchmarks.sampling_designs import DESIGNS, Frame
from sae_stan import indicators

Generator = np.random.Generator
Change = Callable[[pd.DataFrame, Generator], pd.DataFrame]
AREAS, VILLAGES, PEOPLE = 40, 12, 40
CLUSTER_OF = {"two-stage": "village", "households": "household"}


def population(rng: Generator, cluster: str | None) -> pd.DataFrame:
    """People with a response for each family. `cluster` names a grouping that has effects."""
    person = np.arange(AREAS * VILLAGES * PEOPLE)
    people = pd.DataFrame(
        {
            "area": person // (VILLAGES * PEOPLE),
            "village": person // PEOPLE,
            "household": person // 4,
            "male": rng.binomial(1, 0.3, len(person)),
        }
    )
    people["x"] = 10 * rng.binomial(10, rng.uniform(0.3, 0.7, AREAS)[people["area"]])

    def effect(column: str | None, sd: float) -> Any:
        return 0 if column is None else rng.normal(0, sd, len(person))[people[column]]

    def signal() -> pd.Series:
        fixed = 0.02 * (people["x"] - 50) + 0.4 * people["male"]
        return fixed + effect("area", 0.3) + effect(cluster, 0.5)

    eta, noise = signal(), rng.normal(size=len(person))
    shares = softmax(np.column_stack([0 * eta, eta - 0.5, signal() - 1.5]), axis=1)
    return people.assign(
        eta=eta,
        score=50 + 8 * (eta + noise),
        income=np.exp(9 + eta + 0.7 * noise),
        ill=rng.binomial(1, expit(eta - 1.2)),
        visits=rng.poisson(rng.gamma(np.exp(eta / 2) / 0.8, 0.8 * np.exp(eta / 2))),
        health=(rng.random((len(person), 1)) > shares.cumsum(axis=1)).sum(axis=1),
    )


def unchanged(table: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return table


@dataclass(frozen=True)
class Analysis:
    family: Any
    response: str
    settings: dict[str, Any] = field(default_factory=dict)
    indicator: indicators.Indicator = indicators.mean
    left_side: str | None = None
    design: str = "stratified"
    truth: Change = unchanged  # of the population, before it is sampled
    survey: Change = unchanged
    census: Change = unchanged
    direct: Change = lambda table, rng: sae.smooth_variances(table)
    declared: bool = True


def coded(column: str, code: float, share: float) -> Change:
    return lambda table, rng: table.assign(
        **{column: table[column].mask(rng.random(len(table)) < share, code)}
    )


def assigned(**columns: Callable[[pd.DataFrame, Generator], Any]) -> Change:
    return lambda table, rng: table.assign(**{k: f(table, rng) for k, f in columns.items()})


def area_means(table: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    by_area = table.groupby("area")
    return by_area[["x", "male"]].mean().assign(N=by_area.size()).reset_index()


SCORE = Analysis(sae.NestedErrorModel, "score")
POVERTY = Analysis(
    sae.NestedErrorModel, "income", {"transform": "log"}, indicators.poverty_rate(4000)
)
ILL, VISITS = Analysis(sae.BinaryModel, "ill"), Analysis(sae.CountModel, "visits")
HEALTH, DIRECT = Analysis(sae.MultinomialModel, "health"), Analysis(sae.AreaModel, "score")
RARE = assigned(ill=lambda t, rng: rng.binomial(1, expit(t["eta"] - 3)))
RIGHT = {
    "Nested error, mean": SCORE,
    "Nested error, poverty rate": POVERTY,
    "Binary": ILL,
    "Count": VISITS,
    "Multinomial": HEALTH,
    "Fay-Herriot": DIRECT,
}
WRONG = {
    "Normal model of log-normal incomes": replace(POVERTY, settings={}),
    "Log of incomes of which 8% are zero": replace(
        POVERTY,
        settings={"transform": "log", "shift": 1},
        indicator=indicators.mean,
        truth=coded("income", 0, 0.08),
    ),
    "Errors with heavy tails (t, 2.5 df), poverty rate": replace(
        SCORE,
        indicator=indicators.poverty_rate(35),
        truth=assigned(score=lambda t, rng: 50 + 8 * (t["eta"] + rng.standard_t(2.5, len(t)))),
    ),
    "1% of answers coded 999": replace(SCORE, survey=coded("score", 999, 0.01)),
    "Log in the formula, poverty line not logged": replace(
        POVERTY, settings={}, left_side="log(income)"
    ),
    "Villages not declared, then named to check()": replace(
        SCORE, design="two-stage", declared=False
    ),
    "Poisson model of overdispersed counts": replace(VISITS, settings={"dispersion": "none"}),
    "1% of counts coded 99": replace(VISITS, survey=coded("visits", 99, 0.01)),
    "Census covariate as a fraction, nested error": replace(
        SCORE, census=assigned(x=lambda t, rng: t["x"] / 100)
    ),
    "2% of a census covariate coded 999, count": replace(VISITS, census=coded("x", 999, 0.02)),
    "Sex coded the other way in the census, binary": replace(
        ILL, census=assigned(male=lambda t, rng: 1 - t["male"])
    ),
    "Sex coded 1 and 2 in the census, multinomial": replace(
        HEALTH, census=assigned(male=lambda t, rng: t["male"] + 1)
    ),
    "Areas labelled otherwise in the census, binary": replace(
        ILL, census=assigned(area=lambda t, rng: t["area"] + 100 * (t["area"] > 0))
    ),
    "Table of means for a poverty rate": replace(POVERTY, census=area_means),
    "Raw variances of a rare rate, Fay-Herriot": Analysis(
        sae.AreaModel, "ill", truth=RARE, direct=lambda t, rng: t[t["se"] > 0]
    ),
    "Log in the formula, standard errors not logged": replace(
        DIRECT, response="income", left_side="log(estimate)"
    ),
}


def _fit_and_census(
    case: Analysis, people: pd.DataFrame, rng: Generator, seed: int
) -> tuple[sae.Fit, pd.DataFrame]:
    frame = Frame(people, 1200, "male", "village", 12)
    sample, design = DESIGNS[case.design](frame, case.response, rng)
    sample = case.survey(sample, rng)
    if not case.declared:
        design = {"weights": design["weights"]}
    if case.family is sae.AreaModel:
        # An area that was drawn whole is no cluster of its own direct estimate.
        design = {name: column for name, column in design.items() if column != "area"}
        direct = case.direct(sae.direct(case.response, sample, area="area", **design), rng)
        census = area_means(people, rng)
        formula, table = f"{case.left_side or 'estimate'} ~ x", census.merge(direct, how="left")
        model = sae.AreaModel(formula, table, area="area", se="se", n="n")
    else:
        columns = ["area", "x", "male"]
        census = case.census(people[columns], rng)
        if "N" not in census:
            census = census.groupby(columns).size().reset_index(name="N")
        formula = f"{case.left_side or case.response} ~ x + male"
        model = case.family(formula, sample, area="area", **design, **case.settings)
    return model.fit(seed=seed, chains=1, draws=400, engine="embedded", progress=False), census


def _is_off(case: Analysis, people: pd.DataFrame, draws: Any) -> bool:
    values = people[case.response]
    if "category" in draws.dims:
        draws, values = draws.isel(category=-1), values == 2
    truth = values.groupby(people["area"]).apply(case.indicator).to_numpy()
    series = draws.to_numpy().reshape(-1, AREAS)
    whole, far = series.mean(axis=1), np.abs(series.mean(axis=0) - truth) > 3 * series.std(axis=0)
    return bool(far.mean() >= 0.1 or abs(whole.mean() - truth.mean()) > 3 * whole.std())


def replicate(name: str, design: str | None, number: int) -> dict[str, Any]:
    case = WRONG[name] if design is None else replace(RIGHT[name], design=design)
    rng = np.random.default_rng([14, number, *name.encode()])
    people = case.truth(population(rng, CLUSTER_OF.get(case.design)), rng)
    try:
        fit, census = _fit_and_census(case, people, rng, number)
        inference = "predictive" if case.census is unchanged else "projective"
        draws = fit.area_draws(census, size="N", indicator=case.indicator, inference=inference)
        verdict = fit.verdict(sae.summarise(draws))
    except sae.DataError as error:
        return {"failed": [f"Refused: {error}"], "off": False}
    failed = [*verdict.checks, *verdict.guards]
    if not case.declared:
        failed += fit.check(clusters="village").advice
    return {"failed": failed, "off": _is_off(case, people, draws)}


def summary(results: list[dict[str, Any]]) -> str:
    table = pd.DataFrame(results)
    caught, off = table["failed"].map(bool), table["off"]
    first = table["failed"][caught].map(lambda texts: texts[0][:50])
    commonest = first.mode()[0] if caught.any() else ""
    counts = f"{caught.sum()} of {len(table)} | {(caught & off).sum()} of {off.sum()}"
    return f"{counts} | {commonest}"


if __name__ == "__main__":
    runs = {f"Wrong | {name}": partial(replicate, name, None) for name in WRONG}
    runs |= {
        f"Right | {name}, {design}": partial(replicate, name, design)
        for name in RIGHT
        for design in DESIGNS
    }
    print("| Model | Case | Caught | Caught when off | Most often by |\n" + "|---" * 5 + "|")
    for name, results in replicated(runs, options(__doc__, 20)):
        print(f"| {name} | {summary(results)} |", flush=True)
