"""A large file must read as it does cell by cell, wherever its oddities lie."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.errors import collect_notes
from sae_stan.files import bulk, delimited, lines

ROWS = [f"{i},{i / 16},area {i % 7}" for i in range(1, 700)]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 1000)


@pytest.fixture(autouse=True, params=["as installed", "without Arrow's text"])
def text_storage(request, monkeypatch):
    if request.param != "as installed":
        monkeypatch.setattr("sae_stan.files.bulk._HAS_ARROW_TEXT", False)


def file_with(tmp_path, line, foot="", encoding="utf-8"):
    path = tmp_path / "table.csv"
    text = "\n".join(["n,x,name", *ROWS[:400], line, *ROWS[400:], foot])
    path.write_bytes(text.encode(encoding))
    return path


def outcome(path, **options):
    with collect_notes(quiet=True) as notes:
        try:
            return sae.read_table(path, **options), notes
        except sae.DataError as error:
            return pd.DataFrame(), [str(error)]


@pytest.mark.parametrize(
    ("line", "column", "expected"),
    [
        ("007,1,a", "n", "007"),
        ('" -07",1,a', "n", "-07"),
        ("1,01.5,a", "x", "01.5"),
        ("2A,1,a", "n", "2A"),
        ("1E3,1,a", "n", "1E3"),
        ("True,1,a", "n", "True"),
        ("12345678901234567891,1,a", "n", "12345678901234567891"),
        ("123456789012345678,1,a", "n", 123456789012345678),
        ("1,9007199254740993,a", "x", "9007199254740993"),
        ('"1,234",1,a', "n", 1234),
        ("1,−2.5,a", "x", -2.5),
        ("1,1.2345678901234567e-05,a", "x", 1.2345678901234567e-05),
        ("1,1, NA ", "name", "NA"),
        ('1,1,"a,\n""b"""', "name", 'a,\n"b"'),
    ],
)
def test_late_oddities_are_read_without_the_slow_reader(
    tmp_path, monkeypatch, line, column, expected
):
    monkeypatch.delattr(delimited, "_text_grid")
    table = sae.read_table(file_with(tmp_path, line))
    assert len(table) == 700 and table[column][400] == expected


@pytest.mark.parametrize("options", [{}, {"columns": ["x"]}, {"missing": [5, "a"], "text": "n"}])
@pytest.mark.parametrize(
    "line",
    [
        "",
        ",,",
        " , , ",
        "-,-,",
        "n,x,name",
        "1,2",
        "1,2,a,b",
        "1,2,a,",
        "1,,a",
        '1,"2,a',
        '1,2,5" a',
        '1,"2,5",a',
    ],
)
def test_odd_lines_fare_as_they_do_cell_by_cell(tmp_path, monkeypatch, line, options):
    path = file_with(tmp_path, line, foot="\nSource: the census")
    table, said = outcome(path, **options)
    monkeypatch.setattr(delimited, "read_bulk", lambda *_: None)
    expected, expected_said = outcome(path, **options)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    assert said == expected_said


def test_a_late_byte_that_is_not_utf8(tmp_path):
    with pytest.warns(sae.DataWarning, match="cp1252.*'Côte'"):
        assert (
            sae.read_table(file_with(tmp_path, "1,1,Côte", encoding="cp1252"))["name"][400]
            == "Côte"
        )


def test_late_evidence_of_the_decimal_mark_and_of_codes(tmp_path):
    path, rows = tmp_path / "table.csv", ["1.234\t1"] * 400
    path.write_text("\n".join(["N\tx", *rows, "1.234\t2,5", *rows]))
    np.testing.assert_array_equal(sae.read_table(path)["N"], 1234)
    path.write_text("\n".join(["code,x", *["1.1,1"] * 400, "1.10,1", *["1.2,1"] * 400]))
    with pytest.warns(sae.DataWarning, match=r"1\.1 and 1\.10"):
        sae.read_table(path)


def test_a_repeated_header_of_years_is_not_data(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(("area,2019,2020\n" + "a,1,2\n" * 400) * 2)
    assert sae.read_table(path)["2019"].tolist() == [1] * 800


def test_labels_that_look_like_numbers_for_a_long_stretch(tmp_path, monkeypatch):
    monkeypatch.setattr(bulk, "_CHUNK_CELLS", 1)
    path = tmp_path / "table.csv"
    path.write_text("code,y\n2A,1\n" + "2.50,1\n" * 12_000)
    assert sae.read_table(path)["code"].tolist() == ["2A"] + ["2.50"] * 12_000
