"""Poverty maps: python -m benchmarks.poverty_map [CASE ...]

`prediction` also runs under version 0.1.0, if this folder is copied into its checkout.
All data but eusilcA's are simulated, and that is synthetic.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sae_stan as sae
from benchmarks.common import REFERENCE, in_fresh_process, peak_gigabytes
from sae_stan import indicators

Result = dict[str, Any]
QUIET: Result = {"seed": 1, "progress": False}
TERMS, LINE = "x0 + x1 + x2 + x3", 6000


def households(rows: int, areas: int, seed: int = 1) -> pd.DataFrame:
    """In no order of area."""
    rng, effects = np.random.default_rng(seed), np.random.default_rng(0).normal(0, 0.2, areas)
    table = pd.DataFrame(rng.normal(size=(rows, 4)), columns=TERMS.split(" + "))
    table["area"] = rng.integers(0, areas, rows)
    centre = 9.2 + table.iloc[:, :4] @ [0.3, 0.2, -0.1, 0.1] + effects[table["area"]]
    table["income"] = np.exp(rng.normal(centre, 0.5))
    return table.assign(poor=(table["income"] < LINE).astype(int))


def ten(line: float) -> list[Any]:
    """Those that R's emdi gives."""
    poverty = [indicators.poverty_rate(line), indicators.poverty_gap(line)]
    quantiles = map(indicators.quantile, (0.1, 0.25, 0.5, 0.75, 0.9))
    return [indicators.mean, *poverty, indicators.gini, indicators.quintile_share, *quantiles]


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def prediction() -> Result:
    """200,000 households in 200 areas, and 1,000 draws."""
    census = households(200_000, 200)
    sample = census[:4000]
    amounts = sae.NestedErrorModel(f"income ~ {TERMS}", sample, area="area", transform="log")
    of_amounts = partial(amounts.fit(**QUIET).estimates, census, draws=1000)
    binary = sae.BinaryModel(f"poor ~ {TERMS}", sample, area="area").fit(**QUIET)
    works = {
        "poverty_rate": partial(of_amounts, indicator=indicators.poverty_rate(LINE)),
        "gini": partial(of_amounts, indicator=indicators.gini),
        "binary_rate": partial(binary.estimates, census, draws=1000),
    }
    if hasattr(indicators, "quintile_share"):
        works["ten"] = partial(of_amounts, indicator=ten(LINE))
    return {name: min(seconds(work), seconds(work)) for name, work in works.items()}


def eusilc() -> Result:
    """From the tables to ten indicators, with all 4,000 draws."""
    folder = REFERENCE / "eusilcA"
    sample = pd.read_csv(folder / "sample.csv")
    census = pd.concat(map(pd.read_csv, sorted(folder.glob("population_part*.csv"))))
    formula = "eqIncome ~ " + " + ".join(sample.loc[:, "gender":"tax_adj"])

    def work() -> None:
        fit = sae.NestedErrorModel(formula, sample, area="district", transform="box-cox").fit(
            **QUIET
        )
        fit.estimates(census, indicator=ten(10924.32), inference="projective")

    return {"seconds": seconds(work), "without_imports": seconds(work)}


def on_disk(millions: int) -> Result:
    """Ten indicators from Parquet files, for areas of 5,000 households and 100 draws."""
    areas = 200 * millions
    with tempfile.TemporaryDirectory() as folder:
        for part in range(millions):
            households(1_000_000, areas, part).to_parquet(Path(folder) / f"{part}.parquet")
        sample = households(1_000_000, areas, 0)[:20_000]
        model = sae.NestedErrorModel(f"income ~ {TERMS}", sample, area="area", transform="log")
        fit = model.fit(**QUIET, engine="exact", chains=1, draws=100)
        return {"seconds": seconds(partial(fit.estimates, folder, indicator=ten(LINE)))}


CASES: dict[str, Callable[[], Result]] = {
    "prediction": prediction,
    "eusilcA": eusilc,
    "5-million": partial(on_disk, 5),
    "50-million": partial(on_disk, 50),
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(CASES[sys.argv[2]]() | {"peak_gb": peak_gigabytes()}))
    else:
        for name in sys.argv[1:] or CASES:
            found = in_fresh_process("benchmarks.poverty_map", name)
            print(f"{name:12}", *(f"{k}={v:.2f}" for k, v in found.items()), flush=True)
