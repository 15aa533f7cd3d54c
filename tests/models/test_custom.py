"""A user's own Stan program, against a posterior that is known in closed form."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_stan as sae
from sae_stan.engines.cmdstan import read_csv
from sae_stan.engines.programs import programs_folder
from tests import simulated
from tests.seeds import generator, salted
from tests.support import assert_same_estimates, assert_within, fit

# theta_i ~ Normal(0, 1), so that each area's posterior, and its LOO, are normal and known.
PROGRAM = """\
functions {
  #include functions/priors.stan
}
data {
  int<lower=1> M;
  vector[M] y;
  vector<lower=0>[M] s;
}
parameters {
  vector[M] theta;
  real spare;
}
model {
  y ~ normal(theta, s);
  theta ~ normal_or_flat(rep_vector(0, M), rep_vector(1, M));
  spare ~ std_normal();
}
generated quantities {
  vector[M] log_lik;
  for (i in 1:M) {
    log_lik[i] = normal_lpdf(y[i] | theta[i], s[i]);
  }
  int never = spare > 50;
  matrix[2, 3] grid = [[1, 2, 3], [4, 5, 6]];
}
"""
CMDSTAN = pytest.param("cmdstan", marks=pytest.mark.cmdstan)


@pytest.fixture(scope="module")
def table():
    """Its labels are out of order. The errors are wide, so that importance sampling is stable."""
    rng = generator(1)
    names = ["k", "b", "=x", "07", "é", "a", "z", "m"]
    columns = {"y": rng.uniform(-2, 2, 8), "s": rng.uniform(2.5, 4, 8), "N": rng.integers(9, 99, 8)}
    table = pd.DataFrame({"district": names, "state": list("nnsnssns"), **columns})
    return table.assign(mean=table["y"] / (1 + table["s"] ** 2), sd=(1 + table["s"] ** -2) ** -0.5)


def model_of(table, program=PROGRAM, data=None, **options):
    data = {"M": len(table), "y": table["y"], "s": table["s"]} | (data or {})
    data = {name: value for name, value in data.items() if value is not None}
    return sae.CustomModel(program, data, **{"areas": table["district"]} | options)


@pytest.fixture(scope="module", params=["embedded", CMDSTAN])
def engine(request):
    return request.param


@pytest.fixture(scope="module")
def fitted(table, engine):
    return fit(model_of(table), engine=engine)


def test_estimates_are_the_posterior_of_each_labelled_area(table, fitted, engine):
    found = fitted.estimates()
    assert fitted.engine == engine and list(found["district"]) == list(table["district"])
    assert_within(found["estimate"], table["mean"], found["mcse"])
    assert_within(found["sd"], table["sd"], found["mcse_sd"])
    assert fitted.diagnostics().ok and "spare" in fitted.parameters().index
    assert "theta[07]" in fitted.parameters(effects=True).index
    assert fitted.posterior["grid"][0, 0].to_numpy().tolist() == [[1, 2, 3], [4, 5, 6]]


def test_groupings_are_matched_by_label_and_weighted_by_size(table, fitted):
    states, whole = fitted.estimates(table[::-1], size="N", by=[["state"], []])
    share = table["N"] / table.groupby("state")["N"].transform("sum")
    assert_within(
        states["estimate"], (share * table["mean"]).groupby(table["state"]).sum(), states["mcse"]
    )
    variance = ((share * table["sd"]) ** 2).groupby(table["state"]).sum()
    assert_within(states["sd"], variance**0.5, states["mcse_sd"])
    assert whole["N"][0] == table["N"].sum()
    with pytest.raises(sae.DataError, match="missing from the population: 'k'"):
        fitted.estimates(table[1:], size="N", by="state")
    with pytest.raises(sae.DataError, match="means and totals"):
        fitted.estimates(indicator=sae.indicators.gini)


def test_benchmarks_ranks_and_validation_take_its_draws(table, fitted):
    draws = fitted.area_draws(table, size="N")
    moved = sae.summarise(sae.benchmark(draws, 0.1))
    assert np.average(moved["estimate"], weights=moved["N"]) == pytest.approx(0.1)
    assert sae.ranks(draws)["rank"].sum() == pytest.approx(36)
    direct = table[["district"]].assign(estimate=table["y"], se=table["s"])
    assert len(fitted.validate(direct=direct).areas) == 8


def test_loo_is_the_density_under_the_prior(table, fitted):
    loo, terms = fitted.loo(), fitted.posterior["log_lik"].to_numpy().reshape(4000, -1)
    assert list(loo.pointwise.index) == list(table["district"])
    # The relative error of a harmonic mean, from as few effective draws as a fit may have.
    error = np.exp(-terms).std(axis=0) / np.exp(-terms).mean(axis=0) / np.sqrt(400)
    assert_within(loo.pointwise, stats.norm.logpdf(table["y"], 0, np.hypot(1, table["s"])), error)


@pytest.mark.arviz
def test_arviz_gets_the_log_likelihood_and_the_response(table, fitted):
    data = fitted.to_arviz()
    assert np.array_equal(data.log_likelihood["y"], fitted.posterior["log_lik"])
    assert np.array_equal(data.observed_data["y"].sel(area=list(table["district"])), table["y"])


def test_the_verdict_and_the_report_say_what_was_not_checked(fitted, tmp_path):
    verdict = fitted.verdict(fitted.estimates())
    assert verdict.outcome == "passed in part" and "program is a custom one" in verdict.headline
    sae.report(fitted, tmp_path / "report.html")
    sae.export(fitted.estimates(), tmp_path / "table.csv", fit=fitted)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "program is a custom one" in page and "CustomModel(" in page and "spare" in repr(fitted)
    for refused in (fitted.check, fitted.validate, lambda: sae.cross_validate(fitted.model)):
        with pytest.raises(sae.DataError, match=r"own program|direct="):
            refused()


@pytest.mark.parametrize("columns", ["all", "used"])
def test_a_saved_fit_opens_without_stan_or_its_files(table, fitted, tmp_path, monkeypatch, columns):
    fitted.save(tmp_path / "fit.nc", columns=columns)
    for way_in in ("stanli.stan_to_mir", "stanli.Model", "sae_stan.engines.programs._read"):
        monkeypatch.setattr(way_in, None)
    monkeypatch.setattr("sae_stan.engines.embedded._compiled", None)
    monkeypatch.setattr("sae_stan.engines.compiling.run_commands", None)
    loaded = sae.load(tmp_path / "fit.nc")
    assert loaded.estimates().equals(fitted.estimates()) and repr(loaded) == repr(fitted)
    assert loaded.loo().elpd == fitted.loo().elpd
    assert loaded.model.stan_code() == fitted.model.stan_code()
    assert loaded.model.stan_data() == fitted.model.stan_data()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"program": PROGRAM.replace("real spare;", "real spare")}, r"Syntax .*stan, line 12,"),
        ({"program": PROGRAM.replace("spare ~", "spear ~")}, r"line 16,.*  16: +spear"),
        ({"data": {"s": None, "se": 1}}, r"lack 's' \(program.stan, line 7\).*not use 'se'"),
        ({"data": {"y": [1, 2]}}, r"variable name=y.*program.stan, line 6"),
        ({"data": {"M": 8.5}}, r"non-int.*program.stan, line 5"),
        ({"data": {"s": [-1] * 8}}, r"s(\[1\])? is -1.*program.stan, line 7"),
        ({"data": {"y": list("abcdefgh")}}, r"y.*string"),
        ({"data": {"y": [np.nan] * 8}}, r"is nan"),
        ({"quantity": "thetas"}, r"no variable 'thetas'.*Did you mean 'theta'"),
        ({"quantity": "y"}, r"no draws of 'y' \(program.stan, line 6\)"),
        ({"quantity": "grid"}, r"'grid' \(program.stan, line 24\) has the shape \(2, 3\)"),
        ({"areas": list("abc")}, r"'theta' \(program.stan, line 10\) has 8 elements.* 3 labels"),
        ({"log_lik": "spare"}, r"'spare' \(program.stan, line 11\) must be a vector"),
        ({"program": "data { int M; }"}, "no parameters"),
        ({"program": "lost.stan"}, "Cannot read the Stan program"),
        ({"areas": list("abcdefga")}, "duplicate areas"),
        ({"areas": [*"abcdefg", None]}, "missing values"),
        ({"areas": pd.MultiIndex.from_product([[1, 2], [1, 2, 3, 4]])}, "one label"),
        ({"data": {"M": [8, 8]}}, r"program.stan"),
        ({"areas": "district"}, "one label for each area"),
    ],
    ids=lambda value: None if isinstance(value, dict) else re.sub(r"\W+", " ", value)[:30],
)
def test_a_mistake_is_named_with_its_line_in_the_users_file(table, engine, change, message):
    with pytest.raises(sae.DataError, match=f"(?s){message}"):
        fit(model_of(table, **change), engine=engine, draws=10)


def test_a_quantity_that_was_never_assigned_is_refused(table):
    program = PROGRAM.replace("  int never", "  vector[M] rate;\n  int never")
    with pytest.raises(sae.DataError, match=r"'rate' \(program.stan, line 23\) are missing"):
        fit(model_of(table, program, quantity="rate"), draws=10)


@pytest.mark.parametrize("shape", [(2, 8), (16,)])
def test_a_matrix_of_the_right_size_and_the_wrong_shape_is_refused(table, shape):
    program = PROGRAM.replace("  vector[M] y;", "  vector[M] y;\n  matrix[M, 2] X;")
    with pytest.raises(sae.DataError, match=r"program.stan, line 7 declares \(8, 2\)"):
        fit(model_of(table, program, {"X": np.ones(shape)}))


REORDERED = {
    "sorted": lambda table: table["y"].sort_values(),
    "by label": lambda table: table.groupby("district")["y"].mean(),
    "by two labels": lambda table: table.groupby(["state", "district"])["y"].mean(),
    "a stray label": lambda table: (
        table.replace({"district": {"k": "K"}}).groupby("district").y.sum()
    ),
    "xarray": lambda table: table.groupby("district")["y"].mean().to_xarray(),
}


@pytest.mark.parametrize("slip", REORDERED)
@pytest.mark.parametrize("index", [None, "named", "text"])
@pytest.mark.parametrize("as_given", [pd.Series, list])
def test_data_in_another_order_than_the_areas_are_refused(table, slip, index, as_given):
    table = table.assign(y=[3.0, 1, 2, 8, 7, 5, 6, 4]).rename_axis(index)
    table = table.rename(index=str) if index == "text" else table
    with pytest.raises(sae.DataError, match="not in the order of"):
        model_of(table, data={"y": REORDERED[slip](table)}, areas=as_given(table["district"]))


def test_data_in_the_order_of_the_areas_are_taken_in_any_form(table):
    expected = model_of(table).stan_data()
    for y in (table.set_index("district")["y"], tuple(table["y"]), table["y"].to_xarray()):
        assert model_of(table, data={"y": y}).stan_data() == expected
    numbered = table.assign(district=[3, 1, 2, 8, 7, 5, 6, 4]).set_axis(list(range(1, 9)))
    assert model_of(numbered).stan_data() == expected


def test_an_integer_that_was_never_assigned_is_refused(table):
    program = PROGRAM.replace("  int never", "  array[M] int k;\n  k[1] = spare > 0;\n  int never")
    with pytest.raises(sae.DataError, match="Assign every element"):
        fit(model_of(table, program, quantity="k"), draws=10)


def test_a_log_lik_that_was_not_asked_for_cannot_stop_the_fit(table):
    program = PROGRAM.replace("log_lik", "terms").replace(
        "int never", "real log_lik = 1; int never"
    )
    with pytest.raises(sae.DataError, match="generates a vector log_lik"):
        fit(model_of(table, program)).loo()


def test_cmdstans_tuples_are_read_flat_so_that_the_diagnostics_see_them(tmp_path):
    (tmp_path / "draws.csv").write_text("# note\nlp__,t:1,t:2.1,t:2.2,x\n0,1,2,3,4\n")
    assert read_csv(tmp_path / "draws.csv", ())["t"].tolist() == [[1, 2, 3]]


def test_an_area_that_is_known_exactly_does_not_fail_the_diagnostics(table):
    program = PROGRAM.replace(
        "  int never", "  vector[M] rate = theta;\n  rate[1] = 3;\n  int never"
    )
    fitted = fit(model_of(table, program, quantity="rate"))
    assert fitted.diagnostics().ok and fitted.estimates().loc[0, ["estimate", "sd"]].tolist() == [
        3,
        0,
    ]


def test_chains_that_disagree_are_retried_and_fail_the_verdict(table):
    # The embedded engine starts its chains within 2 of zero, on both sides of this wall.
    wall = "target += log_sum_exp(normal_lpdf(spare | -1, 0.02), normal_lpdf(spare | 1, 0.02));"
    model = model_of(table, PROGRAM.replace("spare ~ std_normal();", wall))
    with pytest.warns(sae.ConvergenceWarning, match="R-hat of spare"):
        fitted = fit(model, chains=16, draws=50)
    assert "sampler ran again" in fitted.notes[0] and fitted.verdict().outcome == "failed"


def test_the_packages_standardised_data_fail_the_verdict(area_fit):
    code = area_fit.model.stan_code() + "generated quantities { vector[C] theta = X * beta; }"
    data = area_fit.model.stan_data()
    with pytest.warns(sae.DataWarning, match="not on your scale"):
        model = sae.CustomModel(code, data, areas=range(data["C"]))
    assert fit(model).verdict().outcome == "failed"


def test_simulated_data_stay_labelled():
    areas = simulated.areas().rename(columns={"area": "district", "se": "s"})
    areas.attrs["simulated"] = True
    assert "(simulated data)" in repr(model_of(areas))


def test_loo_is_compared_only_for_the_same_response(table):
    own, shifted = (fit(model_of(table, data={"y": table["y"] + step})) for step in (0, 1))
    with pytest.raises(sae.DataError, match="different data"):
        sae.compare({"own": own, "shifted": shifted})
    built_in = fit(sae.AreaModel("y ~ 1", table, area="district", se="s"))
    ranking = sae.compare({"own": own, "built in": built_in})
    differences = own.loo().pointwise - built_in.loo().pointwise
    assert ranking["se_diff"].max() == pytest.approx(np.sqrt(8 * differences.var(ddof=0)))
    hidden = fit(model_of(table, PROGRAM.replace("lpdf(y[i] |", "lpdf(1 * y[i] |")))
    with pytest.warns(sae.DataWarning, match="not known whether"):
        sae.compare({"own": own, "hidden": hidden})


def test_the_published_fay_herriot_program_gives_the_packages_estimates():
    milk = sae.datasets.milk()
    data = {"m": 43, "p": 1, "X": np.ones((43, 1)), "y": milk["direct_est"], "a_0": 1e-4}
    data |= {"sigma2": milk["std_error"] ** 2, "b_0": 1e-4}
    path = programs_folder() / "published" / "zhou_you_2007_model_1.stan"
    own = sae.CustomModel(path, data, areas=milk["small_area"])
    ours = sae.AreaModel("direct_est ~ 1", milk, area="small_area", se="std_error", priors="paper")
    first, second = (model.fit(seed=salted(1), progress=False) for model in (own, ours))
    assert_same_estimates(first.estimates(), second.estimates())
    with pytest.raises(sae.DataError, match="generates a vector log_lik"):
        first.loo()
