"""CSV and Excel files of an estimates table, with notes on how to read it."""

import io
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._types import PathLike
from ..checking.verdict import Verdict, verdict_of_table
from ..data.columns import Table
from ..errors import DataError, plain, require
from ..estimation.time_tables import as_published, label_text
from ..files.locations import as_path
from ..files.writing import replacing
from ..fitting.fit import Fit
from ..fitting.validation import Validation
from .description import describe, joint_verdict

_SHEET_ROWS = 1_048_575


def _defused(value: Any) -> Any:
    """CSV cannot mark text, so what a spreadsheet would run gets an apostrophe before it."""
    if not isinstance(value, str) or re.fullmatch(r"[-+]?[\d.,]*", value):
        return value
    return f"'{value}" if re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def _flagged(table: pd.DataFrame, verdict: Verdict) -> pd.DataFrame:
    """A failure is marked in every row, since rows get copied without their notes."""
    faults = {
        "not converged": verdict.convergence,
        "failed a check": verdict.checks,
        "failed a guard": verdict.guards,
    }
    if verdict.ok:
        return table
    name = "warning"
    while name in table:
        name += "_"
    return table.assign(**{name: "; ".join(text for text, failed in faults.items() if failed)})


def _csv_bytes(table: pd.DataFrame) -> bytes:
    safe = table.rename(columns=_defused)
    for name in safe.columns[~safe.dtypes.map(pd.api.types.is_numeric_dtype).astype(bool)]:
        safe[name] = safe[name].astype(object).map(_defused)
    if table.attrs.get("simulated"):
        safe["data"] = "simulated"
    if table.attrs.get("uncertainty") == "bootstrap":
        safe["uncertainty"] = "bootstrap"
    # Excel takes a file for UTF-8 only if it begins with a byte-order mark.
    text = safe.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    with replacing(path) as partial:
        partial.write_bytes(_csv_bytes(_flagged(table, verdict_of_table(table))))


def _write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    openpyxl = require("openpyxl", "files")
    book = openpyxl.Workbook(write_only=True)

    def cell(page: Any, value: Any, bold: bool = False) -> Any:
        value = plain(value)
        if pd.isna(value) or (
            isinstance(value, int | float) and np.isfinite(value) and abs(value) < 1e15
        ):
            return None if pd.isna(value) else value
        text = label_text(value) if isinstance(value, pd.Timestamp) else str(value)
        text = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub("\ufffd", text)
        made = openpyxl.cell.WriteOnlyCell(page, text)
        made.data_type, made.number_format = "s", "@"  # text, even if it begins with "="
        if bold:
            made.font = openpyxl.styles.Font(bold=True)
        return made

    image = io.BytesIO()
    try:
        for title, table in sheets.items():
            page = book.create_sheet(title)
            page.freeze_panes = "A2"
            for i, name in enumerate(table, start=1):
                texts = [len(v) for v in [str(name), *table[name].head(500)] if isinstance(v, str)]
                letter = openpyxl.utils.get_column_letter(i)
                page.column_dimensions[letter].width = min(max(*texts, 10) + 2, 120)
            page.append([cell(page, name, bold=True) for name in table])
            for row in table.itertuples(index=False):
                page.append([cell(page, value) for value in row])
        book.save(image)
    except Exception as error:
        # A sheet left open would fail again, and noisily, when it is collected.
        for page in book.worksheets:
            for _ in ("rows", "file"):
                with suppress(Exception):
                    page.close()
        # openpyxl writes through lxml if that is installed.
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":
            raise
        raise DataError(
            f"Cannot write {path}: {error}. A workbook is put together in the temporary folder "
            "(TMPDIR), whose disk may be full. Free some space there, or write a .csv file."
        ) from None
    with replacing(path) as partial:
        partial.write_bytes(image.getbuffer())


def export(
    estimates: pd.DataFrame,
    path: PathLike,
    *,
    fit: Fit | None = None,
    checks: bool = True,
    validation: Validation | None = None,
) -> None:
    """Write an estimates table as ``.xlsx`` with a notes sheet, or as ``.csv``.

    If the verdict is a failure, a ``warning`` column says so in every row.

    Parameters
    ----------
    estimates : pandas.DataFrame
        This is the table to write. A table of changes gets a ``direction`` in place of its CV and
        grade.
    path : path
        Its ending chooses the format. The notes of ``name.csv`` go to ``name.notes.csv``.
    fit : Fit
        Given the fit that made the table, the notes include its model, priors, seed and versions,
        and the verdict includes its checks.
    checks : bool
        If false, the fit's predictive checks are not run, and the verdict passes in part at best.
    validation : Validation
        This result of ``fit.validate`` joins the verdict.
    """
    estimates, file = as_published(Table.of(estimates, "estimates").frame), as_path(path)
    if fit is not None and not isinstance(fit, Fit):
        raise DataError(f"fit must be the result of model.fit(), not {type(fit).__name__}.")
    verdict = joint_verdict(fit, [estimates], checks, validation)
    notes = pd.DataFrame(describe(estimates, fit, verdict), columns=["item", "note"])
    estimates = _flagged(estimates, verdict)
    if file.suffix.lower() == ".csv":
        # Nested, so that a failure cannot leave new estimates beside old notes.
        with replacing(file) as partial:
            partial.write_bytes(_csv_bytes(estimates))
            write_csv(notes, file.with_suffix(".notes.csv"))
    elif file.suffix.lower() != ".xlsx":
        raise DataError(f"Cannot write {file.name}. End the name in .csv or .xlsx.")
    elif len(estimates) > _SHEET_ROWS:
        raise DataError(f"A worksheet cannot hold {len(estimates):,} rows. Write a .csv file.")
    else:
        _write_workbook({"estimates": estimates, "notes": notes}, file)
