"""Formulas: from a table to a response and a design matrix, and again for a population."""

import math
import re
import warnings
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from .._types import Array
from ..errors import DataError, few
from .columns import MISSING_WORDS, Table, is_missing
from .expressions import CONTEXT, columns_of
from .labels import Labels, near_matches, row_codes, warn_of_spellings
from .limits import DESIGN_COLUMNS, DESIGN_ELEMENTS, check_limit


def _factor_columns(factor: Any) -> list[str]:
    method = factor.eval_method.value
    if method == "literal":
        return []
    return [factor.expr] if method == "lookup" else columns_of(factor.expr)


def _columns(terms: Any) -> list[str]:
    names = [name for term in terms for f in term.factors for name in _factor_columns(f)]
    return list(dict.fromkeys(names))


def _evaluate(terms: Any, frame: pd.DataFrame, role: str) -> Any:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            if isinstance(terms, formulaic.ModelSpec):
                return terms.get_model_matrix(frame, context=CONTEXT)
            return terms.get_model_matrix(
                frame, context=CONTEXT, output="numpy", na_action="ignore"
            )
    except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
        raise DataError(
            f"The formula cannot be evaluated on the {role}: {error} "
            "Check the values and types of the columns that it uses."
        ) from None


def _widened(table: Table, name: str) -> Array:
    """A number column that cannot overflow, as Stata's one-byte integers would."""
    column = table.column(name).infer_objects()
    values = table.as_numbers(column, name)
    if np.isnan(values).any():
        return values
    if pd.api.types.is_bool_dtype(column):
        return values.astype(bool)
    return values.astype(np.int64) if pd.api.types.is_integer_dtype(column) else values


class Formula:
    """A parsed formula, checked to use only columns and listed transforms."""

    def __init__(self, text: str, with_response: bool = True) -> None:
        example = "'y ~ x1 + x2'" if with_response else "'~ x1 + x2'"
        if not isinstance(text, str):
            raise DataError(f"The formula must be text, such as {example}.")
        if re.search(r"\(\s*1\s*\|", text):
            raise DataError(f"Leave (1 | ...) out of {text!r}: area= gives the area effects.")
        try:
            parsed: Any = formulaic.Formula(text)
        except (FormulaicError, SyntaxError, ValueError, KeyError) as error:
            reason = str(error).splitlines()[0]
            raise DataError(
                f"Cannot read the formula {text!r}: {reason} Write {example}."
            ) from None
        self._left = getattr(parsed, "lhs", [])
        self.terms = getattr(parsed, "rhs", parsed)
        if not isinstance(self.terms, formulaic.SimpleFormula):
            raise DataError(
                f"The formula {text!r} has a '|'. Leave it out: area= gives the area effects."
            )
        if hasattr(parsed, "lhs") != with_response:
            raise DataError(f"The formula {text!r} must have the form {example}.")
        self.columns = _columns(self.terms)
        self.response_name = ""
        self.response_columns: list[str] = []
        if with_response:
            simple = isinstance(self._left, formulaic.SimpleFormula) and len(self._left) == 1
            if not simple or len(self._left[0].factors) != 1 or not _columns(self._left):
                raise DataError(f"The formula {text!r} must have one response, as in {example}.")
            self.response_name = self._left[0].factors[0].expr
            self.response_columns = _columns(self._left)
            if self.response_name in self.columns:
                raise DataError(f"{self.response_name!r} is on both sides of {text!r}. Remove one.")

    def response(self, table: Table) -> pd.Series:
        """The response, missing wherever a column that it uses is missing."""
        if self.response_columns == [self.response_name]:
            return table.column(self.response_name)
        missing = np.any([is_missing(table.column(c)) for c in self.response_columns], axis=0)
        values = np.full(len(table), np.nan)
        if not missing.all():
            known = table.take(~missing)
            frame = pd.DataFrame(
                {
                    name: _widened(known, name)
                    if pd.api.types.is_numeric_dtype(known.column(name).infer_objects())
                    else known.column(name).to_numpy(dtype=object)
                    for name in self.response_columns
                }
            )
            result = np.asarray(_evaluate(self._left, frame, table.role), dtype=float)
            if result.shape[1] != 1:
                raise DataError(f"The response {self.response_name!r} must be one number a row.")
            known.refuse(
                ~np.isfinite(result[:, 0]),
                self.response_name,
                "is infinite or undefined",
                "Change the transform, or correct those rows.",
            )
            values[~missing] = result[:, 0]
        return pd.Series(values, index=table.frame.index)


class Design:
    """The design matrix of a table, and the means to build the same columns for another."""

    def __init__(self, formula: Formula, table: Table) -> None:
        self.columns = formula.columns
        self._role = table.role
        factors = [factor for term in formula.terms for factor in term.factors]
        self._coded = {c for f in factors if f.expr.startswith("C(") for c in _factor_columns(f)}
        self._levels: dict[str, Labels] = {}
        for name in self.columns:
            column = table.complete(name).infer_objects()
            if not pd.api.types.is_numeric_dtype(column):
                self._check_is_factor(table, name)
                self._levels[name] = Labels.of(column)
                warn_of_spellings(self._levels[name], name)
            elif any(
                f.expr.replace("`", "").startswith((f"C({name})", f"C({name},")) for f in factors
            ):
                self._levels[name] = Labels.of(_widened(table, name))
        self._check_size(formula, table)
        built = _evaluate(formula.terms, self._inputs(table), table.role)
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
        return self._finite(_evaluate(self._spec, self._inputs(table), table.role), table)

    def cells_of(self, area: Array, matrix: Array) -> tuple[Array, Array]:
        """Number the distinct rows of (area, matrix); rounding in the last digits is ignored."""
        spread = np.ptp(self.matrix, axis=0)
        steps = 1e-9 * np.where(spread > 0, spread, 1)
        rounded = (np.rint(x / step) + 0.0 for x, step in zip(matrix.T, steps, strict=True))
        return row_codes([area, *rounded])

    def _check_is_factor(self, table: Table, name: str) -> None:
        """A number column with a stray "n/a" must not become a factor unnoticed."""
        column = table.column(name)
        if name in self._coded or isinstance(column.dtype, pd.CategoricalDtype):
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
                f"Make it a number column, or write C({name}) if these are class labels.",
            )

    def _check_size(self, formula: Formula, table: Table) -> None:
        def width(factor: Any) -> int:
            names = _factor_columns(factor)
            if factor.expr.startswith(("bs(", "cr(", "poly(")):
                sizes = re.findall(r"(?:df|degree)\s*=\s*(\d+)|^poly\(.*,\s*(\d+)", factor.expr)
                return max([int("".join(found)) for found in sizes], default=4)
            if re.search("[<>]|[=!]=", factor.expr) and factor.expr not in self._levels:
                return 1
            if factor.expr.startswith("C(") or factor.expr in self._levels:
                return min(len(table), math.prod(table.column(c).nunique() for c in names))
            return 1

        widths = {str(t): math.prod(width(f) for f in t.factors) for t in formula.terms}
        widest = max(widths, key=widths.__getitem__, default="")
        remedy = f"The term {widest!r} is the widest. If it is an identifier, remove it."
        total = sum(widths.values())
        check_limit(total, DESIGN_COLUMNS, "The number of design columns", remedy)
        check_limit(total * len(table), DESIGN_ELEMENTS, "Rows x design columns", remedy)

    def _inputs(self, table: Table) -> pd.DataFrame:
        inputs: dict[str, Any] = {}
        for name in self.columns:
            column = table.complete(name)
            if name not in self._levels:
                inputs[name] = _widened(table, name)
                continue
            levels = self._levels[name]
            codes = levels.positions(column)
            if (codes < 0).any():
                unseen = column[codes < 0].unique()
                raise DataError(
                    f"{name!r} has levels in the {table.role} that the {self._role} never saw: "
                    f"{few(unseen)}. It saw {few(levels.index, 12)}."
                    f"{near_matches(unseen, levels.index)} Merge each with a level that it saw."
                )
            inputs[name] = pd.Categorical.from_codes(codes, levels.index)
        return pd.DataFrame(inputs, index=pd.RangeIndex(len(table)))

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
