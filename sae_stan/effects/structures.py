"""The structures of area effects, as functions/regression.stan takes them."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._draws import rows_by_draw
from .._types import Array
from ..data.labels import Labels, near_matches, require_all
from ..data.neighbours import Neighbours
from ..errors import DataError, few, warn
from .spectra import extreme_eigenvalues, intrinsic_variance, spectrum

# For each structure: vectors of effects, names of its scales, name of its dependence.
_SHAPES: dict[str, tuple[int, list[str], list[str]]] = {
    "none": (0, [], []),
    "fixed": (0, [], []),
    "iid": (1, ["sigma_v"], []),
    "leroux": (1, ["sigma_v"], ["lambda"]),
    "car": (1, ["sigma_v"], ["rho"]),
    "clayton-kaldor": (1, ["sigma_v"], ["rho"]),
    "bym": (2, ["sigma_v", "sigma_u"], []),
    "bym2": (2, ["sigma_v"], ["rho"]),
}
SPATIAL = ("leroux", "car", "clayton-kaldor", "bym", "bym2")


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


class Structure:
    def __init__(
        self, kind: str, areas: Labels, neighbours: Neighbours | None, all_listed: bool = False
    ) -> None:
        self.kind, self.areas = kind, areas
        self.vectors, self.scales, self.dependence = _SHAPES[kind]
        self.adjacency = sparse.csr_array((len(areas), len(areas)))
        if kind in SPATIAL:
            if neighbours is None:
                raise DataError(
                    f"effects={kind!r} needs neighbours=, such as sae.Neighbours.from_edges(table)."
                )
            self.areas = _join_graph(areas, neighbours, all_listed)
            self.adjacency = neighbours.adjacency(self.areas)
            if self.adjacency.nnz == 0:
                raise DataError("The graph has no links. Add some, or use effects='iid'.")
        elif neighbours is not None:
            warn(f"neighbours= has no part in effects={kind!r}. Use 'leroux' or 'bym2' to smooth.")
        self.degree = self.adjacency.sum(axis=1)
        # The diagonal of the precision is base + lambda * slope. A CAR island counts as iid.
        self.base = np.maximum(self.degree, 1) if kind == "car" else np.ones(len(self.areas))
        self.slope = (self.degree - 1) * (kind == "leroux")

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """Each component's membership column, islands aside, and each area's BYM2 multiplier."""
        label = connected_components(self.adjacency, directed=False)[1]
        members = label[:, None] == np.unique(label[self.degree > 0])
        multiplier = np.ones(len(label))
        if self.kind == "bym2":
            laplacian = (sparse.diags_array(self.degree) - self.adjacency).tocsr()
            for inside in map(np.flatnonzero, members.T):
                multiplier[inside] = intrinsic_variance(laplacian[inside][:, inside]) ** -0.5
        return members.astype(float), multiplier

    def describe_priors(self, scale: str) -> dict[str, str]:
        dependence = dict.fromkeys(self.dependence, "uniform over its range")
        return {"area_variance": scale, **dependence} if self.scales else {}

    def stan_data(self) -> dict[str, Any]:
        count = len(self.areas)
        members, multiplier = np.zeros((count, 0)), np.ones(count)
        span, eigenvalues = (0.0, 1.0), np.zeros((0, 2))
        if self.vectors == 2:
            members, multiplier = self._components
        elif self.dependence:
            root = sparse.diags_array(self.base**-0.5)
            matrix = root @ (sparse.diags_array(self.slope) - self.adjacency) @ root
            if self.kind == "leroux":
                extent = (-1.0, 2.0 * self.degree.max())
            else:
                extent = (-1.0, 1.0) if self.kind == "car" else extreme_eigenvalues(matrix)
                span = (-1 / extent[1], -1 / extent[0])
            eigenvalues = spectrum(matrix, extent, span)
        edges = np.array(sparse.triu(self.adjacency).nonzero()) + 1
        return {
            "M": count,
            "E": edges.shape[1],
            "G": members.shape[1],
            "J": len(eigenvalues),
            "n_z": count * self.vectors,
            "n_sd": len(self.scales),
            "n_lambda": len(self.dependence),
            "lambda_min": span[0],
            "lambda_max": span[1],
            "graph": np.column_stack([self.degree, self.base, self.slope, multiplier, members]),
            "edges": edges,
            "spectrum": eigenvalues,
        }

    def given_others(self, posterior: xr.Dataset) -> tuple[Array, Array]:
        """The mean and SD of each area's effect, given all the others'. Shapes are (area, draw)."""
        sigma, v = rows_by_draw(posterior["sigma_v"]), rows_by_draw(posterior["v"])
        mix = rows_by_draw(posterior[self.dependence[0]]) if self.dependence else np.zeros((1, 1))
        if self.vectors == 1:
            diagonal = self.base[:, None] + self.slope[:, None] * mix
            return mix * (self.adjacency @ v) / diagonal, sigma / np.sqrt(diagonal)

        members, multiplier = self._components
        linked, u = (self.degree > 0)[:, None], rows_by_draw(posterior["u"])
        if self.kind == "bym2":
            iid, spatial = sigma**2 * (1 - mix * linked), (sigma * multiplier[:, None]) ** 2 * mix
        else:
            iid, spatial = sigma**2, rows_by_draw(posterior["sigma_u"]) ** 2
        # Raise u here and lower it across the component, so that it still sums to zero,
        # while the other areas' iid parts keep their totals where they are.
        size = np.maximum(members @ members.sum(axis=0), 1)[:, None]
        degree, others = self.degree[:, None], members @ (members.T @ (v - u)) - (v - u)
        precision = degree / spatial + (size - 1) / (size**2 * iid) + ~linked
        pull = (self.adjacency @ u - degree * u) / spatial - others / (size * iid)
        kept = 1 - 1 / size
        return u + kept * pull / precision, np.sqrt(kept**2 / precision + iid)
