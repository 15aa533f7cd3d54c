"""Grading estimates as good, caution or unreliable."""

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, check_choice, check_number, few, warn

RELIABILITY = (0.166, 0.333)
GRADES = ("good", "caution", "unreliable")
_NEVER_PROPORTIONS = ("total", "gini", "quintile_share", "quantile(", "change in ")


def check_grading(reliability: tuple[float, float], grading: str) -> None:
    check_choice("grading", grading, ["cv", "proportion"])
    is_sequence = isinstance(reliability, tuple | list) or np.ndim(reliability) == 1
    if not is_sequence or len(reliability) != 2:
        raise DataError(f"reliability={reliability!r} must be two CVs, such as (0.166, 0.333).")
    caution, unreliable = reliability
    check_number("reliability[0]", caution, above=0)
    check_number("reliability[1]", unreliable, above=caution)


def _are_proportions(table: pd.DataFrame, indicator: pd.Series) -> Array:
    """The rows of each indicator that could be a proportion, and is never outside 0 to 1."""
    is_other = indicator.str.startswith(_NEVER_PROPORTIONS, na=False)
    could_be = table["estimate"].between(0, 1 + 1e-9) & ~is_other
    found = could_be.groupby(indicator).transform("all").to_numpy()
    if not found.any():
        raise DataError(
            "grading='proportion' is for proportions, from 0 to 1, and these estimates are not. "
            "Leave it out or, if they are percentages, model them as proportions."
        )
    is_nearly = table["estimate"].between(0, 1).groupby(indicator).transform("any") & ~is_other
    if len(names := indicator[is_nearly & ~found].unique()):
        warn(f"Some estimates of {few(names)} are outside 0 to 1, so it is graded by its plain CV.")
    return found


def grades(
    table: pd.DataFrame, indicator: pd.Series, reliability: tuple[float, float], grading: str
) -> Array:
    """`indicator` names what each row estimates."""
    cv = table["cv"].to_numpy()
    if grading == "proportion":
        estimate, sd = table["estimate"].to_numpy(), table["sd"].to_numpy()
        of_complement = sd / np.maximum(1 - estimate, 1e-12)
        cv = np.where(_are_proportions(table, indicator), np.maximum(cv, of_complement), cv)
    caution, unreliable = reliability
    return np.array(GRADES, dtype=object)[(cv > caution).astype(int) + (cv > unreliable)]
