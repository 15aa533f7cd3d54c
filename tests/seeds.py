"""Every seed of the suite passes through here, so that `pytest --salt N` changes them all."""

import os
from unittest import mock

import numpy as np

# An environment variable reaches xdist's workers and the tests' own subprocesses.
VARIABLE = "SAE_STAN_TEST_SALT"
# Larger than any seed in the suite, so that two salts share none.
_STRIDE = 100_003


def salt():
    return int(os.environ.get(VARIABLE, 0))


def salted(seed):
    """The seed itself under salt 0. None, which asks for a random seed, stays None."""
    return None if seed is None else (seed + _STRIDE * salt()) % 2**31


def unsalted():
    """A context for making the data that the saved fits were made from."""
    return mock.patch.dict(os.environ, {VARIABLE: "0"})


def generator(*key):
    """NumPy's generator for one or more whole numbers."""
    return np.random.default_rng([salted(part) for part in key])
