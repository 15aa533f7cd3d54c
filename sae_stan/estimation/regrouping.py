"""Adding the draws of fine groups, or of a census's batches, into larger groups."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import indicators
from .._parallel import chunks, map_in_order
from .._types import Array
from .._units import Units
from ..data.columns import Table
from ..data.labels import row_codes
from ..data.totals import adder
from ..errors import few, warn
from .draws import GroupDraws
from .request import is_empty

BINS = 250  # a multiple of five, so that the quintiles fall between bins
_BATCHES_HELD = 8
_FEW_UNITS = 500


def coarser(labels: pd.DataFrame, by: Sequence[str]) -> tuple[Array, pd.DataFrame]:
    """Each row's group, and those groups' labels."""
    code, first = row_codes(map(Table(labels, "population").codes, by or (None,)))
    return code, labels[list(by)].iloc[first].reset_index(drop=True)


def _merged_bins(drawn: GroupDraws, members: Array) -> Array:
    assert drawn.bins is not None
    bins, weights = drawn.bins, np.repeat(drawn.N[members], BINS)

    def merged(draws: slice) -> Array:
        return Units(np.hstack(list(bins[members, draws])), weights).bins(BINS)

    if len(members) == 1:
        return bins[members[0]]
    return np.vstack(list(map_in_order(merged, chunks(bins.shape[1], len(weights)))))


def regrouped(drawn: GroupDraws, by: Sequence[str], indicator: indicators.Indicator) -> GroupDraws:
    code, labels = coarser(drawn.labels, by)
    n, size = np.bincount(code, drawn.n), np.bincount(code, drawn.N)
    if len(labels) == len(code):
        order = np.argsort(code)
        exact = None if drawn.exact is None else tuple(each[order] for each in drawn.exact)
        bins = None if drawn.bins is None else drawn.bins[order]
        return GroupDraws(drawn.values[order], labels, n, size, drawn.categories, exact, bins)
    share = np.ones(len(code)) if indicator == indicators.total else drawn.N / size[code]
    values = adder(code, share)[1] @ drawn.values.reshape(len(code), -1)
    values, bins = values.reshape(-1, *drawn.values.shape[1:]), None
    if drawn.bins is not None:
        members = [np.flatnonzero(code == group) for group in range(len(labels))]
        bins = np.stack([_merged_bins(drawn, each) for each in members])
        for group in np.flatnonzero((np.bincount(code) > 1) & ~is_empty(size)):
            values[group] = indicator.of_units(Units(bins[group], are_bins=True))
    return GroupDraws(values, labels, n, size, drawn.categories, bins=bins)


def _end_to_end(pieces: Sequence[GroupDraws]) -> GroupDraws:
    def joined(name: str) -> Array:
        return np.concatenate([getattr(piece, name) for piece in pieces])

    exact = [piece.exact for piece in pieces if piece.exact is not None]
    return GroupDraws(
        joined("values"),
        pd.concat([piece.labels for piece in pieces], ignore_index=True),
        joined("n"),
        joined("N"),
        pieces[0].categories,
        tuple(map(np.concatenate, zip(*exact, strict=True))) if len(exact) == len(pieces) else None,
        None if pieces[0].bins is None else joined("bins"),
    )


def combined(
    batches: Iterable[list[GroupDraws]],
    groupings: Sequence[Sequence[str]],
    chosen: Sequence[indicators.Indicator],
) -> list[GroupDraws]:
    """Each batch has one result for each grouping and indicator, and so has the whole."""
    pairs = [(by, indicator) for by in groupings for indicator in chosen]
    held: list[list[GroupDraws]] = [[] for _ in pairs]
    for batch in batches:
        for pieces, piece, pair in zip(held, batch, pairs, strict=True):
            pieces.append(piece)
            if piece.bins is not None and len(pieces) > _BATCHES_HELD:
                pieces[:] = [regrouped(_end_to_end(pieces), *pair)]
    found = [regrouped(_end_to_end(held.pop(0)), *pair) for pair in pairs]
    for drawn, (_, indicator) in zip(found, pairs, strict=True):
        if drawn.bins is not None and (is_small := drawn.N < _FEW_UNITS).any():
            names = few(" / ".join(map(str, row)) for row in drawn.labels[is_small].to_numpy())
            warn(
                f"The {indicator} of groups with under {_FEW_UNITS} units ({names}) is only rough "
                "when a census goes in batches. Pass the census as a table, with no executor."
            )
    return [replace(drawn, bins=None) for drawn in found]
