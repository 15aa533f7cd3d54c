"""Area-level models of a rate: python -m benchmarks.rates [WORD ...]

They are compared on simulated surveys whose true rates are known.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import sae_stan as sae
from benchmarks.common import options, replicated

AREAS, SLOPE, AREA_SD = 50, 0.4, 0.4


@dataclass(frozen=True)
class Setting:
    rate: float
    log_weight_sd: float = 0  # 0.7 gives a design effect of about 1.6


SETTINGS = {
    "2%": Setting(0.02),
    "2%, weighted": Setting(0.02, 0.7),
    "25%, weighted": Setting(0.25, 0.7),
}
METHODS: dict[str, dict[str, str]] = {
    "binomial": {"likelihood": "binomial"},
    "beta": {"likelihood": "beta"},
    "logit": {"transform": "logit"},
    "arcsine": {"transform": "arcsine"},
    "log": {"transform": "log"},
    "normal, smoothed": {},
    "normal, smoothed, logit link": {"link": "logit"},
}


@cache
def simulated_areas(name: str, number: int) -> pd.DataFrame:
    setting, rng = SETTINGS[name], np.random.default_rng([15, number, *name.encode()])
    x, n = rng.normal(size=AREAS), rng.integers(30, 201, AREAS)
    spread = SLOPE * x + rng.normal(0, AREA_SD, AREAS)
    # The spread raises a rare rate's mean, so the intercept is lowered to make up for it.
    level = logit(setting.rate) - (0.5 - setting.rate) * (SLOPE**2 + AREA_SD**2)
    truth, area = expit(level + spread), np.repeat(np.arange(AREAS), n)
    weight = rng.lognormal(0, setting.log_weight_sd, len(area))
    survey = pd.DataFrame({"area": area, "y": rng.binomial(1, truth[area]), "weight": weight})
    direct = sae.direct("y", survey, area="area", weights="weight")
    return pd.DataFrame({"area": range(AREAS), "x": x, "truth": truth}).merge(direct)


def replicate(setting: str, method: str, number: int) -> dict[str, Any]:
    areas = simulated_areas(setting, number)
    if "smoothed" in method:
        areas = sae.smooth_variances(areas, covariates="~ x")
    model = sae.AreaModel("estimate ~ x", areas, area="area", se="se", n="n", **METHODS[method])
    fit = model.fit(
        seed=number, chains=1, draws=300, engine="embedded", retry=False, progress=False
    )
    found, truth = fit.estimates(), areas["truth"]
    covered = (found["lower"] <= truth) & (truth <= found["upper"])
    return {
        "bias": found["estimate"].mean() / truth.mean() - 1,
        "squared_error": ((found["estimate"] - truth) ** 2).mean(),
        "direct_squared_error": ((areas["estimate"] - truth) ** 2).mean(),
        "covered": covered.mean(),
        "top_expected": covered[areas["x"].nlargest(AREAS // 5).index].mean(),
        "top_estimated": covered[found["estimate"].nlargest(AREAS // 5).index].mean(),
        "top_true": covered[truth.nlargest(AREAS // 5).index].mean(),
        "out_of_range": ((found["lower"] < 0) | (found["upper"] > 1)).mean(),
        "guard": bool(fit.verdict(found).guards),
    }


def summary(results: list[dict[str, Any]]) -> str:
    table = pd.DataFrame(results)
    mean, error = 100 * table.mean(), 100 * table.sem()
    cells = [
        f"{mean['bias']:+.0f} ± {error['bias']:.0f}",
        f"{np.sqrt(mean['squared_error'] / mean['direct_squared_error']):.2f}",
    ]
    for name in ("covered", "top_expected", "top_estimated", "top_true"):
        cells.append(f"{mean[name]:.1f} ± {error[name]:.1f}")
    return " | ".join([*cells, f"{mean['out_of_range']:.0f}", f"{mean['guard']:.0f}"])


if __name__ == "__main__":
    runs = {
        f"{setting} | {method}": partial(replicate, setting, method)
        for setting in SETTINGS
        for method in METHODS
    }
    columns = ["Outcome", "Model", "Bias", "RMSE", "All", "Top by covariate", "Top by estimate"]
    columns += ["Top by truth", "Out of range", "Guard"]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name, results in replicated(runs, options(__doc__, 25)):
        print(f"| {name} | {summary(results)} |", flush=True)
