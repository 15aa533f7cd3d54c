import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import stats
from scipy.signal import lfilter

import sae_stan as sae
from tests import simulated
from tests.seeds import generator
from tests.support import Z_ONCE


def chains(*denominator, shape=(4, 1000, 3), seed=1):
    """As from a fit, which has judged their convergence already."""
    values = lfilter([1], [1, *denominator], generator(seed).normal(size=shape), axis=1)
    return xr.DataArray(values, dims=["chain", "draw", "area"], attrs={"converged": 1})


@pytest.mark.parametrize("fault", ["R-hat of row 1", "ESS of row 1"])
def test_draws_from_elsewhere_are_judged_and_exported_as_failed(fault, tmp_path):
    draws = chains(0).drop_attrs()
    draws[..., 0] = 7  # an area that is known exactly
    assert sae.summarise(draws).attrs["converged"] is True
    draws[..., 1] += [[1], [0], [0], [0]] if "R-hat" in fault else chains(-0.98)[..., 1]
    with pytest.warns(sae.ConvergenceWarning, match=fault):
        table = sae.summarise(draws)
    sae.export(table, tmp_path / "table.xlsx")
    notes = pd.read_excel(tmp_path / "table.xlsx", sheet_name=None)["notes"].to_string()
    assert "FAILED: NOT CONVERGED" in notes and fault in notes and "nothing failed" not in notes


@pytest.mark.parametrize(
    "route",
    [
        lambda good, bad: sae.summarise(good + bad),
        lambda good, bad: sae.summarise(good.copy(data=bad.to_numpy())),
        lambda good, bad: sae.summarise(
            sae.benchmark(bad, 0.1, sizes=dict.fromkeys(bad.area.values, 1))
        ),
        lambda good, bad: sae.exceedance(good, bad),
    ],
    ids=["sum", "copy", "benchmark", "threshold"],
)
def test_unconverged_draws_from_elsewhere_fail_by_any_route(area_fit, route):
    good = area_fit.area_draws()
    bad = good.copy(data=generator(1).normal(size=good.shape)).drop_attrs(deep=False)
    bad[0] += 3
    with pytest.warns(sae.ConvergenceWarning):
        table = route(good, bad)
    assert area_fit.verdict(table).convergence


@pytest.mark.parametrize("draws", [16, 100, None])
def test_a_fits_own_draws_keep_its_verdict_when_thinned_and_scaled(area_fit, draws):
    scaled = area_fit.area_draws(draws=draws)
    assert sae.summarise(scaled.copy(data=100 * scaled.to_numpy())).attrs["converged"] is True


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")  # some chains are cut short
@pytest.mark.parametrize("shape", [(4, 1000, 5), (1, 301, 5), (3, 40, 300)])
@pytest.mark.parametrize("rho", [-0.5, 0, 0.6, 0.95])
def test_mcse_is_arvizs(shape, rho):
    draws = chains(-rho, shape=shape)
    table, series = sae.summarise(draws), draws.transpose("area", ...).to_numpy()
    assert np.allclose(table["mcse"], array_stats.mcse(series), rtol=1e-9)
    # The SD's error by the delta method from ArviZ's MCSE of the mean square.
    squares = (series - series.mean(axis=(1, 2), keepdims=True)) ** 2
    expected = array_stats.mcse(squares) / (2 * series.std(axis=(1, 2)))
    assert np.allclose(table["mcse_sd"], expected, rtol=1 / series[0].size)


@pytest.mark.parametrize("method", ["arviz", "ar1"])
def test_mcse_is_the_spread_over_repeated_runs(method):
    runs = 600
    table = sae.summarise(chains(-0.6, shape=(4, 1000, runs)), mcse=method)
    for value, error in [("estimate", "mcse"), ("sd", "mcse_sd")]:
        assert table[value].std() / table[error].mean() == pytest.approx(
            1, abs=Z_ONCE / np.sqrt(2 * runs)
        )


def test_formula_9_checks_its_premise():
    good, bad = sae.mcse_ar1(chains(-0.6)), sae.mcse_ar1(chains(-0.2, -0.5))
    assert good["is_ar1"].all() and not bad["is_ar1"].any()
    assert np.allclose(good["rho1"], 0.6, atol=0.06) and np.allclose(
        bad["max_partial"], 0.5, atol=0.06
    )
    with pytest.warns(sae.DataWarning, match=r"not AR\(1\)"):
        sae.summarise(chains(-0.2, -0.5), mcse="ar1")


def test_the_table(count_fit, cells):
    draws = count_fit.area_draws(cells, size="N", by=["region", "sex"])
    table = count_fit.estimates(cells, size="N", by=["region", "sex"], level=0.8)
    assert draws.dims == ("chain", "draw", "area")
    assert (
        " ".join(table)
        == "region sex estimate sd cv lower median upper mcse mcse_sd n N reliability"
    )
    assert np.allclose(
        table[["lower", "median", "upper"]].T, draws.quantile([0.1, 0.5, 0.9], ["chain", "draw"])
    )
    pd.testing.assert_frame_equal(table, sae.summarise(draws, level=0.8))


def test_changed_draws_are_summarised_afresh(count_fit, cells):
    draws = count_fit.area_draws(cells, size="N")
    for changed in (
        100 * draws,
        np.log(draws),
        draws.isel(draw=slice(10)),
        2 * draws - draws.mean(["chain", "draw"]),
    ):
        table = sae.summarise(changed)
        assert np.allclose(table["estimate"], changed.mean(["chain", "draw"]))
        assert np.allclose(table["sd"], changed.std(["chain", "draw"], ddof=1))


def test_reliability():
    draws = chains(0) + np.array([-10, 4, 2])
    assert sae.summarise(draws)["reliability"].tolist() == ["good", "caution", "unreliable"]
    assert sae.summarise(draws, reliability=(0.3, 0.9))["reliability"].tolist() == [
        "good",
        "good",
        "caution",
    ]


def test_beside_direct(area_fit, areas):
    table = area_fit.estimates()
    paired = sae.beside_direct(table, area_fit.model.direct()[:0:-1])
    expected = 1 - table["cv"] / (areas["se"] / areas["y"])
    assert np.isnan(paired["direct"][0]) and np.allclose(paired["cv_reduction"][1:], expected[1:])
    graph = sae.Neighbours([(i, i + 1) for i in range(11)])
    by_count = sae.cv_reduction(table, area_fit.model.direct(), graph)
    assert np.allclose(by_count, [[1, 2, expected[[0, 11]].mean()], [2, 10, expected[1:11].mean()]])


def in_any_order(*laws):
    """Draws that are exactly each law's quantiles."""
    rng = generator(1)
    values = np.column_stack([simulated.scores(rng, 4000, law) for law in laws])
    return xr.DataArray(values.reshape(4, 1000, -1), dims=["chain", "draw", "area"])


@pytest.mark.parametrize("unit", [1e4, 1, 1e-12])
def test_a_mean_that_rests_on_a_few_draws_is_warned_of(unit):
    """In the smallest unit every draw is under 1, as a share's is."""
    with pytest.warns(sae.DataWarning, match="rows 1 a few extreme draws"):
        sae.summarise(unit * in_any_order(stats.lognorm(0.5), stats.lognorm(6)))


def test_a_small_area_with_wild_draws_is_not_hidden_by_a_large_one():
    with pytest.warns(sae.DataWarning, match="rows 1 a few extreme draws"):
        sae.summarise(in_any_order(stats.lognorm(0.5, scale=1e12), stats.lognorm(6)))


def test_skewed_draws_and_rare_shares_are_not_called_extreme():
    assert "notes" not in sae.summarise(in_any_order(stats.lognorm(1.5), stats.gamma(0.1))).attrs
    shares = in_any_order(stats.beta(0.002, 2), stats.beta(2, 8))
    classes = xr.concat([shares[..., :1], 1 - shares[..., :1]], "category")
    classes = classes.transpose(..., "category").assign_coords(category=["rare", "common"])
    for draws in (shares, 1 - shares, classes, 500 * classes):
        table = sae.summarise(draws)
        assert table["sd"][0] > 2 * (table["upper"] - table["lower"])[0]
        assert "notes" not in table.attrs
