"""From the argument effects= to an area effect."""

from ..data.labels import Labels
from ..data.neighbours import Neighbours
from ..errors import DataError, warn
from .areas import AreaEffect, FixedAreas, IndependentAreas
from .autoregressive import AutoregressiveAreas
from .convolution import ConvolutionAreas
from .scales import ScalePrior

SPATIAL = ("leroux", "car", "clayton-kaldor", "bym", "bym2")


def area_effect(
    kind: str,
    areas: Labels,
    neighbours: Neighbours | None,
    prior: ScalePrior,
    all_listed: bool = False,
) -> AreaEffect | None:
    """With `all_listed`, the data must name every area of the graph."""
    if kind in SPATIAL:
        if neighbours is None:
            raise DataError(
                f"effects={kind!r} needs neighbours=, such as sae.Neighbours.from_edges(table)."
            )
        if kind in ("bym", "bym2"):
            return ConvolutionAreas(kind, areas, neighbours, all_listed, prior)
        return AutoregressiveAreas(kind, areas, neighbours, all_listed, prior)
    if neighbours is not None:
        warn(
            f"neighbours= has no part in the estimates under effects={kind!r}, only in the "
            "checks. Use 'leroux' or 'bym2' to smooth."
        )
    if kind == "iid":
        return IndependentAreas(areas, prior)
    return FixedAreas(areas) if kind == "fixed" else None
