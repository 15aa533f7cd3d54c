"""The guide and the first run's settings, on data that strain them."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from tests.seeds import generator
from tests.support import assert_within, fit


def simulated(seed, size=100):
    """Nothing differs between areas, and the counts are Poisson."""
    rng = generator(seed)
    table = pd.DataFrame({"area": rng.integers(0, 8, size), "x": rng.integers(0, 2, size)})
    return table.assign(
        count=rng.poisson(1.2, size), y=rng.normal(size=size), g=rng.integers(0, 6, size)
    )


@pytest.mark.parametrize("terms", ["x", "x + (1 | g)"])
def test_a_response_far_from_zero_moves_only_the_intercept(terms):
    table = simulated(1)
    near, far = (
        fit(sae.NestedErrorModel(f"y ~ {terms}", each, area="area"), retry=False).parameters()
        for each in (table, table.assign(y=table["y"] + 1e7))
    )
    far.loc["beta[Intercept]", "mean"] -= 1e7
    assert_within(far["mean"], near["mean"], near["sd"] * np.sqrt(2 / near["ess_bulk"]))


def test_poisson_counts_seldom_diverge_under_the_default_dispersion(recwarn):
    models = [sae.CountModel("count ~ x", simulated(seed), area="area") for seed in range(8)]
    diverged = [fit(model, retry=False).statistics["diverging"].any() for model in models]
    assert sum(diverged) <= 1
