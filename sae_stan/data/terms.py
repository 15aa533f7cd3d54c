"""Expanding a formula into terms, and refusing one in which a term vanishes or runs away."""

import re
from collections.abc import Callable
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term

from ..errors import DataError
from .bases import LIBRARY_ERRORS
from .expressions import Expression
from .limits import DESIGN_COLUMNS, check_limit
from .released import refuse_unless_saved
from .syntax import quoted

_PIECE = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[\w.]+\(?|.""", re.DOTALL)
_MOST_PRODUCTS = 20 * DESIGN_COLUMNS


class Masked:
    """A formula with a plain name in place of each call, which formulaic would read as Python."""

    def __init__(self, text: str) -> None:
        self._prefix = "_call_"
        while self._prefix in text:
            self._prefix += "x"
        self.calls: dict[str, str] = {}
        outside, inside, depth = [], [], 0
        for piece in _PIECE.findall(text):
            opens = piece[-1] == "(" or piece == "{"
            if not depth and (not opens or piece == "("):
                outside.append(piece)
                continue
            inside.append(piece)
            depth += opens - (piece in (")", "}"))
            if not depth:
                outside.append(f" {self._stand_in(''.join(inside))} ")
                inside = []
        if depth:
            raise DataError(f"Cannot read the formula {text!r}: a bracket is left open. Close it.")
        self.text = "".join(outside)

    def _stand_in(self, call: str) -> str:
        name = f"{self._prefix}{len(self.calls)}_"
        self.calls[name] = call
        return name

    def restored(self, text: str) -> str:
        return re.sub(rf" ?({self._prefix}\d+_) ?", lambda m: self.calls.get(m[1], m[0]), text)


def _variables(terms: Any) -> list[Term]:
    return [term for term in terms if term.degree]


def _crossed(left: Any, right: Any) -> Any:
    remedy = "Cross fewer terms."
    check_limit(len(left) * len(right), _MOST_PRODUCTS, "The products of terms", remedy)
    products = OrderedSet(a * b for a in left for b in right)
    check_limit(len(products), DESIGN_COLUMNS, "The number of design columns", remedy)
    return products


class _CheckedOperators(DefaultOperatorResolver):
    """Formulaic's operators, which drop without a word what they take to be a repeat."""

    def __init__(self, spelling: Callable[[Any], str]) -> None:
        super().__init__()
        self._spelling = spelling
        self.nestings: list[tuple[list[Term], list[Term]]] = []

    @property
    def operators(self) -> list[Operator]:
        return [
            Operator(
                old.symbol,
                arity=old.arity,
                precedence=old.precedence,
                associativity=old.associativity,
                fixity=old.fixity,
                to_terms=self._checked(old),
            )
            if old.symbol in ("-", "*", ":", "/", "in", "**", "^")
            else old
            for old in super().operators
        ]

    def _checked(self, operator: Operator) -> Callable[..., Any]:
        def to_terms(*sides: Any) -> Any:
            left, right = sides if len(sides) == 2 else (OrderedSet(), *sides)
            if operator.symbol in ("**", "^"):
                return self._power(left, right)
            if operator.symbol == "-":
                self._check_removal(left, right)
            elif operator.symbol in ("*", ":"):
                self._check_crossing(left, right)
            elif operator.symbol == "/":
                self._check_nesting(left, right)
                self.nestings.append((_variables(left), _variables(right)))
            return operator.to_terms(*sides)

        return to_terms

    def _check_removal(self, left: Any, right: Any) -> None:
        absent = [term for term in right if term not in left and str(term) != "1"]
        if absent:
            before = "".join(f"{self._spelling([term])} " for term in _variables(left)[-1:])
            lost = self._spelling(absent)
            refuse_unless_saved(
                f"In a formula, - removes a term, and {lost} is not there to remove. For "
                f"arithmetic write I({before}- {lost}); otherwise leave it out."
            )

    def _check_nesting(self, left: Any, right: Any) -> None:
        if len(left) and len(right) and not (_variables(left) and _variables(right)):
            refuse_unless_saved(
                "In a formula, a / b means a + a:b and divides nothing. Write "
                f"I({self._spelling(left)} / {self._spelling(right)}) for the ratio."
            )

    def _check_crossing(self, left: Any, right: Any) -> None:
        products = _crossed(left, right)
        ours, theirs = ({f for t in _variables(side) for f in t.factors} for side in (left, right))
        if ours & theirs and all(term in left or term in right for term in products):
            x = self._spelling([Term([min(ours & theirs)])])
            refuse_unless_saved(
                f"In a formula, {x} crossed with itself is just {x}. Write I({x}**2) for its "
                "square, or name it once."
            )

    def _power(self, base: Any, exponent: Any) -> Any:
        power = self._spelling(exponent) if len(exponent) else "k"
        whole = power.isdecimal() and power.isascii() and len(power) < 19 and int(power) > 0
        if not whole or len(_variables(base)) < 2:
            x = self._spelling(base) if len(base) else "x"
            message = (
                f"In a formula, ** and ^ cross terms with each other and raise nothing to a power. "
                f"Write I({x}**{power}) for that."
            )
            if not whole:
                raise DataError(message)
            refuse_unless_saved(message)
        result = base
        for _ in range(min(int(power), len(base)) - 1):
            result = _crossed(result, base)
        return result


class Terms:
    """The terms of one side of a formula, and the expression behind each of their factors."""

    def __init__(self, text: str, masked: Masked, intercept: bool = True) -> None:
        self.expressions: dict[str, Expression] = {}
        self._masked = masked
        # A call that comes twice must be one factor, however it is spaced.
        self._calls: dict[str, Expression] = {}
        first: dict[str, str] = {}
        for key, call in masked.calls.items():
            if key in text:
                self._calls[key] = found = Expression(call[1:-1] if call[0] == "{" else call)
                if not found.columns:
                    raise DataError(f"The term {call!r} is not allowed. It must use a column.")
                text = text.replace(key, first.setdefault(found.name, key))
        operators = _CheckedOperators(self.spelling)
        parsed = self._parse(text, DefaultFormulaParser(operators, include_intercept=intercept))
        self.formula = formulaic.SimpleFormula([self._unmasked(term) for term in parsed])
        self.columns = list(dict.fromkeys(c for e in self.expressions.values() for c in e.columns))
        self.nestings = [
            ([self._names(side) for side in sides], "I({} / {})".format(*map(self.spelling, sides)))
            for sides in operators.nestings
        ]

    def _parse(self, text: str, parser: DefaultFormulaParser) -> Any:
        shown = self._masked.restored(self._masked.text)
        advice = "Join terms with +, and put arithmetic and comparisons inside I(), as in I(x / 2)."
        bare = re.sub(r"`[^`]*`", "x", text)
        if stray := re.search(r"""[\[\]'"\\`{}]|(?<![\w.])\.(?![\w.])""", bare):
            raise DataError(
                f"Cannot read the formula {shown!r}: {stray[0]!r} is out of place. Name each "
                "covariate, with `backticks` around a name that has spaces or signs."
            )
        if "|" in bare:
            raise DataError(
                f"The formula {shown!r} has a '|' outside brackets. Write (1 | g) for the effects "
                "of a grouping, or I(a | b) for 'or'."
            )
        check_limit(bare.count("+"), DESIGN_COLUMNS, "The number of terms", "Use fewer.")
        try:
            return formulaic.Formula(text, _parser=parser)
        except DataError:
            raise
        except (*LIBRARY_ERRORS, SyntaxError) as error:
            reason = self._masked.restored(re.split(r"\n| \(tip", str(error))[0])
            raise DataError(f"Cannot read the formula {shown!r}: {reason} {advice}") from None

    def _expression(self, factor: Factor) -> Expression:
        return self._calls.get(factor.expr) or Expression(factor.expr, is_column=True)

    def _names(self, terms: list[Term]) -> list[str]:
        return [self._expression(factor).name for term in terms for factor in term.factors]

    def _unmasked(self, term: Term) -> Term:
        constants = [f.expr for f in term.factors if f.eval_method is Factor.EvalMethod.LITERAL]
        if term.degree and set(constants) - {"1"}:
            refuse_unless_saved(
                "In a formula, ':' crosses columns and takes no number. For a product write "
                f"I({self.spelling([term])})."
            )
        factors = []
        for factor in term.factors:
            if factor.eval_method is not Factor.EvalMethod.LITERAL:
                expression = self._expression(factor)
                self.expressions[expression.name] = expression
                factor = Factor(expression.name, eval_method="lookup")
            factors.append(factor)
        return Term(factors)

    def spelling(self, terms: Any) -> str:
        """Masked terms as arithmetic, for a remedy."""

        def spell(factor: Factor) -> str:
            if factor.eval_method is Factor.EvalMethod.LITERAL:
                return factor.expr
            call = self._masked.calls.get(factor.expr)
            if call is None:
                return quoted(factor.expr)
            return f"({call[1:-1]})" if call[0] == "{" else call

        products = [" * ".join(map(spell, term.factors)) for term in terms]
        single = len(products) == 1 and len(next(iter(terms)).factors) == 1
        return products[0] if single else f"({' + '.join(products)})"
