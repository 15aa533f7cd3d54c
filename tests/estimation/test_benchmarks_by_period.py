"""Benchmarking draws by period."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from tests.small_panels import fitted, panel
from tests.support import Z

FIGURES = {("north", 2010): 10.1, ("south", 2010): 9.9, ("north", 2012): 10.7}


@pytest.fixture(scope="module")
def draws():
    return fitted("normal").area_draws(panel(), size="N", by=["region", "area"])


def means(draws, *by):
    table = sae.summarise(draws)
    sums = table.assign(total=table["estimate"] * table["N"]).groupby(list(by))
    return sums["total"].sum() / sums["N"].sum()


@pytest.mark.parametrize("source", ["independent", "survey"])
def test_each_period_meets_its_own_figure_and_the_rest_stay(draws, source):
    found = sae.benchmark(draws, {2010: 10.0, "2012": 10.6}, source=source)
    assert means(found, "year")[[2010, 2012]].tolist() == pytest.approx([10.0, 10.6])
    others = ~np.isin(draws["by_year"], [2010, 2012])
    assert np.array_equal(found[..., others], draws[..., others])
    assert sae.change(found, 2010, 2012).sizes["area"] == 10


def test_figures_by_parent_and_period_in_every_form(draws):
    rows = pd.Series(FIGURES).rename_axis(["region", "year"]).rename("figure")
    first = sae.benchmark(draws, FIGURES, parents="region")
    assert means(first, "region", "year")[list(FIGURES)].tolist() == pytest.approx(list(rows))
    for totals in (rows, rows.swaplevel(), rows.reset_index(), rows.swaplevel().reset_index()):
        assert sae.benchmark(draws, totals, parents="region").equals(first)


def test_parents_and_sizes_by_area_hold_in_every_period(draws):
    areas = panel().drop_duplicates("area").set_index("area")
    expected = means(sae.benchmark(draws, FIGURES, parents="region"), "area", "year")
    for sizes in (areas["N"], panel()[["area", "year", "N"]]):
        bare = fitted("normal").area_draws()
        found = sae.benchmark(bare, FIGURES, parents=areas["region"], sizes=sizes)
        assert np.allclose(means(found, "area", "year"), expected)


def test_an_uncertain_figure_is_weighed_against_its_own_period(draws):
    one = draws.isel(area=(draws["by_year"] == 2010).to_numpy())
    sums = one.weighted(one["N"]).mean("area")
    mean, sd = float(sums.mean()), float(sums.std())
    found = sae.benchmark(draws, {2010: mean + 2 * sd}, se={2010: sd})
    # Equal variances meet halfway. The figure's noise has an SD of sd / 2 in each of 400 draws.
    assert means(found, "year")[2010] == pytest.approx(mean + sd, abs=Z * sd / 2 / 20)
    assert means(sae.benchmark(one, mean + sd), "year")[2010] == pytest.approx(mean + sd)


@pytest.mark.parametrize(
    ("totals", "parents", "message"),
    [
        (10.0, None, "each period is benchmarked by itself"),
        ({"north": 10.0}, "region", "by parent and period"),
        (FIGURES, None, "with parents="),
        ({2013: 10.0}, None, "'2013'"),
        ({2010: 10.0, "2010": 10.1}, None, "repeats"),
    ],
)
def test_periods_are_never_pooled(draws, totals, parents, message):
    with pytest.raises(sae.DataError, match=message):
        sae.benchmark(draws, totals, parents=parents)


def test_changes_are_not_benchmarked(draws):
    with pytest.raises(sae.DataError, match="then take their change"):
        sae.benchmark(sae.change(draws, 2010, 2012), 0.5)
