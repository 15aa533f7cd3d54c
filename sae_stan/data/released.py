"""Formulas as release 0.1.0 read them, so that its saved fits keep their own numbers.

That release followed NumPy: ^ was a bitwise XOR, adding conditions gave OR, and whole numbers
wrapped round. A fit's coefficients belong to the columns that it was fitted on.
"""

import ast
import operator
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any

import numpy as np

from ..errors import DataError, warn
from .evaluation import Evaluator
from .syntax import CONTRASTS, Node, function_named
from .values import COMPARE, Labelled, Numbers

_CHANGED = "This fit keeps the meaning that sae-stan 0.1.0 gave its formula"
# Ends the formula of a loaded model whose meaning has changed, so that a refit is known by it.
MARK = "  # as read by 0.1.0"
_in_force: ContextVar[bool] = ContextVar("reading as 0.1.0", default=False)
_SYMBOLS = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.LShift: "lshift",
    ast.RShift: "rshift",
    ast.USub: "neg",
    ast.UAdd: "pos",
    ast.Invert: "invert",
}


def changes_among(notes: Iterable[str]) -> list[str]:
    """The notes which say that a formula means something else today."""
    return list(dict.fromkeys(note for note in notes if note.startswith(_CHANGED)))


@contextmanager
def reading_as_saved(version: str, formula: str) -> Iterator[None]:
    """Read formulas as the fit that this version saved with this formula did."""
    token = _in_force.set(version == "0.1.0" or formula.endswith(MARK))
    try:
        yield
    finally:
        _in_force.reset(token)


def in_force() -> bool:
    return _in_force.get()


def unmarked(formula: str) -> str:
    if formula.endswith(MARK) and not in_force():
        raise DataError(f"Remove {MARK.strip()!r} from the formula, to fit what it means today.")
    return formula.removesuffix(MARK)


def warn_of_change(difference: str) -> None:
    warn(
        f"{_CHANGED}, so its estimates may not be those that you meant. {difference} "
        "Build the model anew and fit it again."
    )


def refuse_unless_saved(message: str) -> None:
    """Refuse a formula, unless a saved fit was made with it."""
    if not in_force():
        raise DataError(message)
    warn_of_change(message)


def parse(text: str) -> Node:
    """The tree under Python's grammar."""
    names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        names[name := f"_quoted_{len(names)}_"] = match[1]
        return name

    def convert(node: Any) -> Node:
        match node:
            case ast.Name():
                return Node("column", value=names.get(node.id, node.id))
            case ast.Constant():
                return Node("constant", value=node.value)
            case ast.List() | ast.Tuple():
                return Node("list", tuple(map(convert, node.elts)))
            case ast.keyword(arg=str()):
                return Node("keyword", (convert(node.value),), node.arg)
            case ast.UnaryOp():
                return Node(_SYMBOLS[type(node.op)], (convert(node.operand),))
            case ast.BinOp():
                return Node(_SYMBOLS[type(node.op)], (convert(node.left), convert(node.right)))
            case ast.Compare(ops=[symbol], comparators=[right]):
                return Node(_SYMBOLS[type(symbol)], (convert(node.left), convert(right)))
            case ast.Attribute() if ast.unparse(node) in CONTRASTS:
                return Node(ast.unparse(node))
            case ast.Call() if function := function_named(ast.unparse(node.func)):
                return Node(function, tuple(map(convert, [*node.args, *node.keywords])))
        raise SyntaxError

    source = re.sub(r"""`([^`]*)`|'[^']*'|"[^"]*\"""", stand_in, text)
    try:
        return convert(ast.parse(source.strip(), mode="eval").body)
    except (SyntaxError, KeyError, ValueError, RecursionError, MemoryError):
        raise DataError(f"The expression {text!r} is not allowed. Fit the model anew.") from None


class ReleasedEvaluator(Evaluator):
    def operate(self, symbol: str, operands: list[Any]) -> Numbers:
        arrays, missing = [], [np.array(False)]
        for x in operands:
            if isinstance(x, Labelled):
                missing.append(x.codes < 0)
                x = x.labels.index.to_numpy(dtype=object)[x.codes]
            elif isinstance(x, Numbers):
                missing.append(np.isnan(x.values))
                x = np.where(missing[-1], 0, x.values).astype(x.kind)
            arrays.append(x)
        if symbol in _SYMBOLS.values():
            result = (COMPARE.get(symbol) or getattr(operator, symbol))(*arrays)
        else:
            # A function's extra argument was NumPy's out=.
            function = getattr(np, symbol)
            result = function(*arrays[: function.nin])
        result = np.asarray(result)
        kind = {"b": bool, "i": int}.get(result.dtype.kind, float)
        return Numbers(np.where(reduce(np.logical_or, missing), np.nan, result.astype(float)), kind)
