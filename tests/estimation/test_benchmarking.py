import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sae_stan as sae
from sae_stan.output.description import method_notes
from tests.seeds import generator
from tests.support import assert_within

SIZES = np.array([100, 300, 200, 400])


def labelled(values):
    dims = ["chain", "draw", "area", "category"][: values.ndim]
    return xr.DataArray(values, {"area": list("abcd"), "N": ("area", SIZES)}, dims)


@pytest.mark.parametrize("se", [0, 0.4])
def test_normal_draws_get_the_conditional_distribution(se):
    mean, covariance = np.array([-1, 2, 3, 1]), np.diag([1, 0.2, 2, 0.5]) + 0.3
    draws = labelled(generator(1).multivariate_normal(mean, covariance, (4, 5000)))
    table, w = sae.summarise(sae.benchmark(draws, 2.2, se=se)), SIZES / 1000
    gain = covariance @ w / (w @ covariance @ w + se**2)
    # The gain is estimated too, which at most doubles the variance here.
    assert_within(table["estimate"], mean + gain * (2.2 - w @ mean), 2**0.5 * table["mcse"])
    assert_within(
        table["sd"], np.sqrt(np.diag(covariance - np.outer(gain, w @ covariance))), table["mcse_sd"]
    )


@pytest.mark.parametrize("seed", range(5))
def test_proportions_meet_each_figure_and_stay_in_range(seed):
    rng = generator(seed)
    draws = labelled(rng.beta([0.5, 2, 8, 9], [9, 8, 2, 0.5], (2, 200, 4)))
    low, high = rng.uniform(0.001, 0.3), rng.uniform(0.7, 0.999)
    result = sae.benchmark(
        draws,
        {"west": high, "east": low},
        parents={"d": "west", "c": "west", "b": "east", "a": "east"},
    )
    values = result.to_numpy()
    assert values.min() >= 0 and values.max() <= 1 and (values.std(axis=(0, 1)) > 0).all()
    assert np.allclose(np.average(values[..., :2], 2, SIZES[:2]), low)
    assert np.allclose(np.average(values[..., 2:], 2, SIZES[2:]), high)


def test_classes_still_sum_to_one():
    draws = labelled(generator(1).dirichlet([5, 3, 1], (2, 100, 4))).assign_coords(
        category=list("xyz")
    )
    result = sae.benchmark(draws, pd.Series({"z": 0.2, "x": 0.5, "y": 0.3}))
    assert np.allclose(result.sum("category"), 1)
    assert np.allclose(result.weighted(result["N"]).mean("area"), [0.5, 0.3, 0.2])


def test_totals_of_a_fit_by_parent_column(count_fit, cells):
    draws = count_fit.area_draws(
        cells, size="N", by=["region", "area"], indicator=sae.indicators.total
    )
    before = sae.summarise(draws)
    target = 1.05 * before["estimate"][:4].sum()
    after = sae.summarise(sae.benchmark(draws, {"north": target}, parents="region"))
    assert after["estimate"][:4].sum() == pytest.approx(target)
    assert np.array_equal(after["upper"][4:], before["upper"][4:])


def test_bad_figures_are_named():
    draws = labelled(generator(1).beta(20, 60, (2, 100, 4)))
    with pytest.raises(sae.DataError, match="cannot reach 25"):
        sae.benchmark(draws, 25)
    with pytest.raises(sae.DataError, match="missing from the draws: 'East'"):
        sae.benchmark(draws, {"East": 0.2}, parents=dict.fromkeys("abcd", "east"))
    with pytest.raises(sae.DataError, match="sizes="):
        sae.benchmark(draws.drop_vars("N"), 0.2)
    with pytest.warns(sae.DataWarning, match="over 5 SDs"):
        sae.benchmark(draws, 0.9)


def test_a_figure_from_the_survey_moves_the_means_and_keeps_the_spread():
    draws = labelled(generator(1).normal([5, 6, 7, 8], [0.2, 0.3, 0.4, 0.2], (4, 1000, 4)))
    before, after = map(sae.summarise, (draws, sae.benchmark(draws, 7.3, source="survey")))
    assert np.average(after["estimate"], weights=SIZES) == pytest.approx(7.3, rel=1e-12)
    assert np.allclose(after["sd"], before["sd"])
    assert "same survey" in dict(method_notes(after, None))["Benchmarking"]
    with pytest.raises(sae.DataError, match="drop se="):
        sae.benchmark(draws, 7.3, source="survey", se=0.1)
    with pytest.raises(sae.DataError, match="cannot reach -1"):
        sae.benchmark(draws, -1, source="survey")


@pytest.mark.parametrize("seed", range(3))
def test_survey_figures_are_met_within_bounds(seed):
    rng, parents = generator(seed), dict(zip("abcd", "eeww", strict=True))
    draws = labelled(rng.beta([0.5, 2, 8, 9], [9, 8, 2, 0.5], (2, 200, 4)))
    moved = sae.benchmark(draws, {"e": 0.05, "w": 0.97}, parents=parents, source="survey")
    means = moved.mean(["chain", "draw"]).to_numpy() * SIZES
    assert moved.min() >= 0 and moved.max() <= 1
    assert np.allclose([means[:2].sum() / 400, means[2:].sum() / 600], [0.05, 0.97])

    shares = labelled(rng.dirichlet([20, 12, 1], (2, 200, 4))).assign_coords(category=list("xyz"))
    moved = sae.benchmark(shares, {"x": 0.55, "y": 0.43, "z": 0.02}, source="survey")
    assert moved.min() >= 0 and np.allclose(moved.sum("category"), 1)
    assert np.allclose(
        moved.weighted(moved["N"]).mean(["chain", "draw", "area"]), [0.55, 0.43, 0.02]
    )
    assert np.allclose(moved.std("draw")[..., :2], shares.std("draw")[..., :2], rtol=0.03)


def test_intervals_still_cover_after_benchmarking_to_their_own_survey():
    rng, areas = generator(1), 2000
    truth = rng.normal(0, 1, areas)
    direct, shrinkage = rng.normal(truth, 2), 1 / 5
    values = rng.normal(shrinkage * direct, np.sqrt(4 * shrinkage), (1, 500, areas))
    draws = xr.DataArray(values, {"N": ("area", np.ones(areas))}, ["chain", "draw", "area"])
    parents = pd.Series(np.arange(areas) // 4)
    figures = pd.Series(direct).groupby(parents).mean()
    moved = sae.benchmark(draws, figures, parents=parents, source="survey")
    low, high = np.quantile(moved[0], [0.025, 0.975], axis=0)
    # Areas of one parent share its error, so count the parents.
    assert_within(((low < truth) & (truth < high)).mean(), 0.95, np.sqrt(0.95 * 0.05 / 500))


def test_two_fits_benchmarked_with_one_seed_share_no_noise():
    first, second = (
        sae.benchmark(labelled(generator(seed).normal(size=(2, 500, 4))), 0, se=0.2)
        for seed in (1, 2)
    )
    sums = [(draws.to_numpy() @ SIZES).ravel() for draws in (first, second)]
    assert_within(np.corrcoef(*sums)[0, 1], 0, 1000**-0.5)
