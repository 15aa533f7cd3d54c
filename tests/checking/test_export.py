import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import sae_stan as sae
from tests import simulated
from tests.seeds import generator, salted
from tests.support import RARE, Z, short_fit

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz as az

pytestmark = [
    pytest.mark.arviz,
    pytest.mark.usefixtures("quiet"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter"),
    # ArviZ's own calls to pandas and xarray.
    pytest.mark.filterwarnings("ignore:The inplace keyword"),
    pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated"),
]
IS_OLD = az.__version__.startswith("0.")


def groups(data):
    return set(data.groups() if IS_OLD else data.children)


def pointwise_loo(data):
    result = az.loo(data, pointwise=True)
    return (result.loo_i if IS_OLD else result.elpd_i).to_numpy()


def amounts(survey, formula="income ~ age", **options):
    model = sae.NestedErrorModel(formula, survey, area="area", transform="log", **options)
    return short_fit(model, draws=300, engine="exact")


@pytest.fixture
def small(people):
    return simulated.sample(people, 15)


@pytest.mark.parametrize("family", ["area", "log", "cell", "binary", "dirichlet", "multinomial"])
def test_arviz_loo_is_the_fits_own(family, small, areas, census):
    homes = simulated.household_survey(census, 8, 5)[1]
    wards = {"area": "ward", "household": "hh"}
    build = {
        "area": lambda: sae.AreaModel("y ~ x", areas, area="area", se="se", link="log"),
        "log": lambda: sae.NestedErrorModel("income ~ age", small, area="area", transform="log"),
        "cell": lambda: sae.CountModel("visits ~ age", small, area="area", dispersion="cell"),
        "binary": lambda: sae.BinaryModel("ill ~ age", small, area="area"),
        "dirichlet": lambda: sae.DirichletModel("health", homes, **wards),
        "multinomial": lambda: sae.MultinomialModel("health ~ x", homes, **wards),
    }
    fit = short_fit(build[family](), draws=300)
    data, ours = fit.to_arviz(), fit.loo()
    sound = ours.pareto_k.to_numpy() < 0.5
    # The two smooth tails of different lengths, since only ArviZ allows for autocorrelation.
    assert pointwise_loo(data)[sound] == pytest.approx(ours.pointwise[sound].to_numpy(), abs=0.02)
    assert data.posterior_predictive["y"].shape == (2, 300, len(sound))
    if family in ("dirichlet", "multinomial"):
        classes = np.array(data.observed_data.attrs["classes"])
        assert classes[data.observed_data["y"]].tolist() == homes["health"].tolist()


def test_replicates_are_on_the_responses_scale_and_give_uniform_pit(small):
    data = amounts(small).to_arviz()
    assert data.observed_data["y"].to_series().to_dict() == small["income"].to_dict()
    pit = az.loo_pit(data, y="y") if IS_OLD else az.loo_pit(data)["y"]
    assert stats.kstest(np.asarray(pit), "uniform").pvalue > RARE


def test_replicates_follow_the_likelihood_and_alike_units_get_their_own(count_fit):
    data = count_fit.to_arviz()
    new = data.posterior_predictive["y"].to_numpy().reshape(-1, data.observed_data["y"].size)
    chance = np.exp(data.log_likelihood["y"]).mean(("chain", "draw")).to_numpy()
    hits = (new == data.observed_data["y"].to_numpy()).mean(axis=0)
    assert (np.abs(hits - chance) < Z * np.sqrt(chance / len(new)) + 1 / len(new)).all()
    assert np.unique(new, axis=1).shape == new.shape


def test_compare_ranks_as_ours_does(small):
    fits = {"flat": amounts(small, "income ~ 1"), "age": amounts(small)}
    theirs, ours = az.compare({k: f.to_arviz() for k, f in fits.items()}), sae.compare(fits)
    assert theirs.index.tolist() == ours.index.tolist() == ["age", "flat"]
    assert theirs["dse"].iloc[1] == pytest.approx(ours["se_diff"].iloc[1], rel=0.05)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_plots_draw(small):
    plt.switch_backend("agg")
    plt.close("all")
    data = amounts(small).to_arviz()
    if IS_OLD:
        az.plot_ppc(data, num_pp_samples=10), az.plot_loo_pit(data, y="y", ecdf=True)
    else:
        az.plot_ppc_dist(data, num_samples=10), az.plot_loo_pit(data)
    assert [bool(plt.figure(n).axes[0].lines) for n in plt.get_fignums()] == [True, True]
    plt.close("all")


def test_a_budget_thins_every_group_or_leaves_the_units_out(small):
    fit = amounts(small)
    with pytest.warns(sae.DataWarning, match=r"keeps 346 of the 600 draws.*megabytes=2\)"):
        data = fit.to_arviz(megabytes=1)
    assert data.log_likelihood["y"].nbytes + data.posterior_predictive["y"].nbytes <= 1e6
    assert data.posterior["draw"].equals(data.log_likelihood["draw"])
    assert "346" in data.log_likelihood.attrs["thinned"]
    assert pointwise_loo(data).sum() == pytest.approx(fit.loo().elpd, abs=1)
    with pytest.warns(sae.DataWarning, match="left out"):
        data = fit.to_arviz(megabytes=0.1)
    assert groups(data) == groups(fit.to_arviz(megabytes=0)) == {"posterior"}
    assert data.posterior.sizes["draw"] == 300
    for bad in (-1, "500", None, float("nan")):
        with pytest.raises(sae.DataError, match="megabytes"):
            fit.to_arviz(megabytes=bad)


def test_weights_that_vary_are_announced(small):
    fit = amounts(small.assign(w=1 + small["age"]), weights="w")
    with pytest.warns(sae.DataWarning, match="nothing of survey weights"):
        data = fit.to_arviz()
    assert "weighted" in data.log_likelihood.attrs
    assert "weighted" not in amounts(small.assign(w=7), weights="w").to_arviz().posterior.attrs


def test_a_bootstrap_has_its_replicates_alone(small):
    fit = sae.MQuantileModel("income ~ age", small, area="area").fit(
        seed=salted(1), draws=8, progress=False
    )
    assert groups(fit.to_arviz()) == {"posterior"}


def test_the_pit_of_counts_is_uniform_once_ties_are_broken(small):
    model = sae.CountModel("visits ~ sex + age", small, area="area")
    data = short_fit(model, draws=300).to_arviz()
    if IS_OLD:
        rng = generator(1)
        for group in (data.observed_data, data.posterior_predictive):
            group["y"] = group["y"] + rng.random(group["y"].shape)
    pit = az.loo_pit(data, y="y") if IS_OLD else az.loo_pit(data)["y"]
    assert stats.kstest(np.asarray(pit), "uniform").pvalue > RARE
