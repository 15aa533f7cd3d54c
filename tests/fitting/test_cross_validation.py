import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.fitting.cross_validation import cross_validate
from sae_stan.fitting.held_out import HeldOutUnits
from tests import simulated
from tests.seeds import generator, salted
from tests.support import Z_ONCE, assert_within, fit, short_cross_validation

RUN = {"seed": salted(1), "chains": 1, "progress": False}
EXACT = RUN | {"engine": "exact", "draws": 2000}


def gaussian_prediction(y, matrix, covariances, held, figures):
    """The mean and SD of `figures @ y[held]`, by GLS under each of some equally likely covariances.

    The overall scale has the prior 1 / sigma^2, and the coefficients a flat one.
    """
    x, freedom, found = matrix[~held], (~held).sum() - matrix.shape[1], []
    for covariance in covariances:
        inverse = np.linalg.inv(covariance[~held][:, ~held])
        information = x.T @ inverse @ x
        beta = np.linalg.solve(information, x.T @ inverse @ y[~held])
        squares = (y[~held] - x @ beta) @ inverse @ (y[~held] - x @ beta)
        log = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1]
        new = matrix[held] @ np.linalg.solve(information, matrix[held].T)
        variance = np.diag(figures @ (new + covariance[held][:, held]) @ figures.T)
        density = (log - freedom * np.log(squares)) / 2
        found.append((density, figures @ matrix[held] @ beta, variance * squares / (freedom - 2)))
    density, means, variances = map(np.array, zip(*found, strict=True))
    chance = np.exp(density - density.max()) / np.exp(density - density.max()).sum()
    mean = chance @ means
    return mean, np.sqrt(chance @ (variances + (means - mean) ** 2))


def test_nested_error_matches_quadrature():
    survey = simulated.sample(simulated.people(areas=24, size=20), 4)
    survey["y"] = np.log(survey["income"])
    model = sae.NestedErrorModel("y ~ age", survey, area="area")
    table = cross_validate(model, 3, **EXACT).table
    area, matrix = survey["area"].to_numpy(), np.column_stack([np.ones(96), survey["age"]])
    same = area[:, None] == area
    covariances = [np.eye(96) + rho / (1 - rho) * same for rho in np.arange(0.005, 1, 0.01)]
    assert table["observed"].tolist() == pytest.approx(survey.groupby("area")["y"].mean().tolist())
    for _, rows in table.groupby("fold"):
        held = np.isin(area, rows["area"])
        figures = (rows["area"].to_numpy()[:, None] == area[held]) / 4
        mean, sd = gaussian_prediction(survey["y"].to_numpy(), matrix, covariances, held, figures)
        assert_within(rows["predicted"], mean, sd / 2000**0.5)
        assert_within(rows["sd"], sd, sd / 3000**0.5)


def test_fay_herriot_matches_its_closed_form():
    areas = simulated.areas(count=20).sample(frac=1, random_state=salted(1))
    areas.loc[7, "y"] = np.nan
    # This prior holds the area variance at 0.05^2. The response is an expression.
    priors = sae.Priors(area_variance=(1e4, 25))
    model = sae.AreaModel("I(y + x) ~ x", areas, area="area", se="se", priors=priors)
    table = short_cross_validation(model, 2, draws=2000).table
    areas = areas.dropna().sort_values("area")
    y, variance = (areas["y"] + areas["x"]).to_numpy(), 0.05**2 + areas["se"].to_numpy() ** 2
    matrix = np.column_stack([np.ones(19), areas["x"]])
    assert table["area"].tolist() == areas["area"].tolist()
    assert table["observed"].to_numpy() == pytest.approx(y)
    for fold in (1, 2):
        held = table["fold"].to_numpy() == fold
        weighted = matrix[~held].T / variance[~held]
        covariance = np.linalg.inv(weighted @ matrix[~held])
        sd = np.sqrt(np.diag(matrix[held] @ covariance @ matrix[held].T) + variance[held])
        mean = matrix[held] @ covariance @ weighted @ y[~held]
        assert_within(table["predicted"][held], mean, sd / 1000**0.5)
        assert_within(table["sd"][held], sd, sd / 2000**0.5)


def test_it_sees_a_missing_area_covariate_that_loo_does_not():
    rng = generator(1)
    area = np.repeat(np.arange(30), 40)
    x, v = simulated.scores(rng, 30)[area], 0.3 * simulated.scores(rng, 30)[area]
    survey = pd.DataFrame({"area": area, "x": x, "y": x + v + rng.normal(size=len(area))})
    models = {f: sae.NestedErrorModel(f, survey, area="area") for f in ("y ~ x", "y ~ 1")}
    gap = sae.compare({f: fit(m, engine="exact", draws=250) for f, m in models.items()}).iloc[1]
    # About 3, with an SD of 1.3. Leaving out whole areas would make it 30 log(3), or 33.
    assert abs(gap["elpd_diff"]) < 3 + Z_ONCE * 1.3
    full, bare = (cross_validate(m, 5, **EXACT) for m in models.values())
    assert bare.rmse > 2 * full.rmse
    assert full.table["fold"].equals(bare.table["fold"])
    assert f"RMSE {full.rmse:.3g}" in repr(full)


def family_model(name):
    rng = generator(1)
    people = simulated.sample(simulated.people(areas=30, size=30), 24).reset_index(drop=True)
    people["w"], people["psu"] = rng.uniform(1, 5, len(people)), people.index // 6
    people["years"] = rng.integers(5, 50, len(people))
    odds = np.exp(0.4 * simulated.scores(rng, 30))[people["area"]]
    people["events"] = rng.poisson(0.1 * odds * people["years"] * rng.gamma(1, 1, len(people)))
    people["yes"] = rng.binomial(people["years"], odds / (2 + odds))
    homes = simulated.household_survey(simulated.households(wards=30), 30, 6)[1]
    homes["w"] = rng.uniform(1, 2, len(homes))
    design, wards = {"area": "area", "weights": "w"}, {"area": "ward", "household": "hh"}
    spatial = {"effects": "leroux", "neighbours": simulated.grid_graph(5, 6)}
    estimated = {"area": "area", "se": "se", "n": "n", "sampling_variance": "estimated"}
    return {
        "count": lambda: sae.CountModel("visits ~ age", people, area="area", **spatial),
        "exposure": lambda: sae.CountModel("events ~ 1", people, area="area", exposure="years"),
        "binary": lambda: sae.BinaryModel("ill ~ age", people, psu="psu", **design),
        "trials": lambda: sae.BinaryModel("yes ~ 1", people, trials="years", **design),
        "box-cox": lambda: sae.NestedErrorModel(
            "income ~ age", people, transform="box-cox", **design
        ),
        "mquantile": lambda: sae.MQuantileModel("np.log(income) ~ age", people, **design),
        "dirichlet": lambda: sae.DirichletModel("health", homes, weights="w", **wards),
        "multinomial": lambda: sae.MultinomialModel("health ~ x", homes, **wards),
        "area": lambda: sae.AreaModel("y ~ x", simulated.areas(count=30), **estimated, **spatial),
    }[name]()


@pytest.mark.parametrize(
    "family",
    "count exposure binary trials box-cox mquantile dirichlet multinomial area".split(),  # noqa: SIM905
)
def test_errors_are_of_the_size_that_each_family_predicts(family, quiet):
    table = short_cross_validation(family_model(family), 2, draws=150).table
    assert table.iloc[:, 0].nunique() == 30 and not table.drop(columns="n").isna().any(axis=None)
    # The log of the ratio of two halves' spreads has an SD of about 0.26.
    # With 15 areas to learn from, the predictions are wide, and the mean of this is 0.9.
    assert 0.45 < np.sqrt((table["z"] ** 2).mean()) < 1.8
    assert abs(table["z"].mean()) < 0.5


def test_the_figure_is_the_weighted_direct_estimate(sample, quiet):
    survey = sample.assign(w=1.0 + sample["age"], area="a" + sample["area"].astype(str))
    model = sae.NestedErrorModel("income ~ sex", survey, area="area", weights="w")
    table = cross_validate(model, 99, **EXACT | {"draws": 100}).table.set_index("area")
    direct = sae.direct("income", survey, area="area", weights="w").set_index("area")
    assert table["observed"].to_dict() == pytest.approx(direct["estimate"].to_dict())
    assert sorted(table["fold"]) == list(range(1, 13))


def test_a_chosen_power_is_chosen_again_and_a_given_one_kept(sample):
    survey = sample.assign(y=np.where(sample["area"] < 6, sample["income"], sample["age"] + 50.0))
    survey["y"] += generator(1).normal(0, 3, len(survey)) * (survey["area"] >= 6)

    def model(table, power=None):
        return sae.NestedErrorModel("y ~ age", table, area="area", transform="box-cox", power=power)

    def refitted_power(whole):
        return HeldOutUnits(whole, whole.survey).model_without(np.arange(6)).power

    assert refitted_power(model(survey)) == model(survey[survey["area"] >= 6]).power
    assert refitted_power(model(survey)) != model(survey).power
    assert refitted_power(model(survey, 0.333)) == 0.333


def test_refits_that_did_not_converge_are_reported(areas):
    model = sae.AreaModel("y ~ x", areas, area="area", se="se")
    with pytest.warns(sae.ConvergenceWarning, match="folds 1, 2"):
        result = cross_validate(model, 2, **RUN | {"draws": 20})
    assert result.unconverged == (1, 2) and "NOT CONVERGED" in repr(result)


def test_what_cannot_be_cross_validated_is_refused(sample):
    plain = sae.NestedErrorModel("income ~ age", sample, area="area")
    lone = sample.assign(kind=np.where(sample["area"] == 3, "port", sample["region"]))
    for model, options, cause in [
        (sae.CountModel("visits ~ age", sample, area="area", effects="fixed"), {}, "Fixed effects"),
        (sample, {}, "takes a model"),
        (plain, {"folds": 1}, "folds=1"),
        (plain, {"level": 95}, "level"),
        (sae.NestedErrorModel("income ~ kind", lone, area="area"), {}, "from the others.*port"),
    ]:
        with pytest.raises(sae.DataError, match=cause):
            cross_validate(model, **EXACT | {"draws": 50} | options)
