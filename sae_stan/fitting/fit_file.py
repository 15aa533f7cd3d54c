"""The file format of a saved fit: NetCDF-4, with JSON for labels and settings. No pickle."""

import datetime
import hashlib
import io
import json
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, PathLike
from ..data.neighbours import Neighbours
from ..errors import DataError, plain
from ..files.locations import as_path
from ..files.writing import replacing
from ..priors import Priors

FORMAT = "sae-stan fit"
FORMAT_VERSION = 2


@dataclass(frozen=True)
class SavedFit:
    model: str
    arguments: dict[str, Any]
    table: pd.DataFrame
    posterior: xr.Dataset
    statistics: xr.Dataset
    provenance: dict[str, Any]
    format_version: int = FORMAT_VERSION


def _encode(value: Any) -> Any:
    """JSON for what json cannot write by itself."""
    if isinstance(value, Priors):
        return {"$priors": value.given()}
    if isinstance(value, Neighbours):
        return {"$neighbours": [value.edges.to_numpy(dtype=object).tolist(), value.areas]}
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.Interval):
        return {"$interval": [value.left, value.right, value.closed]}
    if isinstance(value, datetime.datetime | np.datetime64):
        return {"$timestamp": pd.Timestamp(value).isoformat()}
    if isinstance(value, datetime.date):
        return {"$date": value.isoformat()}
    if isinstance(value, pd.Period):
        return {"$period": [value.ordinal, value.freqstr]}
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, np.ndarray | pd.Index | pd.Series):
        return value.tolist()
    return plain(value) if isinstance(value, np.generic) else str(value)


def _decode(entry: dict[str, Any]) -> Any:
    if "$priors" in entry:
        return Priors(**entry["$priors"])
    if "$neighbours" in entry:
        return Neighbours(*entry["$neighbours"])
    if "$interval" in entry:
        return pd.Interval(*entry["$interval"])
    if "$date" in entry:
        return datetime.date.fromisoformat(entry["$date"])
    if "$period" in entry:
        return pd.Period(ordinal=entry["$period"][0], freq=entry["$period"][1])
    return pd.Timestamp(entry["$timestamp"]) if "$timestamp" in entry else entry


def _pack_column(column: pd.Series) -> tuple[Array, dict[str, Any]]:
    """Numbers as they are; anything else as codes into a list of labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        about = {"labels": column.cat.categories.tolist(), "ordered": column.cat.ordered}
        return column.cat.codes.to_numpy(), about
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy(), {}
    codes, labels = pd.factorize(column.map(str) if _has_unhashable(column) else column)
    numeric = pd.api.types.is_numeric_dtype(column)
    return codes, {"labels": labels.tolist(), "dtype": str(column.dtype) if numeric else None}


def _has_unhashable(column: pd.Series) -> bool:
    return column.dtype == object and not column.map(pd.api.types.is_hashable).all()


def _unpack_column(values: Array, about: dict[str, Any]) -> Any:
    if "labels" not in about:
        return values
    # JSON turns tuples into lists.
    labels = [tuple(label) if isinstance(label, list) else label for label in about["labels"]]
    if "ordered" in about:
        return pd.Categorical.from_codes(values, labels, about["ordered"])
    column = pd.Series([*labels, None], dtype=object).iloc[values].reset_index(drop=True)
    return column.astype(about["dtype"]) if about["dtype"] else column.infer_objects()


def _digest(arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).view(np.uint8).data)
    return digest.hexdigest()


def write_fit(path: PathLike, fit: SavedFit) -> None:
    table, index = fit.table, fit.table.index.to_frame(index=False)
    packed = [
        _pack_column(frame.iloc[:, i]) for frame in (index, table) for i in range(frame.shape[1])
    ]
    groups = {"posterior": fit.posterior, "sample_stats": fit.statistics}
    description = {
        "model": fit.model,
        "arguments": fit.arguments,
        "provenance": fit.provenance,
        "table_attrs": table.attrs,
        "index_names": list(table.index.names),
        "column_names": table.columns.tolist(),
        "columns": [about for _, about in packed],
        "labels": {str(dim): fit.posterior[dim].to_numpy() for dim in fit.posterior.dims},
        "variables": {group: list(content.data_vars) for group, content in groups.items()},
    }
    text = np.frombuffer(json.dumps(description, default=_encode).encode(), dtype=np.uint8)
    variables: dict[str, Any] = {"description": ("byte", text)}
    variables |= {f"column_{i}": ("row", values) for i, (values, _) in enumerate(packed)}
    for group, content in groups.items():
        variables |= {f"{group}_{name}": (x.dims, x.to_numpy()) for name, x in content.items()}
    checksum = _digest({name: values for name, (_, values) in variables.items()})
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": checksum}
    # HDF5 crashes the process when a write fails, so it writes to memory and Python to the disk.
    image = io.BytesIO()
    xr.Dataset(variables, attrs=attrs).to_netcdf(image, engine="h5netcdf")
    with replacing(path) as partial:
        partial.write_bytes(image.getbuffer())


def _open(path: Path) -> xr.Dataset:
    foreign = DataError(f"{path} is not a fit saved by sae-stan. Load a file from fit.save().")
    damaged = DataError(f"{path} is truncated or damaged. Copy it again, or fit and save anew.")
    try:
        if not path.is_file():
            raise DataError(f"There is no file {path}. Check the path.")
        with path.open("rb") as file:
            if not b"\x89HDF".startswith(file.read(4)):
                raise foreign
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the file.") from None
    try:
        with xr.open_dataset(path, engine="h5netcdf", phony_dims="access") as stored:
            ours = stored.attrs.get("format") == FORMAT
            version = int(stored.attrs.get("format_version", 0))
            if ours and version <= FORMAT_VERSION:
                stored.load()
    except (OSError, RuntimeError, KeyError, ValueError):
        raise damaged from None
    if not ours:
        raise foreign
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} was saved by a newer sae-stan (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade sae-stan."
        )
    arrays = {str(name): values.to_numpy() for name, values in stored.items()}
    if _digest(arrays) != stored.attrs.get("sha256"):
        raise damaged
    return stored


def read_fit(path: PathLike) -> SavedFit:
    """A saved fit, in the format that it was written in."""
    stored = _open(as_path(path).absolute())
    about = json.loads(stored["description"].to_numpy().tobytes(), object_hook=_decode)
    columns = [
        _unpack_column(stored[f"column_{i}"].to_numpy(), column)
        for i, column in enumerate(about["columns"])
    ]
    levels = len(about["index_names"])
    table = pd.DataFrame(dict(enumerate(columns))).set_index(list(range(levels)))
    table = table.set_axis(about["column_names"], axis=1).rename_axis(about["index_names"])
    table.attrs = about["table_attrs"]
    groups = []
    for group, names in about["variables"].items():
        content = xr.Dataset({name: stored[f"{group}_{name}"].variable for name in names})
        labels = {dim: np.asarray(pd.Index(about["labels"][dim])) for dim in content.dims}
        groups.append(content.assign_coords(labels))
    posterior, statistics = groups
    return SavedFit(
        about["model"],
        about["arguments"],
        table,
        posterior,
        statistics,
        about["provenance"],
        int(stored.attrs["format_version"]),
    )
