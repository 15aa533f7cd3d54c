"""Several indicators and groupings from one simulated census, and the census's weights."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from sae_stan import indicators
from sae_stan.estimation.noise import Noise
from tests import simulated
from tests.seeds import generator, salted
from tests.support import RARE, assert_same_estimates, assert_within, fit

HOMES = simulated.homes(areas=8, size=150)
SAMPLE = HOMES[HOMES["area"] < 7].groupby("area").head(25)
LINE = 2500
SEVERAL = [
    indicators.mean,
    indicators.poverty_rate(LINE),
    indicators.poverty_gap(LINE),
    indicators.gini,
    indicators.quintile_share,
    indicators.quantile(0.25),
    indicators.poverty_rate(relative=0.6),
]


@pytest.fixture(scope="module")
def incomes():
    model = sae.NestedErrorModel("income ~ x", SAMPLE, area="area", transform="log")
    return fit(model, engine="exact", draws=150)


def plain_censuses(fitted):
    """One census a draw, written out unit by unit."""
    rng, posterior = generator(1), fitted.posterior.stack(each=("chain", "draw"))
    for i in range(posterior.sizes["each"]):
        beta, v, sigma, sd = (
            posterior[k][..., i].values for k in ("beta", "v", "sigma", "sigma_v")
        )
        effect = np.append(v, rng.normal(0, sd))[HOMES["area"]]
        y = np.exp(rng.normal(beta[0] + beta[1] * HOMES["x"] + effect, sigma))
        y[SAMPLE.index] = SAMPLE["income"]
        yield y


@pytest.mark.parametrize("weights", [None, "members"])
def test_every_indicator_and_grouping_is_that_of_a_plain_simulation(incomes, weights):
    w, groups = np.ones(len(HOMES)) if weights is None else HOMES[weights].to_numpy(), []
    for column in ("area", "region", None):
        codes = np.zeros(len(w)) if column is None else HOMES[column].to_numpy()
        groups += [codes == code for code in np.unique(codes)]

    def of(y):
        relative = indicators.poverty_rate(0.6 * indicators.quantile(0.5)(y, w))
        return [each(y[at], w[at]) for at in groups for each in [*SEVERAL[:-1], relative]]

    plain = np.array([of(y) for y in list(plain_censuses(incomes))[::2]])
    tables = incomes.estimates(
        HOMES, by=["area", ["region"], []], indicator=SEVERAL, weights=weights
    )
    assert tables[0].columns[:3].tolist() == ["area", "indicator", "estimate"]
    assert tables[2]["indicator"].tolist() == list(map(str, SEVERAL))
    assert (tables[2]["N"] == w.sum()).all() and (tables[2]["n"] == len(SAMPLE)).all()
    found = pd.concat(tables)
    assert_within(found["estimate"], plain.mean(axis=0), np.sqrt(3) * found["mcse"])
    assert_within(found["sd"], plain.std(axis=0), 2 * found["mcse_sd"])


def test_indicators_and_groupings_agree_in_every_draw(incomes):
    def poor(y):
        return (y < LINE).mean()

    chosen = [indicators.total, indicators.poverty_rate(LINE), poor]
    areas, whole = incomes.area_draws(HOMES, by=[["area"], []], indicator=chosen)
    assert np.allclose(areas.isel(indicator=1), areas.isel(indicator=2))
    assert np.allclose(
        areas.sel(indicator="total").sum("area"), whole.sel(indicator="total")[..., 0]
    )
    alone = incomes.area_draws(
        HOMES.sample(frac=1, random_state=salted(1)), indicator=indicators.total
    )
    assert np.allclose(alone, areas.sel(indicator="total"), rtol=1e-5)
    assert sae.summarise(whole.sel(indicator="total")).attrs["indicator"] == "total"


def test_equal_weights_change_nothing(incomes):
    plain = incomes.area_draws(HOMES, indicator=SEVERAL)
    weighted = incomes.area_draws(HOMES.assign(w=3), indicator=SEVERAL, weights="w")
    assert np.allclose(plain, weighted, rtol=1e-4)


def test_where_all_are_sampled_the_weighted_figures_are_exact(incomes):
    found = incomes.estimates(SAMPLE, by=[], indicator=SEVERAL, weights="members")
    expected = [each(SAMPLE["income"], SAMPLE["members"]) for each in SEVERAL]
    assert np.allclose(found["estimate"], expected, rtol=1e-6) and (found["sd"] == 0).all()


def test_a_household_is_poor_as_a_whole():
    fitted = fit(sae.BinaryModel("poor ~ x", SAMPLE, area="area"), chains=2, draws=500)
    own = HOMES[HOMES["area"] == 2]
    beta, v = (fitted.posterior[k].to_numpy().reshape(1000, -1) for k in ("beta", "v"))
    chance = expit(beta[:, :1] + beta[:, 1:] * own["x"].to_numpy() + v[:, 2:3])
    chance[:, :25], share = own["poor"][:25], own["members"].to_numpy() / own["members"].sum()
    variance = (chance @ share).var() + (chance * (1 - chance) @ share**2).mean()
    areas, whole = fitted.area_draws(HOMES, weights="members", by=[["area"], []])
    found = sae.summarise(areas).iloc[2]
    assert np.allclose(found[["estimate", "sd"]].tolist(), [(chance @ share).mean(), variance**0.5])
    assert_within(areas[..., 2].std(), variance**0.5, variance**0.5 / np.sqrt(1000))
    assert np.allclose(areas.weighted(areas["N"]).mean("area"), whole[..., 0])


def test_poverty_by_cells_is_poverty_by_units():
    coarse = HOMES.assign(x=HOMES["x"] > 0)
    model = sae.NestedErrorModel(
        "income ~ x", coarse.loc[SAMPLE.index], area="area", transform="log"
    )
    fitted = fit(model, engine="exact", draws=300)
    alone = fitted.estimates(coarse, indicator=SEVERAL[1], weights="members")
    listed = fitted.estimates(coarse, indicator=SEVERAL[1:3], weights="members")[::2]
    assert_same_estimates(alone, listed)


def test_the_noise_is_standard_and_does_not_depend_on_the_blocks():
    first, second = Noise(salted(1), "a"), Noise(salted(1), "a")
    z = first.normal(200, 1001)
    assert np.array_equal(z, np.vstack([second.normal(3, 1001), second.normal(197, 1001)]))
    assert stats.kstest(z.ravel(), "norm").pvalue > RARE
    assert stats.kstest(first.uniform(200, 1001).ravel(), "uniform").pvalue > RARE
    for moment, value, variance in [(z**2, 1, 2), (z**4, 3, 96), (z[:, :500] * z[:, 501:], 0, 1)]:
        assert_within(moment.mean(), value, np.sqrt(variance / moment.size))


def test_weights_are_not_sizes(incomes, count_fit, cells, area_fit):
    with pytest.warns(sae.DataWarning, match="pass weights='members'"):
        incomes.estimates(HOMES, size="members")
    for inference in ("predictive", "projective"):
        with pytest.raises(sae.DataError, match="size="):
            count_fit.estimates(cells, weights="N", inference=inference)
    with pytest.raises(sae.DataError, match="with size="):
        area_fit.estimates(weights="N", by=[])
    with pytest.raises(sae.DataError, match="has negative weights"):
        incomes.estimates(HOMES.assign(w=HOMES["x"]), weights="w")


def test_a_surveyed_unit_needs_its_own_weight(count_fit, people):
    with pytest.raises(sae.DataError, match="how much each surveyed unit counts"):
        count_fit.estimates(people.assign(w=1 + people.index % 3), weights="w")


def test_a_relative_line_needs_the_whole_population(incomes):
    with pytest.warns(sae.DataWarning) as said:
        table = incomes.estimates(HOMES[HOMES["area"] < 3], indicator=SEVERAL[-1])
    assert "share of this table's median" in table.attrs["alarms"][0] and len(said) > 1


def test_a_table_of_means_gives_a_mean_and_a_total():
    fitted = fit(sae.NestedErrorModel("log(income) ~ x", SAMPLE, area="area"), engine="exact")
    means = HOMES.groupby("area", as_index=False).agg(x=("x", "mean"), N=("x", "size"))
    both = [indicators.mean, indicators.total]
    areas, whole = fitted.area_draws(means, size="N", by=[["area"], []], indicator=both)
    assert np.allclose(areas[..., 0], fitted.area_draws(means, size="N"))
    assert np.allclose(areas[..., 1], 150 * areas[..., 0])
    assert np.allclose(whole[..., 0, 1], areas[..., 1].sum("area"))
