"""Reading a column of answers as yes or no."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, few
from ..files.values import label_key
from .labels import Labels
from .syntax import quoted


def _condition(found: Labels, name: str, success: Any) -> str:
    """A condition that makes a yes/no answer of a column with more values."""
    subject = f"({name})" if re.fullmatch(r"[\w.]+\(.*\)", name) else quoted(name)
    known = success is not None and label_key(success) in found.keys
    if not pd.api.types.is_numeric_dtype(found.index):
        return f"{subject} == {label_key(success) if known else found.keys[-1]!r}"
    if known:
        return f"{subject} == {label_key(success)}"
    return f"{subject} > {label_key(found.index.min())}"


def yes_or_no(answers: pd.Series, name: str, success: Any) -> Array:
    """1 where the answer is `success`. That goes without saying for 0/1 and booleans."""
    if pd.api.types.is_list_like(success):
        raise DataError(
            f"success={success!r} must be one value. To count several, leave it out and make the "
            f"response a condition, such as I({quoted(name)} %in% c({few(success, 50)}))."
        )
    found = Labels.of(answers)
    if len(found) > 2:
        raise DataError(
            f"{name!r} must be yes/no but has {len(found)} values: {few(found.index)}. "
            f"Say which to count with a condition, such as I({_condition(found, name, success)})"
            f"{'' if success is None else ', and leave out success='}."
        )
    if success is None:
        if not set(found.keys) <= {"0", "1", "False", "True"}:
            raise DataError(
                f"{name!r} has the values {few(found.index)}. Say which to count, for "
                f"example success={few(found.index[-1:])}."
            )
        return np.isin(found.keys, ["1", "True"])[found.positions(answers)].astype(float)
    (position,) = found.positions([success])
    if position < 0:
        raise DataError(f"success={success!r} is not in {name!r}. Choose from {few(found.index)}.")
    return (found.positions(answers) == position).astype(float)
