"""Posteriors with two modes, against quadrature. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.engines.base import Draws
from sae_stan.engines.startup import plan_runs
from sae_stan.errors import ConvergenceWarning
from sae_stan.fitting.regions import mark_regions
from tests.seeds import generator, salted
from tests.support import assert_within, fit

SD = np.geomspace(1e-7, 100, 3000)


def two_kinds(spread, precise=8, error=0.01, **options):
    """Precise areas that agree, and noisy ones that differ by more than their errors."""
    se = np.repeat([error, 1], [precise, 36])
    y = np.append(np.linspace(-error, error, precise), np.linspace(-1.7, 1.7, 36) * spread)
    table = pd.DataFrame({"area": range(len(y)), "y": y, "se": se})
    return sae.AreaModel("y ~ 1", table, area="area", se="se", **options), y, se


def quadrature(y, se, log_prior=None):
    """The posterior weight of each of SD, and the areas' posterior means."""
    if log_prior is None:
        log_prior = np.log(SD) - 5 * np.log1p((SD / 2 / max(y.std(), np.median(se))) ** 2)
    total = SD[:, None] ** 2 + se**2
    level = np.average(np.broadcast_to(y, total.shape), axis=1, weights=1 / total)[:, None]
    deviance = (np.log(total) + (y - level) ** 2 / total).sum(1) + np.log((1 / total).sum(1))
    log_weight = log_prior + np.log(SD) - deviance / 2
    weight = np.exp(log_weight - np.logaddexp.reduce(log_weight))
    return weight, weight @ (y - se**2 / total * (y - level))


def balanced(share, **shape):
    """The spread at which the upper mode holds this share."""
    from scipy.optimize import brentq

    def excess(spread):
        return quadrature(*two_kinds(spread, **shape)[1:])[0][SD > 0.2].sum() - share

    return brentq(excess, 1, 5, xtol=1e-3)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_chains_start_in_both_modes(share):
    model = two_kinds(balanced(share))[0]
    run = next(plan_runs(model.stan_problem(), salted(1), 4, 1000))
    (valley,) = run.valleys
    assert sum(start["sigma_v"][0] > valley.floor for start in run.inits) == 2


@pytest.mark.parametrize("chains", [1, 4])
def test_modes_far_apart_fail_even_after_loading(chains, tmp_path):
    shape = {"precise": 14, "error": 1e-3}
    model = two_kinds(balanced(0.5, **shape), **shape)[0]
    with pytest.warns(UserWarning) as caught:
        result = fit(model, chains=chains, draws=200, engine="embedded", retry=False)
    assert ConvergenceWarning in [each.category for each in caught]
    assert "hardly move between" in result.diagnostics().advice[0]
    assert "more draws" not in repr(result.diagnostics())
    result.save(tmp_path / "fit.nc")
    with pytest.warns(UserWarning):
        assert sae.load(tmp_path / "fit.nc").diagnostics().advice == result.diagnostics().advice


@pytest.mark.usefixtures("quiet")
def test_a_prior_that_chooses_a_mode_gives_the_right_answer():
    shape = {"precise": 14, "error": 1e-3}
    priors = sae.Priors(area_variance=(2, 1))
    model, y, se = two_kinds(balanced(0.5, **shape), priors=priors, **shape)
    result = fit(model, engine="embedded")
    table = result.estimates()
    assert result.diagnostics().ok
    assert_within(table["estimate"], quadrature(y, se, -5 * np.log(SD) - SD**-2)[1], table["mcse"])


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    ("share", "shape", "draws"),
    [(1e-5, {}, 1000), (1 - 1e-5, {}, 1000), (0.5, {"precise": 5, "error": 0.03}, 3000)],
    ids=["upper negligible", "lower negligible", "shallow valley"],
)
def test_negligible_or_connected_modes_converge_to_quadrature(share, shape, draws):
    model, y, se = two_kinds(balanced(share, **shape), **shape)
    result = fit(model, draws=draws, engine="embedded")
    table = result.estimates()
    assert result.diagnostics().ok
    assert_within(table["estimate"], quadrature(y, se)[1], table["mcse"])


def test_both_modes_are_found_when_the_effects_are_sampled():
    _, y, se = two_kinds(balanced(0.5))
    table = pd.DataFrame({"area": range(len(y)), "y": y, "se": se, "n": 500})
    model = sae.AreaModel(
        "y ~ 1", table, area="area", se="se", n="n", sampling_variance="estimated"
    )
    (valley,) = next(plan_runs(model.stan_problem(), salted(1), 4, 1000)).valleys
    assert valley.scale == "sigma_v"


@pytest.mark.parametrize(
    ("spread", "lower_by", "marked"),
    [(0.3, 0, True), (0, 0, False), (0.3, 40, False)],
    ids=["another mode", "stuck on a point", "negligible"],
)
def test_a_retry_is_held_against_the_run_before(spread, lower_by, marked):
    rng = generator(1)
    before, after = np.exp(rng.normal(0, 0.3, (2, 4, 1000, 1)))
    lp = -rng.chisquare(3, (2, 4, 1000)) / 2
    before[0] = np.exp(rng.normal(-5, spread, (1000, 1)))
    lp[0, 0] -= lower_by
    earlier, run = Draws({"tau": before}, {"lp": lp[0]}), Draws({"tau": after}, {"lp": lp[1]})
    regions = mark_regions(run, (), [earlier])
    assert [side.all() for side in regions.values()] == [True] * marked
