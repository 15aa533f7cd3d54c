"""Every program on both engines. The first run compiles them all, a minute or so each."""

import re

import cmdstanpy
import numpy as np
import pytest

from sae_stan.engines.base import Problem
from sae_stan.engines.embedded import Density
from sae_stan.engines.selection import select_engine
from tests import published
from tests.calibration import PROGRAMS, VARIANTS, draw_case
from tests.engines.programs import marked
from tests.seeds import generator, salted
from tests.support import assert_same_draws, fit

pytestmark = [pytest.mark.cmdstan, pytest.mark.usefixtures("quiet")]
CASES = PROGRAMS | VARIANTS


@pytest.mark.parametrize("name", marked(CASES))
def test_engines_agree(cmdstan, name):
    rng = generator(1)
    model, _, population, _ = draw_case(CASES[name], rng)
    problem, embedded = model.stan_problem(), select_engine("embedded")
    density = Density(problem)
    start = density.unconstrain(problem.initial)
    for values in density.constrain(start + rng.normal(0, 0.5, (3, len(start)))):
        ours, theirs = (engine.log_density(problem, values) for engine in (embedded, cmdstan))
        assert ours[0] == pytest.approx(theirs[0], rel=1e-9, abs=1e-9)
        assert np.allclose(ours[1], theirs[1], rtol=1e-8, atol=1e-8)
    first, second = fit(model, engine="embedded"), fit(model, seed=2, engine="cmdstan")
    assert second.engine == "cmdstan" and first.parameters().index.equals(second.parameters().index)
    draws = [
        each.area_draws(**population).to_numpy().reshape(4, 1000, -1) for each in (first, second)
    ]
    for i in (0, 2, -1):
        assert_same_draws(draws[0][..., i], draws[1][..., i])


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", published.CASES)
def test_a_published_program_runs_with_the_same_density(cmdstan, name, tmp_path):
    case, source = published.CASES[name](), published.published_source(name)
    problem, gaps = Problem(name, source, case.data, {}, ()), []
    run = cmdstanpy.CmdStanModel(exe_file=cmdstan.executable(problem)).sample(
        case.data,
        chains=1,
        seed=salted(1),
        inits=dict.fromkeys(case.start, 0.5) or 0,
        iter_warmup=150,
        iter_sampling=30,
        thin=10,
        sig_figs=17,
        show_progress=False,
        output_dir=tmp_path,
    )
    declared = re.search(r"\nparameters \{(.*?)\n\}", source, re.DOTALL)[1]
    parameters = set(re.findall(r"\w+", declared)) & set(run.stan_variables())
    for draw in range(3):
        values = {key: run.stan_variable(key)[draw] for key in parameters}
        ours = select_engine("embedded").log_density(problem, values)
        theirs = cmdstan.log_density(problem, values)
        gaps.append(ours[0] - theirs[0])
        if "simplex" not in source:
            assert np.allclose(ours[1], theirs[1], rtol=1e-7, atol=1e-7)
    # Stan 2.37 changed the coordinates of a simplex, which moves its Jacobian by a constant.
    assert gaps == pytest.approx([gaps[0] if "simplex" in source else 0] * 3, abs=1e-7)
    assert len(set(run.method_variables()["lp__"].ravel())) == 3
