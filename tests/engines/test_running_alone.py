"""A user can run stan_code() on stan_data() without this package, from Stan's default inits."""

import cmdstanpy
import numpy as np
import pytest
import stanli
from arviz_stats.base import array_stats

import sae_stan as sae
from sae_stan.engines.installation import find_cmdstan
from sae_stan.engines.selection import select_engine
from sae_stan.engines.startup import plan_runs
from tests.calibration import PROGRAMS, draw_case
from tests.support import assert_same_draws

CHAINS, DRAWS = 4, 250


@pytest.fixture(params=PROGRAMS)
def model(request):
    return draw_case(PROGRAMS[request.param], np.random.default_rng(1))[0]


def assert_same_as_our_run(model, draws_of):
    problem = model.stan_problem()
    ours = select_engine("embedded").sample(
        problem, next(plan_runs(problem, 2, CHAINS, DRAWS)), None
    )
    for name, expected in ours.variables.items():
        if expected.size:
            found = draws_of(name).reshape(CHAINS, DRAWS, -1)[..., 0]
            # A chain that never left its start would hide in a wide Monte Carlo error.
            assert array_stats.rhat(found) < 1.1, name
            assert_same_draws(found, expected.reshape(CHAINS, DRAWS, -1)[..., 0], name)


@pytest.mark.slow
def test_through_json_on_the_embedded_engine(model, tmp_path):
    cmdstanpy.write_stan_json(str(tmp_path / "data.json"), model.stan_data())
    program = stanli.Model(stan_code=model.stan_code(), data=tmp_path / "data.json")
    run = program.sample(chains=CHAINS, seed=1, samples=DRAWS, refresh=0)
    assert_same_as_our_run(model, run.draws)


@pytest.mark.cmdstan
def test_with_cmdstanpy(model, tmp_path):
    try:
        find_cmdstan()
    except sae.EngineError as error:
        pytest.skip(f"CmdStan was NOT tested. {error}")
    (tmp_path / "model.stan").write_text(model.stan_code(), encoding="utf-8")
    run = cmdstanpy.CmdStanModel(stan_file=tmp_path / "model.stan").sample(
        model.stan_data(),
        chains=CHAINS,
        seed=1,
        iter_sampling=DRAWS,
        show_progress=False,
        output_dir=tmp_path,
    )
    assert_same_as_our_run(model, run.stan_variable)
