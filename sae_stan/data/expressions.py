"""An expression over the columns of a table: its name, its columns and its values."""

import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.algos.sanitize_tokens import sanitize_python_code

from ..errors import DataError, collect_notes, warn
from . import released
from .bases import Block
from .columns import Table
from .evaluation import Evaluator
from .syntax import TRANSFORMS, Node, columns_in, parse
from .values import Labelled, Numbers

_UNREADABLE = (SyntaxError, ValueError, IndexError, RecursionError, MemoryError)


def _name(text: str, tree: Node) -> str:
    """Formulaic's spelling, unless its tidying of brackets would say something else."""
    # Python's parser warns of a backslash, and of a number that touches a word.
    if not re.search(r"\\|\d\.?(and|or|i[fns]|not|else|for)\b", text):
        try:
            tidy = sanitize_python_code(text)
            if repr(parse(tidy)) == repr(tree):
                return tidy
        except _UNREADABLE:
            pass
    return text


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, Numbers) and isinstance(new, Numbers):
        return bool(np.allclose(old.values, new.values, rtol=1e-12, atol=0, equal_nan=True))
    if isinstance(old, Block) and isinstance(new, Block):
        a, b = (getattr(x.content, "__wrapped__", x.content) for x in (old, new))
        return pd.DataFrame(a).equals(pd.DataFrame(b))
    return isinstance(old, Labelled) and isinstance(new, Labelled)


def _learns(tree: Node) -> bool:
    """Whether a row's value depends on the other rows."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if node.what in TRANSFORMS:
            return True
        waiting.extend(node.parts)
    return False


def _are_codes(labels: Labelled, numbers: Numbers) -> bool:
    """Whether labels such as '01', or '1.1' beside '1.10', would be spoilt as numbers."""
    found = labels.occurring()
    merged = pd.Series(numbers.values).nunique() < len(found)
    return merged or any(re.match(r"0\d", str(label)) for label in found)


class Expression:
    """Expressions come from files too, so they can use only columns and listed functions."""

    def __init__(self, text: str, is_column: bool = False) -> None:
        self._text = text if is_column else text.strip()
        self._as_released = released.in_force() and not is_column
        if is_column:
            self.tree, self.name = Node("column", value=text), text
        elif self._as_released:
            self.tree, self.name = released.parse(text), sanitize_python_code(self._text)
        else:
            self.tree = parse(text)
            self.name = _name(self._text, self.tree)
        self.columns = columns_in(self.tree)

    def learn(self, table: Table) -> tuple[Any, Evaluator]:
        """The value on a table, and the evaluator that gives the like on another."""
        if not self._as_released:
            evaluator = Evaluator(self.tree, self.name)
            return evaluator(table), evaluator
        evaluator = released.ReleasedEvaluator(self.tree, self.name)
        old = evaluator(table)
        try:
            with collect_notes(quiet=True):
                today = Evaluator(parse(self._text), self.name)
                new = today(table)
        except DataError as error:
            released.warn_of_change(f"{self._text!r} is now refused: {error}")
            return old, evaluator
        if _same(old, new):
            return old, today
        released.warn_of_change(f"{self._text!r} now follows R and Stata, and has other values.")
        return old, evaluator

    def column(self, table: Table) -> pd.Series:
        """One value a row, missing where it is unknown."""
        if self.tree.what == "column":
            return table.column(self.tree.value)
        if table.role == "population" and _learns(self.tree):
            warn(
                f"{self.name!r} is centred or scaled by the population's own rows, so it does not "
                "match a column computed from the survey's, and estimates that use it are wrong. "
                "Put the transform in the formula, which applies the survey's values to both."
            )
        value = self.learn(table)[0]
        if isinstance(value, Labelled):
            if (numbers := value.as_numbers()) is None or _are_codes(value, numbers):
                return table.column(value.name)
            value = numbers
        if isinstance(value, Block):
            raise DataError(f"{self.name!r} must be one number a row. Leave out C() or the basis.")
        return pd.Series(value.values, index=table.frame.index)
