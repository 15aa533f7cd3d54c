"""Models with time, against dense Gaussian algebra and a plain Stan program."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import linalg, stats
from scipy.special import expit, softmax

import sae_stan as sae
from sae_stan.models.discrete.rates import rows_are_whole_cells
from tests import dense, simulated
from tests.seeds import generator
from tests.support import (
    Z,
    assert_matches_twin,
    assert_same_draws,
    assert_same_estimates,
    assert_within,
    fit,
    load_short_fit,
    run_twin,
    short_fit,
)

AREAS, SD_V, SD_T, SD_BETA = 6, 0.5, 0.4, 3
# So firm that the SDs are known, and only correlations need quadrature.
KNOWN = sae.Priors(
    coefficients=SD_BETA, area_variance=(1e5, 1e5 * SD_V**2), group_variance=(1e5, 1e5 * SD_T**2)
)
EVEN, UNEVEN = [0, 1, 2, 3, 4, 5, 7], [0, 0.7, 1.7, 2.1, 3.1, 4.7, 6.0]
EDGES = simulated.lattice(2, 3)


def panel(times=EVEN):
    """The fourth period is a gap, the last a forecast. Area 4 enters late, and 5 is unsampled."""
    rng = generator(1)
    table = pd.DataFrame(itertools.product(range(AREAS), times), columns=["area", "t"])
    table["se"], table["x"] = rng.uniform(0.1, 0.6, len(table)), rng.normal(size=len(table))
    table["y"] = rng.normal(0.3 * table["x"] + np.sin(table["t"] + table["area"]) / 2, table["se"])
    late = (table["area"] == 4) & (table["t"] < times[2])
    return table.assign(
        y=table["y"].mask(late | (table["area"] == 5) | table["t"].isin(times[3::3]))
    )


def correlations(kind, is_even):
    if kind != "ar1":
        return [(0, 1)]
    low = -1 if is_even else 0
    return [(r, 1 - r**2) for r in low + (1 - low) * (np.arange(24) + 0.5) / 24]


def slopes(kind, table, observed):
    """What a walk of order 2 adds along a line: its own small part, and the Student slope."""
    if kind != "rw2":
        return [0]
    line = (table["t"].to_numpy() - observed.mean()) / observed.std()
    unit = max(table["y"].std(ddof=0), table["se"][table["y"].notna()].median())
    variances = stats.invgamma(1.5, scale=1.5).ppf((np.arange(24) + 0.5) / 24) * unit**2
    return [np.outer(line, line) * (each + SD_T**2 / len(observed)) for each in variances]


def exact_posterior(table, temporal, interaction, lags=(), effects="iid"):
    """The mean and covariance of every row's theta."""
    seen, times = table["y"].notna().to_numpy(), table["t"].unique()
    observed, is_even = np.sort(table["t"][seen].unique()), (times % 1 == 0).all()
    step = 1 if is_even else np.median(np.diff(observed))
    x, y, se = np.column_stack([np.ones(len(table)), table["x"]]), table["y"][seen], table["se"]
    by_lag = np.r_[1, lags, np.zeros(9)][abs(times[:, None] - times).astype(int)]
    errors = np.outer(se, se) * np.kron(np.eye(AREAS), by_lag if lags else np.eye(len(times)))
    dependence = [None] if effects == "iid" else (np.arange(12) + 0.5) / 12
    parts = []
    for (a, weight_a), (b, weight_b), slope, spatial in itertools.product(
        correlations(temporal, is_even),
        correlations(interaction, is_even),
        slopes(temporal, table, observed),
        dependence,
    ):
        areas = dense.covariance(effects, dense.adjacency(EDGES, range(AREAS)), SD_V, spatial)
        shared, own = (
            SD_T**2 * dense.course(kind, times / step, observed / step, rho)
            for kind, rho in [(temporal, a), (interaction, b)]
        )
        prior = SD_BETA**2 * x @ x.T + np.kron(areas, np.ones_like(own)) + slope
        prior += np.kron(np.ones((AREAS, AREAS)), shared) + np.kron(np.eye(AREAS), own)
        marginal = (prior + errors)[np.ix_(seen, seen)]
        gain = np.linalg.solve(marginal, prior[seen]).T
        evidence = stats.multivariate_normal(cov=marginal).logpdf(y) + np.log(weight_a * weight_b)
        parts.append((evidence, gain @ y, prior - gain @ prior[seen]))
    evidence, means, covariances = map(np.array, zip(*parts, strict=True))
    weight = softmax(evidence)
    mean = weight @ means
    return mean, np.tensordot(weight, covariances, 1) + (means - mean).T * weight @ (means - mean)


def build(table, **options):
    options = {"priors": KNOWN, "time": "t"} | options
    return sae.AreaModel("y ~ x", table, area="area", se="se", **options)


def assert_normal(table, mean, variance):
    assert_within(table["estimate"], mean, table["mcse"])
    assert_within(table["sd"], np.sqrt(variance), table["mcse_sd"])


@pytest.mark.parametrize(
    ("temporal", "interaction", "times", "lags", "effects"),
    [
        ("rw1", "ar1", EVEN, (), "iid"),
        ("rw1", "ar1", UNEVEN, (), "leroux"),
        ("rw2", "rw1", EVEN, (), "iid"),
        ("rw2", "iid", UNEVEN, (), "iid"),
        ("ar1", "rw1", UNEVEN, (), "bym2"),
        ("ar1", "none", EVEN, (), "iid"),
        ("iid", "iid", EVEN, (0.5,), "iid"),
        ("none", "ar1", EVEN, (0.5, 0.25), "iid"),
    ],
)
def test_estimates_forecasts_and_changes_are_those_of_dense_algebra(
    temporal, interaction, times, lags, effects
):
    table, graph = panel(times), None if effects == "iid" else simulated.grid_graph(2, 3)
    kinds = {"temporal": temporal, "interaction": interaction, "effects": effects}
    model = build(table, **kinds, neighbours=graph, sampling_correlation=lags or None)
    draws = fit(model, chains=2).area_draws()
    mean, covariance = exact_posterior(table, temporal, interaction, lags, effects)
    assert_normal(sae.summarise(draws), mean, np.diag(covariance))
    for start, end in [(0, 5), (3, 6)]:
        contrast = np.kron(np.eye(AREAS), np.eye(7)[end] - np.eye(7)[start])
        changes = sae.summarise(sae.change(draws, times[start], times[end]))
        assert_normal(changes, contrast @ mean, np.diag(contrast @ covariance @ contrast.T))


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(("interaction", "lags"), [("ar1", (0.5, 0.25)), ("rw1", ())])
def test_loo_is_the_density_of_an_estimate_given_the_others(interaction, lags):
    table = panel()
    model = build(table, interaction=interaction, sampling_correlation=lags or None)
    found = fit(model, chains=2).loo().pointwise
    for area, t in [(0, 0), (1, 2), (4, 5)]:
        row = table.index[(table["area"] == area) & (table["t"] == t)][0]
        rest, own = table.assign(y=table["y"].mask(table.index == row)), table.loc[row]
        mean, covariance = exact_posterior(rest, "rw1", interaction, lags)
        others = rest[rest["y"].notna() & (rest["area"] == area)]
        by_lag = np.r_[1, lags, np.zeros(9)]
        among = by_lag[abs(others["t"].to_numpy()[:, None] - others["t"].to_numpy())]
        with_own = by_lag[abs(others["t"] - t)]
        pull = np.linalg.solve(among, with_own)
        weights = np.eye(len(table))[row]
        weights[others.index] -= own["se"] * pull / others["se"]
        centre = weights @ mean + own["se"] * pull @ (others["y"] / others["se"])
        variance = weights @ covariance @ weights + own["se"] ** 2 * (1 - pull @ with_own)
        # Importance sampling from 2,000 draws errs by about 0.03.
        exact = stats.norm(centre, np.sqrt(variance)).logpdf(own["y"])
        assert found[area, t] == pytest.approx(exact, abs=Z * 0.03)


def test_the_guide_for_many_areas_leaves_the_posterior_alone(monkeypatch):
    plain = fit(build(panel(), priors="default"), chains=2)
    monkeypatch.setattr("sae_stan.models.area.courses._MANY_AREAS", 1)
    guided = fit(plain.model, seed=2, chains=2)
    assert guided.model.stan_data()["guide_follows_rho"]
    for name in ("sigma_interaction", "rho_interaction", "sigma_v"):
        assert_same_draws(*(each.posterior[name].to_numpy() for each in (guided, plain)), name)


def counts(seed=1, times=(0, 1, 3, 4)):
    rng = generator(seed)
    table = pd.DataFrame(itertools.product(range(8), times), columns=["area", "t"])
    eta = -1 + 0.1 * table["t"] + np.sin(table["t"] / 2 + 2 * table["area"]) / 2
    table["n"] = rng.integers(20, 200, len(table))
    return table.assign(y=rng.binomial(table["n"], expit(eta)))


def count_model(family, table, **options):
    own = {"trials": "n"} if family is sae.BinaryModel else {"exposure": "n", "dispersion": "none"}
    return family("y ~ 1", table, area="area", time="t", **own, **options)


@pytest.mark.parametrize("family", [sae.CountModel, sae.BinaryModel])
def test_counts_and_trials_match_a_plain_program(family):
    table, times = counts(), np.array([0, 1, 3, 4])
    priors = sae.Priors(coefficients=2, area_sd=0.3, group_sd=0.3)
    fitted = fit(count_model(family, table, priors=priors), chains=2)
    values, vectors = linalg.eigh(dense.course("rw1", times, times))
    data = {name: table[name].to_numpy().reshape(8, 4) for name in ("y", "n")}
    data |= {"M": 8, "T": 4, "time": times * 1.0, "walk": vectors[:, 1:] * np.sqrt(values[1:])}
    twin = run_twin("time", data | {"binomial": int(family is sae.BinaryModel)}, 500, delta=0.98)
    same = {name: name for name in ("sigma_v", "sigma_trend", "sigma_interaction")}
    assert_matches_twin(fitted, twin, same | {"rho_interaction": "rho", "trend[3]": "trend[3]"})
    rates = (expit if family is sae.BinaryModel else np.exp)(twin.draws("eta"))
    found = fitted.estimates()
    assert found.columns[:2].tolist() == ["area", "t"]
    assert_within(found["estimate"], rates.mean(axis=(0, 1)).ravel(), 2 * found["mcse"])
    with warnings.catch_warnings(action="ignore", category=sae.DataWarning):
        left_out = fitted.loo().pointwise[5]
        without = count_model(
            family, table.assign(y=table["y"].mask(table.index == 5)), priors=priors
        )
    rate, (y, n) = (
        fit(without, chains=2).area_draws()[..., 5],
        table.loc[5, ["y", "n"]],
    )
    chance = (
        stats.binom.pmf(y, n, rate) if family is sae.BinaryModel else stats.poisson.pmf(y, n * rate)
    )
    assert_within(np.exp(left_out), chance.mean(), 1.5 * array_stats.mcse(chance))


@pytest.fixture(scope="module")
def panel_fit():
    return short_fit(build(panel().assign(N=100, region=lambda t: t["area"] // 3)))


def test_a_forecast_can_be_asked_for_after_the_fit(panel_fit):
    table = panel()
    early = short_fit(build(table[table["t"] < 7]))
    later = early.estimates(table[table["t"] == 7])
    assert_same_estimates(later, panel_fit.estimates(table[table["t"] == 7]))
    with pytest.raises(sae.DataError, match="Add 'x' to it"):
        early.estimates(pd.DataFrame({"area": [0], "t": [7]}))
    with pytest.raises(sae.DataError, match="between the even steps"):
        early.estimates(pd.DataFrame({"area": [0], "t": [6.5], "x": 0}))


def test_aggregates_are_by_period_and_never_pool_them(panel_fit):
    areas = pd.DataFrame({"area": range(AREAS), "N": [1, 2, 3, 4, 5, 6]})
    whole = panel_fit.estimates(areas, size="N", by=[])
    each = panel_fit.estimates()["estimate"].to_numpy().reshape(AREAS, -1)
    assert whole["t"].tolist() == EVEN and (whole["N"] == 21).all()
    assert np.allclose(whole["estimate"], areas["N"] @ each / 21)
    with pytest.warns(sae.DataWarning, match="areas 0 are in the population in only some periods"):
        panel_fit.estimates(panel()[1:].assign(N=1), size="N", by=[])
    with pytest.warns(sae.DataWarning, match="If 'T' holds the periods"):
        panel_fit.estimates(panel()[["area", "t"]].rename(columns={"t": "T"}).assign(N=1), size="N")


def test_changes_need_two_periods_of_a_model_with_time(panel_fit, area_fit):
    draws = panel_fit.area_draws()
    for arguments, message in [
        ((draws, 0, 9), "no estimates for the period 9"),
        ((draws, 1, 1), "needs two periods"),
        ((area_fit.area_draws(), 0, 1), "not by period"),
    ]:
        with pytest.raises(sae.DataError, match=message):
            sae.change(*arguments)
    with pytest.warns(sae.DataWarning, match="0 have an estimate in only one"):
        changes = sae.change(draws.isel(area=slice(1, None)), 0, 1)
    assert np.array_equal(changes, draws[..., 8::7].to_numpy() - draws[..., 7::7].to_numpy())


def test_people_are_matched_to_the_population_of_their_own_period():
    rng = generator(1)
    people = pd.DataFrame(
        itertools.product(range(5), range(3), range(30)), columns=["area", "t", "id"]
    )
    people["y"] = rng.binomial(1, 0.2 + 0.2 * people["t"])
    sample = people[(people["id"] < 10) | (people["t"] == 1)]
    fitted = short_fit(sae.BinaryModel("y ~ 1", sample, area="area", time="t"), chains=1, draws=100)
    found = fitted.estimates(people).set_index(["t", "area"])
    assert np.allclose(found.loc[1, "estimate"], people.groupby(["t", "area"])["y"].mean()[1])
    assert (found.loc[1, "sd"] == 0).all() and (found.loc[2, "n"] == 10).all()
    assert fitted.estimates(people[people["t"] == 2])["n"].tolist() == [10] * 5
    assert fitted.estimates(people.loc[people["t"] == 0, ["area"]])["n"].sum() == len(sample)


def test_a_period_with_larger_weights_is_not_taken_for_a_larger_sample():
    table = counts().assign(w=lambda t: np.where(t["t"] == 0, 100.0, 1.0))
    plain, weighted = (count_model(sae.BinaryModel, table, weights=w) for w in (None, "w"))
    assert np.allclose(plain.stan_data()["n"], weighted.stan_data()["n"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: pd.concat([t, t[:1]]), {}, "has an area twice in one 't' .area 0."),
        (lambda t: t, {"time": None}, "duplicate areas.*name the column of periods with time="),
        (lambda t: t[t["t"].isin([0, 7])], {}, "single period"),
        (lambda t: t.assign(t="wave " + t["t"].astype(str)), {}, "cannot be ordered"),
        (lambda t: t.assign(t=t["t"].mask(t.index == 0)), {}, "'t' .* has missing values"),
        (lambda t: t[t["t"] < 2], {"temporal": "rw2"}, "three periods"),
        (lambda t: t, {"time": "area"}, "name one column"),
        (lambda t: t, {"time": None, "temporal": "rw1"}, "need time="),
        (lambda t: t, {"sampling_correlation": [0.9]}, "not positive definite"),
        (lambda t: t, {"sampling_correlation": [40]}, "between -1 and 1"),
        (lambda t: panel(UNEVEN), {"sampling_correlation": [0.4]}, "whole steps apart"),
        (lambda t: t, {"sampling_correlation": [0.4], "link": "log"}, "normal errors with known"),
    ],
)
def test_clear_errors(change, options, message):
    with pytest.raises(sae.DataError, match=message):
        build(change(panel()), **options)


def test_effects_that_the_data_cannot_tell_apart_are_refused():
    with pytest.raises(sae.DataError, match="already gives each period a level"):
        sae.AreaModel("y ~ C(t)", panel().dropna(), area="area", se="se", time="t")
    with pytest.raises(sae.DataError, match="cannot be told from the overdispersion"):
        options = {"exposure": "n", "time": "t", "interaction": "iid", "dispersion": "power"}
        sae.CountModel("y ~ 1", counts(), area="area", **options)


@pytest.mark.usefixtures("quiet")
def test_an_aggregate_needs_the_size_of_a_row_without_data():
    table = counts().astype(float)
    table.loc[3, ["y", "n"]] = np.nan
    model = sae.CountModel("y ~ 1", table, area="area", exposure="n", time="t")
    fitted = short_fit(model, chains=1, draws=50)
    assert "alpha" not in fitted.posterior and len(fitted.estimates()) == len(table)
    for options in ({"by": []}, {"indicator": sae.indicators.total}):
        with pytest.raises(sae.DataError, match="'n' in the model's table is missing"):
            fitted.estimates(**options)


def test_a_row_keeps_its_own_rate_whatever_its_covariates_or_entry():
    table = counts().assign(x=np.cos(np.arange(32)))[3:]
    options = {"exposure": "n", "time": "t", "dispersion": "linear", "interaction": "none"}
    assert rows_are_whole_cells(sae.CountModel("y ~ x", table, area="area", **options).survey)


def test_covariates_that_cannot_be_used_are_pointed_out(panel_fit):
    with pytest.warns(sae.DataWarning, match="'x' is not used"):
        panel_fit.estimates(pd.DataFrame({"area": [0], "t": 7, "x": 2.0}))


def test_dates_with_a_time_zone_survive_saving(tmp_path):
    dates = pd.date_range("2019-01-01", periods=8, freq="YS", tz="Europe/Paris")
    fitted = short_fit(build(panel().assign(t=lambda t: dates[t["t"]])), chains=1, draws=50)
    fitted.save(tmp_path / "fit.nc")
    before, after = fitted.estimates(), load_short_fit(tmp_path / "fit.nc").estimates()
    assert (
        before[["t", "estimate"]].to_numpy().tolist()
        == after[["t", "estimate"]].to_numpy().tolist()
    )
