import datetime
import subprocess
import sys
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sae_stan as sae
from sae_stan.data.columns import Table

LONG = 2**53 + 1
AWKWARD = pl.DataFrame(
    {
        "health": pl.Series(["good", None, "poor"], dtype=pl.Enum(["poor", "fair", "good"])),
        "job": pl.Series(["v", "u", None], dtype=pl.Categorical),
        "code": [LONG, None, LONG + 1],
        "decimal_code": [Decimal(LONG), Decimal(LONG + 1), None],
        "income": [Decimal("1.25"), None, Decimal("2.00")],
        "poor": [True, None, False],
        "name": ["01", None, "NA"],
        "day": [datetime.date(2020, 1, 2), None, datetime.date(2020, 1, 3)],
    }
)


@pytest.mark.parametrize("table", [AWKWARD, AWKWARD.lazy(), AWKWARD.to_arrow()])
def test_values_order_and_gaps_survive(table):
    frame = Table.of(table, "survey").frame
    for name in AWKWARD.columns:
        assert [None if pd.isna(x) else x for x in frame[name].tolist()] == AWKWARD[name].to_list()
    assert frame["health"].cat.ordered
    assert list(frame["health"].cat.categories) == ["poor", "fair", "good"]
    assert list(frame["job"].cat.categories) == ["u", "v"] and frame["income"].dtype == float


def test_faulty_tables_are_refused():
    with pytest.raises(sae.DataError, match="lazy table failed"):
        Table.of(AWKWARD.lazy().select("absent"), "survey")
    with pytest.raises(sae.DataError, match="several columns named 'a'"):
        Table.of(pa.table([[1], [2]], names=["a", "a"]), "survey")


def test_polars_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import polars as pl
from sae_stan.data.columns import Table
table = pl.DataFrame({"a": ["x", None], "b": [1, None]})
table = table.with_columns(c=pl.col("a").cast(pl.Enum(["x"])))
print(Table.of(table, "survey").frame.count().tolist())
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.strip() == "[1, 1, 1]", run.stderr
