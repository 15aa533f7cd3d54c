import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sae_stan as sae
from tests.support import assert_within

SIZES = np.array([100, 300, 200, 400])


def labelled(values):
    dims = ["chain", "draw", "area", "category"][: values.ndim]
    return xr.DataArray(values, {"area": list("abcd"), "N": ("area", SIZES)}, dims)


@pytest.mark.parametrize("se", [0, 0.4])
def test_normal_draws_get_the_conditional_distribution(se):
    mean, covariance = np.array([-1, 2, 3, 1]), np.diag([1, 0.2, 2, 0.5]) + 0.3
    draws = labelled(np.random.default_rng(1).multivariate_normal(mean, covariance, (4, 5000)))
    table, w = sae.summarise(sae.benchmark(draws, 2.2, se=se)), SIZES / 1000
    gain = covariance @ w / (w @ covariance @ w + se**2)
    # The gain is estimated too, which at most doubles the variance here.
    assert_within(table["estimate"], mean + gain * (2.2 - w @ mean), 2**0.5 * table["mcse"])
    assert_within(
        table["sd"], np.sqrt(np.diag(covariance - np.outer(gain, w @ covariance))), table["mcse_sd"]
    )


@pytest.mark.parametrize("seed", range(5))
def test_proportions_meet_each_figure_and_stay_in_range(seed):
    rng = np.random.default_rng(seed)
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
    draws = labelled(np.random.default_rng(1).dirichlet([5, 3, 1], (2, 100, 4))).assign_coords(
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
    draws = labelled(np.random.default_rng(1).beta(20, 60, (2, 100, 4)))
    with pytest.raises(sae.DataError, match="cannot reach 25"):
        sae.benchmark(draws, 25)
    with pytest.raises(sae.DataError, match="missing from the draws: 'East'"):
        sae.benchmark(draws, {"East": 0.2}, parents=dict.fromkeys("abcd", "east"))
    with pytest.raises(sae.DataError, match="sizes="):
        sae.benchmark(draws.drop_vars("N"), 0.2)
    with pytest.warns(sae.DataWarning, match="over 5 SDs"):
        sae.benchmark(draws, 0.9)
