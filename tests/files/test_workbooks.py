import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import sae_stan as sae


def workbook(path, rows, merged=()):
    """The merged ranges are the first and last row, and the first and last column, from 0."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for top, bottom, left, right in merged:
            book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    else:
        book = xlwt.Workbook()
        page = book.add_sheet("data")
        for line, row in enumerate(rows):
            for at, value in enumerate(row):
                if value == "#DIV/0!":
                    page.row(line).set_cell_error(at, value)
                elif isinstance(value, datetime.datetime):
                    page.write(line, at, value, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
                elif value is not None:
                    page.write(line, at, value)
        for span in merged:
            page.merge(*span)
    book.save(str(path))
    return path


@pytest.fixture(params=["xlsx", "xls"])
def path(request, tmp_path):
    return tmp_path / f"table.{request.param}"


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_values_are_not_parsed_again(path, decimal):
    day = datetime.datetime(2020, 2, 1)
    rows = [
        ["rate", "mixed", "day", "flag", "code"],
        [1.234, 2.345, day, True, 1],
        [1e-7, "1,5", "NA", False, "2A"],
    ]
    table = sae.read_table(workbook(path, rows), decimal=decimal)
    assert table["rate"].tolist() == [1.234, 1e-7] and table["mixed"].tolist() == [2.345, 1.5]
    assert table["day"].tolist() == [day, pd.NaT]
    assert table["flag"].dtype == bool and table["code"].tolist() == ["1", "2A"]


def test_error_cells_are_missing_and_announced(path):
    workbook(path, [["area", "y"], ["a", 1.5], ["b", "#DIV/0!"]])
    with pytest.warns(sae.DataWarning, match="'B3' hold errors"):
        np.testing.assert_array_equal(sae.read_table(path)["y"], [1.5, np.nan])
    assert sae.read_table(path, columns=["area"]).shape == (2, 1)


def test_a_merged_label_holds_for_each_row_and_a_merged_title_is_skipped(path):
    rows = [["Table 1"], ["region", "area", "y"], ["N", "a", 1], [None, "b", 2], ["S", "c", 3]]
    table = sae.read_table(workbook(path, rows, [(0, 0, 0, 2), (2, 3, 0, 0)]))
    assert table["region"].tolist() == ["N", "N", "S"]


@pytest.mark.parametrize(
    ("span", "message"),
    [((1, 2, 1, 1), "'B2' are merged over"), ((1, 1, 1, 2), "'C2' are merged with")],
)
def test_merged_numbers_are_announced(path, span, message):
    workbook(path, [["area", "n", "y"], ["a", 10], ["b", None, 2]], [span])
    with pytest.warns(sae.DataWarning, match=message):
        sae.read_table(path)


def test_a_header_of_two_lines(path):
    rows = [["area", "2020", "all"], [None, "n", "y"], ["a", 1, 2], ["b", 3, 4]]
    workbook(path, rows, [(0, 1, 0, 0)])
    with pytest.raises(sae.DataError, match="header_row=2"):
        sae.read_table(path)
    assert sae.read_table(path, header_row=2).iloc[0].to_dict() == {"area": "a", "n": 1, "y": 2}


@pytest.mark.parametrize("stored", [None, 0, 4])
def test_formulas_count_only_once_calculated(tmp_path, stored):
    path = workbook(tmp_path / "a.xlsx", [["y", "twice"], [2, "=A2*2"]])
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            value = "" if stored is None else f"<v>{stored}</v>"
            archive.writestr(name, part.replace("</f>", f"</f>{value}"))
    if stored:
        assert sae.read_table(path)["twice"].tolist() == [4]
    else:
        with pytest.warns(sae.DataWarning, match="'B2' are formulas with no stored value"):
            assert sae.read_table(path)["twice"].isna().all()


def test_codes_shown_with_decimals_stay_distinct_as_text(tmp_path):
    book = openpyxl.Workbook()
    for row in [["code"], [1.1], [1.1]]:
        book.active.append(row)
    book.active["A3"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    assert sae.read_table(tmp_path / "a.xlsx", text="code")["code"].tolist() == ["1.1", "1.10"]
