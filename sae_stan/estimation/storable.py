"""Labels and attributes of area draws, in forms that NetCDF can hold, and back."""

import datetime
import json
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array
from ..errors import plain
from ..files.values import label_key

_FLAGS = ("converged", "simulated", "benchmarked")
TIME_ATTRIBUTES = ("time", "periods", "moments")
_READERS: dict[str, Any] = {
    "interval": pd.Interval,
    "period": pd.Period,
    "timestamp": lambda text, zone: (
        pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
    ),
    "date": datetime.date.fromisoformat,
    "decimal": Decimal,
    "tuple": lambda *parts: parts,
}


def storable_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF has no booleans, so flags become 0 and 1."""
    return {name: int(value) if name in _FLAGS else value for name, value in attrs.items()}


def restored_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    restored = {name: bool(value) if name in _FLAGS else value for name, value in attrs.items()}
    for name in {"notes", "alarms", "periods", "moments"} & set(restored):
        # A file gives back one note as text, and none as an empty array.
        restored[name] = tuple(np.atleast_1d(restored[name]).tolist())
    return restored


def storable_name(name: str) -> str:
    """Percent-encode what a coordinate's name cannot hold."""
    return re.sub(r"[\s/%\x00-\x1f\x7f]", lambda found: quote(found[0], safe=""), name)


def storable_labels(labels: Any) -> tuple[Array, dict[str, Any]]:
    """A coordinate's values and attributes. Labels of mixed or rare types become their text."""
    values = np.asarray(labels)
    if values.dtype == object and not all(isinstance(label, str) for label in values):
        originals = {label_key(x): described(x) for x in values if not isinstance(x, str)}
        texts = [label if isinstance(label, str) else label_key(label) for label in values]
        return np.array(texts, dtype=object), {"originals": json.dumps(originals)}
    return values, {"time_type": str(values.dtype)} if values.dtype.kind in "mM" else {}


def restored_labels(coordinate: xr.DataArray) -> Array:
    values = coordinate.to_numpy()
    if "time_type" in coordinate.attrs and values.dtype.kind in "mM":
        return values.astype(coordinate.attrs["time_type"])
    if "originals" not in coordinate.attrs:
        return values
    originals = json.loads(coordinate.attrs["originals"])
    return np.fromiter((_rebuilt(originals.get(text, text)) for text in values), dtype=object)


def described(label: Any) -> Any:
    """A label as JSON: itself, or a list of its type and its parts."""
    if isinstance(label, pd.Interval):
        return ["interval", described(label.left), described(label.right), label.closed]
    if isinstance(label, pd.Period):
        return ["period", str(label), label.freqstr]
    if isinstance(label, datetime.datetime):
        return ["timestamp", label.isoformat(), getattr(label.tzinfo, "key", None)]
    if isinstance(label, datetime.date):
        return ["date", label.isoformat()]
    if isinstance(label, Decimal):
        return ["decimal", str(label)]
    if isinstance(label, tuple):
        return ["tuple", *map(described, label)]
    return plain(label) if isinstance(plain(label), int | float) else str(label)


def _rebuilt(description: Any) -> Any:
    if not isinstance(description, list):
        return description
    kind, *parts = description
    return _READERS[kind](*map(_rebuilt, parts))
