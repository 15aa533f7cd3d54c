"""Suppression of tables as users leave them, and draws from which one indicator is picked."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sae_stan as sae
from tests.seeds import generator

MODEL = pd.DataFrame({"a": [1, 2], "estimate": [0.7, 0.4], "sd": 0.1, "cv": 0.2, "n": [2, 30]})
DIRECT = pd.DataFrame({"a": [1, 2], "estimate": [0.9, 0.5], "se": 0.2, "n": [2, 30]})


@pytest.mark.parametrize(
    "table",
    [
        sae.beside_direct(MODEL, DIRECT)[["a", "n", "direct", "sd", "estimate"]],
        MODEL.assign(own=[5.5, 6.5]).astype(str),
        MODEL.assign(suppressed=np.nan),
    ],
)
def test_figures_go_wherever_they_stand_and_however_they_are_typed(table):
    hidden = sae.suppress(table.assign(name="Ash"), min_n=5)
    assert set(hidden.loc[0].dropna().index) == {"a", "n", "name", "suppressed"}
    assert hidden.loc[1].notna().all()


def test_a_direct_estimate_goes_by_its_own_sample():
    bare = sae.suppress(DIRECT.drop(columns="se"), min_direct_n=5)
    paired = sae.beside_direct(sae.suppress(MODEL.assign(n=730), min_direct_n=5), DIRECT)
    assert bare["estimate"].isna().tolist() == paired["direct"].isna().tolist() == [True, False]


def listed_draws(indicators):
    values = generator(1).normal([[100], [200], [300]], 5, (4, 1000, 3, 2))
    coords = {"area": [1, 2, 3], "indicator": indicators, "N": ("area", [10, 20, 30])}
    attrs = {"indicator": ", ".join(indicators)}
    return xr.DataArray(values, coords, ("chain", "draw", "area", "indicator"), attrs=attrs)


def test_an_indicator_picked_from_a_list_is_known_for_what_it_is():
    draws = listed_draws(["total", "gini"])
    assert np.allclose(sae.benchmark(draws.sel(indicator="total"), 600).sum("area"), 600)
    with pytest.raises(sae.DataError, match="no average"):
        sae.benchmark(draws.sel(indicator="gini"), 200)
    with pytest.raises(sae.DataError, match="Select the same indicator"):
        sae.exceedance(draws, draws.sel(indicator="total"))
    with pytest.warns(sae.DataWarning, match="draws are of 'gini', and the threshold of 'total'"):
        sae.exceedance(draws.sel(indicator="gini"), draws.sel(indicator="total"))
