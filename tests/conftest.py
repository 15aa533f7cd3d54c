import os
import warnings
from pathlib import Path

import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.engines.selection import select_engine
from tests import seeds, simulated
from tests.support import fit

ROOT = Path(__file__).resolve().parents[1]


def pytest_addoption(parser):
    parser.addoption(
        "--salt", type=int, metavar="N", help="change every seed of the suite (default: 0)"
    )


def pytest_report_header():
    return f"salt: {seeds.salt()}"


def pytest_configure(config):
    # Modules that this file imports must not use a seed as they load, which is before this.
    if (salt := config.getoption("salt")) is not None:
        os.environ[seeds.VARIABLE] = str(salt)
    # An installed CmdStan would compile every program. Its own tests ask for it by name.
    os.environ.setdefault("SAE_STAN_ENGINE", "embedded")


@pytest.fixture(scope="session")
def cmdstan():
    """The engine. Without it a test fails, so that a run cannot pass by skipping."""
    return select_engine("cmdstan")


@pytest.fixture(scope="session")
def reference_folder():
    folder = Path(os.environ.get("SAE_STAN_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.fail(f"No reference data in {folder}. Set SAE_STAN_REFERENCE_DATA.")
    return folder


@pytest.fixture(scope="session")
def reference(reference_folder):
    return lambda name, **options: pd.read_csv(reference_folder / name, **options)


@pytest.fixture
def areas():
    return simulated.typical_areas()


@pytest.fixture(scope="session")
def people():
    return simulated.people()


@pytest.fixture
def sample(people):
    return simulated.sample(people)


@pytest.fixture
def cells(people):
    return simulated.cells(people)


@pytest.fixture(scope="session")
def census():
    return simulated.households()


@pytest.fixture(scope="session")
def area_fit():
    return fit(sae.AreaModel("y ~ x", simulated.typical_areas(), area="area", se="se", n="n"))


@pytest.fixture(scope="session")
def count_fit(people):
    return fit(sae.CountModel("visits ~ sex + age", simulated.sample(people), area="area"))


@pytest.fixture
def quiet():
    """For tests that meet a DataWarning which is not their subject."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.DataWarning)
        yield
