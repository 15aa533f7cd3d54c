"""The tests of misfit in time, on simulated panels."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.checking.in_time import _Panel
from sae_stan.checking.residuals import Residuals
from tests.seeds import generator, salted
from tests.support import misfits, short_fit

TESTS = ["within periods", "between periods"]


def simulated(seed, trend, rho, areas=20, periods=10):
    """Area effects, a linear trend, AR(1) courses of SD 1 and sampling errors of SD 0.3."""
    rng = generator(seed)
    lags = abs(np.subtract.outer(range(periods), range(periods)))
    course = rng.multivariate_normal(np.zeros(periods), rho**lags, areas, method="cholesky")
    theta = 0.5 * rng.normal(size=(areas, 1)) + trend * np.linspace(-1, 1, periods) + course
    area, year = np.divmod(np.arange(theta.size), periods)
    y = theta.ravel() + 0.3 * rng.normal(size=theta.size)
    return pd.DataFrame({"area": area, "year": year, "y": y, "se": 0.3})


def check_of(table, **options):
    model = sae.AreaModel("y ~ 1", table, area="area", se="se", time="year", **options)
    return short_fit(model, chains=1).check()


@pytest.mark.parametrize(
    ("trend", "rho", "options", "failed", "remedy"),
    [
        (1, 0.0, {"temporal": "none", "interaction": "iid"}, ["within periods"], "temporal='rw1'"),
        (1, 0.8, {"interaction": "iid"}, ["between periods"], "interaction='ar1'"),
        (1, 0.8, {}, [], ""),
        pytest.param(0, 0.8, {"temporal": "none"}, [], "", marks=pytest.mark.slow),
        pytest.param(
            1,
            0.8,
            {"temporal": "none", "interaction": "none"},
            TESTS,
            "temporal='rw1'",
            marks=pytest.mark.slow,
        ),
        pytest.param(0, -0.7, {}, [], "", marks=pytest.mark.slow),
    ],
)
def test_each_fault_fails_its_own_test(trend, rho, options, failed, remedy):
    check = check_of(simulated(1, trend, rho), **options)
    assert not check.table["ok"][failed].any() and misfits(check.table) & set(TESTS) <= set(failed)
    assert remedy in " ".join(check.advice)


@pytest.mark.slow
def test_a_binary_model_without_courses_is_told_to_add_them():
    table = simulated(1, 0, 0.8, periods=6)
    table = table.loc[table.index.repeat(20)]
    table["poor"] = generator(1).logistic(table["y"] * 1.5) > 0
    model = sae.BinaryModel("poor ~ 1", table, area="area", time="year", interaction="none")
    check = short_fit(model, chains=1).check()
    assert not check.table.loc["within areas and periods", "ok"]
    assert "interaction='ar1'" in " ".join(check.advice)


def test_the_measures_match_a_plain_calculation_with_gaps_and_shuffled_rows():
    table = simulated(2, 1, 0.5).sample(frac=0.8, random_state=salted(1))
    panel = _Panel(table["area"].to_numpy(), table["year"].to_numpy(), np.ones(len(table)))
    y = table["y"].to_numpy()[:, None, None]
    residuals = Residuals(y, 0 * y, 1 + 0 * y, "areas")
    means = table.groupby("year")["y"].transform("mean")
    assert panel.shared(residuals) == pytest.approx(np.linalg.norm(means) / np.linalg.norm(y))
    own = table.assign(y=table["y"] - means)
    pairs = own.merge(own.assign(year=own["year"] + 1), on=["area", "year"])
    cosine = pairs["y_x"] @ pairs["y_y"] / np.linalg.norm(pairs[["y_x", "y_y"]], axis=0).prod()
    assert panel.serial(residuals) == pytest.approx(cosine)
