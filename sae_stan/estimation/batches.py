"""A census sorted into batches of whole areas, so that one batch at a time is in memory."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table, is_missing
from ..data.labels import Labels, row_codes
from ..data.limits import AREAS, check_limit
from ..errors import DataError, require
from ..files.census import CensusFiles, Kind

BATCH_ROWS = 250_000
_MOST_BATCHES = 500  # each has a file open while the census is sorted
_OUTLINE_ROWS, _LEAST_OUTLINED = 50_000, 10
OUTLINE_SIZE = "\0size"


@dataclass(frozen=True)
class Batches:
    count: int
    read: Callable[[int], pd.DataFrame]


def _assign(counts: Mapping[Any, int], area: str) -> tuple[Labels, Array]:
    """The areas in order, and the batch of each."""
    check_limit(len(counts), 10 * AREAS, "The number of areas", f"Is {area!r} a household's id?")
    areas = Labels.of(pd.Series(list(counts), dtype=object))
    rows = np.bincount(
        areas.positions(pd.Series(list(counts), dtype=object)), list(counts.values())
    )
    room = max(BATCH_ROWS, rows.sum() / _MOST_BATCHES)
    return areas, np.unique((rows.cumsum() - 1) // room, return_inverse=True)[1]


def table_in_batches(table: Table, area: str) -> Batches:
    column = table.complete(area)
    areas, batch_of = _assign(column.value_counts().loc[lambda rows: rows > 0].to_dict(), area)
    batch = batch_of[areas.positions(column)]
    return Batches(int(batch_of.max()) + 1, lambda number: table.frame[batch == number])


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers become integers again, as labels need."""
    whole = [
        k
        for k, x in frame.items()
        if x.dtype == float and (np.rint(x) == x).all() and (x.abs() < 2**53).all()
    ]
    return frame.astype(dict.fromkeys(whole, np.int64))


@contextmanager
def files_in_batches(
    files: CensusFiles, kinds: Mapping[str, Kind | None], area: str
) -> Iterator[Batches]:
    """The needed columns are copied once to a temporary folder, batch by batch."""
    arrow, counts = require("pyarrow", "files"), Counter[Any]()
    for piece in files.pieces({area: kinds[area]}):
        counts.update(piece[area].to_pandas().value_counts(dropna=False).to_dict())
    if not counts:
        raise DataError(f"{files.path} has no rows. Check the path.")
    if is_missing(pd.Series(list(counts), dtype=object, name=area)).any():
        raise DataError(f"{area!r} in {files.path} has missing values. Fill them in.")
    areas, batch_of = _assign(counts, area)

    with tempfile.TemporaryDirectory(prefix="sae-stan-") as folder:
        try:
            _sort_into(
                Path(folder),
                files.pieces(kinds),
                lambda piece: batch_of[areas.positions(piece[area].to_pandas())],
            )
        except OSError as error:
            raise DataError(
                f"The census could not be sorted by area in {folder}: {error}. Free some space "
                "there, or name another temporary folder in TMPDIR."
            ) from None

        def read(number: int) -> pd.DataFrame:
            parts = []
            for path in sorted(Path(folder).glob(f"{number}-*")):
                with arrow.OSFile(str(path)) as source:
                    parts.append(arrow.ipc.open_stream(source).read_all())
            return _tidy(arrow.concat_tables(parts, promote_options="permissive").to_pandas())

        yield Batches(int(batch_of.max()) + 1, read)


def _sort_into(folder: Path, pieces: Iterator[Any], batch_of: Callable[[Any], Array]) -> None:
    """Files may differ in the width of their numbers, so each layout has files of its own."""
    arrow, writers, layouts = require("pyarrow", "files"), dict[str, Any](), dict[Any, int]()
    with ExitStack() as open_files:
        for piece in pieces:
            batch, layout = batch_of(piece), layouts.setdefault(piece.schema, len(layouts))
            piece, ends = piece.take(np.argsort(batch, kind="stable")), np.bincount(batch).cumsum()
            for number, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
                if end == start:
                    continue
                if (name := f"{number}-{layout}") not in writers:
                    sink = open_files.enter_context(arrow.OSFile(str(folder / name), "wb"))
                    writers[name] = open_files.enter_context(
                        arrow.ipc.new_stream(sink, piece.schema)
                    )
                writers[name].write_table(piece.slice(start, end - start))


def outline_of(batches: Batches, keys: list[str], size: str | None) -> Table:
    """Some rows of each combination of `keys`, with sizes that add up to that combination's.

    The guards look at these, and a survey's weights are set against them.
    """
    parts = []
    for number in range(batches.count):
        table = Table(batches.read(number), "population")
        sizes, area = table.sizes(size), table.codes(keys[0])
        group = row_codes(map(table.codes, keys))[0]
        per_area = max(_LEAST_OUTLINED, _OUTLINE_ROWS / batches.count / (area.max() + 1))
        rows = np.bincount(group)[group]
        kept_rows = np.ceil(per_area * rows / np.bincount(area)[area])
        # A fixed shuffle, with the rows that have no units last.
        order = np.argsort(np.random.default_rng(0).random(len(group)) + (sizes == 0))
        place = np.empty(len(group), int)
        place[order] = pd.Series(group[order]).groupby(group[order]).cumcount()
        kept = place < kept_rows
        scale = np.bincount(group, sizes) / np.maximum(np.bincount(group, sizes * kept), 1e-300)
        parts.append(table.frame[kept].assign(**{OUTLINE_SIZE: (sizes * scale[group])[kept]}))
    return Table(pd.concat(parts, ignore_index=True), "population")
