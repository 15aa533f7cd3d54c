"""Formulas: from a table to a response and a design matrix, and again for a population."""

import math
import re
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, few
from ..files.values import MISSING_WORDS
from . import released
from .bases import LIBRARY_ERRORS, Block, categorical, check_width
from .columns import Table
from .evaluation import Evaluator
from .expressions import Expression
from .group_terms import split_group_terms
from .labels import Labels, row_codes, warn_of_spellings
from .limits import DESIGN_ELEMENTS, check_limit
from .syntax import COMPARISONS, Node, operations_in, quoted
from .terms import Masked, Terms
from .values import Labelled, Numbers, holds_numbers

_LONGEST = 50_000
_BENDS = {"^", "exp", "log", "log10", "log1p", "log2", "sqrt", "center", "scale", "standardize"}


class Formula:
    """A parsed formula, checked to use only columns and listed transforms."""

    def __init__(self, text: str, with_response: bool = True, with_groups: bool = False) -> None:
        example = "'y ~ x1 + x2'" if with_response else "'~ x1 + x2'"
        if not isinstance(text, str):
            raise DataError(f"The formula must be text, such as {example}.")
        check_limit(len(text), _LONGEST, "The length of the formula", "Use fewer terms.")
        masked = Masked(released.unmarked(text))
        bare = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*"|~=""", lambda m: "x" * len(m[0]), masked.text)
        tilde = bare.find("~")
        left, right = masked.text[: max(tilde, 0)], masked.text[tilde + 1 :]
        if bare.count("~") > 1 or bool(left.strip()) != with_response:
            raise DataError(f"The formula {text!r} must have the form {example}.")
        right, self.group_terms = split_group_terms(right, masked)
        if self.group_terms and not with_groups:
            raise DataError(
                f"Leave {self.group_terms[0].written} out of {text!r}. Only count, binary, "
                "nested-error and area-level models take such terms, and area= gives the area "
                "effects."
            )
        self.terms = Terms(right, masked)
        self.columns = self.terms.columns
        self.response_name = ""
        self.response_columns: list[str] = []
        if with_response:
            self._response = _response(left, masked)
            self.response_columns = self._response.columns
            if not self.response_columns or re.search(r"[+|]", re.sub(r"\(.*\)", "", bare[:tilde])):
                raise DataError(
                    f"The formula {text!r} must have one response, as in {example}. For a sum "
                    "write I(a + b)."
                )
            is_column = self._response.tree.what == "column"
            self.response_name = self.response_columns[0] if is_column else self._response.name
            if self.response_name in self.columns:
                raise DataError(f"{self.response_name!r} is on both sides of {text!r}. Remove one.")

    @property
    def rescales_response(self) -> bool:
        """Whether the left side puts a quantity on another scale, as log(y) and I(y / 100) do."""
        used = operations_in(self._response.tree)
        if used & {*COMPARISONS, "ifelse"}:
            return False
        return bool(used & _BENDS or (len(self.response_columns) == 1 and used & {"*", "/"}))

    @property
    def bends_response(self) -> bool:
        """Whether it does so by more than a factor."""
        return self.rescales_response and bool(operations_in(self._response.tree) & _BENDS)

    def response(self, table: Table) -> pd.Series:
        """The response, missing wherever it is unknown."""
        return self._response.column(table)


def sides_of(formula: str) -> tuple[str, str]:
    """The text of the response, and that of the terms."""
    left = re.match(r"""((?:`[^`]*`|'[^']*'|"[^"]*"|~=|[^~])*+)~""", formula)
    return (left[1].strip(), formula[left.end() :].strip()) if left else ("", formula)


def _response(left: str, masked: Masked) -> Expression:
    """The left side is arithmetic, as in R: y / n is a ratio."""
    if released.in_force() and (found := Terms(left, masked, intercept=False).expressions):
        return next(iter(found.values()))
    text = masked.restored(left).strip()
    if re.fullmatch(r"[\w.]+", text):
        return Expression(text, is_column=True)
    return Expression(text[1:-1] if re.fullmatch(r"{.*}", text, re.DOTALL) else text)


class Design:
    """The design matrix of a table, and the means to build the same columns for another."""

    def __init__(self, formula: Formula, table: Table) -> None:
        self.columns, self.learnt_from, terms = formula.columns, table, formula.terms
        in_c = [e for e in terms.expressions.values() if e.tree.what == "C"]
        coded = {name for expression in in_c for name in expression.columns}
        for name in self.columns:
            is_numeric = holds_numbers(table.column(name))
            column = table.complete(name)
            if not is_numeric:
                if name not in coded:
                    self._check_is_factor(table, name)
                warn_of_spellings(Labels.of(column), name)

        self._evaluators: dict[str, Evaluator] = {}
        self._factors: dict[str, dict[str, Any]] = {}
        values: dict[str, Any] = {}
        for name, expression in terms.expressions.items():
            value, self._evaluators[name] = expression.learn(table)
            if isinstance(value, Labelled):
                self._factors[name] = {}
            elif released.in_force() and any(
                e.tree.parts[0] == Node("column", (), name) for e in in_c
            ):
                released.warn_of_change(f"Outside C(), {name!r} is now a number, not a factor.")
                self._factors[name] = {}
            values[name] = self._encodable(name, value, table)
            _check_size({name: _width(value) for name, value in values.items()}, table)
        _check_nestings(terms, values)
        widths = {
            ":".join(f.expr for f in term.factors): math.prod(
                _width(values.get(f.expr)) for f in term.factors
            )
            for term in terms.formula
        }
        _check_size(widths, table)

        built = _build(terms.formula, values, table)
        self._spec = built.model_spec
        self.names: list[str] = list(self._spec.column_names)
        if not self.names:
            raise DataError("The formula has no terms. Write 'y ~ 1' for an intercept alone.")
        self.has_intercept = self.names[0] == "Intercept"
        self.matrix = self._finite(built, table)

    def apply(self, table: Table) -> Array:
        check_limit(
            len(table) * len(self.names),
            DESIGN_ELEMENTS,
            f"Rows x design columns of the {table.role}",
            "Collapse it to cells and pass size=, or work on one region at a time.",
        )
        for name in self.columns:
            table.complete(name)
        values = {
            name: self._encodable(name, evaluate(table), table)
            for name, evaluate in self._evaluators.items()
        }
        return self._finite(_build(self._spec, values, table), table)

    def _encodable(self, name: str, value: Any, table: Table) -> Numbers | Block:
        if name not in self._factors:
            return value
        factor = categorical(value, table, self._factors[name])
        return Block(pd.Series(factor), len(factor.categories))

    def cells_of(self, area: Array, matrix: Array) -> tuple[Array, Array]:
        """Number the distinct rows of (area, matrix); rounding in the last digits is ignored."""
        spread = np.ptp(self.matrix, axis=0)
        steps = 1e-9 * np.where(spread > 0, spread, 1)
        rounded = (np.rint(x / step) + 0.0 for x, step in zip(matrix.T, steps, strict=True))
        return row_codes([area, *rounded])

    def _check_is_factor(self, table: Table, name: str) -> None:
        """A number column with a stray "n/a" must not become a factor unnoticed."""
        column = table.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return
        if column.dtype.kind in "mM":
            table.as_numbers(column, name)
        distinct = pd.Series(column.unique(), dtype=object)
        text = distinct.map(str).str.strip()
        is_number = text.str.fullmatch(r"\W{0,2}[\d.,'\s]*\d([eE][+-]?\d+)?\s?[%)€]?")
        numbers, stray = text[is_number], distinct[~is_number]
        fractional = numbers.str.contains(r"[.,%]").any()
        placeholders = text.str.lower().isin(MISSING_WORDS).any()
        if len(numbers) > 2 * len(stray) and (fractional or placeholders or len(numbers) > 12):
            bad = column.isin(stray).to_numpy() if len(stray) else np.ones(len(table), bool)
            table.refuse(
                bad,
                name,
                f"looks like numbers but holds the text {few(column[bad].unique(), 3)}",
                f"Make it a number column, or write C({quoted(name)}) if these are class labels.",
            )

    def _finite(self, built: Any, table: Table) -> Array:
        matrix = np.asarray(built, dtype=float)
        for name, values in zip(self.names, matrix.T, strict=True):
            table.refuse(
                ~np.isfinite(values),
                name,
                "is infinite or undefined",
                "Change the transform, or correct those rows.",
            )
        return matrix


def _width(value: Any) -> int:
    # Formulaic's work doubles with each factor of an interaction, even one with a single level.
    return max(value.width, 2) if isinstance(value, Block) else 1


def _check_size(widths: dict[str, int], table: Table) -> None:
    widest = max(widths, key=widths.__getitem__, default="")
    check_width(sum(widths.values()), len(table), widest)


def _check_nestings(terms: Terms, values: dict[str, Any]) -> None:
    """a / b nests b in the groups of a. Where a has no groups, a ratio was meant."""
    for (outer, inner), ratio in terms.nestings:
        if all(isinstance(values.get(name), Numbers) for name in outer + inner) and any(
            not np.isin(values[name].values, [0, 1]).all() for name in outer
        ):
            released.refuse_unless_saved(
                f"In a formula, a / b means a + a:b and divides nothing. Write {ratio} for the "
                "ratio, or spell the interaction out."
            )


def _build(terms: Any, values: dict[str, Any], table: Table) -> Any:
    """Let formulaic code, cross and name the evaluated factors."""
    context = {
        name: value.content if isinstance(value, Block) else pd.Series(value.values)
        for name, value in values.items()
    }
    rows = pd.DataFrame(index=pd.RangeIndex(len(table)))
    is_spec = isinstance(terms, formulaic.ModelSpec)
    options = {} if is_spec else {"output": "numpy", "na_action": "ignore"}
    try:
        with np.errstate(all="ignore"):
            return terms.get_model_matrix(rows, context=context, **options)
    except (*LIBRARY_ERRORS, SyntaxError) as error:
        raise DataError(
            f"The formula cannot be evaluated on the {table.role}: {error} "
            "Check its contrasts, and the values of the columns that it uses."
        ) from None


def check_full_rank(matrix: Array, names: list[str], rows: str) -> None:
    """Refuse collinear columns, naming those that are involved."""
    if matrix.shape[1] > len(matrix):
        raise DataError(
            f"The formula has more coefficients ({matrix.shape[1]}) than there are {rows} "
            f"({len(matrix)}). Use fewer covariates, or merge levels."
        )
    scaled = matrix.astype(float)
    constant = np.ptp(scaled, axis=0) == 0
    if names[:1] == ["Intercept"]:
        scaled[:, ~constant] -= scaled[:, ~constant].mean(axis=0)
    norms = np.linalg.norm(scaled, axis=0)
    if (norms == 0).any():
        raise DataError(
            f"{few(np.array(names)[norms == 0])} is zero in all {rows}, so its coefficient cannot "
            "be estimated. Remove it, or merge that level with another."
        )
    triangle = np.asarray(np.linalg.qr(scaled / norms, mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
        loadings = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        others = [names[i] for i in np.flatnonzero(np.abs(loadings) > 1e-6)]
        raise DataError(
            f"Collinear covariates: over the {rows}, {names[j]!r} is a linear combination of "
            f"{few(others, 10)}. Remove one of them from the formula."
        )
