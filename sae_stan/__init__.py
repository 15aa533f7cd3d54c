"""Hierarchical Bayes small area estimation on Stan.

The names in ``__all__`` are the public interface. The subpackages that implement
them are private. Each name is imported on first use, to keep the import quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from . import case_studies, datasets, indicators, plots
    from .analysis.batch import run_batch
    from .checking.convergence import Diagnostics
    from .checking.loo import Loo
    from .checking.predictive import Check
    from .checking.verdict import Verdict
    from .data.neighbours import Neighbours
    from .errors import ConvergenceWarning, DataError, DataWarning, EngineError, MissingExtraError
    from .estimation.benchmarking import benchmark
    from .estimation.change import change
    from .estimation.comparison import beside_direct, cv_reduction
    from .estimation.questions import exceedance, ranks
    from .estimation.summary import mcse_ar1, summarise
    from .estimation.suppression import suppress
    from .files.reading import read_table
    from .fitting.cross_validation import CrossValidation, cross_validate
    from .fitting.fit import Fit, compare
    from .fitting.validation import Validation
    from .models.area.model import AreaModel
    from .models.classes.dirichlet import DirichletModel
    from .models.classes.multinomial import MultinomialModel
    from .models.classes.projection import Projection, project
    from .models.custom.model import CustomModel
    from .models.discrete.binary import BinaryModel
    from .models.discrete.count import CountModel
    from .models.mquantile.model import MQuantileModel
    from .models.nested_error.model import NestedErrorModel
    from .models.registry import load
    from .output.exports import export
    from .output.report import report
    from .priors import Priors
    from .survey.calibration import calibrate
    from .survey.direct import direct
    from .survey.linkage import link_households
    from .survey.smoothing import smooth_variances

_MODULES = ("case_studies", "datasets", "indicators", "plots")
_HOMES = {
    "analysis.batch": ["run_batch"],
    "checking.convergence": ["Diagnostics"],
    "checking.loo": ["Loo"],
    "checking.predictive": ["Check"],
    "checking.verdict": ["Verdict"],
    "data.neighbours": ["Neighbours"],
    "files.reading": ["read_table"],
    "errors": [
        "ConvergenceWarning",
        "DataError",
        "DataWarning",
        "EngineError",
        "MissingExtraError",
    ],
    "estimation.benchmarking": ["benchmark"],
    "estimation.change": ["change"],
    "estimation.comparison": ["beside_direct", "cv_reduction"],
    "estimation.questions": ["exceedance", "ranks"],
    "estimation.summary": ["mcse_ar1", "summarise"],
    "estimation.suppression": ["suppress"],
    "fitting.cross_validation": ["CrossValidation", "cross_validate"],
    "fitting.fit": ["Fit", "compare"],
    "fitting.validation": ["Validation"],
    "models.area.model": ["AreaModel"],
    "models.custom.model": ["CustomModel"],
    "models.discrete.binary": ["BinaryModel"],
    "models.discrete.count": ["CountModel"],
    "models.classes.dirichlet": ["DirichletModel"],
    "models.mquantile.model": ["MQuantileModel"],
    "models.classes.multinomial": ["MultinomialModel"],
    "models.nested_error.model": ["NestedErrorModel"],
    "models.classes.projection": ["Projection", "project"],
    "models.registry": ["load"],
    "output.exports": ["export"],
    "output.report": ["report"],
    "priors": ["Priors"],
    "survey.calibration": ["calibrate"],
    "survey.direct": ["direct"],
    "survey.linkage": ["link_households"],
    "survey.smoothing": ["smooth_variances"],
}
__all__ = [
    "AreaModel",
    "BinaryModel",
    "Check",
    "ConvergenceWarning",
    "CountModel",
    "CrossValidation",
    "CustomModel",
    "DataError",
    "DataWarning",
    "Diagnostics",
    "DirichletModel",
    "EngineError",
    "Fit",
    "Loo",
    "MQuantileModel",
    "MissingExtraError",
    "MultinomialModel",
    "Neighbours",
    "NestedErrorModel",
    "Priors",
    "Projection",
    "Validation",
    "Verdict",
    "__version__",
    "benchmark",
    "beside_direct",
    "calibrate",
    "case_studies",
    "change",
    "compare",
    "cross_validate",
    "cv_reduction",
    "datasets",
    "direct",
    "exceedance",
    "export",
    "indicators",
    "link_households",
    "load",
    "mcse_ar1",
    "plots",
    "project",
    "ranks",
    "read_table",
    "report",
    "run_batch",
    "smooth_variances",
    "summarise",
    "suppress",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
