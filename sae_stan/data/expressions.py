"""What a formula may compute. Formulas come from files too, so they must not run other code."""

import ast
import re
from types import SimpleNamespace

import numpy as np

from ..errors import DataError

_NUMPY = ["abs", "exp", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt"]
_FORMULAIC = ["C", "I", "bs", "center", "cr", "poly", "scale", "standardize"]
_CONTRASTS = ["treatment", "sum", "helmert"]
_CALLS = {
    *_NUMPY,
    *_FORMULAIC,
    "Treatment",
    *(f"np.{name}" for name in _NUMPY),
    *(f"contr.{name}" for name in _CONTRASTS),
}
_PLAIN_NODES = (
    ast.BinOp,
    ast.UnaryOp,
    ast.Compare,
    ast.List,
    ast.Tuple,
    ast.keyword,
    ast.Constant,
    ast.operator,
    ast.unaryop,
    ast.cmpop,
    ast.Load,
)

_functions = {name: getattr(np, name) for name in _NUMPY}
CONTEXT = {**_functions, "np": SimpleNamespace(**_functions)}


def columns_of(expression: str) -> list[str]:
    """The columns that an expression reads. Anything but listed transforms is refused."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match.group(1) is None:
            return match.group(0)
        name = f"_quoted_{len(quoted)}_"
        quoted[name] = match.group(1)
        return name

    refusal = DataError(
        f"The formula term {expression!r} is not allowed. A formula may use columns, numbers, "
        f"arithmetic, comparisons and these transforms: {', '.join(_FORMULAIC + _NUMPY)}. "
        "Put `backticks` around a column name with dots or spaces, and compute anything "
        "else as a new column."
    )
    # Formulaic finds backticks with its own scanner; these could make the two disagree.
    strings = re.findall(r"""'[^']*'|"[^"]*\"""", re.sub(r"`[^`'\"]*`", "", expression))
    if "\\" in expression or "\n" in expression or any("`" in text for text in strings):
        raise refusal
    try:
        source = re.sub(r"""`([^`]*)`|'[^']*'|"[^"]*\"""", stand_in, expression)
        tree = ast.parse(source.strip(), mode="eval")
    except (SyntaxError, RecursionError):
        raise refusal from None

    found: list[str] = []

    def visit(node: ast.AST) -> None:
        if isinstance(node, ast.Name):
            found.append(quoted.get(node.id, node.id))
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in _CALLS:
            for argument in (*node.args, *node.keywords):
                visit(argument)
        elif isinstance(node, ast.Attribute | ast.Call):
            if ast.unparse(node) not in _CALLS:
                raise refusal
        elif isinstance(node, _PLAIN_NODES):
            for child in ast.iter_child_nodes(node):
                visit(child)
        else:
            raise refusal

    visit(tree.body)
    if not found:
        raise refusal
    return found
