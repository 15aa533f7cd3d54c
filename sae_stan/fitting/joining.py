"""One fit from those of two models that share no parameter."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..checking.convergence import REGION
from .family import Family
from .fit import Fit

_SAMPLING = ("chain", "draw")


def part_of(posterior: xr.Dataset, prefix: str) -> xr.Dataset:
    """The second model's posterior, under its own names."""
    own = posterior[[name for name in posterior.data_vars if str(name).startswith(prefix)]]
    return own.rename({name: str(name).removeprefix(prefix) for name in own.variables})


def _statistics(first: Fit, second: Fit, prefix: str) -> xr.Dataset:
    """Those of the worse run, with the divergences, depths and modes of both."""
    runs = [fit for fit in (first, second) if "energy" in fit.statistics]
    joint = min(runs, key=lambda fit: fit.diagnostics().min_ebfmi).statistics
    joint = joint.drop_vars([name for name in joint if str(name).startswith(REGION)])
    for fit in runs:
        own, suffix = fit.statistics, f" ({prefix.rstrip('_')})" if fit is second else ""
        joint = joint.assign(
            {name: np.maximum(joint[name], own[name]) for name in ("diverging", "tree_depth")}
        )
        joint = joint.assign(
            {f"{k}{suffix}": x for k, x in own.items() if str(k).startswith(REGION)}
        )
    return joint


def joined(model: Family, first: Fit, second: Fit, prefix: str) -> Fit:
    """The names of the second fit's variables and dimensions gain the prefix."""
    names = {
        name: f"{prefix}{name}" for name in second.posterior.variables if name not in _SAMPLING
    }
    posterior = first.posterior.assign(second.posterior.rename(names).data_vars)
    made, other = first.provenance, second.provenance
    notes = tuple(dict.fromkeys([*made.notes, *other.notes]))
    made = replace(made, seconds=made.seconds + other.seconds, notes=notes)
    return Fit(model, posterior, _statistics(first, second, prefix), made)
