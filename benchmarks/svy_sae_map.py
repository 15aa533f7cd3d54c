"""The poverty map of eusilcA by svy-sae: python benchmarks/svy_sae_map.py FOLDER BOOTSTRAPS

svy-sae needs Python 3.12 and an older svy than ours, so give it an environment of its own.
`python -m benchmarks.poverty_map eusilcA` times the same map here.
"""

import sys
import time
from pathlib import Path

import polars as pl
from svy_sae import Indicator, UnitLevel

folder = Path(sys.argv[1])


def read(pattern: str) -> pl.DataFrame:
    files = sorted(folder.glob(pattern))
    table = pl.concat(pl.read_csv(file, infer_schema_length=None) for file in files)
    return table.with_columns((pl.col("gender") == "male").cast(pl.Float64))


sample, census = read("sample.csv"), read("population_part*.csv")
names = sample.columns
start = time.perf_counter()
UnitLevel(sample).ebp(
    "eqIncome",
    x=names[names.index("gender") : names.index("tax_adj") + 1],
    area="district",
    pop_data=census,
    indicators=list(Indicator),
    threshold=10924.32,
    n_reps=int(sys.argv[2]),
    rstate=1,
)
print(f"{len(Indicator)} indicators in {time.perf_counter() - start:.1f} s")
