"""The model families by name, and rebuilding a saved one."""

from dataclasses import replace
from typing import Any

from .._types import PathLike
from ..errors import DataError, collect_notes
from ..fit import Fit, Provenance
from ..output.fit_file import read_fit
from .area import AreaModel
from .base import warn_unless_converged
from .binary import BinaryModel
from .count import CountModel
from .dirichlet import DirichletModel
from .mquantile import MQuantileModel
from .multinomial import MultinomialModel
from .nested_error import NestedErrorModel

FAMILIES: dict[str, Any] = {
    "area": AreaModel,
    "count": CountModel,
    "binary": BinaryModel,
    "nested-error": NestedErrorModel,
    "mquantile": MQuantileModel,
    "dirichlet": DirichletModel,
    "multinomial": MultinomialModel,
}


def load(path: PathLike) -> Fit:
    """Read a fit that ``fit.save`` wrote. It can do all that the original could."""
    saved = read_fit(path)
    family = {kind.__name__: kind for kind in FAMILIES.values()}.get(saved.model)
    if family is None:
        raise DataError(
            f"{path} holds a {saved.model}, which this version lacks. Upgrade sae-stan."
        )
    with collect_notes(quiet=True):
        model = family(data=saved.table, **saved.arguments)
    provenance = replace(Provenance(**saved.provenance), notes=tuple(saved.provenance["notes"]))
    fit = Fit(model, saved.posterior, saved.statistics, provenance)
    warn_unless_converged(fit)
    return fit
