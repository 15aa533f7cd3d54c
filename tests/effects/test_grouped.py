"""Effects beyond the area's: (1 | g), (1 | a:b) and slopes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from tests import dense
from tests.seeds import generator
from tests.support import RARE, assert_matches_twin, assert_within, fit, run_twin

PRIORS = {"coefficients": 2, "area_sd": 0.5, "group_sd": 0.3}
TERMS = "x + (1 | g) + (1 | g:k) + (0 + x | area)"


def simulated(size=240, areas=6, seed=1):
    rng = generator(seed)
    table = pd.DataFrame({"area": np.arange(size) % areas, "x": rng.normal(0.5, 2, size)})
    table["g"], table["k"] = rng.choice(list("abcd"), size), rng.integers(0, 2, size)
    eta = 0.2 * table["x"] + rng.normal(0, 0.4, areas)[table["area"]] + 0.5 * (table["g"] == "a")
    return table.assign(
        yes=rng.binomial(1, expit(eta)), count=rng.poisson(np.exp(eta)), y=rng.normal(eta), se=0.7
    )


def build(family, terms, table, **options):
    if family == "binary":
        return sae.BinaryModel(f"yes ~ {terms}", table, area="area", **options)
    if family == "count":
        options = {"dispersion": "none"} | options
        return sae.CountModel(f"count ~ {terms}", table, area="area", **options)
    if family == "amount":
        return sae.NestedErrorModel(f"y ~ {terms}", table, area="area", **options)
    return sae.AreaModel(f"y ~ {terms}", table, area="area", se="se", **options)


@pytest.mark.parametrize(
    ("number", "family"), list(enumerate(["binary", "count", "amount", "area"], 1))
)
def test_the_posterior_is_that_of_a_plain_program(number, family):
    table, terms = simulated(), TERMS
    if family == "area":
        table, terms = simulated(40, 40), "x + (1 | g/k)"
    g = table["g"].map("abcd".index)
    data = {"N": len(table), "M": table["area"].nunique(), "G": 4, "H": 8, "family": number}
    data |= {"area": table["area"] + 1, "g": g + 1, "h": 2 * g + table["k"] + 1, "x": table["x"]}
    data |= {"whole": table["yes" if family == "binary" else "count"], "y": table["y"]}
    twin = run_twin("groups", data | {"se": table["se"], "slopes": int(family != "area")}, 1000)
    priors = sae.Priors(**PRIORS, unit_variance=(3, 2) if family == "amount" else None)
    names = {"beta[Intercept]": "beta[1]", "beta[x]": "beta[2]", "sigma_v": "sigma_v"}
    names |= {"sd[g]": "sd_g", "sd[g:k]": "sd_h", "v[2]": "v[3]"}
    names |= {"effect[g, a]": "of_g[1]", "effect[g:k, b:1]": "of_h[4]"}
    if family != "area":
        names |= {"sd[x|area]": "sd_slope", "effect[x|area, 3]": "slope[4]"}
    assert_matches_twin(fit(build(family, terms, table, priors=priors)), twin, names)


@pytest.fixture(scope="module")
def amounts():
    return fit(build("amount", TERMS, simulated()))


def test_a_new_level_gets_one_fresh_draw_for_all_its_members(amounts):
    census = pd.DataFrame({"area": [0, 1, 0, 0], "x": 0.0, "k": 0, "g": ["y", "y", "z", "a"]})
    census = pd.concat([census, simulated()], join="inner").assign(N=1e12)
    census["row"] = np.minimum(np.arange(len(census)), 4)
    means = amounts.area_draws(census, size="N", by="row", inference="projective").to_numpy()
    drawn = dense.draws_by_name(amounts)
    rest = [drawn["beta[Intercept]"] + drawn[f"v[{area}]"] for area in (0, 1, 0, 0)]
    y_here, y_there, z, a = (means[..., i] - rest[i] for i in range(4))
    assert np.allclose(a, drawn["effect[g, a]"] + drawn["effect[g:k, a:0]"], atol=1e-4)
    assert np.allclose(y_here, y_there, atol=1e-4)
    sd = np.hypot(drawn["sd[g]"], drawn["sd[g:k]"])
    assert stats.kstest((y_here / sd).ravel(), "norm").pvalue > RARE
    assert_within(np.corrcoef((y_here / sd).ravel(), (z / sd).ravel())[0, 1], 0, 4000**-0.5)


@pytest.mark.parametrize(
    ("family", "response"), [("binary", "yes"), ("count", "count"), ("amount", "y")]
)
def test_only_the_unsampled_are_predicted_and_from_their_own_levels(family, response):
    table = simulated()
    fitted, others = fit(build(family, TERMS, table)), table[table["g"] == "a"].assign(N=1e9)
    census = pd.concat([table.assign(N=1), others])
    found = fitted.estimates(census, size="N", by="g").set_index("g")
    observed = table.groupby("g")[response].mean()
    assert np.allclose(found["estimate"][1:], observed[1:]) and (found["sd"][1:] < 1e-9).all()

    drawn, inverse = dense.draws_by_name(fitted), {"binary": expit, "count": np.exp}.get(family)
    eta = [
        drawn["beta[Intercept]"]
        + (drawn["beta[x]"] + drawn[f"effect[x|area, {row.area}]"]) * row.x
        + drawn[f"v[{row.area}]"]
        + drawn["effect[g, a]"]
        + drawn[f"effect[g:k, a:{row.k}]"]
        for row in others.itertuples()
    ]
    assert found["estimate"]["a"] == pytest.approx(np.mean(inverse(eta) if inverse else eta), 1e-6)


def test_loo_with_crossed_effects_is_the_dense_gaussian_one(amounts):
    table, drawn = simulated(), dense.draws_by_name(amounts)

    def members(*names):
        return pd.get_dummies(table.groupby(list(names)).ngroup()).to_numpy(float)

    x, terms = table["x"].to_numpy(), []
    parts = {"sd[g]": members("g"), "sd[g:k]": members("g", "k"), "sigma_v": members("area")}
    parts["sd[x|area]"] = members("area") * x[:, None]
    for i in range(0, 4000, 2):
        at = {name: values.ravel()[i] for name, values in drawn.items() if name[0] in "sb"}
        # The covariance is sigma^2 (I + z z'), which Woodbury's identity inverts.
        z = np.hstack([at[name] * part for name, part in parts.items()]) / at["sigma"]
        solved = z @ np.linalg.inv(np.eye(z.shape[1]) + z.T @ z)
        residual = table["y"].to_numpy() - at["beta[Intercept]"] - at["beta[x]"] * x
        kept = 1 - (solved * z).sum(axis=1)
        left_out = (residual - solved @ (residual @ z)) / kept
        terms.append(stats.norm.pdf(left_out, scale=at["sigma"] / np.sqrt(kept)))
    exact = -np.log(np.mean(1 / np.array(terms), axis=0))
    assert np.abs(amounts.loo().pointwise - exact).mean() < 0.01


def test_names_saving_and_the_report(amounts, tmp_path):
    scales = [name for name in amounts.parameters().index if name.startswith(("sd", "effect"))]
    assert scales == ["sd[g]", "sd[g:k]", "sd[x|area]"]
    assert "group variance" in amounts.model.describe_priors()
    census = pd.concat([simulated(), simulated(seed=2).replace({"g": {"d": "new"}})])
    amounts.save(tmp_path / "fit.nc")
    table = amounts.estimates(census)
    pd.testing.assert_frame_equal(sae.load(tmp_path / "fit.nc").estimates(census), table)
    sae.report(amounts, tmp_path / "report.html", table)
    assert "sd[x|area]" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_slope_follows_its_covariates_units():
    table = simulated()
    first, second = (
        fit(build("binary", "x + (1 + x || g)", t)).parameters().loc["sd[x|g]"]
        for t in (table, table.assign(x=1000 * table["x"]))
    )
    assert_within(
        first["mean"], 1000 * second["mean"], first["sd"] * (2 / first["ess_bulk"]) ** 0.5
    )


@pytest.mark.parametrize(
    ("terms", "same_as"),
    [
        ("(1|area) + x", "x"),
        ("(1 | g) + x - 1", "0 + x + (1 | g)"),
        ("x + (x || area)", "x + (0 + x | area)"),
        ("(1 | g/k) + I(x > 1 | k == 0)", "I(x > 1 | k == 0) + (1 | `g`) + (1 | g : k)"),
    ],
)
def test_spellings_of_one_model(terms, same_as):
    first, second = (build("binary", each, simulated()).stan_data() for each in (terms, same_as))
    np.testing.assert_equal(first, second)


@pytest.mark.parametrize(
    ("family", "terms", "options", "message"),
    [
        ("binary", "(1 | village)", {}, "no column 'village'"),
        ("binary", "(1 | holes)", {}, "'holes' in the survey has missing values"),
        ("binary", "(1 | se)", {}, "'se' has one level"),
        ("binary", "(1 | person)", {}, "one row a level"),
        ("amount", "(1 | person)", {}, "one row a level"),
        ("count", "(1 | person)", {"dispersion": "power"}, "one row a level.*dispersion='none'"),
        ("binary", "x + (1 + x | g)", {}, r"correlated.*\(1 \+ x \|\| g\)"),
        ("count", "x + (x | area)", {}, r"correlated.*\(x \|\| area\)"),
        ("binary", "(0 + g | area)", {}, "correlated"),
        ("binary", "g + (1 | g)", {}, "already gives each level"),
        ("binary", "(1 | name)", {}, "the area effect again"),
        ("binary", "(1 | g:k) + (1 | k:g)", {}, r"just as \(1 \| g:k\)"),
        ("binary", "(1 | region)", {"effects": "fixed"}, "fixed effects already hold it"),
        ("binary", "(1 | area)", {"effects": "none"}, "effects='iid'"),
        ("binary", "x * (1 | g)", {}, "on its own"),
        ("binary", "(1 | C(k))", {}, "name a column after the bar"),
        ("binary", "(0 | g)", {}, "no effect in it"),
        ("binary", "(1 | yes)", {}, "the response and in a group term"),
        ("amount", "(0 + y | g)", {}, "the response and in a group term"),
        (
            "amount",
            "region + (1 | third)",
            {"priors": sae.Priors(group_variance="flat")},
            "flat prior",
        ),
        ("binary", "x", {"priors": sae.Priors(group_sd=1)}, "nothing for the prior"),
    ],
)
def test_terms_that_cannot_be_fitted_are_named(family, terms, options, message):
    table = simulated().assign(
        person=range(240),
        name=lambda t: "ward " + t["area"].astype(str),
        region=lambda t: t["area"] // 2,
        third=lambda t: t["region"] * 2 + t["k"] * (t["region"] == 0),
        holes=lambda t: t["g"].where(t["x"] > -2),
    )
    with pytest.raises(sae.DataError, match=message):
        build(family, terms, table, **options)


def test_a_factors_slopes_without_an_intercept_are_explained():
    with pytest.warns(sae.DataWarning, match=r"first level.*add \(1 \| k\)"):
        build("binary", "g + (0 + g || k)", simulated())


def test_a_response_that_belongs_to_the_groups_is_refused():
    table = simulated().assign(home=np.arange(240) % 60)
    table["y"] = table.groupby("home")["y"].transform("first")
    with pytest.raises(sae.DataError, match=r"does not vary within.*one row"):
        build("amount", "1 + (1 | home)", table)


def test_other_families_refuse_group_terms():
    with pytest.raises(sae.DataError, match=r"Leave \(1 \| g\) out"):
        sae.MQuantileModel("y ~ (1 | g)", simulated(), area="area")


def test_a_census_that_spells_its_levels_otherwise_is_not_given_fresh_effects(amounts):
    census, options = simulated(), {"inference": "projective"}
    for g in (census["g"].str.upper(), census["g"].map("abcd".index)):
        with pytest.raises(sae.DataError, match="Levels of 'g' in the survey but missing"):
            amounts.estimates(census.assign(g=g), **options)
    with pytest.warns(sae.DataWarning, match="only in the survey, 'a'.*'first'"):
        amounts.estimates(census.replace({"g": {"a": "first"}}), **options)
    with pytest.raises(sae.DataError, match="population has no column 'k'"):
        amounts.estimates(census.drop(columns="k"))


@pytest.mark.reference
def test_cces_states_agree_with_rstanarm(reference):
    states = reference("cces2018/statelevel_predictors.csv")
    survey, cells = (
        reference(f"cces2018/{name}.csv").merge(states) for name in ("sample5000", "poststrat_df")
    )
    groups = " + ".join(f"(1 | {g})" for g in ("eth", "educ", "male:eth", "educ:age", "educ:eth"))
    formula = f"abortion ~ male + repvote + region + {groups}"
    theirs = reference("cces2018/ref_rstanarm_states.csv").set_index("group")
    # rstanarm's exponential prior on an SD is close to a half-t near zero, where these lie.
    for priors, allowance in [(sae.Priors(area_sd=1, group_sd=1), 0.05), ("default", 0.25)]:
        fitted = fit(sae.BinaryModel(formula, survey, area="state", priors=priors))
        ours = fitted.estimates(cells, size="n", inference="projective").set_index("state")
        gap = (ours["estimate"] - theirs["mean"]).abs() / theirs["sd"]
        # The reference has 1,000 draws, and so an ESS of some 400.
        assert gap.max() < 4 * 400**-0.5 + allowance
        assert abs((ours["sd"] / theirs["sd"]).mean() - 1) < 0.03 + allowance / 2


@pytest.mark.reference
def test_contraception_agrees_with_glmer_as_far_as_independent_slopes_can(reference):
    survey = reference("bangladesh_contraception/survey.csv", dtype={"livch": str})
    formula = "use ~ I(age/10) + I((age/10)^2) + urban + livch + (1 + urban || district)"
    ours = fit(sae.BinaryModel(formula, survey, area="district", success="Y")).parameters()
    theirs = reference("bangladesh_contraception/ref_glmer_parameters.csv").set_index("name")
    beta = ours[ours.index.str.startswith("beta")]
    glmer = theirs.dropna(subset="se")
    gap = np.abs(beta["mean"].to_numpy() - glmer["estimate"]) / glmer["se"]
    # glmer's district effects have a correlation of -0.79, which bears on urban's coefficient.
    assert gap.drop("urbanY").max() < 0.25 and gap["urbanY"] < 1
    assert np.allclose(beta["sd"], glmer["se"], rtol=0.15)
    for name, sd in zip(
        ("sigma_v", "sd[urban|district]"), theirs["estimate"][len(glmer) :], strict=False
    ):
        assert ours.loc[name, "lower"] < sd < ours.loc[name, "upper"]
