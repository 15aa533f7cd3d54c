import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sae_stan as sae
from tests.seeds import generator
from tests.support import Z_ONCE, assert_within


def test_unknown_variances_are_missing_and_smoothing_fills_them():
    table = pd.DataFrame({"area": list("abbbccccdddd"), "y": list("ynnnyynnynnn")})
    direct = sae.direct("y", table, area="area", success="y")
    assert direct["se"].isna().tolist() == [True, True, False, False]
    assert np.allclose(direct["deff"][2:], 12 / 11)
    overall = sae.smooth_variances(direct, covariates="~ 1")
    assert np.allclose(overall["se"] ** 2, (1 / 3) * (2 / 3) / direct["n"])
    smooth = sae.smooth_variances(direct)
    assert (smooth["se"] > 0).all()
    assert smooth["se_direct"].equals(direct["se"]) and sae.smooth_variances(smooth).equals(smooth)
    own = sae.smooth_variances(direct, pooled=False)
    assert np.allclose(own["se"][2:] ** 2, [1 / 4 / 3, 3 / 16 / 3])


def test_smoothing_means_gives_the_pooled_variance(sample):
    direct = sae.direct("income", sample, area="area")
    pooled = sample.groupby("area")["income"].var().mean() / 40
    assert np.allclose(sae.smooth_variances(direct)["se"] ** 2, pooled)
    released = direct.drop(columns="se_factor")
    assert np.allclose(sae.smooth_variances(released)["se"] ** 2, 480 / 479 * pooled)


def test_tables_made_by_hand():
    table = pd.DataFrame({"estimate": [5, 7, 6, np.nan], "se": [1, 2, np.nan, np.nan]})
    table["n"] = [11, 6, 4, 0]
    expected = np.sqrt((10 * 11 + 5 * 24) / 15 / np.array([11, 6, 4, np.nan]))
    assert np.allclose(sae.smooth_variances(table)["se"], expected, equal_nan=True)
    doubled = sae.smooth_variances(table.assign(se_factor=2))
    assert np.allclose(doubled["se"], 2 * expected, equal_nan=True)
    with pytest.raises(sae.DataError, match="rate of proportions"):
        sae.smooth_variances(table, covariates="~ n")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("strata", [None, "area", "place"])
@pytest.mark.parametrize("sizes", [(6, 6), (3, 12), (6, 6, 6)])
@pytest.mark.slow
def test_few_clusters_give_the_true_sampling_variance(sizes, strata, binary):
    rng, areas, k = generator(1), 600, len(sizes)
    cluster = np.repeat(range(areas * k), sizes * areas)
    level = rng.beta(1.2, 2.8, areas * k)[cluster]
    y = rng.binomial(1, level) if binary else rng.normal(level, np.sqrt(0.168))
    table = pd.DataFrame({"area": cluster // k, "place": cluster % k, "c": cluster, "y": y})
    smooth = sae.smooth_variances(sae.direct("y", table, area="area", psu="c", strata=strata))
    share = np.array(sizes) / sum(sizes)
    true = 0.042 * share @ share + 0.168 / sum(sizes)
    error = np.sqrt(2 / (areas * (k - 1)))
    assert_within((smooth["se"] ** 2).mean() / true, 1, error)


def rare_outcome(seed):
    rng = generator(seed)
    x, n = rng.normal(size=400), rng.integers(100, 300, 400)
    rate = expit(-3.5 + 0.9 * x + rng.normal(0, 0.2, 400))
    p = rng.binomial(n, rate) / n
    table = pd.DataFrame({"estimate": p, "se": np.sqrt(p * (1 - p) / n), "n": n, "x": x})
    return table, rate, np.sqrt(rate * (1 - rate) / n)


@pytest.mark.parametrize("seed", range(3))
def test_high_rates_of_a_rare_outcome_get_larger_variances(seed):
    table, rate, true = rare_outcome(seed)
    high = rate > np.quantile(rate, 0.8)
    overall, default, modelled = (
        (sae.smooth_variances(table, covariates=covariates)["se"] / true)[high].mean()
        for covariates in ("~ 1", None, "~ x")
    )
    # From one sample to the next, each has an SD of under 0.02.
    assert overall < 0.76 < default < 1 and abs(modelled - 1) < Z_ONCE * 0.02


def test_variances_at_a_regression_rate_do_not_follow_the_sampling_errors():
    table, rate, true = rare_outcome(1)
    errors = (table["estimate"] - rate) / true
    own, modelled = (
        errors.corr(sae.smooth_variances(table, **options)["se"] / true, method="spearman")
        for options in ({"pooled": False}, {"covariates": "~ x"})
    )
    assert own > 0.5 and abs(modelled) < Z_ONCE / np.sqrt(len(table))
