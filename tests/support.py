"""Fitting, and comparing Monte Carlo results within their own error."""

import os
import signal
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import stanli
from arviz_stats.base import array_stats

import sae_stan as sae
from sae_stan.models.discrete.cells import scalars_of
from tests.dense import draws_by_name
from tests.seeds import generator, salted

# The suite as a whole should fail by chance far less than once in a hundred runs.
# It compares tens of thousands of table entries, and a normal error passes Z SDs 4 times in 10^8.
Z = 5.5
# It also makes a few hundred tests of a single figure. Each has this level, or this many SDs.
RARE, Z_ONCE = 1e-5, 4.4


def fit(model, seed=1, **options):
    return model.fit(seed=salted(seed), progress=False, **options)


def _cut_short(run, chains, draws, **options):
    assert chains * draws <= 2000, "A run of this length must converge."
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.ConvergenceWarning)
        return run(chains=chains, draws=draws, **options)


def short_fit(model, seed=1, chains=2, draws=200, retry=False, **options):
    """Too short to be sure of passing the diagnostics, which are not the test's subject."""
    return _cut_short(partial(fit, model, seed), chains, draws, retry=retry, **options)


def short_cross_validation(model, folds, seed=1, chains=1, draws=200, **options):
    run = partial(sae.cross_validate, model, folds, seed=salted(seed), progress=False)
    return _cut_short(run, chains, draws, **options)


def load_short_fit(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.ConvergenceWarning)
        loaded = sae.load(path)
    assert loaded.posterior.sizes["chain"] * loaded.posterior.sizes["draw"] <= 2000
    return loaded


def assert_within(found, expected, error, z=Z):
    distance = np.abs(np.asarray(found, float) - np.asarray(expected, float)) / np.asarray(
        error, float
    )
    assert np.max(distance) < z, (
        f"{np.max(distance):.1f} standard errors apart: {found}, {expected}"
    )


def assert_same_estimates(first, second, factor=1):
    """Two tables, row by row, within their Monte Carlo errors."""
    for value, error in [("estimate", "mcse"), ("sd", "mcse_sd")]:
        both = np.hypot(first[error].to_numpy(), second[error].to_numpy() / factor)
        assert_within(first[value], second[value] / factor, both)


def assert_same_draws(first, second, name=""):
    """Two sets of chains agree at their 10%, 50% and 90% points, whatever their tails."""
    for cut in np.quantile(second, [0.1, 0.5, 0.9]):
        below = [(draws <= cut).astype(float) for draws in (first, second)]
        error = np.hypot(*(array_stats.mcse(each) for each in below))
        assert abs(below[0].mean() - below[1].mean()) <= Z * error, f"{name} differs at {cut}"


def misfits(table):
    """The failed rows of a check or validation that chance cannot explain.

    The package lets a right model fail a few times in a hundred, which is too often for a suite.
    """
    is_sure = np.minimum(table["p_value"], 1 - table["p_value"]) < RARE
    return set(table.index[is_sure & ~table["ok"]])


def kept_draws(chains, keep):
    """The draws that pass a rejection step, cut to chains of one length."""
    length = keep.sum(axis=1).min()
    return np.array([chain[kept][:length] for chain, kept in zip(chains, keep, strict=True)])


def run_literal(source, data, draws=1000, start=None, delta=0.95):
    """The draws of an untuned program. `start` is on the unconstrained scale."""
    model = stanli.Model(stan_code=source, data=data)
    inits = np.zeros(model.n_unconstrained)
    for parameter, value in (start or {}).items():
        inits[model.constrained_names.index(parameter)] = value
    # Some data need shorter steps, which the package's own fits also fall back on.
    for target in (delta, 0.995):
        run = model.sample(
            seed=salted(7), warmup=400, samples=draws, delta=target, inits=inits, refresh=0
        )
        if run.divergences.sum() <= 0.01 * draws:
            return run
    raise AssertionError(f"The program diverged {run.divergences.sum()} times.")


def run_twin(name, data, draws=1000, start=None, delta=0.95):
    """The draws of a literal program in models/twins."""
    source = (Path(__file__).parent / "models" / "twins" / f"{name}.stan").read_text()
    return run_literal(source, data, draws, start, delta)


def latent_draws(fitted, units):
    """The distribution of each unit's answer given its own nu or pi, draw by draw."""
    model, posterior = fitted.model, fitted.posterior
    predictor = model._unit_predictor(posterior)(units, generator(0))
    return model._unit_distribution(units, predictor, scalars_of(posterior), True, generator(1))


def assert_matches_twin(fitted, twin, names):
    """`names` maps our parameters to the twin's."""
    ours = draws_by_name(fitted)
    for name, theirs in names.items():
        assert_same_draws(ours[name], twin.draws(theirs), name)


_LONG_FIT = """
import signal, sys, sae_stan as sae
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
model = sae.AreaModel("direct_est ~ 1", sae.datasets.milk(), area="small_area", se="std_error")
print("ready", flush=True)
model.fit(seed=int(sys.argv[2]), draws=3_000_000, engine=sys.argv[1], progress=False)
"""


def interrupt(engine, folder, children=0):
    """Send Ctrl-C to Python alone, as a notebook does, once its `children` are running."""
    environment = os.environ | {"TMPDIR": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(
        [sys.executable, "-c", _LONG_FIT, engine, str(salted(1))], env=environment, **pipes
    ) as process:
        try:
            process.stdout.readline()
            time.sleep(3)
            while len(started := process.children(recursive=True)) < children:
                assert process.poll() is None
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            if process.poll() is None:
                process.kill()
    alive = psutil.wait_procs(started, timeout=10)[1]
    assert not [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]
    assert not list(folder.iterdir())
