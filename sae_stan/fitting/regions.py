"""The parts of the posterior that a run must visit, marked draw by draw for the diagnostics."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._types import Array
from ..checking.convergence import REGION
from ..engines.base import SCALES, Draws, Valley

_HELD = 0.02  # share of a run's draws
_LOWER_DENSITY = 3  # a wide mode can be this much lower, in logs, and still hold its share


def scales_only(run: Draws) -> Draws:
    """What a later run is held against, each scale with shape (chain, draw, element)."""
    lp = run.statistics["lp"]
    scales = {k: x.reshape(*lp.shape, -1) for k, x in run.variables.items() if k in SCALES}
    return Draws(scales, {"lp": lp})


def _left_behind(run: Draws, earlier: Draws) -> Iterator[Valley]:
    """The edges of a run, where an earlier one moved about well beyond them."""
    # A chain that had not yet arrived, or sat in a negligible mode, shows in its density.
    plausible = earlier.statistics["lp"] > run.statistics["lp"].min() - _LOWER_DENSITY
    for name, values in run.variables.items():
        for element in range(values.shape[2]):
            now, before = values[..., element], earlier.variables[name][..., element]
            positive = min(now.min(), before.min()) > 0
            if positive:
                now, before = np.log(now), np.log(before)
            for side in (-1, 1):
                edge = (side * now).max() + now.std()
                # A chain stuck on one point counts once.
                beyond = np.unique(before[plausible & (side * before > edge)])
                if len(beyond) >= _HELD * before.size:
                    yield Valley(name, element, np.exp(side * edge) if positive else side * edge)


def mark_regions(
    run: Draws, valleys: Sequence[Valley], earlier: Sequence[Draws]
) -> dict[str, Array]:
    """For each valley, and each edge that an earlier run passed, which draws lie above it."""
    edges = [edge for before in earlier for edge in _left_behind(run, before)]
    return {
        f"{REGION}{number}_{cut.scale}": run.variables[cut.scale][..., cut.element] > cut.floor
        for number, cut in enumerate([*valleys, *edges], 1)
    }
