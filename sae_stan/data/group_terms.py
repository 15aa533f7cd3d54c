"""The terms of a formula that are written (effects | grouping), as in lme4."""

import re
from dataclasses import dataclass

from ..errors import DataError
from .terms import Masked

_NAME = r"`[^`]*`|[\w.]+"
_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""


@dataclass(frozen=True)
class GroupTerm:
    written: str
    effects: str  # the part before the bar, such as "1 + x"
    columns: tuple[str, ...]
    independent: bool  # written with two bars


def _groupings(text: str, written: str) -> list[tuple[str, ...]]:
    """a:b is one grouping; a/b is two, a and a:b."""
    if not re.fullmatch(rf"\s*({_NAME})(\s*[:/]\s*({_NAME}))*\s*", text) or "_call_" in text:
        raise DataError(
            f"In {written}, name a column after the bar, or several as a:b or a/b. The column "
            "may hold numbers or text; make any other grouping a column first."
        )
    groupings: list[tuple[str, ...]] = []
    columns: list[str] = []
    for piece in re.findall(rf"{_NAME}|/", text):
        if piece == "/":
            groupings.append(tuple(columns))
        elif piece.strip("`") not in columns:
            columns.append(piece.strip("`"))
    return [*groupings, tuple(columns)]


def _spans_with_a_bar(bare: str) -> list[tuple[int, int]]:
    """The outermost brackets that hold a bar."""
    spans, depth, start = [], 0, 0
    for at, character in enumerate(bare):
        if character == "(":
            start, depth = start if depth else at, depth + 1
        elif character == ")":
            depth -= 1
            if depth == 0 and "|" in bare[start:at]:
                spans.append((start, at + 1))
    return spans


def split_group_terms(right: str, masked: Masked) -> tuple[str, list[GroupTerm]]:
    """The masked right side of a formula without its group terms, and those terms."""
    bare = re.sub(_QUOTED, lambda found: "x" * len(found[0]), right)
    terms: list[GroupTerm] = []
    for start, stop in reversed(_spans_with_a_bar(bare)):
        written = masked.restored(right[start:stop])
        before, after = bare[:start].rstrip(), bare[stop:].lstrip()
        bars = re.fullmatch(r"\(([^|]*[^|\s]\s*)(\|\|?)([^|]+)\)", bare[start:stop])
        if bars is None or before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
            raise DataError(
                f"Cannot read {written} where it stands. Add each group term on its own, as in "
                "y ~ x + (1 | g). For 'or', write I(a | b)."
            )
        effects, grouping = (right[start:stop][slice(*bars.span(i))] for i in (1, 3))
        terms[:0] = [
            GroupTerm(written, masked.restored(effects).strip(), columns, bars[2] == "||")
            for columns in _groupings(grouping, written)
        ]
        # Formulas have an intercept anyway, so a leading term can give way to a 1.
        right = right[: len(before) - 1] + right[stop:] if before else "1" + right[stop:]
        bare = bare[: len(before) - 1] + bare[stop:] if before else "1" + bare[stop:]
    return right, terms
