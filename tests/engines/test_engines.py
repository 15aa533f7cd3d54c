import os
import subprocess
import sys

import numpy as np
import pytest

import sae_stan as sae
from sae_stan.engines.base import Problem
from sae_stan.engines.embedded import Density
from tests.seeds import salted
from tests.support import fit, interrupt


def test_seeds_reproduce_on_any_number_of_threads(area_fit, monkeypatch):
    monkeypatch.setenv("SAE_STAN_THREADS", "1")
    assert fit(area_fit.model).area_draws().equals(area_fit.area_draws())
    unseeded = fit(area_fit.model, None)
    assert not unseeded.area_draws().equals(area_fit.area_draws())
    again = area_fit.model.fit(seed=unseeded.seed, progress=False)
    assert again.area_draws().equals(unseeded.area_draws())


def test_large_fits_run_in_batches_of_distinct_chains(area_fit, monkeypatch):
    monkeypatch.setattr("sae_stan.engines.embedded._ELEMENTS_AT_ONCE", 0)
    draws = fit(area_fit.model, chains=5).posterior["sigma_v"].to_numpy()
    assert np.abs(np.corrcoef(draws) - np.eye(5)).max() < 0.25


def test_a_healthy_fit_prints_progress_and_nothing_else(area_fit, capfd):
    fit(area_fit.model)
    assert capfd.readouterr() == ("", "")
    area_fit.model.fit(seed=salted(1))
    out, err = capfd.readouterr()
    assert out == "" and "100%" in err
    assert "Sampling (embedded)" in err
    assert all(line.startswith("Sampling") for line in err.splitlines() if line)


def test_a_program_that_cannot_run_is_an_error():
    with pytest.raises(sae.EngineError, match="cannot run broken"):
        Density(Problem("broken", "parameters { real x; } model { x ~ nothing(); }", {}, {}, ()))


@pytest.fixture
def no_cmdstan(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "nothing"))
    monkeypatch.delenv("SAE_STAN_ENGINE")


def test_without_cmdstan(area_fit, no_cmdstan, monkeypatch):
    assert fit(area_fit.model).engine == "embedded"
    with pytest.raises(sae.EngineError, match=r"environment\.yml.*sae-stan install-cmdstan"):
        fit(area_fit.model, engine="cmdstan")
    monkeypatch.setenv("SAE_STAN_ENGINE", "cmdstan")
    with pytest.raises(sae.EngineError):
        fit(area_fit.model)


@pytest.mark.parametrize(
    ("name", "value"), [("chains", 0), ("draws", 1.5), ("seed", -1), ("engine", "jags")]
)
def test_bad_settings_are_named(area_fit, name, value):
    with pytest.raises(sae.DataError, match=name):
        area_fit.model.fit(**{name: value})


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_leaves_nothing_behind(tmp_path):
    interrupt("embedded", tmp_path)


def test_importing_loads_no_plotting_arviz_or_extra():
    code = "import sys; from sae_stan import AreaModel, direct, load; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {
        "matplotlib",
        "arviz",
        "arviz_stats",
        "cmdstanpy",
        "stanli",
        "svy",
        "geopandas",
        "dask",
    } & set(loaded)
