"""A user can run stan_code() on stan_data() without this package, from Stan's default inits."""

import cmdstanpy
import pytest
import stanli
from arviz_stats.base import array_stats

from sae_stan.engines.compiling import executable
from sae_stan.engines.selection import select_engine
from sae_stan.engines.startup import plan_runs
from tests.calibration import PROGRAMS, draw_case
from tests.engines.programs import marked
from tests.seeds import generator, salted
from tests.support import assert_same_draws

CHAINS, DRAWS = 4, 250


def model_of(name):
    return draw_case(PROGRAMS[name], generator(1))[0]


def assert_same_as_our_run(model, draws_of):
    problem = model.stan_problem()
    ours = select_engine("embedded").sample(
        problem, next(plan_runs(problem, salted(2), CHAINS, DRAWS)), None
    )
    for name, expected in ours.variables.items():
        if expected.size:
            found = draws_of(name).reshape(CHAINS, DRAWS, -1)[..., 0]
            # A chain that never left its start would hide in a wide Monte Carlo error.
            assert array_stats.rhat(found) < 1.1, name
            assert_same_draws(found, expected.reshape(CHAINS, DRAWS, -1)[..., 0], name)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_through_json_on_the_embedded_engine(name, tmp_path):
    model = model_of(name)
    cmdstanpy.write_stan_json(str(tmp_path / "data.json"), model.stan_data())
    program = stanli.Model(stan_code=model.stan_code(), data=tmp_path / "data.json")
    run = program.sample(chains=CHAINS, seed=salted(1), samples=DRAWS, refresh=0)
    assert_same_as_our_run(model, run.draws)


@pytest.mark.cmdstan
@pytest.mark.parametrize("name", marked(PROGRAMS))
def test_with_cmdstanpy(cmdstan, name, tmp_path):
    model = model_of(name)
    program = executable(cmdstan.installation, name, model.stan_code())
    run = cmdstanpy.CmdStanModel(exe_file=program).sample(
        model.stan_data(),
        chains=CHAINS,
        seed=salted(1),
        iter_sampling=DRAWS,
        show_progress=False,
        output_dir=tmp_path,
    )
    assert_same_as_our_run(model, run.stan_variable)
