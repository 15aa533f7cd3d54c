"""Asking for a second grouping, or for batches, must not change the first grouping's answer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan import indicators
from tests import simulated
from tests.seeds import generator
from tests.support import assert_same_estimates, fit, short_fit

HOMES = simulated.homes(areas=6, size=200).assign(age=lambda table: table.index % 20)
SAMPLE = HOMES[(HOMES["area"] < 4) & (HOMES["village"] % 2 == 0)]


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr("sae_stan.estimation.batches.BATCH_ROWS", 400)
    with ThreadPoolExecutor(1) as executor:
        yield executor


def test_unnamed_clusters_are_not_cut_up():
    fitted = short_fit(sae.BinaryModel("poor ~ x", SAMPLE, area="area", psu="village"), chains=1)
    census = HOMES.drop(columns="village")
    ages, areas, whole = fitted.area_draws(census, by=[["age"], ["area"], []])
    assert np.allclose(areas, fitted.area_draws(census))
    assert np.allclose(ages, fitted.area_draws(census, by="age"))
    assert np.allclose(whole[..., 0], areas.mean("area"))


def test_households_are_not_cut_up():
    people = HOMES.assign(home=HOMES.index // 5, kind=np.where(HOMES["poor"], "a", "b"))
    model = sae.DirichletModel("kind", people.loc[SAMPLE.index], area="area", household="home")
    fitted = short_fit(model, chains=1)
    assert np.allclose(
        fitted.area_draws(people, by=[["area"], ["age"]])[0], fitted.area_draws(people)
    )


def test_a_batch_may_lack_every_sampled_level(pool):
    fitted = short_fit(sae.BinaryModel("poor ~ x + (1 | village)", SAMPLE, area="area"), chains=1)
    assert_same_estimates(fitted.estimates(HOMES, executor=pool), fitted.estimates(HOMES))


def test_rates_in_batches_go_by_exposure(pool):
    rng = generator(1)
    census = HOMES.assign(years=1.0 + 3 * HOMES["area"])
    census["y"] = rng.poisson(census["years"] * np.exp(0.3 * census["x"] + census["area"] / 5))
    sample = census.loc[SAMPLE.index].assign(w=2.0 + 2 * (SAMPLE["area"] % 2))
    options = {"exposure": "years", "weights": "w", "dispersion": "none"}
    fitted = short_fit(sae.CountModel("y ~ x", sample, area="area", **options), chains=1)
    census["old"] = census["age"] > 9
    census.loc[census["old"] & (census["area"] > 3), "years"] = 0
    asked = {"population": census, "by": [["area"], ["old"]]}
    batched = fitted.estimates(**asked, executor=pool)
    for found, expected in zip(batched, fitted.estimates(**asked), strict=True):
        assert np.allclose(found["N"], expected["N"])
        assert_same_estimates(found, expected)


def test_an_aggregate_beside_the_areas_warns_of_one_that_leaves():
    rows = [(area, year) for area in range(6) for year in range(4) if area or year < 2]
    panel = pd.DataFrame(rows, columns=["area", "year"]).assign(y=5.0, se=0.1)
    panel["y"] += generator(1).normal(0, 0.2, len(panel))
    fitted = short_fit(sae.AreaModel("y ~ 1", panel, area="area", se="se", time="year"), chains=1)
    sizes = panel[["area", "year"]].assign(N=10)
    with pytest.warns(sae.DataWarning) as alone:
        fitted.estimates(sizes, size="N", by=[])
    with pytest.warns(sae.DataWarning) as beside:
        fitted.estimates(sizes, size="N", by=[["area"], []])
    assert {str(each.message) for each in alone} == {str(each.message) for each in beside}


def test_a_small_group_across_batches_is_called_rough(pool):
    model = sae.NestedErrorModel("income ~ x", SAMPLE, area="area", transform="log")
    census = HOMES.assign(rare=HOMES["age"] == 0, N=(HOMES["area"] < 4) * 1)
    with pytest.warns(sae.DataWarning, match=r"under 500 units \('True'\)"):
        fit(model, engine="exact", draws=10).estimates(
            census, size="N", by="rare", indicator=indicators.gini, executor=pool
        )
