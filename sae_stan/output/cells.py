"""How a page words a table: its headings, and its figures as text."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..estimation.time_tables import is_change, label_text

_PERCENT = ("cv", "direct_cv", "cv_reduction", "probability")
_ON_THE_ESTIMATES_SCALE = ("estimate", "sd", "se", "lower", "upper", "direct")
_HEADINGS = {
    "estimate": "Estimate",
    "sd": "Standard error",
    "se": "Standard error",
    "cv": "CV",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "n": "Sample size",
    "N": "Population",
    "reliability": "Reliability",
    "direction": "Direction",
    "direct": "Direct estimate",
    "direct_se": "Direct standard error",
    "direct_cv": "Direct CV",
    "cv_reduction": "CV reduction",
    "rank": "Mean rank",
    "rank_lower": "Rank from",
    "rank_upper": "Rank to",
    "probability": "Probability",
    "suppressed": "Why suppressed",
    "indicator": "Indicator",
    "category": "Class",
    "parameter": "Parameter",
    "mean": "Mean",
    "median": "Median",
    "mcse": "Monte Carlo error",
    "r_hat": "R-hat",
    "ess_bulk": "Effective draws, bulk",
    "ess_tail": "Effective draws, tails",
    "test": "Test",
    "statistic": "Statistic",
    "observed": "Observed",
    "expected": "Expected",
    "expected_from": "Expected from",
    "expected_to": "Expected to",
    "p_value": "p-value",
    "significant": "Significant",
    "large": "Large",
    "ok": "Passed",
    "level": "Level",
    "tested_se": "Standard error of the gap",
}


def heading(name: Hashable, table: pd.DataFrame) -> str:
    """A column's title for readers. One that is the user's own keeps its name."""
    attrs = table.attrs
    if name in ("lower", "upper") and "level" in attrs:
        return f"{str(name).capitalize()} {100 * attrs['level']:g}% limit"
    if name == "probability" and "threshold" in attrs:
        return f"Probability above {attrs['threshold']}"
    if name in ("n", "N") and "exposure" in attrs:
        return "Observed exposure" if name == "n" else "Total exposure"
    if name == "estimate" and is_change(table):
        return "Change"
    if name == "sd" and attrs.get("uncertainty") == "bootstrap":
        return "Root mean squared error"
    if name == "sd" and "estimate" not in table:
        return "Standard deviation"
    return _HEADINGS.get(str(name), str(name))


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _decimals(column: pd.Series, digits: int) -> int:
    """Enough for that many digits of a typical value."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not (sizes % 1).any():
        return 0
    return int(np.clip(digits - 1 - np.floor(np.log10(np.median(sizes))), 0, 12))


def label_cells(column: pd.Series) -> list[str]:
    return ["" if pd.isna(value) else label_text(value) for value in column]


def cells(table: pd.DataFrame, name: Hashable) -> list[str]:
    """A column as text. An estimate and its limits get the same decimals."""
    column = table[name]
    if pd.api.types.is_bool_dtype(column):
        return label_cells(column.map({True: "yes", False: "no"}))
    if not is_numeric(column):
        return label_cells(column)
    decimals = 1 if name == "rank" and "ranking" in table.attrs else _decimals(column, 4)
    if name in _ON_THE_ESTIMATES_SCALE and "estimate" in table and "sd" in table:
        decimals = max(_decimals(table["estimate"], 3), _decimals(table["sd"], 2))
    form = ".1%" if name in _PERCENT else f",.{decimals}f"
    # What would round to nothing keeps two digits.
    tiny = 10.0**-decimals if decimals and name not in _PERCENT else 0
    return [
        "" if value != value else format(value, ".2g" if 0 < abs(value) < tiny else form)
        for value in column.to_numpy(dtype=float, na_value=np.nan).tolist()
    ]
