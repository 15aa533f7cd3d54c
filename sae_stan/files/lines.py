"""One pass over the bytes of a large text file: where its lines end, and what is on them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._parallel import map_in_order
from .._types import Array

_BLOCK = 2**18  # bytes; small enough to stay in the processor's cache
_QUOTE, _RETURN, _NEWLINE, _ZERO = b'"\r\n0'


@dataclass(frozen=True)
class Lines:
    """The lines of a file, counted from 0. A quoted line break does not end one."""

    data: bytes
    bounds: Array  # line i is data[bounds[i] : bounds[i + 1]]
    widths: Array  # the number of fields
    has_content: Array  # more than delimiters
    code_lines: Array  # where a field such as 007 or 1E3 stands, which pandas takes for a number
    code_fields: Array

    def joined(self, wanted: Array, first: int = 0) -> bytes:
        """The lines that a mask picks, where the mask begins at line `first`."""
        edges = first + np.flatnonzero(np.diff(wanted, prepend=False, append=False))
        view = memoryview(self.data)
        return b"".join(view[start:end] for start, end in self.bounds[edges].reshape(-1, 2))


def _code_positions(block: Array, delimiter: int) -> Array:
    """Leading zeros, and exponents without a sign."""
    # The block ends in a line break, so position -1 stands for the one before it.
    digit = block - _ZERO < 10
    starts_digits = (block[:-1] == _ZERO) & digit[1:]
    starts_digits[1:] &= (block[:-2] < ord(".")) | (block[:-2] == delimiter)
    zeros = np.flatnonzero(starts_digits)
    before = block[zeros - 1]
    # Spaces, quotes, line breaks and signs sort below the point, and so does a decimal comma.
    in_number = (before == ord(",")) | (before > _QUOTE) & (block[zeros - 2] | 32 == ord("e"))
    zeros = zeros[(before == delimiter) | ~in_number]

    letters = np.flatnonzero((block[1:] | 32 == ord("e")) & digit[:-1]) + 1
    is_signed = (block[letters + 1] == ord("-")) | (block[letters + 1] == ord("+"))
    return np.concatenate([zeros, letters[~is_signed]])


def _quotes_are_regular(block: Array, quotes: Array, delimiter: int) -> bool:
    """Whether quotes only surround whole fields, so that counting them tells inside from out."""
    # The block ends in a line break, so position -1 stands for the one before it.
    neighbours = np.concatenate([block[quotes[::2] - 1], block[quotes[1::2] + 1]])
    allowed = np.zeros(256, bool)
    allowed[[delimiter, _QUOTE, _RETURN, _NEWLINE]] = True
    return bool(allowed[neighbours].all())


def _block_end(data: bytes, start: int) -> int:
    """The end of a line some way on, or 0 if a quote stays open for long."""
    end = data.find(b"\n", min(start + _BLOCK, len(data) - 1)) + 1
    quotes = data.count(b'"', start, end) if data.find(b'"', start, end) >= 0 else 0
    while quotes % 2:
        last, end = end, data.find(b"\n", end) + 1
        if not start < end < start + 8 * _BLOCK:
            return 0
        quotes += data.count(b'"', last, end)
    return end


def _scan_block(data: bytes, start: int, end: int, delimiter: int) -> list[Array] | None:
    """The facts of Lines for one block, whose own lines are counted from 0."""
    block = np.frombuffer(data, np.uint8, end - start, start)
    if ((block[:-1] == _RETURN) & (block[1:] != _NEWLINE)).any():
        return None
    is_break, is_quote = (block == delimiter) | (block == _NEWLINE), block == _QUOTE
    if is_quote.any():
        if not _quotes_are_regular(block, np.flatnonzero(is_quote), delimiter):
            return None
        is_break &= ~np.logical_xor.accumulate(is_quote)
    breaks = np.flatnonzero(is_break)
    last_fields = np.flatnonzero(block[breaks] == _NEWLINE)
    ends, widths = breaks[last_fields], np.diff(last_fields, prepend=-1)
    has_content = np.diff(ends, prepend=-1) > widths + (block[ends - 1] == _RETURN)

    codes = np.searchsorted(breaks, _code_positions(block, delimiter))
    code_lines = np.repeat(np.arange(len(ends)), widths)[codes] if len(codes) else codes
    code_fields = codes - (last_fields - widths + 1)[code_lines]
    return [start + ends + 1, widths.astype(np.int32), has_content, code_lines, code_fields]


def scan_lines(data: bytes, delimiter: int) -> Lines | None:
    """None if stray quotes or carriage returns make the lines a matter of interpretation."""
    data = data if data.endswith(b"\n") else data + b"\n"
    edges = [0]
    while edges[-1] < len(data):
        edges.append(_block_end(data, edges[-1]))
        if not edges[-1]:
            return None
    parts, lines = [], 0
    for part in map_in_order(lambda span: _scan_block(data, *span, delimiter), pairwise(edges)):
        if part is None:
            return None
        line_ends, widths, has_content, code_lines, code_fields = part
        parts.append((line_ends, widths, has_content, lines + code_lines, code_fields))
        lines += len(line_ends)
    line_ends, *facts = map(np.concatenate, zip(*parts, strict=True))
    return Lines(data, np.append(0, line_ends), *facts)
