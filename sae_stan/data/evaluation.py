"""The one evaluator behind formulas, direct estimates and computed columns."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from .._types import Array
from ..errors import DataError, few, warn
from . import bases
from .columns import Table
from .labels import near_matches
from .syntax import COMPARISONS, CONTRASTS, ELEMENTWISE, TRANSFORMS, Node, columns_in
from .values import (
    Labelled,
    Numbers,
    as_numbers,
    compare,
    holds_numbers,
    read_labels,
    read_numbers,
    used_codes,
)

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_KEEP_WHOLE = ["+", "-", "*", "^", "%%", "%/%", "abs", "floor", "maximum", "minimum"]
_ARGUMENT_COUNTS = {
    "log": range(1, 3),
    "ifelse": range(3, 4),
    "maximum": range(2, 1000),
    "minimum": range(2, 1000),
}


def _logic(symbol: str, left: Array, right: Array) -> Numbers:
    """Three-valued: false & missing is false, and true | missing is true."""
    settling = symbol == "|"
    settled = [~np.isnan(side) & ((side != 0) == settling) for side in (left, right)]
    otherwise = np.where(np.isnan(left) | np.isnan(right), np.nan, not settling)
    return Numbers(np.where(settled[0] | settled[1], settling, otherwise), bool)


def _numbers_like(first: Numbers, table: Table) -> Numbers:
    """A column of numbers in a later table, which must mean what it did in the first."""
    found = read_numbers(table, first.name)
    if first.kind is bool:
        table.refuse(
            ~np.isin(found.values, [0, 1]) & ~np.isnan(found.values),
            first.name,
            "has numbers other than 0 and 1, though it is true or false in the survey",
            "Recode it, with 1 for true and 0 for false.",
        )
    # A float32 0.2 that was widened on the way here is still 0.2.
    with np.errstate(over="ignore"):
        narrowed = found.values.astype(first.precision)
    if found.precision == np.float64 and np.array_equal(narrowed, found.values, equal_nan=True):
        return replace(found, precision=first.precision)
    return found


class Evaluator:
    """Evaluates a tree. What it learns from its first table, it applies to later ones."""

    def __init__(self, tree: Node, name: str) -> None:
        self._tree, self._name = tree, name
        self._first_read: dict[str, Numbers | Labelled] = {}
        self._learnt: dict[Node, dict[str, Any]] = {}

    def __call__(self, table: Table) -> Any:
        """Numbers, labels or a block of columns. Infinite and undefined numbers are refused."""
        run = _Run(self, table, {name: self._read(table, name) for name in columns_in(self._tree)})
        try:
            with np.errstate(all="ignore"):
                result = run.value(self._tree)
        except DataError:
            raise
        except RecursionError:
            raise DataError(f"{self._name[:60]!r}... is too long. Compute it in steps.") from None
        except bases.LIBRARY_ERRORS as error:
            raise DataError(
                f"{self._name!r} cannot be evaluated on the {table.role}: {error} Check its "
                "arguments, and the values of the columns that it uses."
            ) from None
        if isinstance(result, Labelled | bases.Block):
            return result
        result = as_numbers(result)
        values = np.broadcast_to(result.values, len(table)).astype(float)
        table.refuse(
            np.isinf(values) | (np.isnan(values) & run.undefined),
            self._name,
            "is infinite or undefined",
            "Change the transform, or correct those rows.",
        )
        return replace(result, values=values)

    def state(self, node: Node) -> dict[str, Any]:
        return self._learnt.setdefault(node, {})

    def _read(self, table: Table, name: str) -> Numbers | Labelled:
        if name not in self._first_read:
            return self._read_first(table, name)
        first = self._first_read[name]
        if isinstance(first, Numbers):
            return _numbers_like(first, table)
        # The labels keep the first table's order, whatever order this one gives them.
        found = read_labels(table, name)
        labels = first.labels.extended(found.labels)
        codes = np.append(labels.positions(found.labels.index), -1)[found.codes]
        column = Labelled(name, codes, labels, first.ordered, None)
        unseen = labels.index[np.unique(codes[codes >= len(first.labels)])]
        # A factor refuses unseen levels by itself.
        is_factor = Node("column", value=name) in (self._tree, *self._tree.parts[:1])
        if len(unseen) and not (is_factor and self._tree.what in ("column", "C")):
            self._check_unseen(first, column, unseen, table.role)
        return column

    def _read_first(self, table: Table, name: str) -> Numbers | Labelled:
        """Read a column, and remember its type but not its rows."""
        if holds_numbers(table.column(name)):
            numbers = read_numbers(table, name)
            self._first_read[name] = replace(numbers, values=np.empty(0))
            return numbers
        labels = read_labels(table, name)
        self._first_read[name] = replace(labels, codes=used_codes(labels.codes))
        return labels

    def _check_unseen(self, first: Labelled, column: Labelled, unseen: Any, role: str) -> None:
        misspelt = near_matches(unseen, first.labels.index)
        if first.as_numbers() and column.as_numbers() and not first.ordered and not misspelt:
            return
        if first.ordered or misspelt or len(unseen) == len(column.occurring()):
            raise bases.unseen_levels(first.name, unseen, first.labels, (str(first.role), role))
        warn(
            f"{first.name!r} has labels in the {role} that the {first.role} never saw: "
            f"{few(unseen)}. {self._name!r} takes them as they are spelt. If one stands for any "
            f"of {few(first.labels.index, 12)}, spell it alike."
        )

    def operate(self, symbol: str, operands: list[Any]) -> Numbers:
        """Apply an operator, or a function of one row."""
        if symbol in COMPARISONS:
            return compare(symbol, *operands)
        if symbol == "%in%":
            choices = operands[1] if isinstance(operands[1], list) else [operands[1]]
            if not choices or any(np.ndim(getattr(c, "values", 0)) for c in choices):
                raise DataError(f"In {self._name!r}, give %in% a list such as c(1, 2).")
            matches = [compare("==", operands[0], choice) for choice in choices]
            return reduce(lambda a, b: _logic("|", a.values, b.values), matches)
        if symbol == "is.na":
            (x,) = operands
            missing = x.codes < 0 if isinstance(x, Labelled) else np.isnan(as_numbers(x).values)
            return Numbers(np.array(missing, dtype=float), bool)
        numbers = [as_numbers(operand) for operand in operands]
        values, kinds = [x.values for x in numbers], {x.kind for x in numbers}
        if symbol in ("&", "|"):
            return _logic(symbol, *values)
        if symbol == "!":
            return compare("==", numbers[0], Numbers(np.array(0.0)))
        if symbol == "ifelse":
            chosen = np.where(np.isnan(values[0]), np.nan, np.where(values[0] != 0, *values[1:]))
            return Numbers(chosen, float if float in kinds else int)
        if symbol in _ARITHMETIC:
            result = _ARITHMETIC[symbol](*([0.0, *values] if len(values) == 1 else values))
        elif symbol in ("maximum", "minimum"):
            result = reduce(getattr(np, symbol), values)
        elif len(values) == 2:
            result = np.log(values[0]) / np.log(values[1])
        else:
            result = getattr(np, symbol)(values[0])
        missing = reduce(np.logical_or, map(np.isnan, values))
        kind: type = int if symbol in _KEEP_WHOLE and float not in kinds else float
        if kinds == {bool} and symbol in ("*", "maximum", "minimum"):
            kind = bool
        return Numbers(np.where(missing, np.nan, result), kind)


class _Run:
    """One pass over one table."""

    def __init__(self, evaluator: Evaluator, table: Table, columns: dict[str, Any]) -> None:
        self._evaluator, self._table, self._columns = evaluator, table, columns
        # Rows where 0/0 or the like arose. They must not pass for missing answers.
        self.undefined = np.zeros(len(table), dtype=bool)

    def value(self, node: Node) -> Any:
        what = node.what
        if what == "column":
            return self._columns[node.value]
        if what == "constant":
            if node.value is None or isinstance(node.value, str):
                return node.value
            return Numbers(np.array(float(node.value)), type(node.value))
        if what == "list":
            return [self.value(part) for part in node.parts]
        if what in ("C", *TRANSFORMS, *CONTRASTS):
            return self._with_options(node)
        if what == "keyword":
            raise DataError(f"{node.value}= is out of place. Write == to compare.")
        counts = _ARGUMENT_COUNTS.get(what, range(1, 2))
        if what in ("I", "ifelse", "is.na", *ELEMENTWISE) and len(node.parts) not in counts:
            raise DataError(
                f"{what}() cannot take {len(node.parts)} argument(s). Give it {counts[0]}."
            )
        if what == "ifelse":
            return self._choice(node)
        parts = node.parts
        if what == "log" and len(parts) == 2 and parts[1][::2] == ("keyword", "base"):
            parts = (parts[0], *parts[1].parts)
        operands = [self.value(part) for part in parts]
        if what == "I":
            return operands[0]
        result = self._evaluator.operate(what, operands)
        self._note_undefined(result, operands)
        return result

    def _choice(self, node: Node) -> Numbers:
        """ifelse(), where 0/0 does no harm in the branch that a row does not take."""
        condition = as_numbers(self.value(node.parts[0]))
        branches = []
        taken = (np.abs(condition.values) > 0, condition.values == 0)
        for part, rows in zip(node.parts[1:], taken, strict=True):
            run = _Run(self._evaluator, self._table, self._columns)
            branches.append(run.value(part))
            self.undefined |= run.undefined & rows
        if any(isinstance(branch, str) for branch in branches):
            raise DataError(
                "ifelse() gives numbers, not labels. Give the classes numbers, as in "
                "C(ifelse(age < 65, 1, 2)). The name of a column goes in `backticks`."
            )
        return self._evaluator.operate("ifelse", [condition, *branches])

    def _note_undefined(self, result: Numbers, operands: list[Any]) -> None:
        arisen = np.isnan(result.values)
        for x in operands:
            if isinstance(x, Numbers | Labelled):
                arisen = arisen & (x.codes >= 0 if isinstance(x, Labelled) else ~np.isnan(x.values))
        self.undefined |= arisen

    def _with_options(self, node: Node) -> Any:
        plain = [part for part in node.parts if part.what != "keyword"]
        named = {p.value: self._option(p.parts[0]) for p in node.parts if p.what == "keyword"}
        if any(name.startswith("_") for name in named):
            raise DataError(f"{node.what}() has no option that starts with '_'. Remove it.")
        if node.what in CONTRASTS:
            return bases.contrast(node.what, *map(self._option, plain), **named)
        if not plain or not columns_in(plain[0]):
            raise DataError(f"{node.what}() needs a column first. Write == to compare.")
        value, options = self.value(plain[0]), [self._option(part) for part in plain[1:]]
        state = self._evaluator.state(node)
        if node.what == "C":
            return bases.coded(bases.categorical(value, self._table, state), *options, **named)
        result = bases.transform(node.what, value, state, *options, **named)
        if isinstance(result, Numbers):
            self._note_undefined(result, [value])
        return result

    def _option(self, node: Node) -> Any:
        if names := columns_in(node):
            raise DataError(f"An option cannot be the column {names[0]!r}. Put a label in quotes.")
        if node.what == "list":
            return [self._option(part) for part in node.parts]
        value = self.value(node)
        if not isinstance(value, Numbers):
            return value
        number = float(value.values)
        return value.kind(number) if number.is_integer() else number
