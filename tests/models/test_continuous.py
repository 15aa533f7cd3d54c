import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_stan as sae
from tests import simulated
from tests.seeds import generator
from tests.support import Z_ONCE, assert_same_estimates, assert_within, fit

CORN = "corn_area ~ corn_pixel + soybeans_pixel"


def test_both_samplers_match_quadrature_on_corn():
    """Given rho, everything is generalised least squares with Student-t errors."""
    segments, counties = sae.datasets.corn(), sae.datasets.corn_counties()
    x, means = (
        np.column_stack([np.ones(len(t)), t[["corn_pixel", "soybeans_pixel"]]])
        for t in (segments, counties)
    )
    y, z = (
        segments["corn_area"].to_numpy(),
        pd.get_dummies(segments["county_id"]).to_numpy(dtype=float),
    )
    size, freedom = counties["pop_segments"].to_numpy(), len(y) - 3
    rest, rest_x = size - z.sum(axis=0), size[:, None] * means - z.T @ x
    rows = []
    for rho in (np.arange(2000) + 0.5) / 2000:
        ratio = rho / (1 - rho)
        inverse = np.linalg.inv(np.eye(len(y)) + ratio * z @ z.T)
        of_beta = np.linalg.inv(x.T @ inverse @ x)
        beta = of_beta @ x.T @ inverse @ y
        squares, gain = (
            (y - x @ beta) @ inverse @ (y - x @ beta),
            rest[:, None] * ratio * z.T @ inverse,
        )
        left = rest_x - gain @ x
        variance = (
            rest
            + rest**2 * ratio
            - np.diag(gain @ z) * ratio * rest
            + np.diag(left @ of_beta @ left.T)
        )
        weight = np.sqrt(np.linalg.det(inverse) * np.linalg.det(of_beta)) * (squares / 1e4) ** (
            -freedom / 2
        )
        total = z.T @ y + rest_x @ beta + gain @ (y - x @ beta)
        rows.append((weight, total / size, variance * squares / (freedom - 2) / size**2))
    weight, centres, variances = map(np.array, zip(*rows, strict=True))
    mean = np.average(centres, 0, weight)
    sd = np.sqrt(np.average(variances + (centres - mean) ** 2, 0, weight))

    model = sae.NestedErrorModel(CORN, segments, area="county_id")
    tables = [
        fit(model, engine=e).estimates(counties, size="pop_segments") for e in ("embedded", "exact")
    ]
    assert_same_estimates(*tables)
    for table in tables:
        assert_within(table["estimate"], mean, table["mcse"])
        assert_within(table["sd"], sd, table["mcse_sd"])


def test_weighted_samplers_agree_under_the_papers_priors(sample, cells):
    model = sae.NestedErrorModel(
        "log(income) ~ age",
        sample.assign(w=1 + sample["visits"]),
        area="area",
        weights="w",
        priors="paper",
    )
    assert_same_estimates(
        *(fit(model, engine=e).estimates(cells, size="N") for e in ("embedded", "exact"))
    )


@pytest.mark.reference
def test_poverty_rates_match_r_sae(reference):
    survey, unsampled = reference("income/incomedata.csv"), reference("income/Xoutsamp_cells.csv")
    expected = (
        reference("income/ref_ebBHF_incidence_paper_model.csv")
        .query("MC == 2000")
        .set_index("prov")["eb"]
    )
    population = pd.concat(
        [
            unsampled.rename(columns={"domain": "prov"}),
            survey[survey["prov"].isin(expected.index)].assign(count=1),
        ]
    )
    model = sae.NestedErrorModel(
        "income ~ educ1 + educ3 + labor1 + labor2", survey, area="prov", transform="log", shift=3500
    )
    with pytest.warns(sae.DataWarning, match="47 of 52 sampled areas"):
        table = fit(model).estimates(
            population, size="count", indicator=sae.indicators.poverty_rate(6557.143)
        )
    assert (table.set_index("prov")["estimate"] - expected).abs().max(skipna=False) < 0.015


@pytest.fixture(scope="module")
def income_fit(people):
    return fit(
        sae.NestedErrorModel(
            "income ~ sex + age", simulated.sample(people), area="area", transform="log"
        )
    )


@pytest.mark.parametrize(
    ("indicator", "by_hand"),
    [
        (sae.indicators.mean, np.mean),
        (sae.indicators.total(), np.sum),
        (sae.indicators.quantile(0.25), lambda y: np.quantile(y, 0.25)),
        (sae.indicators.poverty_rate(20), lambda y: np.mean(y < 20)),
        (sae.indicators.poverty_gap(20), lambda y: np.mean((20 - y) / 20 * (y < 20))),
        (sae.indicators.poverty_severity(20), lambda y: np.mean(((20 - y) / 20) ** 2 * (y < 20))),
        (sae.indicators.gini, lambda y: np.abs(y[:, None] - y).mean() / 2 / y.mean()),
        (np.std, np.std),
    ],
)
def test_indicators_recover_the_population(people, sample, cells, income_fit, indicator, by_hand):
    def truth(table):
        return [by_hand(part.to_numpy()) for _, part in table.groupby("area")["income"]]

    table = income_fit.estimates(cells, size="N", indicator=indicator, draws=400)
    assert_within(table["estimate"], truth(people), table["sd"])
    everyone = income_fit.estimates(sample, indicator=indicator, draws=40)
    assert np.allclose(everyone["estimate"], truth(sample)) and np.allclose(everyone["sd"], 0)


def test_poverty_rate_in_closed_form_equals_simulating_everyone(people, cells, income_fit):
    closed = income_fit.estimates(cells, size="N", indicator=sae.indicators.poverty_rate(20))
    assert_same_estimates(closed, income_fit.estimates(people, indicator=lambda y: np.mean(y < 20)))


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_box_cox_finds_the_power(people, power):
    """The estimate has an SD of up to 0.05."""
    z = 2 * np.log(people["income"])
    table = people.assign(y=np.exp(z) if power == 0 else (1 + power * z) ** (1 / power))
    assert sae.NestedErrorModel(
        "y ~ sex + age", table, area="area", transform="box-cox"
    ).power == pytest.approx(power, abs=Z_ONCE * 0.05)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("visits ~ age", {"transform": "log"}, "not positive.*shift above"),
        ("income ~ age", {"shift": 3}, "shift= needs"),
        ("income ~ age", {"transform": "box-cox", "power": -1}, "negative power"),
        ("I(2 * area) ~ 1", {}, "does not vary within areas"),
    ],
)
def test_bad_input_is_named(sample, formula, options, message):
    with pytest.raises(sae.DataError, match=message):
        sae.NestedErrorModel(formula, sample, area="area", **options)


@pytest.mark.reference
def test_m_quantile_coefficients_match_qrlm(reference):
    expected = reference("cornsoy/ref_qrlm.csv").query("scale_estimator == 'Mad'")
    assert len(expected) == 20
    for (count, huber), rows in expected.groupby(["n_segments", "k"]):
        segments = sae.datasets.corn().sort_values("bhf_outlier").head(count)
        found = sae.MQuantileModel(CORN, segments, area="county_id", huber=huber).coefficients(
            rows["q"]
        )
        assert (
            np.abs(
                found.to_numpy() - rows[["intercept", "corn_pixel", "soybeans_pixel"]].to_numpy()
            ).max()
            < 1e-5
        )


def test_m_quantiles_solve_their_estimating_equation(sample):
    model = sae.MQuantileModel("income ~ visits", sample, area="area", huber=1.3)
    x = np.column_stack([np.ones(len(sample)), sample["visits"]])
    for q, beta in model.coefficients([0.1, 0.5, 0.8]).iterrows():
        residual = sample["income"].to_numpy() - x @ beta
        scaled = residual / (np.median(np.abs(residual)) / 0.6745)
        assert np.allclose(
            (np.where(scaled > 0, q, 1 - q) * scaled.clip(-1.3, 1.3)) @ x, 0, atol=1e-6
        )

    scores = model.q_scores()
    inside = scores.between(0.11, 0.89).to_numpy()
    lines = model.coefficients()
    through = [
        np.interp(q, lines.index, lines @ row)
        for q, row in zip(scores[inside], x[inside], strict=True)
    ]
    assert np.allclose(through, sample["income"][inside])
    assert np.allclose(model.area_coefficients()["q"], scores.groupby(sample["area"]).median())


def test_m_quantile_estimates_follow_the_formula_and_say_bootstrap(
    people, sample, cells, count_fit
):
    # Far from zero, which the unsampled area's interval could otherwise cross.
    sample = sample[sample["area"] > 0].assign(income=lambda t: t["income"] + 200)
    model = sae.MQuantileModel("income ~ age", sample, area="area", bias_correction=False)
    fitted = fit(model, draws=100)
    table, beta = fitted.estimates(cells, size="N"), model.area_coefficients().drop(columns="q")
    beta.loc[0] = model.coefficients(0.5).iloc[0]
    filled = (
        beta["Intercept"][people["area"]].to_numpy()
        + beta["age"][people["area"]].to_numpy() * people["age"]
    )
    filled[sample.index] = sample["income"]
    assert np.allclose(table["estimate"], filled.groupby(people["area"]).mean())
    assert table["sd"].idxmax() == 0
    assert table.columns.equals(count_fit.estimates(cells, size="N").columns)
    assert table.attrs["uncertainty"] == "bootstrap" and "bootstrap" in repr(fitted)
    with pytest.raises(sae.DataError, match="no likelihood"):
        fitted.loo()


def test_m_quantile_interval_of_an_unsampled_area_is_as_wide_as_students():
    # With almost no unit error, a new area's mean has the prediction interval of a normal sample.
    means = stats.norm.ppf((np.arange(8) + 0.5) / 8)
    area = np.repeat(np.arange(8), 20)
    survey = pd.DataFrame({"area": area, "y": generator(1).normal(means[area], 0.05)})
    fitted = fit(sae.MQuantileModel("y ~ 1", survey, area="area"), draws=4000)
    new = fitted.estimates(pd.DataFrame({"area": range(9), "N": 10_000}), size="N").iloc[8]
    exact = 2 * stats.t.ppf(0.975, 7) * means.std(ddof=1) * np.sqrt(1 + 1 / 8)
    # A known variance would give 0.83 of this. The width's Monte Carlo error is 2%.
    assert new["upper"] - new["lower"] == pytest.approx(exact, rel=0.1)
