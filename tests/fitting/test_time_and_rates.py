"""Validation, cross-validation, ArviZ and saving, for models of time and of rates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import sae_stan as sae
from tests.small_panels import MODELS, YEARS, area_model, fitted, panel, people
from tests.support import RARE, Z, load_short_fit, misfits, short_cross_validation, short_fit

KEYS = ["area", "year"]


def cases(names, *quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def weighted_means(table, column, weight, by):
    sums = table.assign(total=table[column] * table[weight]).groupby(by)
    return (sums["total"].sum() / sums[weight].sum()).sort_index()


def test_the_higher_level_is_compared_within_each_period():
    areas = panel().drop_duplicates("area")[["area", "region", "N"]]
    result = fitted("normal").validate(areas, size="N", higher="region")
    expected = weighted_means(panel().dropna(), "y", "N", ["region", "year"])
    found = result.higher.set_index(["region", "year"])["direct"].sort_index()
    assert found.index.equals(expected.index) and np.allclose(found, expected)
    assert not misfits(result.table) and len(result.areas) == 39


def test_one_wrong_period_is_named():
    direct = fitted("normal").model.direct()
    direct["estimate"] += 1.5 * (direct["year"] == 2012)
    assert "For year 2012" in fitted("normal").validate(direct=direct).advice[-1]


def test_rates_of_zero_are_validated_too():
    result, rows = fitted("binomial").validate(), panel().dropna()
    assert (
        not misfits(result.table)
        and (result.areas["direct"] == 0).sum() == (rows["rate"] == 0).sum() > 0
    )
    found = result.higher.set_index("year")["direct"].sort_index()
    assert np.allclose(found, weighted_means(rows, "rate", "n", "year"))


@pytest.mark.slow
def test_unit_level_models_are_validated_by_period(quiet):
    population = panel()[[*KEYS, "x", "region", "N"]]
    result = fitted("binary").validate(population, size="N", higher="region")
    expected = people().groupby(["region", "year"])["poor"].mean()
    assert np.allclose(result.higher.set_index(["region", "year"])["direct"].sort_index(), expected)


@pytest.mark.slow
def test_rows_of_counts_are_validated_by_period(quiet):
    counts = fitted("count").validate().areas.merge(panel(), on=KEYS)
    assert len(counts) == 39 and np.allclose(counts["direct"], counts["rate"])


def test_an_area_is_left_out_in_all_its_periods():
    found = short_cross_validation(area_model(), 2, chains=2).table
    assert (found.groupby("area")["fold"].nunique() == 1).all() and len(found) == 39
    held, table = found[found["fold"] == 1], panel()
    refit = short_fit(area_model(table.assign(y=table["y"].mask(table["area"].isin(held["area"])))))
    both = held.merge(refit.estimates(), on=KEYS, suffixes=("", "_mean")).merge(table, on=KEYS)
    assert np.allclose(both["observed"], both["y"])
    # The refit has the same draws, so only the sampling errors of 400 draws differ.
    assert (abs(both["predicted"] - both["estimate"]) < Z * both["se"] / 20).all()
    assert np.allclose(both["sd"], np.hypot(both["sd_mean"], both["se"]), rtol=Z / 800**0.5)


@pytest.mark.parametrize("name", cases(["beta", "arcsine", "binary", "count"]))
def test_cross_validation_is_on_the_scale_of_the_rates(name, quiet):
    model = MODELS[name]()
    found = short_cross_validation(model, 2, draws=100).table
    keys, rows = KEYS if model.timeline else ["area"], model.recipe().table
    expected = rows.groupby(keys)["poor" if name == "binary" else "rate"].mean().dropna()
    assert found.set_index(keys).index.equals(expected.index)
    assert np.allclose(found["observed"], expected)
    assert found["lower"].min() >= 0 and (name == "count" or found["upper"].max() <= 1 + 1e-9)
    missed = ~found["observed"].between(found["lower"] - 1e-9, found["upper"] + 1e-9)
    assert missed.sum() <= stats.binom(len(found), 0.05).isf(RARE)


@pytest.mark.parametrize("name", cases(MODELS))
def test_checks_loo_arviz_and_saving(name, tmp_path, quiet):
    fit = fitted(name)
    data, check, loo = fit.to_arviz(), fit.check(), fit.loo()
    assert np.isfinite(check.residuals).all() and np.isfinite(check.table["p_value"]).all()
    assert ("within periods" in check.table.index) == bool(fit.model.timeline)
    # Unsmoothed importance sampling of what ArviZ gets agrees with LOO for the typical row.
    terms = data.log_likelihood["y"].to_numpy().reshape(400, -1)
    assert np.median(abs(np.log(400) - logsumexp(-terms, axis=0) - np.log(check.cpo))) < 0.05
    fit.save(tmp_path / "fit.nc")
    loaded = load_short_fit(tmp_path / "fit.nc")
    assert loaded.model.recipe().arguments == fit.model.recipe().arguments
    assert loaded.loo().elpd == loo.elpd


@pytest.mark.slow
def test_arviz_gets_rows_labelled_by_area_and_period_on_the_original_scale(quiet):
    data, rows = fitted("logit").to_arviz(), panel().dropna()
    labels = (rows["area"] + ", " + rows["year"].astype(str)).to_numpy()
    assert np.array_equal(data.observed_data["y"].sel(area_period=labels), rows["rate"])
    assert set(labels) <= set(data.posterior["area_period"].to_numpy())
    replicates = data.posterior_predictive["y"]
    assert replicates.min() >= 0 and replicates.max() <= 1


DATES = pd.to_datetime([f"{year}-06-30" for year in YEARS])
WAVES = ["pilot", "first", "second", "extra", "next"]
PERIODS = {
    "timestamps": DATES,
    "dates": pd.Index(DATES.date),
    "quarters": DATES.to_period("Q"),
    "labels": pd.CategoricalIndex(WAVES, WAVES, ordered=True),
}


@pytest.mark.parametrize("kind", cases(PERIODS, "quarters"))
def test_periods_of_every_kind_survive_saving(kind, tmp_path, quiet):
    table, periods = panel(), PERIODS[kind]
    table["year"] = periods[np.searchsorted(YEARS, table["year"])]
    fit = short_fit(area_model(table, interaction="iid"), chains=1, draws=50)
    fit.save(tmp_path / "fit.nc")
    loaded = load_short_fit(tmp_path / "fit.nc")
    estimates = loaded.estimates()
    pd.testing.assert_frame_equal(estimates, fit.estimates())
    assert len(loaded.validate(higher="region").higher) == 8
    (ax,) = sae.plots.trends(estimates, fit.model.direct(), areas="a00").axes
    first = ax.get_xticklabels()[0].get_text()
    assert first == {"quarters": "2010Q2", "labels": "pilot"}.get(kind, "2010-06-30")
    draws = sae.benchmark(loaded.area_draws(table, size="N"), {periods[0]: 10.0})
    met = sae.summarise(draws).loc[lambda rows: rows["year"] == periods[0]]
    assert np.average(met["estimate"], weights=met["N"]) == pytest.approx(10.0)
