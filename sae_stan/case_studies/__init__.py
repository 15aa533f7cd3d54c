"""Each paper's case study on simulated data, and six studies on real data."""

import importlib
from types import ModuleType

import pandas as pd

from .._types import PathLike
from ..errors import DataError, check_choice, check_whole
from ..files.locations import as_path
from ..files.writing import make_folder
from .study import Study, find_files, read_files

__all__ = ["NAMES", "Study", "data", "run"]

_REAL = ("milk", "corn", "north-carolina", "vietnam", "oregon-forest", "road-deaths")
NAMES = (*_REAL, "gp-visits", "specialist-visits", "overweight", "asthma", "nepal-health")


def _module(name: str) -> ModuleType:
    check_choice("name", name, NAMES)
    return importlib.import_module(f".{name.replace('-', '_')}", __name__)


def data(name: str, *, quick: bool = False, seed: int = 1) -> dict[str, pd.DataFrame]:
    """The tables that a study starts from, by name. For a paper's study they are simulated."""
    check_whole("seed", seed, 0)
    return _module(name).tables(quick, seed)


def run(
    name: str,
    out: PathLike | None = None,
    *,
    quick: bool = False,
    data: PathLike | None = None,
    seed: int = 1,
    engine: str = "auto",
    progress: bool = True,
) -> Study:
    """Run one of ``NAMES``, and write its tables, figures and report to ``out`` if given.

    ``quick`` cuts the study down, with less data, fewer models or fewer chains.
    ``data`` is a folder with a paper's real files, to use in place of simulated ones.
    """
    module = _module(name)
    check_whole("seed", seed, 0)
    study = Study(module.TITLE, seed, engine, progress, quick)
    if data is None:
        tables = module.tables(quick, seed)
    elif name in _REAL:
        raise DataError(f"The {name} study brings its own data. Leave data= (--data) out.")
    else:
        files = find_files(as_path(data).absolute(), module.FILES)
        tables, study._sources = read_files(files, module.FILES), list(files.values())
    if out is not None:
        make_folder(as_path(out))  # before the fits, which take long
    study.simulated = any(table.attrs.get("simulated") for table in tables.values())
    module.analyse(study, **tables)
    if out is not None:
        study.write(out)
    return study
