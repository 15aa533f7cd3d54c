import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sae_stan as sae

SURVEY = pd.DataFrame({"area": list("aabb"), "y": [1.0, 2, 3, 5], "job": list("uvuv")})


@pytest.mark.parametrize("success", [["u"], {"u"}, np.array(["u"])])
def test_success_is_one_value(success):
    with pytest.raises(sae.DataError, match=r"I\(job %in% c\('u'\)\)"):
        sae.direct("job", SURVEY, area="area", success=success)


@pytest.mark.parametrize("reliability", [[[0.1, 0.2], 0.3], [[0.1], [0.2]], {0.1, 0.2}, None])
def test_reliability_is_two_numbers(reliability):
    draws = xr.DataArray(np.ones((2, 10, 1)), dims=["chain", "draw", "area"])
    with pytest.raises(sae.DataError, match="reliability"):
        sae.summarise(draws, reliability=reliability)


@pytest.mark.parametrize("column", ["area", "y"])
def test_a_column_of_lists_is_refused(column):
    with pytest.raises(sae.DataError, match=f"'{column}' holds lists"):
        sae.direct("y", SURVEY.assign(**{column: [[1]] * 4}), area="area")


def test_nan_in_an_arrow_column_is_missing():
    pa = pytest.importorskip("pyarrow")
    survey = SURVEY.assign(y=pd.arrays.ArrowExtensionArray(pa.array([1, np.nan, 3, 5])))
    with pytest.warns(sae.DataWarning, match="1 rows have no"):
        assert sae.direct("y", survey, area="area")["estimate"].tolist() == [1, 4]


def test_odd_unused_columns_do_no_harm():
    pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    columns = SURVEY.to_dict("list")
    for table in (
        pa.table(columns | {"empty": pa.array([None] * 4).dictionary_encode()}),
        pl.DataFrame(columns | {"day": pl.Series([2 * 10**9] * 4).cast(pl.Date)}),
    ):
        assert sae.direct("y", table, area="area")["estimate"].tolist() == [1.5, 4]
