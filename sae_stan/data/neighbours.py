"""Which areas border which."""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._types import Array, PathLike
from ..errors import DataError, check_choice, check_number, few, require, warn
from ..files.locations import as_path
from ..files.values import label_key
from .adjacency import is_matrix, listed_areas, matrix_links
from .columns import Table
from .frames import as_pandas
from .labels import Labels, near_matches


def _checked_pairs(links: Iterable[Any]) -> list[Any]:
    pairs = list(links) if isinstance(links, Iterable) else [links]
    for link in pairs:
        is_pair = not isinstance(link, str) and isinstance(link, Collection) and len(link) == 2
        if not is_pair or not all(map(pd.api.types.is_hashable, link)):
            raise DataError(
                f"Each link must be a pair of areas, as in [('a', 'b')], not {link!r}. For a table "
                "use Neighbours.from_edges or from_matrix."
            )
    return pairs


class Neighbours:
    """An undirected graph of areas. Build one with the ``from_`` methods.

    Parameters
    ----------
    links : iterable of pairs
        Each pair holds the labels of two areas that are neighbours.
    areas : iterable
        These areas are in the graph even if they have no link.

    Examples
    --------
    >>> graph = Neighbours.from_dict({"a": ["b"], "b": ["a"], "c": []})
    >>> graph.islands
    ['c']
    >>> graph.with_links([("b", "c")]).counts.to_dict()
    {'a': 1, 'b': 2, 'c': 1}
    """

    def __init__(self, links: Iterable[tuple[Any, Any]], areas: Iterable[Any] = ()) -> None:
        ends = [label for link in _checked_pairs(links) for label in link]
        self._labels = Labels.of(pd.Series([*ends, *listed_areas(areas)], dtype=object))
        pairs = self.labels.positions(pd.Series(ends, dtype=object)).reshape(-1, 2)
        if (pairs < 0).any():
            raise DataError("A link has a missing area. Fill it in or remove the link.")
        loops = pairs[:, 0] == pairs[:, 1]
        if loops.any():
            names = self.labels.index[np.unique(pairs[loops, 0])]
            warn(f"Ignored self-links: {few(names)} cannot be its own neighbour.")
        self._directed = np.unique(pairs[~loops], axis=0)
        self._pairs = np.unique(np.sort(self._directed, axis=1), axis=0)

    @classmethod
    def from_edges(cls, table: pd.DataFrame, areas: Iterable[Any] = ()) -> "Neighbours":
        """A graph from a table of links.

        Parameters
        ----------
        table : pandas.DataFrame
            Its first two columns hold each link, once or in both directions. An adjacency matrix is
            recognised, and read as by ``from_matrix``.
        areas : iterable
            These areas are in the graph even if they have no link.
        """
        table = as_pandas(table)
        if isinstance(table, np.ndarray) or sparse.issparse(table):
            raise DataError(
                "The edge list must be a table. Give an adjacency matrix to "
                "Neighbours.from_matrix, and an array of pairs to sae.Neighbours itself."
            )
        edges = Table.of(table, "edge list")
        if is_matrix(table):
            graph = cls.from_matrix(table)
            return cls(graph.edges.itertuples(index=False), [*listed_areas(areas), *graph.areas])
        if table.shape[1] < 2:
            raise DataError("The edge list needs two columns, one for each end of a link.")
        ends = Table(table.iloc[:, :2].set_axis(["from", "to"], axis=1), edges.role)
        graph = cls(zip(ends.complete("from"), ends.complete("to"), strict=True), areas)
        graph._check_further_columns(table.iloc[:, 2:])
        # A list that gives most links both ways was meant to give them all so.
        if len(graph._directed) >= 1.5 * len(graph._pairs):
            graph._warn_of_one_way_links()
        return graph

    @classmethod
    def from_matrix(cls, table: Any, areas: Iterable[Any] | None = None) -> "Neighbours":
        """A graph from a square matrix in which any entry but 0 makes two areas neighbours.

        Parameters
        ----------
        table : pandas.DataFrame or matrix
            A table names its areas in its header, and in its index or first column. Its rows and
            columns are matched by label.
        areas : iterable
            A NumPy or sparse matrix has no labels, so list them here in the order of its rows.
        """
        links, labels = matrix_links(table, areas)
        graph = cls(links, labels)
        # Half a matrix gives each link once, on purpose.
        steps = np.diff(Labels(labels).positions(graph.labels.index)[graph._directed])
        if (steps > 0).any() and (steps < 0).any():
            graph._warn_of_one_way_links()
        return graph

    @classmethod
    def from_dict(cls, neighbours: Mapping[Any, Iterable[Any]]) -> "Neighbours":
        """A graph from each area's list of neighbours.

        Parameters
        ----------
        neighbours : dict
            It maps each area to the list of its neighbours, which is empty for an island.
        """
        if not isinstance(neighbours, Mapping):
            raise DataError(
                "Give a dict of each area's neighbours, as in {'a': ['b'], 'b': ['a']}."
            )
        links = []
        for area, others in neighbours.items():
            if isinstance(others, str) or not isinstance(others, Iterable):
                raise DataError(f"The neighbours of {area!r} must be a list, not {others!r}.")
            # A dict of weights, as from a matrix's to_dict, lists the zeros too.
            links += [(area, b) for b in others if not isinstance(others, Mapping) or others[b]]
        graph = cls(links, neighbours)
        graph._warn_of_one_way_links()
        return graph

    @classmethod
    def from_gal(cls, path: PathLike) -> "Neighbours":
        """A graph from a GeoDa GAL file.

        Parameters
        ----------
        path : path
            This is the file to read. Its labels are read as text.
        """
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"Give the path of a GAL file, not {type(path).__name__}.")
        file = as_path(path)
        try:
            header, _, body = file.read_text(encoding="utf-8-sig").partition("\n")
            declared = int(header.split()[:2][-1])
            words, neighbours = iter(body.split()), {}
            for area in words:
                neighbours[area] = [next(words) for _ in range(int(next(words)))]
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        except UnicodeDecodeError:
            raise DataError(f"{path} is not UTF-8 text. Save the GAL file as UTF-8.") from None
        except (ValueError, IndexError, StopIteration):
            declared, neighbours = -1, {}
        if len(neighbours) != declared:
            raise DataError(f"{path} is not a whole GAL file. Export it again.")
        return cls.from_dict(neighbours)

    @classmethod
    def from_libpysal(cls, graph: Any) -> "Neighbours":
        """A graph from one of libpysal's.

        Parameters
        ----------
        graph : libpysal Graph or W
            Its links are kept, and its weights are ignored.
        """
        if not isinstance(getattr(graph, "neighbors", None), Mapping):
            raise DataError(f"Give a libpysal Graph or W, not {type(graph).__name__}.")
        return cls.from_dict(dict(graph.neighbors))

    @classmethod
    def from_geometry(
        cls,
        boundaries: Any,
        area: str | None = None,
        contiguity: str = "queen",
        *,
        tolerance: float | None = None,
    ) -> "Neighbours":
        """A graph of the polygons that touch. It needs the ``geo`` extra.

        Parameters
        ----------
        boundaries : GeoDataFrame or path
            It holds the areas' polygons.
        area : str
            This column holds the area labels. Without it, a GeoDataFrame's index labels them.
        contiguity : {"queen", "rook"}
            With ``"queen"`` a shared point makes neighbours, and ``"rook"`` needs a shared side.
        tolerance : float
            Gaps up to this width, in the units of the coordinates, are bridged. By default only
            those that rounding may leave are.
        """
        check_choice("contiguity", contiguity, ["queen", "rook"])
        if tolerance is not None:
            check_number("tolerance", tolerance)
            if tolerance < 0:
                raise DataError(f"tolerance={tolerance!r} must be a distance of 0 or more.")
        require("geopandas", "geo")
        from .contiguity import touching_pairs
        from .shapes import area_shapes

        if area is None:
            if not isinstance(boundaries, pd.DataFrame):
                raise DataError("Name the boundary file's column of labels with area=.")
            if boundaries.index.nlevels > 1:
                raise DataError("The index has several levels. Use reset_index() and area=.")
            area = "label" if "label" not in boundaries else "index label"
            boundaries = boundaries.assign(**{area: boundaries.index})
        shapes = area_shapes(boundaries, area)
        pairs = touching_pairs(shapes, contiguity == "rook", tolerance)
        return cls(shapes.index.to_numpy(dtype=object)[pairs], shapes.index)

    def with_links(self, links: Iterable[tuple[Any, Any]]) -> "Neighbours":
        """A new graph with extra links, such as a ferry between two areas.

        Parameters
        ----------
        links : iterable of pairs
            Each pair holds the labels of two areas of the graph, which become neighbours.
        """
        links = _checked_pairs(links)
        unknown = Labels.of([label for link in links for label in link]).absent_from(self.labels)
        if unknown:
            raise DataError(
                f"The graph has no area {few(unknown)}.{near_matches(unknown, self.areas)} "
                "Check the label, or name an island in from_edges(areas=...)."
            )
        return Neighbours([*self.edges.itertuples(index=False), *links], self.areas)

    @property
    def labels(self) -> Labels:
        """The areas, in the form that matches them with another table's."""
        return self._labels

    @property
    def areas(self) -> list[Any]:
        """The labels of all areas."""
        return self.labels.index.tolist()

    @property
    def edges(self) -> pd.DataFrame:
        """Each link once, in the columns ``from`` and ``to``."""
        labels = self.labels.index
        return pd.DataFrame({"from": labels[self._pairs[:, 0]], "to": labels[self._pairs[:, 1]]})

    @property
    def counts(self) -> pd.Series:
        """The number of neighbours of each area."""
        counts = np.bincount(self._pairs.ravel(), minlength=len(self.labels))
        return pd.Series(counts, index=self.labels.index, name="neighbours")

    @property
    def islands(self) -> list[Any]:
        """The areas without neighbours."""
        return self.labels.index[self.counts.to_numpy() == 0].tolist()

    @property
    def components(self) -> list[list[Any]]:
        """The connected sets of areas, largest first. An island is a set of one."""
        count, member = connected_components(self.adjacency(), directed=False)
        sets = [self.labels.index[member == i].tolist() for i in range(count)]
        return sorted(sets, key=len, reverse=True)

    def __repr__(self) -> str:
        islands = f" ({few(self.islands)})" if self.islands else ""
        return (
            f"Neighbours: {len(self.labels):,} areas, {len(self._pairs):,} links, "
            f"{len(self.components)} component(s), {len(self.islands)} island(s){islands}"
        )

    def adjacency(self, areas: Labels | None = None) -> sparse.csr_array:
        """The symmetric 0/1 matrix, in the order of the graph's areas or of a wider set."""
        areas = self.labels if areas is None else areas
        ends: Array = areas.positions(self.labels.index)[self._pairs]
        half = sparse.csr_array((np.ones(len(ends)), ends.T), shape=(len(areas), len(areas)))
        return half + half.T

    def _check_further_columns(self, further: pd.DataFrame) -> None:
        """Look for signs that the first two columns of a table are not its list of links."""
        count = len(self.labels)
        for name, column in further.items():
            found = Labels.of(column.dropna().map(label_key))
            is_text = not pd.api.types.is_numeric_dtype(column)
            known = len(found) - len(found.absent_from(self.labels))
            if known > len(found) / 2 and (is_text or known > 2):
                warn(
                    f"Only the first two columns of the edge list are read, but {name!r} seems to "
                    "hold areas too. Give one link a row, with its two ends first. If that column "
                    "holds weights, drop it."
                )
                return
            if count > 3 and len(self._pairs) == count * (count - 1) // 2 and len(found) > 1:
                raise DataError(
                    f"The edge list has every pair of areas, and {name!r} is not read, which "
                    "would make them all neighbours. Keep only the rows of neighbours."
                )

    def _warn_of_one_way_links(self) -> None:
        given = set(map(tuple, self._directed.tolist()))
        labels = self.labels.index
        lone = [(labels[a], labels[b]) for a, b in sorted(given) if (b, a) not in given]
        if lone:
            warn(f"{len(lone):,} one-way link(s) were made two-way: {few(lone)}.")


def as_neighbours(given: Any) -> Neighbours:
    """The graph for a ``neighbours=`` argument: a graph, a labelled matrix or a list of links."""
    given = as_pandas(given)
    if isinstance(given, Neighbours):
        return given
    if isinstance(given, np.ndarray | list) or sparse.issparse(given):
        return Neighbours.from_matrix(given)
    if isinstance(given, pd.DataFrame) and not hasattr(given, "total_bounds"):
        return Neighbours.from_edges(given)
    raise DataError(
        f"neighbours= takes a graph, a labelled matrix or a table of links, not "
        f"{type(given).__name__}. Build the graph with sae.Neighbours.from_geometry, from_gal, "
        "from_dict or from_libpysal."
    )
