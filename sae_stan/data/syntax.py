"""Reading an expression into a tree, with R's precedence. The text is never run as code."""

import re
from typing import Any, NamedTuple

from ..errors import DataError

ELEMENTWISE = ["abs", "exp", "floor", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt"]
TRANSFORMS = ["bs", "center", "cr", "poly", "scale", "standardize"]
CONTRASTS = ["contr.treatment", "contr.sum", "contr.helmert", "Treatment"]
COMPARISONS = ["==", "!=", "<", "<=", ">", ">="]
_FUNCTIONS = ["C", "I", "ifelse", "is.na", *TRANSFORMS, *ELEMENTWISE]
_ALIASES = {"ln": "log", "pmax": "maximum", "pmin": "minimum"}
_ALIASES |= {f"np.{name}": name for name in ELEMENTWISE}
_ADVICE = {
    "factor": "Write C(x) for a factor.",
    "as.factor": "Write C(x) for a factor.",
    "max": "Write maximum(a, b) for the larger in each row.",
    "min": "Write minimum(a, b) for the smaller in each row.",
    "missing": "Write is.na(x).",
    "inlist": "Write x %in% c(1, 2).",
    "inrange": "Write a <= x <= b.",
    "cond": "Write ifelse(condition, a, b).",
    "relevel": "Write C(x, Treatment('label')) to choose the base level.",
    "cbind": "Make the response the number of yes answers, and give BinaryModel its trials=.",
    "offset": "A formula takes no offset, and as a plain term it would get a coefficient of its "
    "own. Subtract it from a continuous response, as in I(y - z), or give CountModel its "
    "exposure=, which is not logged.",
}
_CONSTANTS = {"True": True, "TRUE": True, "False": False, "FALSE": False, "None": None}
_SPELLINGS = {"**": "^", "%": "%%", "//": "%/%", "&&": "&", "and": "&", "||": "|", "or": "|"}
_SPELLINGS |= {"~=": "!=", "in": "%in%"}

_OR, _AND, _NOT, _COMPARE, _ADD, _MULTIPLY, _SPECIAL, _SIGN, _POWER = range(1, 10)
# Python's spellings keep Python's precedence: a * b % c is (a * b) % c, but R's %% binds first.
_PRECEDENCE = {
    **dict.fromkeys(["|", "||", "or"], _OR),
    **dict.fromkeys(["&", "&&", "and"], _AND),
    **dict.fromkeys([*COMPARISONS, "~=", "in"], _COMPARE),
    **dict.fromkeys(["+", "-"], _ADD),
    **dict.fromkeys(["*", "/", "%", "//"], _MULTIPLY),
    **dict.fromkeys(["%%", "%/%", "%in%"], _SPECIAL),
    **dict.fromkeys(["^", "**"], _POWER),
}
_TOKEN = re.compile(
    r"""`[^`]+`|'[^'\\]*'|"[^"\\]*"|%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!~]="""
    r"|(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.])"
    r"|[^\s`'\"!-\-/:-@\[-^{-~]+|\S"
)
_NUMBER = re.compile(r"([0-9]+(_[0-9]+)*(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MOST_TOKENS = 2_000
_TEST_FOR_MISSING = "Nothing can be compared with a missing value. Write is.na(x) or !is.na(x)."


class Node(NamedTuple):
    """An operator, a function, or one of "column", "constant", "list" and "keyword"."""

    what: str
    parts: tuple["Node", ...] = ()
    value: Any = None


def operations_in(tree: Node) -> set[str]:
    found, waiting = set(), [tree]
    while waiting:
        node = waiting.pop()
        found.add(node.what)
        waiting.extend(node.parts)
    return found


def columns_in(tree: Node) -> list[str]:
    found, waiting = [], [tree]
    while waiting:
        node = waiting.pop()
        if node.what == "column":
            found.append(node.value)
        waiting.extend(reversed(node.parts))
    return list(dict.fromkeys(found))


def quoted(name: str) -> str:
    """A column's name as an expression must spell it."""
    reserved = name in (*_CONSTANTS, *_PRECEDENCE, *CONTRASTS, "not", "NA")
    return name if name.isidentifier() and not reserved else f"`{name}`"


def function_named(name: str) -> str | None:
    name = _ALIASES.get(name, name)
    return name if name in (*_FUNCTIONS, *CONTRASTS) else None


def _is_or_lists_missing(node: Node) -> bool:
    if node.what == "list":
        return any(map(_is_or_lists_missing, node.parts))
    return node.what == "constant" and (node.value is None or node.value != node.value)


def parse(text: str) -> Node:
    parser = _Parser(text)
    try:
        tree = parser.expression(_OR)
    except RecursionError:
        raise parser.refusal("It is nested too deeply. Compute it in steps.") from None
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text if len(text) <= 200 else f"{text[:200]}..."
        self._tokens = ["", *reversed(_TOKEN.findall(text))]
        if len(self._tokens) > _MOST_TOKENS:
            raise self.refusal("It is too long. Compute it in steps.")

    def refusal(self, advice: str) -> DataError:
        return DataError(f"The expression {self._text!r} is not allowed. {advice}")

    @property
    def _next(self) -> str:
        return self._tokens[-1]

    def _accept(self, token: str) -> bool:
        found = self._next == token
        if found and token:
            self._tokens.pop()
        return found

    def _unexpected(self, token: str) -> DataError:
        if token == "=":
            return self.refusal("Write == to compare, or one of <=, >= and !=.")
        if token == ".":
            return self.refusal("A lone '.' means nothing here. For a missing value use is.na(x).")
        if token == ":":
            return self.refusal("Write a range as 1 <= x <= 3, or list its values in c().")
        if token == "not":
            return self.refusal("Put the negation first, as in !(x %in% c(1, 2)).")
        if not token:
            return self.refusal("It ends too soon. Check its brackets and its last operator.")
        return self.refusal(
            f"{token[:40]!r} is out of place. Put `backticks` around a column name with spaces "
            "or signs, and 'quotes' around a label."
        )

    def expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._unexpected(self._next)

    def expression(self, least: int) -> Node:
        return self._continued(self._operand(least), least)

    def _continued(self, left: Node, least: int) -> Node:
        while (level := _PRECEDENCE.get(self._next, 0)) >= least:
            if level == _COMPARE:
                left = self._comparisons(left)
                if left.what in ("==", "!=") and left.parts[1].what == "constant":
                    self._refuse_bare_alternative()
                continue
            symbol = self._symbol()
            left = self._joined(
                symbol, left, self.expression(_SIGN if level == _POWER else level + 1)
            )
        return left

    def _refuse_bare_alternative(self) -> None:
        """x == 1 | 2 is true in every row, which nobody means."""
        if _PRECEDENCE.get(self._next) not in (_OR, _AND) or len(self._tokens) < 3:
            return
        after, operand = self._tokens[-3:-1]
        is_constant = _NUMBER.fullmatch(operand) or operand[0] in "'\""
        if is_constant and _PRECEDENCE.get(after, 0) <= _AND:
            raise self.refusal(
                f"{operand} alone is no condition. Repeat the column, as in x == 1 | x == 2, or "
                "write x %in% c(1, 2)."
            )

    def _joined(self, symbol: str, left: Node, right: Node) -> Node:
        if symbol in (*COMPARISONS, "%in%") and any(map(_is_or_lists_missing, (left, right))):
            raise self.refusal(_TEST_FOR_MISSING)
        return Node(symbol, (left, right))

    def _symbol(self) -> str:
        token = self._tokens.pop()
        return _SPELLINGS.get(token, token)

    def _comparisons(self, left: Node) -> Node:
        """One comparison, or a range such as 18 <= age < 65."""
        links = []
        while _PRECEDENCE.get(self._next) == _COMPARE:
            symbol = self._symbol()
            links.append(self._joined(symbol, left, left := self.expression(_ADD)))
        if len(links) > 1 and {link.what[0] for link in links} not in ({"<"}, {">"}):
            raise self.refusal("Join its comparisons with & or |, or put brackets around one.")
        if len(links) > 2:
            raise self.refusal("A range has two ends. Join further comparisons with &.")
        return links[0] if len(links) == 1 else Node("&", tuple(links))

    def _negation(self, symbol: str, least: int) -> Node:
        operand = self.expression(_SIGN)
        level = _PRECEDENCE.get(self._next, 0)
        if level == _COMPARE and least <= _COMPARE:
            operand = self._comparisons(operand)
        elif self._next == "%in%":
            operand = self._joined(self._symbol(), operand, self.expression(_SIGN))
        elif level >= _COMPARE and symbol == "!":
            raise self.refusal(
                "R and Stata differ on how far its ! reaches. Write (!a) + b or !(a + b)."
            )
        return Node("!", (operand,))

    def _operand(self, least: int) -> Node:
        if not self._next:
            raise self._unexpected("")
        token = self._tokens.pop()
        if token in ("-", "+"):
            return Node(token, (self.expression(_SIGN),))
        if token in ("!", "~"):
            return self._negation(token, least)
        if token == "not":
            return Node("!", (self.expression(_NOT),))
        if token == "(":
            first = self.expression(_OR)
            if self._accept(","):
                return Node("list", (first, *self._arguments(")")))
            self.expect(")")
            return first
        if token == "[":
            return Node("list", self._arguments("]"))
        if len(token) > 1 and token[0] in "`'\"":
            return Node("column" if token[0] == "`" else "constant", value=token[1:-1])
        if _NUMBER.fullmatch(token):
            whole = token.replace("_", "").isdigit() and len(token) < 19
            return Node("constant", value=int(token) if whole else float(token))
        if token in _CONSTANTS or token == "NA":
            return Node("constant", value=_CONSTANTS.get(token, float("nan")))
        if token in _PRECEDENCE or not token.replace(".", "_").isidentifier() or token == ".":
            raise self._unexpected(token)
        if self._accept("("):
            return self._call(token)
        return Node(token) if token in CONTRASTS else Node("column", value=token)

    def _call(self, name: str) -> Node:
        function = "list" if name == "c" else function_named(name)
        if function is None:
            known = f"Use {', '.join(_FUNCTIONS)}, or make the column beforehand."
            raise self.refusal(_ADVICE.get(name, f"There is no function {name[:40]!r}. {known}"))
        parts = self._arguments(")")
        if function not in ("C", "log", *TRANSFORMS, *CONTRASTS):
            for part in parts:
                if part.what == "keyword":
                    raise self.refusal(f"{name}() has no {part.value}=. Write == to compare.")
        return Node(function, parts)

    def _arguments(self, closing: str) -> tuple[Node, ...]:
        parts = []
        while not self._accept(closing):
            if self._tokens[-2:-1] == ["="] and self._next.isidentifier() and closing == ")":
                name, _ = self._tokens.pop(), self._tokens.pop()
                parts.append(Node("keyword", (self.expression(_OR),), name))
            else:
                parts.append(self.expression(_OR))
            if self._next != closing:
                self.expect(",")
        return tuple(parts)
