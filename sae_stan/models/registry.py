"""The model families by name, and rebuilding a saved one."""

from dataclasses import replace
from typing import Any

from .._types import PathLike
from ..data.released import MARK, changes_among, reading_as_saved
from ..errors import DataError, collect_notes, warn
from ..fitting.fit import Fit
from ..fitting.fit_file import read_fit
from ..fitting.fitted import Provenance
from ..fitting.migrations import migrated
from ..fitting.model import warn_unless_converged
from .area.model import AreaModel
from .classes.dirichlet import DirichletModel
from .classes.multinomial import MultinomialModel
from .custom.model import CustomModel
from .discrete.binary import BinaryModel
from .discrete.count import CountModel
from .mquantile.model import MQuantileModel
from .nested_error.model import NestedErrorModel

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
    """Read a fit that ``fit.save`` wrote. It can do all that the original could.

    Parameters
    ----------
    path : path
        This is the file to read. It may have been written by any earlier release.
    """
    saved = migrated(read_fit(path))
    family = {kind.__name__: kind for kind in (*FAMILIES.values(), CustomModel)}.get(saved.model)
    if family is None:
        raise DataError(
            f"{path} holds a {saved.model}, which this version lacks. Upgrade sae-stan."
        )
    made = Provenance(**saved.provenance)
    formula = saved.arguments.get("formula", "")
    with collect_notes(quiet=True) as notes, reading_as_saved(made.package_version, formula):
        model = family.rebuilt(saved.table, saved.arguments)
        changes = changes_among(notes)
        if changes and not formula.endswith(MARK):
            model = family.rebuilt(saved.table, saved.arguments | {"formula": formula + MARK})
    for change in changes:
        warn(change)
    provenance = replace(made, notes=tuple(made.notes))
    fit = Fit(model, saved.posterior, saved.statistics, provenance)
    warn_unless_converged(fit)
    return fit
