"""Estimates over time: python -m benchmarks.over_time [coverage] [king-county] [--replicates N]

`coverage` simulates a 2% and a 25% outcome in 30 areas and 5 years. The areas' courses are AR(1),
or smooth curves that no model here describes.
`king-county` leaves out each year of real estimates of obesity in turn.
benchmarks.speed times the large cases.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_stan as sae
from benchmarks.common import REFERENCE, options, replicated

AREAS, YEARS = 30, 5
RATES: dict[str, Any] = {"area": "area", "n": "n", "likelihood": "binomial"}
QUICK: dict[str, Any] = {"chains": 1, "draws": 400, "engine": "embedded", "progress": False}


def coverage(level: float, is_smooth: bool, number: int) -> dict[str, float]:
    """The last year has no sample, and is forecast."""
    rng, years = np.random.default_rng([15, number]), np.arange(YEARS + 1)
    x, height, phase = rng.normal(size=AREAS), rng.normal(0, 0.3, AREAS), rng.uniform(0, 7, AREAS)
    own = height[:, None] * np.sin(phase[:, None] + years / 2)
    if not is_smooth:
        own = rng.multivariate_normal(0 * years, 0.04 * 0.7 ** abs(years[:, None] - years), AREAS)
    truth = expit(level + (0.3 * x + rng.normal(0, 0.3, AREAS))[:, None] + 0.05 * years + own)
    n = rng.integers(30, 201, truth.shape)
    table = pd.DataFrame({"area": np.repeat(range(AREAS), YEARS + 1), "n": n.ravel()})
    table = table.assign(year=np.tile(years, AREAS), x=x[table["area"]])
    table["y"] = (rng.binomial(n, truth) / n).ravel()
    table.loc[table["year"] == YEARS, "y"] = np.nan
    fit = sae.AreaModel("y ~ x", table, time="year", **RATES).fit(seed=number, **QUICK)
    draws = fit.area_draws()

    def covered(of: Any, values: Any) -> Any:
        found = sae.summarise(of)
        return ((found["lower"] <= values) & (values <= found["upper"])).to_numpy()

    inside = covered(draws, truth.ravel()).reshape(truth.shape)
    verdict = fit.verdict()
    return {
        "years with data": inside[:, :YEARS].mean(),
        "forecasts": inside[:, YEARS].mean(),
        "one-year changes": covered(sae.change(draws, 3, 4), truth[:, 4] - truth[:, 3]).mean(),
        "four-year changes": covered(sae.change(draws, 0, 4), truth[:, 4] - truth[:, 0]).mean(),
        "a check or guard failed": bool(verdict.checks or verdict.guards),
    }


def king_county(held_out: int) -> pd.DataFrame:
    """Each model's squared errors for that year's direct estimates."""
    table = pd.read_csv(REFERENCE / "brfss_king_panel" / "panel.csv")
    graph = sae.Neighbours.from_edges(pd.read_csv(REFERENCE / "brfss_king_panel" / "edges.csv"))
    is_held = table["year"] == 2009 + held_out
    rest, held = table.assign(obese=table["obese"].mask(is_held)), table[is_held]
    shared = {"area": "hracode", "se": "se", "n": "n", "likelihood": "binomial", "time": "year"}
    shared |= {"effects": "bym2", "neighbours": graph}
    scores = {}
    for name, kinds in [
        ("space-time", {}),
        ("pooled", {"temporal": "none", "interaction": "none"}),
    ]:
        fit = sae.AreaModel("obese ~ 1", rest, **shared, **kinds).fit(
            seed=1, **QUICK | {"draws": 1000}
        )
        predicted = fit.estimates()["estimate"][is_held]
        scores[name] = (predicted - held["obese"]) ** 2
    return pd.DataFrame(scores)


if __name__ == "__main__":
    chosen = options(__doc__, 25)
    runs = {
        f"coverage, {rate}, {shape}": partial(coverage, level, shape == "smooth")
        for rate, level in [("2%", -4.1), ("25%", -1.2)]
        for shape in ("AR(1)", "smooth")
    }
    for name, results in replicated(runs, chosen):
        print(name, (100 * pd.DataFrame(results).agg(["mean", "sem"]).T).round(1), sep="\n")
    chosen.replicates = YEARS
    for name, results in replicated({"king-county": king_county}, chosen):
        errors = pd.concat(results)
        gain = errors["pooled"] - errors["space-time"]
        print(name, "RMSE", (errors.mean() ** 0.5).round(4).to_dict())
        print(f"Gain in squared error: {gain.mean():.2g} (standard error {gain.sem():.2g})")
        print(
            "Years won:", sum(each["space-time"].sum() < each["pooled"].sum() for each in results)
        )
