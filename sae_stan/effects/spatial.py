"""What the area effects on a graph share."""

from ..data.labels import Labels, near_matches, require_all
from ..data.neighbours import Neighbours
from ..errors import DataError, few, warn
from .areas import AreaEffect


def _join_graph(areas: Labels, neighbours: Neighbours, all_listed: bool) -> Labels:
    """The model's areas. With `all_listed`, the data must name every area of the graph."""
    graph = neighbours.labels
    outside, unsampled = areas.absent_from(graph), graph.absent_from(areas)
    if all_listed:
        remedy = "Give every area of the graph a row, with an empty response if it is unsampled."
        require_all(graph, areas, "Areas", ("graph", "data"), remedy)
    elif near_matches(outside, unsampled) or (unsampled and len(outside) > len(areas) / 2):
        require_all(areas, graph, "Areas", ("data", "graph"), "Use the same labels in both.")
    if islands := [*outside, *neighbours.islands]:
        others = (
            f" Only in the graph, so unsampled: {few(unsampled)}." if outside and unsampled else ""
        )
        warn(
            f"{len(islands):,} area(s) have no edge in the graph, and are islands that borrow "
            f"from no neighbour: {few(islands)}.{others} To join them, add links to the graph."
        )
    parts = [part for part in neighbours.components if len(part) > 1]
    if len(parts) > 1:
        warn(
            f"The graph falls into {len(parts):,} parts that do not borrow from each other as "
            f"neighbours. Their sizes are {few(map(len, parts))}, and the smallest holds "
            f"{few(parts[-1])}. If they should be connected, add links with with_links."
        )
    return areas.extended(graph)


class SpatialEffect(AreaEffect):
    _cannot_predict = (
        "are in the population but in neither the survey nor the graph. Add them to the "
        "neighbours and fit again; from_edges(areas=...) takes islands."
    )

    def __init__(self, areas: Labels, neighbours: Neighbours, all_listed: bool) -> None:
        self.areas = _join_graph(areas, neighbours, all_listed)
        self.adjacency = neighbours.adjacency(self.areas)
        if self.adjacency.nnz == 0:
            raise DataError("The graph has no links. Add some, or use effects='iid'.")
        self.degree = self.adjacency.sum(axis=1)
