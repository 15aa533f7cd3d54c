"""Ranks and exceedance, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sae_stan as sae
from tests.seeds import generator
from tests.support import Z_ONCE, assert_within, fit

MEANS, DRAWS = np.array([0, 0.5, 1, 9]), 4000
NORMAL = xr.DataArray(
    generator(1).normal(MEANS, 1, (2, DRAWS // 2, 4)),
    {"area": list("abcd")},
    ("chain", "draw", "area"),
)


def test_mean_ranks_are_sums_of_pairwise_chances():
    expected = 0.5 + stats.norm.cdf((MEANS[:, None] - MEANS) / np.sqrt(2)).sum(axis=1)
    table = sae.ranks(NORMAL)
    assert_within(table["rank"], expected, 1 / np.sqrt(DRAWS))
    assert table[["rank_lower", "rank_upper"]].to_numpy().tolist() == [[1, 3]] * 3 + [[4, 4]]
    assert np.allclose(sae.ranks(NORMAL, ascending=False)["rank"], 5 - table["rank"])


def test_a_tie_spans_all_its_places():
    table = sae.ranks(NORMAL.clip(min=6))
    assert table.loc[0, ["rank", "rank_lower", "rank_upper"]].tolist() == pytest.approx(
        [2, 1, 3], abs=0.01
    )


def test_exceedance_is_the_tail_area():
    table = sae.exceedance(NORMAL[..., :3], 0.7)
    expected = stats.norm.sf(0.7, MEANS[:3])
    error = np.sqrt(expected * (1 - expected) / DRAWS)
    assert_within(table["probability"], expected, error)
    assert np.allclose(table["probability_mcse"], error, rtol=Z_ONCE * 0.05)  # an ESS errs by 10%
    with pytest.warns(sae.DataWarning, match="outside all the draws"):
        sae.exceedance(NORMAL, 70)


@pytest.fixture(scope="module")
def by_year():
    rows = pd.DataFrame([(a, a // 3, t) for a in range(6) for t in range(3)])
    panel = rows.set_axis(["area", "region", "year"], axis=1).assign(se=0.1, N=10)
    panel["y"] = 5 + panel["area"] + 10 * panel["year"] + generator(1).normal(0, 0.1, 18)
    model = sae.AreaModel("y ~ 1", panel, area="area", se="se", time="year")
    with pytest.warns(sae.ConvergenceWarning):
        fitted = fit(model, chains=1, draws=50, retry=False)
    return fitted.area_draws(panel, size="N", by=[["area", "region"], ["region"], []])


def test_areas_are_ranked_within_each_period_and_region(by_year):
    table = sae.ranks(by_year[0])
    assert np.allclose(table["rank"], table["area"] + 1)
    assert np.allclose(sae.ranks(by_year[0], within="region")["rank"], table["area"] % 3 + 1)
    with pytest.raises(sae.DataError, match="several areas"):
        sae.ranks(by_year[2])


def test_areas_are_set_against_their_own_region_and_period(by_year):
    areas, regions, whole = by_year
    table = sae.exceedance(areas, whole)
    assert np.array_equal(table["probability"], table["area"] > 2)
    table = sae.exceedance(areas, regions).query("area % 3 != 1")
    assert np.array_equal(table["probability"], table["area"] % 3 == 2)
