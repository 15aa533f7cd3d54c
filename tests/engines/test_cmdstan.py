"""The CmdStan engine, on a real installation."""

import os
import subprocess
from dataclasses import replace

import cmdstanpy
import numpy as np
import pytest

import sae_stan as sae
from sae_stan.engines.base import STATISTICS
from sae_stan.engines.cmdstan import read_csv
from sae_stan.engines.programs import program_source
from sae_stan.engines.selection import select_engine
from sae_stan.engines.startup import plan_runs
from tests import published
from tests.calibration import PROGRAMS, draw_case
from tests.seeds import generator, salted
from tests.support import assert_same_draws, fit, interrupt

pytestmark = pytest.mark.cmdstan


@pytest.mark.parametrize("name", [*PROGRAMS, *(f"published/{name}" for name in published.CASES)])
def test_stanc_accepts_the_program_without_a_warning(cmdstan, tmp_path, name):
    (tmp_path / "model.stan").write_text(program_source(name))
    command = [cmdstan.installation.path / "bin" / "stanc", "model.stan"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == ""


def test_both_engines_follow_the_settings_of_a_run(cmdstan, area_fit):
    problem = area_fit.model.stan_problem()
    quickest, careful, _ = plan_runs(problem, salted(1), 4, 1000)
    narrow = replace(quickest, inverse_metric=quickest.inverse_metric / 400, max_depth=2)
    for run in (quickest, careful, narrow):
        done = []
        real = cmdstan.sample(problem, run, done.append)
        embedded = select_engine("embedded").sample(problem, run, None)
        assert sum(done) == 4 * run.iterations
        assert_same_draws(real.variables["beta"][..., 1], embedded.variables["beta"][..., 1])
        assert real.statistics["tree_depth"].max() <= run.max_depth
        # The step size follows the metric, so this shows that both engines treat that alike.
        steps = [each.statistics["step_size"].mean() for each in (real, embedded)]
        assert 0.5 < steps[0] / steps[1] < 2


def test_draws_are_read_as_cmdstanpy_reads_them(cmdstan, tmp_path):
    model = draw_case(PROGRAMS["dirichlet_heterogeneous"], generator(1))[0]
    program = cmdstanpy.CmdStanModel(exe_file=cmdstan.executable(model.stan_problem()))
    options = {"iter_warmup": 20, "iter_sampling": 7, "show_progress": False}
    run = program.sample(
        model.stan_data(), chains=1, seed=salted(1), output_dir=tmp_path, **options
    )
    (path,) = tmp_path.glob("*.csv")
    names = ["log_mu", "tau", "psi"]  # a matrix, a scalar and a vector, out of their order
    ours = read_csv(path, [*names, *STATISTICS])
    assert all(np.array_equal(ours[name], run.stan_variable(name)) for name in names)
    assert np.array_equal(ours["energy__"], run.method_variables()["energy__"][:, 0])


def test_seeds_reproduce_and_only_progress_is_printed(cmdstan, area_fit, capfd, monkeypatch):
    cmdstan.executable(area_fit.model.stan_problem())
    capfd.readouterr()
    first = area_fit.model.fit(seed=salted(3), engine="cmdstan")
    monkeypatch.setenv("SAE_STAN_THREADS", "1")
    assert first.area_draws().equals(fit(area_fit.model, 3, engine="cmdstan").area_draws())
    chains = first.posterior["sigma_v"].to_numpy()
    assert np.abs(np.corrcoef(chains) - np.eye(4)).max() < 0.25
    out, err = capfd.readouterr()
    assert out == "" and "100%" in err
    assert all(line.startswith("Sampling") for line in err.splitlines() if line)


def test_a_chain_that_fails_gives_stans_reason(cmdstan, area_fit):
    problem = area_fit.model.stan_problem()
    run = next(plan_runs(problem, salted(1), 4, 100))
    with pytest.raises(sae.EngineError, match=r"s\[1\] is -1, but must be"):
        cmdstan.sample(
            replace(problem, data=problem.data | {"s": -(problem.data["s"] ** 0)}), run, None
        )


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("stage", ["compiling", "sampling"])
def test_ctrl_c_leaves_nothing_behind(cmdstan, area_fit, tmp_path_factory, monkeypatch, stage):
    if stage == "compiling":
        monkeypatch.setenv("SAE_STAN_CACHE", str(tmp_path_factory.mktemp("cache")))
    else:
        cmdstan.executable(area_fit.model.stan_problem())
    interrupt("cmdstan", tmp_path_factory.mktemp("temporary"), children=1)
