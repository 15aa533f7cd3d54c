"""The cells of one worksheet, from either of Excel's formats."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..errors import DataError, MissingExtraError, few, require, suggestion, warn
from .options import Options

Place = tuple[int, int]  # the line from 1, and the column from 0


@dataclass
class Sheet:
    rows: list[list[tuple[Any, str]]] = field(default_factory=list)  # values with their formats
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last corners
    errors: list[Place] = field(default_factory=list)
    uncalculated: list[Place] = field(default_factory=list)


def _pick(names: list[str], visible: list[str], options: Options) -> str:
    sheet, visible = options.sheet, visible or names
    if sheet is not None and sheet not in names:
        raise DataError(f"{options.source} has no sheet {sheet!r}. {suggestion(sheet, visible)}")
    if sheet is None and len(visible) > 1:
        warn(
            f"{options.source} has the sheets {few(visible)}. The first was read; sheet= picks "
            "another."
        )
    return visible[0] if sheet is None else sheet


def _add_markup(sheet: Sheet, path: Path, title: str) -> None:
    """Merged cells and formulas without a value, which openpyxl does not show when streaming."""
    cells = require("openpyxl.utils.cell", "files")
    with zipfile.ZipFile(path) as archive:

        def part(owner: str, key: str, value: str) -> str:
            folder, _, name = owner.rpartition("/")
            links = ElementTree.fromstring(archive.read(f"{folder}/_rels/{name}.rels".lstrip("/")))
            target = next(
                x.attrib["Target"] for x in links if x.attrib[key].split("/")[-1] == value
            )
            return (target if target.startswith("/") else f"{folder}/{target}").lstrip("/")

        main = part("", "Type", "officeDocument")
        book = ElementTree.fromstring(archive.read(main))
        entry = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == title)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        markup = archive.read(part(main, "Id", link))

    for span in re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", markup):
        left, top, right, bottom = cells.range_boundaries(span.decode())
        sheet.merged.append(((top, left - 1), (bottom, right - 1)))
    if not re.search(rb"[<:]f[\s>/]", markup):
        return
    stored = {}
    for _, element in ElementTree.iterparse(io.BytesIO(markup)):
        if element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c[@r]"):
                if cell.find("{*}f") is not None:
                    line, column = cells.coordinate_to_tuple(cell.get("r"))
                    is_text = cell.get("t") in ("str", "inlineStr")
                    stored[line, column - 1] = bool(is_text) or cell.findtext("{*}v")
            element.clear()
    # Some programs store 0 for every formula, and ask Excel to calculate on opening.
    deferred = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    placeholders = deferred and set(stored.values()) == {"0"}
    sheet.uncalculated = [place for place, value in stored.items() if placeholders or not value]


def _read_xlsx(path: Path, options: Options) -> Sheet:
    sheet = Sheet()
    with path.open("rb") as file:
        book = require("openpyxl", "files").load_workbook(file, read_only=True, data_only=True)
        visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        page = book[_pick([page.title for page in book.worksheets], visible, options)]
        page.reset_dimensions()
        for line, row in enumerate(page.iter_rows(), 1):
            sheet.rows.append([(cell.value, cell.number_format or "") for cell in row])
            sheet.errors += [(line, at) for at, cell in enumerate(row) if cell.data_type == "e"]
    _add_markup(sheet, path, page.title)
    return sheet


def _read_xls(path: Path, options: Options) -> Sheet:
    xlrd = require("xlrd", "files")
    book = xlrd.open_workbook(
        file_contents=path.read_bytes(),
        formatting_info=True,
        encoding_override=options.encoding,
        logfile=io.StringIO(),
    )
    visible = [page.name for page in book.sheets() if not page.visibility]
    page = book.sheet_by_name(_pick(book.sheet_names(), visible, options))

    def content(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return (moment if cell.value >= 1 else moment.time()), ""
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return value, (style and style.format_str) or ""

    sheet = Sheet()
    for line, row in enumerate(page.get_rows(), 1):
        sheet.rows.append([content(cell) for cell in row])
        sheet.errors += [(line, at) for at, c in enumerate(row) if c.ctype == xlrd.XL_CELL_ERROR]
    for top, bottom, left, right in page.merged_cells:
        sheet.merged.append(((top + 1, left), (bottom, right - 1)))
    return sheet


def read_sheet(path: Path, options: Options) -> Sheet:
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    # A workbook is often given the other format's extension.
    read = _read_xlsx if is_zip else _read_xls
    try:
        return read(path, options)
    except (DataError, MissingExtraError, MemoryError, Warning):
        raise
    except Exception:  # a damaged workbook raises errors of many classes
        raise DataError(
            f"{options.source} is not a whole Excel workbook, or has a password. Open it in a "
            "spreadsheet program, and save it as .xlsx without a password."
        ) from None
