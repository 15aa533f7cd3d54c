import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import sae_stan as sae
from tests import dense, simulated
from tests.seeds import generator, salted
from tests.support import assert_same_estimates, assert_within, fit


def flat_draws(fitted):
    return {name: values.ravel() for name, values in dense.draws_by_name(fitted).items()}


def predictor(draws, table, new_effect=None):
    """Shape (row, draw)."""
    return np.array(
        [
            draws["beta[Intercept]"]
            + draws["beta[sex[T.male]]"] * (row.sex == "male")
            + draws["beta[age]"] * row.age
            + draws.get(f"v[{row.area}]", new_effect)
            for row in table.itertuples()
        ]
    )


@pytest.mark.parametrize("by", [["area"], [], ["region", "sex"]])
def test_formulas_5_to_8_to_the_digit(count_fit, sample, cells, by):
    draws = flat_draws(count_fit)
    cells = cells.merge(
        sample.groupby(["area", "sex", "age"])["visits"].agg(n="size", y="sum").reset_index(),
        how="left",
    ).fillna(0)
    table = count_fit.estimates(cells.drop(columns="n"), size="N", by=by)
    parts = [part for _, part in cells.groupby(by)] if by else [cells]
    for part, found in zip(parts, table.itertuples(), strict=True):
        mu, rest = np.exp(predictor(draws, part)), (part["N"] - part["n"]).to_numpy()
        chain = rest @ mu
        variance = (
            chain.mean()
            + (rest @ (draws["alpha"] * mu ** (1 + draws["kappa"]))).mean()
            + (chain**2).mean()
            - chain.mean() ** 2
        )
        assert found.estimate == pytest.approx((part["y"].sum() + chain.mean()) / part["N"].sum())
        assert found.sd == pytest.approx(np.sqrt(variance) / part["N"].sum())
        assert (found.n, found.N) == (part["n"].sum(), part["N"].sum())


@pytest.mark.parametrize("extra", [2, 60])
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("visits", {}),
        ("visits", {"dispersion": "none"}),
        ("visits", {"dispersion": "cell"}),
        ("ill", {}),
        ("ill", {"link": "probit", "noise": "individual"}),
    ],
)
def test_sums_match_simulating_each_unsampled_person(
    people, sample, response, options, extra, quiet
):
    rest = simulated.sample(people.drop(sample.index), extra)
    sample = sample[sample["area"] > 0]
    family = sae.CountModel if response == "visits" else sae.BinaryModel
    fitted = fit(family(f"{response} ~ sex + age", sample, area="area", **options))
    draws, rng = flat_draws(fitted), generator(1)
    eta = predictor(draws, rest, rng.normal(0, draws["sigma_v"]))
    if response == "ill":
        values = rng.binomial(1, ndtr(rng.normal(eta, draws["sigma"])) if options else expit(eta))
    elif options.get("dispersion") == "none":
        values = rng.poisson(np.exp(eta))
    else:
        rate = np.exp(-draws["kappa"] * eta) / draws["alpha"]
        shape, shared = np.exp(eta) * rate, np.arange(len(rest))
        if options:
            keys = ["area", "sex", "age"]
            seen = rest.join(sample.groupby(keys)["visits"].agg(["sum", "size"]), on=keys).fillna(0)
            shape, rate = shape + seen[["sum"]].to_numpy(), rate + seen[["size"]].to_numpy()
            shared = rest.assign(row=shared).groupby(keys)["row"].transform("first")
        values = rng.poisson(rng.gamma(shape, 1 / rate)[shared])
    population = pd.concat([sample, rest])
    observed = np.bincount(sample["area"], sample[response])
    means = (observed[:, None] + values.reshape(12, extra, -1).sum(axis=1)) / np.bincount(
        population["area"]
    )[:, None]
    ours = fitted.area_draws(population)
    brute = sae.summarise(ours.reset_coords(drop=True).copy(data=means.T.reshape(ours.shape)))
    assert_same_estimates(fitted.estimates(population), brute)
    assert_same_estimates(sae.summarise(ours.reset_coords(drop=True)), brute)


def test_a_complete_sample_is_its_own_answer(count_fit, sample):
    table = count_fit.estimates(simulated.cells(sample), size="N")
    assert np.allclose(
        table[["estimate", "lower", "upper"]].T, sample.groupby("area")["visits"].mean()
    )
    assert (table[["sd", "mcse", "cv"]] == 0).all(axis=None)
    assert (count_fit.estimates(sample, inference="projective")["sd"] > 0).all()


def test_every_form_of_the_population_agrees(count_fit, people, cells):
    expected = count_fit.estimates(cells, size="N")
    split = pd.concat([cells.assign(N=cells["N"] - 1), cells.assign(N=1), cells.assign(N=0)])
    for table, size in [
        (people, None),
        (people.sample(frac=1, random_state=salted(1)), None),
        (split.astype({"age": float}), "N"),
    ]:
        pd.testing.assert_frame_equal(count_fit.estimates(table, size=size), expected)
    totals = count_fit.estimates(cells, size="N", indicator=sae.indicators.total)
    assert np.allclose(totals[["estimate", "sd"]], 400 * expected[["estimate", "sd"]])


def test_grouping_by_a_column_outside_the_formula(count_fit, people):
    table = count_fit.estimates(people, by="ill")
    assert (
        table["n"].tolist() == simulated.sample(people)["ill"].value_counts().sort_index().tolist()
    )
    renamed = people.rename(columns={"ill": "only_here"})
    with pytest.raises(sae.DataError, match=r"Cannot tell which group of 'only_here'.*projective"):
        count_fit.estimates(renamed, by="only_here")
    assert count_fit.estimates(renamed, by="only_here", inference="projective")["n"].isna().all()


def test_an_unsampled_area_has_the_prior_spread(count_fit, cells):
    new = cells[cells["area"] == 0].assign(area=50, N=1e9)
    draws = flat_draws(count_fit)
    logs = np.log(
        count_fit.area_draws(pd.concat([cells, new]), size="N").sel(area=50).to_numpy().ravel()
    )
    standard = (logs - np.log(np.exp(predictor(draws, new, 0)).mean(axis=0))) / draws["sigma_v"]
    assert_within([standard.mean(), standard.std()], [0, 1], np.array([1, 0.5**0.5]) / 4000**0.5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda t: t.assign(sex=t["sex"].replace("male", "Male")),
            {},
            "never saw: 'Male'.*differ only by case",
        ),
        (lambda t: t[t["area"] != 3], {}, "missing from the population: 3"),
        (
            lambda t: t[(t["area"] > 0) | (t["age"] > 0)],
            {},
            r"missing from the population: area=0, sex='\w+', age=0 \(n = \d+, N = 0\)",
        ),
        (lambda t: t.assign(N=2), {}, r"n > N.*area=0.*projective"),
        (lambda t: t, {"size": None}, "pass size="),
        (lambda t: t.assign(N=-t["N"]), {}, "negative sizes"),
        (
            lambda t: t.assign(area=t["area"].map("{:02}".format)),
            {"inference": "projective"},
            "leading zeros",
        ),
        (lambda t: t, {"by": "regoin"}, "Did you mean 'region'"),
        (lambda t: t, {"by": "N"}, "its own 'N'"),
        (lambda t: t, {"level": 95}, "level=95"),
        (lambda t: t, {"indicator": sae.indicators.gini}, "means and totals"),
        (lambda t: None, {}, "needs the population"),
    ],
)
def test_bad_population_is_named(count_fit, cells, change, options, message):
    with pytest.raises(sae.DataError, match=message):
        count_fit.estimates(change(cells), **{"size": "N"} | options)


def test_fixed_effects_cannot_predict_an_unsampled_area(sample, cells):
    fitted = fit(
        sae.CountModel("visits ~ 1", sample[sample["area"] != 5], area="area", effects="fixed")
    )
    with pytest.raises(sae.DataError, match=r"Areas 5 have no sample.*effects='iid'"):
        fitted.estimates(cells, size="N")
