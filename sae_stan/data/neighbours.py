"""Which areas border which."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._types import Array, PathLike
from ..errors import DataError, check_choice, few, require, warn
from ..files.boundaries import read_boundaries
from .columns import Table
from .labels import Labels, near_matches


class Neighbours:
    """An undirected graph of areas. Build one with the ``from_`` methods.

    Examples
    --------
    >>> graph = Neighbours.from_dict({"a": ["b"], "b": ["a"], "c": []})
    >>> graph.islands
    ['c']
    >>> graph.with_links([("b", "c")]).counts.to_dict()
    {'a': 1, 'b': 2, 'c': 1}
    """

    def __init__(self, links: Iterable[tuple[Any, Any]], areas: Iterable[Any] = ()) -> None:
        ends = [label for link in links for label in link]
        self._labels = Labels.of(pd.Series([*ends, *areas], dtype=object))
        pairs = self._labels.positions(pd.Series(ends, dtype=object)).reshape(-1, 2)
        if (pairs < 0).any():
            raise DataError("A link has a missing area. Fill it in or remove the link.")
        loops = pairs[:, 0] == pairs[:, 1]
        if loops.any():
            names = self._labels.index[np.unique(pairs[loops, 0])]
            warn(f"Ignored self-links: {few(names)} cannot be its own neighbour.")
        self._directed = np.unique(pairs[~loops], axis=0)
        self._pairs = np.unique(np.sort(self._directed, axis=1), axis=0)

    @classmethod
    def from_edges(cls, table: pd.DataFrame, areas: Iterable[Any] = ()) -> "Neighbours":
        """From a table whose first two columns hold each link, once or in both directions.

        ``areas`` adds areas that have no link.
        """
        edges = Table.of(table, "edge list")
        if table.shape[1] < 2:
            raise DataError("The edge list needs two columns, one for each end of a link.")
        ends = Table(table.iloc[:, :2].set_axis(["from", "to"], axis=1), edges.role)
        graph = cls(zip(ends.complete("from"), ends.complete("to"), strict=True), areas)
        # A list that gives most links both ways was meant to give them all so.
        if len(graph._directed) >= 1.5 * len(graph._pairs):
            graph._warn_of_one_way_links()
        return graph

    @classmethod
    def from_dict(cls, neighbours: Mapping[Any, Iterable[Any]]) -> "Neighbours":
        """From ``{area: [its neighbours]}``."""
        for area, others in neighbours.items():
            if isinstance(others, str) or not isinstance(others, Iterable):
                raise DataError(f"The neighbours of {area!r} must be a list, not {others!r}.")
        graph = cls([(a, b) for a, others in neighbours.items() for b in others], neighbours)
        graph._warn_of_one_way_links()
        return graph

    @classmethod
    def from_gal(cls, path: PathLike) -> "Neighbours":
        """From a GeoDa GAL file. Its labels are read as text."""
        try:
            header, _, body = Path(path).read_text(encoding="utf-8-sig").partition("\n")
            declared = int(header.split()[:2][-1])
            words, neighbours = iter(body.split()), {}
            for area in words:
                neighbours[area] = [next(words) for _ in range(int(next(words)))]
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        except (ValueError, IndexError, StopIteration):
            declared, neighbours = -1, {}
        if len(neighbours) != declared:
            raise DataError(f"{path} is not a whole GAL file. Export it again.")
        return cls.from_dict(neighbours)

    @classmethod
    def from_libpysal(cls, graph: Any) -> "Neighbours":
        """From a libpysal ``Graph`` or ``W``. Weights are ignored."""
        return cls.from_dict(dict(graph.neighbors))

    @classmethod
    def from_geometry(
        cls, boundaries: Any, area: str | None = None, contiguity: str = "queen"
    ) -> "Neighbours":
        """From polygons in a GeoDataFrame or a file, labelled by the column ``area``.

        Without ``area``, a GeoDataFrame's index labels them. With ``"queen"`` a shared point
        makes neighbours; ``"rook"`` needs a shared side.
        """
        check_choice("contiguity", contiguity, ["queen", "rook"])
        if area is None:
            if not isinstance(boundaries, pd.DataFrame):
                raise DataError("Name the boundary file's column of labels with area=.")
            area, boundaries = "label", boundaries.assign(label=boundaries.index)
        shapes = read_boundaries(boundaries, area)
        build = require("libpysal.graph", "geo").Graph.build_contiguity
        return cls.from_libpysal(build(shapes.set_index(area), rook=contiguity == "rook"))

    def with_links(self, links: Iterable[tuple[Any, Any]]) -> "Neighbours":
        """A new graph with extra links, such as a ferry between two areas."""
        links = list(links)
        unknown = Labels.of([label for link in links for label in link]).absent_from(self._labels)
        if unknown:
            raise DataError(
                f"The graph has no area {few(unknown)}.{near_matches(unknown, self.areas)} "
                "Check the label, or name an island in from_edges(areas=...)."
            )
        return Neighbours([*self.edges.itertuples(index=False), *links], self.areas)

    @property
    def areas(self) -> list[Any]:
        """The labels of all areas."""
        return self._labels.index.tolist()

    @property
    def edges(self) -> pd.DataFrame:
        """Each link once, in the columns ``from`` and ``to``."""
        labels = self._labels.index
        return pd.DataFrame({"from": labels[self._pairs[:, 0]], "to": labels[self._pairs[:, 1]]})

    @property
    def counts(self) -> pd.Series:
        """The number of neighbours of each area."""
        counts = np.bincount(self._pairs.ravel(), minlength=len(self._labels))
        return pd.Series(counts, index=self._labels.index, name="neighbours")

    @property
    def islands(self) -> list[Any]:
        """The areas without neighbours."""
        return self._labels.index[self.counts.to_numpy() == 0].tolist()

    @property
    def components(self) -> list[list[Any]]:
        """The connected sets of areas, largest first. An island is a set of one."""
        count, member = connected_components(self._adjacency(self._labels), directed=False)
        sets = [self._labels.index[member == i].tolist() for i in range(count)]
        return sorted(sets, key=len, reverse=True)

    def __repr__(self) -> str:
        islands = f" ({few(self.islands)})" if self.islands else ""
        return (
            f"Neighbours: {len(self._labels):,} areas, {len(self._pairs):,} links, "
            f"{len(self.components)} component(s), {len(self.islands)} island(s){islands}"
        )

    def _adjacency(self, areas: Labels) -> sparse.csr_array:
        """The symmetric 0/1 matrix, in the order of `areas`, which must hold the graph's."""
        ends: Array = areas.positions(self._labels.index)[self._pairs]
        half = sparse.csr_array((np.ones(len(ends)), ends.T), shape=(len(areas), len(areas)))
        return half + half.T

    def _warn_of_one_way_links(self) -> None:
        given = set(map(tuple, self._directed.tolist()))
        labels = self._labels.index
        lone = [(labels[a], labels[b]) for a, b in sorted(given) if (b, a) not in given]
        if lone:
            warn(f"{len(lone):,} one-way link(s) were made two-way: {few(lone)}.")
