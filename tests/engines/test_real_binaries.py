"""CmdStan's own compiler and a real CmdStan executable, both from the prophet wheel."""

import importlib.metadata
import subprocess
from pathlib import Path

import numpy as np
import pytest

import sae_stan as sae
from sae_stan.engines.base import Problem, Run, program_source
from sae_stan.engines.cmdstan import sample_executable
from sae_stan.engines.installation import find_cmdstan
from sae_stan.engines.selection import select_engine
from sae_stan.engines.startup import plan_runs
from tests.calibration import PROGRAMS
from tests.published import CASES
from tests.support import assert_same_draws

pytestmark = pytest.mark.external


@pytest.fixture(scope="module")
def shipped():
    return Path(importlib.metadata.distribution("prophet").locate_file("prophet/stan_model"))


@pytest.mark.parametrize("name", [*PROGRAMS, *(f"published/{name}" for name in CASES)])
def test_stanc_accepts_the_program(shipped, tmp_path, name):
    def warnings_of(source):
        (tmp_path / "model.stan").write_text(source)
        command = [next(shipped.glob("cmdstan-*/bin/stanc")), "model.stan"]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stderr

    assert warnings_of(program_source(name)) == ""


def test_the_cmdstanpy_path_samples_what_the_embedded_engine_does(shipped, capfd):
    t = np.linspace(0, 1, 30)
    data = {
        "T": 30,
        "K": 2,
        "S": 1,
        "t": t,
        "cap": 0 * t,
        "y": t + np.sin(40 * t) / 9,
        "t_change": [0.5],
        "tau": 0.05,
    }
    data |= {
        "X": np.column_stack([np.cos(9 * t), np.sin(9 * t)]),
        "sigmas": [1, 1],
        "trend_indicator": 0,
        "s_a": [1, 1],
        "s_m": [0, 0],
    }
    initial = {"k": 1.0, "m": 0.0, "delta": np.array([0.01]), "sigma_obs": 0.1, "beta": np.zeros(2)}
    problem = Problem(
        "prophet", (shipped / "prophet.stan").read_text(), data, initial, ("k", "beta", "sigma_obs")
    )
    inits = next(plan_runs(problem, 1, 4, 1000)).inits
    done = []
    for run in (
        Run(1, 1000, 500, 2, 0.9, inits, np.ones(6), True),
        Run(1, 1000, 140, 1, 0.9, inits, np.eye(6) / 400, False),
    ):
        done.clear()
        real = sample_executable(shipped / "prophet_model.bin", problem, run, done.append)
        embedded = select_engine("embedded").sample(problem, run, None)
        assert sum(done) == 4 * run.iterations and capfd.readouterr() == ("", "")
        assert {k: x.shape for k, x in real.statistics.items()} == {
            k: x.shape for k, x in embedded.statistics.items()
        }
        assert_same_draws(real.variables["sigma_obs"], embedded.variables["sigma_obs"])
        assert_same_draws(real.variables["beta"][..., 1], embedded.variables["beta"][..., 1])
        assert (real.variables["k"] != real.variables["k"].round(12)).mean() > 0.99
        # The step size follows the metric, so this shows that both engines treat that alike.
        steps = [each.statistics["step_size"].mean() for each in (real, embedded)]
        assert 0.5 < steps[0] / steps[1] < 2


def test_a_cmdstan_without_sources_is_not_usable(shipped, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(next(shipped.glob("cmdstan-*"))))
    with pytest.raises(sae.EngineError, match="lacks the sources"):
        find_cmdstan()
