"""Every program on both engines. The first run compiles them all, a minute or so each."""

import os
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sae_stan as sae
from sae_stan.engines.base import Problem
from sae_stan.engines.embedded import Density
from sae_stan.engines.selection import select_engine
from tests import published
from tests.calibration import PROGRAMS, VARIANTS, draw_case
from tests.support import assert_same_draws, fit, interrupt

pytestmark = pytest.mark.cmdstan
CASES = PROGRAMS | VARIANTS
# On these data a first run may fail its diagnostics, and retries take long. The draws must agree.
DIVERGING = {"dirichlet_clusters", "dirichlet, two stages", "dirichlet, clusters alone"}
DIVERGES = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")


@pytest.fixture(scope="module")
def cmdstan():
    try:
        return select_engine("cmdstan")
    except sae.EngineError as error:
        pytest.skip(f"CmdStan parity was NOT tested. {error}")


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[DIVERGES] * (name in DIVERGING)) for name in CASES]
)
def test_engines_agree(cmdstan, name):
    rng = np.random.default_rng(1)
    model, _, population, _ = draw_case(CASES[name], rng)
    problem, embedded = model.stan_problem(), select_engine("embedded")
    density = Density(problem)
    start = density.unconstrain(problem.initial)
    for values in density.constrain(start + rng.normal(0, 0.5, (3, len(start)))):
        ours, theirs = (engine.log_density(problem, values) for engine in (embedded, cmdstan))
        assert ours[0] == pytest.approx(theirs[0], rel=1e-9, abs=1e-9)
        assert np.allclose(ours[1], theirs[1], rtol=1e-8, atol=1e-8)
    retry = name not in DIVERGING
    first = fit(model, engine="embedded", retry=retry)
    second = fit(model, seed=2, engine="cmdstan", retry=retry)
    assert second.engine == "cmdstan" and first.parameters().index.equals(second.parameters().index)
    draws = [
        each.area_draws(**population).to_numpy().reshape(4, 1000, -1) for each in (first, second)
    ]
    for i in (0, 2, -1):
        assert_same_draws(draws[0][..., i], draws[1][..., i])


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", published.CASES)
def test_a_published_program_runs_with_the_same_density(cmdstan, name, tmp_path):
    import cmdstanpy

    case, source = published.CASES[name](), published.published_source(name)
    program = cmdstanpy.CmdStanModel(exe_file=cmdstan.executable(Problem(name, source, {}, {}, ())))
    inits = dict.fromkeys(case.start, 0.5) or 0
    options = {"iter_warmup": 150, "iter_sampling": 30, "thin": 10, "sig_figs": 17}
    run = program.sample(
        case.data,
        chains=1,
        seed=1,
        inits=inits,
        show_progress=False,
        output_dir=tmp_path,
        **options,
    )
    problem, gaps = Problem(name, source, case.data, {}, ()), []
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


def test_seeds_reproduce_and_only_progress_is_printed(cmdstan, area_fit, capfd):
    cmdstan.executable(area_fit.model.stan_problem())
    first, second = (
        area_fit.model.fit(seed=3, engine="cmdstan", progress=p) for p in (True, False)
    )
    assert first.area_draws().equals(second.area_draws())
    out, err = capfd.readouterr()
    assert out == "" and "100%" in err
    assert all(line.startswith("Sampling (cmdstan)") for line in err.splitlines() if line)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("stage", ["compiling", "sampling"])
def test_ctrl_c_leaves_nothing_behind(cmdstan, area_fit, tmp_path_factory, monkeypatch, stage):
    if stage == "compiling":
        monkeypatch.setenv("SAE_STAN_CACHE", str(tmp_path_factory.mktemp("cache")))
    else:
        cmdstan.executable(area_fit.model.stan_problem())
    interrupt("cmdstan", tmp_path_factory.mktemp("temporary"), children=1)


def test_two_fits_compile_once_into_a_path_with_spaces(cmdstan, area_fit, tmp_path, monkeypatch):
    import cmdstanpy

    compile_stan_file, compiled = cmdstanpy.compile_stan_file, []
    monkeypatch.setattr(
        cmdstanpy, "compile_stan_file", lambda f: compiled.append(f) or compile_stan_file(f)
    )
    monkeypatch.setenv("SAE_STAN_CACHE", str(tmp_path / "my cache"))
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(cmdstan.executable, [area_fit.model.stan_problem()] * 2)
    assert first == second and first.parent.name == "my cache" and len(compiled) == 1
    assert fit(area_fit.model, engine="cmdstan").diagnostics().ok
