import warnings

import numpy as np
import pytest
import xarray as xr

import sae_stan as sae
from sae_stan.checking.convergence import diagnose
from sae_stan.estimation.mixing import mixing_faults, worst_mixing
from tests.seeds import generator
from tests.support import fit, short_fit

pytestmark = pytest.mark.arviz


def test_figures_are_arvizs(area_fit):
    data = area_fit.to_arviz()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    names, verdict = ["beta", "sigma_v", "v"], area_fit.diagnostics()
    rhat, ess = (f(data, var_names=names) for f in (arviz.rhat, arviz.ess))
    assert verdict.max_rhat == pytest.approx(max(float(rhat[name].max()) for name in names))
    assert verdict.min_ess_bulk == pytest.approx(min(float(ess[name].min()) for name in names))
    assert area_fit.parameters()["ess_bulk"]["sigma_v"] == pytest.approx(float(ess["sigma_v"]))
    assert np.array_equal(data.posterior["theta"], area_fit.area_draws())
    assert data.sample_stats["diverging"].dtype == bool


def test_what_arviz_is_given_is_a_copy(area_fit):
    before = area_fit.parameters()
    area_fit.to_arviz().posterior["beta"].to_numpy()[:] = 0
    assert area_fit.parameters().equals(before)
    with pytest.raises(AttributeError):
        area_fit.engine = "other"


@pytest.mark.parametrize(
    ("name", "fault", "advice"),
    [
        ("v", lambda x: x[0, :, 321].__iadd__(1), r"R-hat of v[321]"),
        ("v", lambda x: x[0, :, 321].__imul__(3), r"R-hat of v[321]"),
        ("v", lambda x: x[:, :, 5].fill(2), "R-hat of v[5]"),
        ("v", lambda x: np.copyto(x[:, :, 9], x[:, :50, 9].repeat(20, axis=1)), "ESS of v[9]"),
        ("diverging", lambda x: x[0, :3].fill(1), "3 transitions diverged"),
        ("tree_depth", lambda x: x[0].fill(10), "greatest tree depth"),
        ("energy", lambda x: np.cumsum(x, axis=1, out=x), "E-BFMI"),
    ],
)
def test_each_fault_is_found_among_many_parameters(name, fault, advice):
    rng = generator(1)
    arrays = {"v": rng.normal(size=(4, 1000, 400)), "energy": rng.normal(size=(4, 1000))}
    arrays |= {key: np.zeros((4, 1000)) for key in ("diverging", "tree_depth")}

    def verdict():
        data = xr.Dataset({k: (("chain", "draw", "area")[: x.ndim], x) for k, x in arrays.items()})
        return diagnose(data[["v"]], data.drop_vars("v"))

    assert verdict().ok
    fault(arrays[name])
    assert not verdict().ok and advice in repr(verdict())


def test_a_short_run_warns_and_its_estimates_say_so(area_fit):
    with pytest.warns(sae.ConvergenceWarning, match="more draws"):
        short = fit(area_fit.model, draws=20)
    assert "NOT CONVERGED" in repr(short) and short.estimates().attrs["converged"] is False


def test_a_failed_run_is_retried_and_says_so(area_fit, monkeypatch):
    run = {"chains": 4, "draws": 500}
    first = short_fit(area_fit.model, **run).diagnostics()
    monkeypatch.setattr("sae_stan.estimation.mixing.MIN_ESS", first.min_ess + 1)
    assert "sampler ran again" in short_fit(area_fit.model, retry=True, **run).notes[0]
    with pytest.warns(sae.ConvergenceWarning):
        assert not fit(area_fit.model, retry=False, **run).notes


def test_many_islands_do_not_hide_an_effect_that_mixes_badly():
    series = generator(1).normal(size=(400, 4, 1000))
    series[:100] = 0
    series[321, 0] += 1
    faults = mixing_faults(worst_mixing([([f"v[{i}]" for i in range(400)], series)]))
    assert "R-hat of v[321]" in faults[0]
