from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import sae_stan as sae
from sae_stan.checking.integrated import Integrated
from sae_stan.models.area.links import IDENTITY, LINKS
from sae_stan.models.area.normal import NormalErrors
from tests import dense, simulated
from tests.support import assert_within, fit, short_fit

pytestmark = [pytest.mark.arviz, pytest.mark.usefixtures("quiet")]


def ordinary(loo, count):
    """Units from easy to hard, short of the outliers on which importance sampling may give up."""
    ranked = loo.pareto_k.sort_values().index
    return ranked[(np.linspace(0.15, 0.8, count) * len(ranked)).astype(int)]


def assert_matches_refit(loo, unit, densities):
    """`densities` is the left-out unit's likelihood under each draw of a fit without it."""
    assert loo.pareto_k[unit] < 0.7
    # Both sides are Monte Carlo means; an ESS of 500 is below what either has.
    error = np.sqrt(2 / 500) * densities.std() / densities.mean()
    assert_within(loo.pointwise[unit], np.log(densities.mean()), error)


@pytest.mark.parametrize("dispersion", ["power", "cell"])
def test_count_loo_matches_exact_refits(people, dispersion):
    survey = simulated.sample(people[people["area"] < 5], 14)

    def fitted(table):
        return fit(sae.CountModel("visits ~ age", table, area="area", dispersion=dispersion))

    loo = fitted(survey).loo()
    for unit, row in survey.loc[ordinary(loo, 5)].iterrows():
        rest = survey.drop(unit)
        d = dense.draws_by_name(fitted(rest))
        mu = np.exp(d["beta[Intercept]"] + d["beta[age]"] * row["age"] + d[f"v[{row['area']}]"])
        rate = mu ** -d["kappa"] / d["alpha"]
        same_cell = (rest["area"] == row["area"]) & (rest["age"] == row["age"])
        mates = rest["visits"][same_cell & (dispersion == "cell")]
        shape, rate = mu * rate + mates.sum(), rate + len(mates)
        assert_matches_refit(loo, unit, stats.nbinom.pmf(row["visits"], shape, rate / (1 + rate)))


@pytest.mark.parametrize(
    ("effects", "link"),
    [("iid", "identity"), ("leroux", "log"), ("bym2", "identity"), ("bym", "identity")],
)
def test_area_loo_matches_exact_refits(effects, link):
    table = simulated.areas(count=30)
    table["y"] += 0.04 * (table["area"] // 6)
    options = {
        "effects": effects,
        "link": link,
        "neighbours": None if effects == "iid" else simulated.grid_graph(5, 6),
    }

    def fitted(areas):
        return fit(sae.AreaModel("y ~ x", areas, area="area", se="se", **options))

    loo = fitted(table).loo()
    for area in ordinary(loo, 3):
        theta = (
            fitted(table.assign(y=table["y"].mask(table["area"] == area)))
            .area_draws()
            .sel(area=area)
        )
        assert_matches_refit(loo, area, stats.norm.pdf(table["y"][area], theta, table["se"][area]))


def test_nested_error_loo_matches_exact_refits_on_the_original_scale(people):
    survey = simulated.sample(people, 3)

    def fitted(table):
        return fit(
            sae.NestedErrorModel("income ~ age", table, area="area", transform="log"),
            engine="exact",
        )

    loo = fitted(survey).loo()
    for unit, row in survey[::9].iterrows():
        d = dense.draws_by_name(fitted(survey.drop(unit)))
        centre = d["beta[Intercept]"] + d["beta[age]"] * row["age"] + d[f"v[{row['area']}]"]
        assert_matches_refit(
            loo, unit, stats.lognorm.pdf(row["income"], d["sigma"], scale=np.exp(centre))
        )


@pytest.mark.parametrize("household", [None, "hh"])
def test_dirichlet_loo_matches_exact_refits(census, household):
    survey = simulated.household_survey(census, 8, 5)[1]
    by = ["ward", "hh"] if household else ["ward"]

    def fitted(table):
        return fit(sae.DirichletModel("health", table, area="ward", household=household))

    loo = fitted(survey).loo()
    for unit, row in survey[survey.duplicated(by, keep=False)][::50].iterrows():
        label = f"{row['ward']} / {row['hh']}" if household else row["ward"]
        assert_matches_refit(
            loo,
            unit,
            fitted(survey.drop(unit))
            .area_draws(by=by)
            .sel(area=label, category=row["health"])
            .to_numpy(),
        )


@pytest.mark.parametrize(
    ("link", "inverse"), [("identity", lambda x: x), ("log", np.exp), ("logit", expit)]
)
@pytest.mark.parametrize(
    ("y", "se", "spread", "df"),
    [(0.3, 0.001, 1, None), (0.0, 0.2, 0.5, None), (0.6, 0.05, 0.4, 2), (0.3, 2, 0.01, 5)],
)
def test_area_effect_is_integrated_accurately(link, inverse, y, se, spread, df):
    error = stats.norm(scale=se) if df is None else stats.t(df, scale=se)
    grid = np.linspace(-1 - 9 * spread, -1 + 9 * spread, 400_001)
    exact = integrate.trapezoid(
        error.pdf(y - inverse(grid)) * stats.norm.pdf(grid, -1, spread), grid
    )
    errors = NormalErrors(SimpleNamespace(y=y, se=np.array([se])), LINKS[link], IDENTITY, None)
    errors.df = None if df is None else np.ravel(df)
    found = Integrated(np.array([[-1.0]]), np.array([[spread]]), np.array([[0]]), errors)
    assert found.log_density(np.array([[y]])).item() == pytest.approx(np.log(exact), abs=2e-3)


def test_compare_aligns_rows_and_refuses_other_data(count_fit, sample):
    def poisson(table, run=fit, **options):
        return run(
            sae.CountModel("visits ~ sex + age", table, area="area", dispersion="none", **options)
        )

    ranked = sae.compare({"poisson": poisson(sample), "gamma": count_fit})
    assert ranked.index.tolist() == ["gamma", "poisson"]
    pd.testing.assert_frame_equal(
        ranked, sae.compare({"poisson": poisson(sample[::-1]), "gamma": count_fit}), rtol=0.02
    )
    for other in (
        poisson(sample[1:], short_fit),
        poisson(sample.assign(visits=sample["visits"] + 1), short_fit),
        poisson(sample, short_fit, weights="income"),
        short_fit(sae.NestedErrorModel("visits ~ age", sample, area="area")),
    ):
        with pytest.raises(sae.DataError, match="different data"):
            sae.compare({"a": count_fit, "b": other})
