import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import sae_stan as sae

EXPECTED = pd.DataFrame(
    {
        "code": ["01", "2A", "10"],
        "name": ["Côte d'Or", "NA", "None"],
        "N": [1234567, 980, 12000],
        "rate": [0.25, np.nan, -1.5],
    }
)
CLEAN = "code,name,N,rate\n01,Côte d'Or,1234567,0.25\n2A,NA,980,NA\n10,None,12000,-1.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, name="table.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return sae.read_table(tmp_path / name, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r").rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("1234567", '"1,234,567"').replace("12000", '"12,000"'),
        CLEAN.replace("-", "−"),
        CLEAN.replace("rate\n", "rate\n,,-,-\n"),
        EUROPEAN,
        EUROPEAN.replace("1234567", "1.234.567").replace("12000", "12.000"),
        EUROPEAN.replace("12000", "12\u202f000"),
        "sep=;\n" + EUROPEAN,
        "Table 3, rates by area\n\n" + CLEAN,
        "Table 3;;;\nExported;2026;;\n;;;\n" + EUROPEAN,
        CLEAN.replace("\n10,", "\ncode,name,N,rate\n10,"),
    ],
)
def test_ordinary_variants_read_alike(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (EUROPEAN.encode("cp1252"), "cp1252.*'Côte'.*encoding="),
        (CLEAN + "\nSource: the census\n", "note at the foot"),
    ],
)
def test_guesses_are_announced(tmp_path, content, message):
    with pytest.warns(sae.DataWarning, match=message):
        pd.testing.assert_frame_equal(read(tmp_path, content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            "a;N\nx;1.234\ny;987\n",
            "'1.234' in the column 'N'.*decimal=",
            {"decimal": ","},
            [1234, 987],
        ),
        ("a\tN\nx\t1,234\n", "decimal=", {"decimal": ","}, [1.234]),
        ("a,N\nx,1\ny,2\nTotal,3\n", "'Total'.*skip_footer=1", {"skip_footer": 1}, [1, 2]),
        ("a,N\nЃ,1\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, [1]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, content, message, options, expected):
    with pytest.raises(sae.DataError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **options)["N"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "is empty"),
        ("a,b\nМосква,1\n".encode("cp1251"), "a.csv", "not UTF-8 or Western.*encoding="),
        ("a,b\nSélé,1\n".encode() + b"\xeb,2\n", "a.csv", "UTF-8 but for line 3"),
        ("a,b\n", "a.csv", "no rows"),
        ("1,2\n3,4\n", "a.csv", "not column names"),
        ("a,a\n1,2\n", "a.csv", "repeats 'a'"),
        (CLEAN.replace("Côte d'Or", "Côte, d'Or"), "a.csv", "line.? 2"),
        (CLEAN[:-8], "a.csv", "lines 4 have too few"),
        (CLEAN.replace("0.25", '"0.25'), "a.csv", "never closes"),
        (CLEAN, "a.xlsx", "not a whole Excel"),
        (CLEAN, "a.dta", "Cannot read a.dta"),
        (CLEAN, "a.parquet", "Cannot read a.parquet"),
        (CLEAN, "a.xls", "not a whole Excel"),
        (CLEAN, "a.ods", "Save a.ods as"),
        ("a,b\na,b\n", "a.csv", "no rows"),
    ],
)
def test_broken_files_are_refused_by_name(tmp_path, content, name, message):
    with pytest.raises(sae.DataError, match=message):
        read(tmp_path, content, name)


def test_identifiers_and_options(tmp_path):
    content = "id,long,e,dotted,flag,n\n007,12345678901234567890,1E3,1.1,TRUE,-9\n"
    content += "8,12345678901234567891,2E3,1.10,false,4\n"
    table = read(tmp_path, content, text=["dotted"], missing=[-9])
    assert table.iloc[0].tolist()[:5] == ["007", "12345678901234567890", "1E3", "1.1", True]
    assert table["dotted"][1] == "1.10" and table["n"].isna().tolist() == [True, False]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav", "xpt"])
def test_binary_formats_read_alike(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    writers = {
        "xlsx": lambda: EXPECTED.to_excel(path, index=False, startrow=2, startcol=1),
        "parquet": lambda: EXPECTED.to_parquet(path),
        "dta": lambda: pyreadstat.write_dta(EXPECTED, path),
        "sav": lambda: pyreadstat.write_sav(EXPECTED, path),
        "xpt": lambda: pyreadstat.write_xport(EXPECTED, path),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        writers[suffix]()
    pd.testing.assert_frame_equal(sae.read_table(path), EXPECTED)


def test_workbook_codes_keep_their_shown_zeros(tmp_path):
    book = openpyxl.Workbook()
    page = book.create_sheet("data")
    page.append(["code", "y"])
    page.append([7, 1.234])
    page["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert sae.read_table(tmp_path / "a.xlsx", sheet="data").iloc[0].tolist() == ["007", 1.234]
    with pytest.raises(sae.DataError, match="Did you mean 'data'"):
        sae.read_table(tmp_path / "a.xlsx", sheet="Data")


def test_value_labels_and_declared_missing_values(tmp_path):
    labels = {"sex": {1: "woman", 2: "man", 9: "refused"}, "visits": {99: "unknown"}}
    table, path = pd.DataFrame({"sex": [2, 1, 9], "visits": [3, 99, 0]}), tmp_path / "a.sav"
    pyreadstat.write_sav(table, path, variable_value_labels=labels, missing_ranges={"sex": [9]})
    with pytest.warns(sae.DataWarning, match=r"Only some values of 'visits'.*missing="):
        found = sae.read_table(path)
    assert found["sex"].cat.codes.tolist() == [1, 0, -1] and list(found["sex"].cat.categories) == [
        "woman",
        "man",
    ]
    assert sae.read_table(path, missing=[99])["visits"].isna().tolist() == [False, True, False]
    assert sae.read_table(path, labels=False)["sex"][0] == 2


def test_the_remedy_for_a_total_counts_the_notes_below_it(tmp_path):
    content = "a,N\nx,1\ny,2\nTotal,3\nSource: the census\n"
    with pytest.raises(sae.DataError, match="skip_footer=2"):
        read(tmp_path, content)
    assert read(tmp_path, content, skip_footer=2)["N"].tolist() == [1, 2]
    with pytest.warns(sae.DataWarning, match="skip_footer=2"):
        read(tmp_path, content, skip_footer=1)


def test_codes_that_would_be_one_number_are_announced(tmp_path):
    with pytest.warns(sae.DataWarning, match=r"1\.1 and 1\.10.*text=\['code'\]"):
        read(tmp_path, "code\n1.1\n1.2\n1.10\n")
    assert read(tmp_path, "rate\n1.1\n1.05\n1.10\n")["rate"].tolist() == [1.1, 1.05, 1.1]


def test_a_missing_number_matches_however_it_is_written(tmp_path):
    table = read(tmp_path, "a;y\n1;99,90\n2;-9,0\n3;1,5\n", missing=[99.9, -9])
    assert table["y"].isna().tolist() == [True, True, False]


def test_choosing_columns_changes_neither_rows_nor_decimal_mark(tmp_path):
    table = read(tmp_path, "a\tN\n1,5\t1.234\n2,5\t\n-\t-\n", columns=["N"])
    np.testing.assert_array_equal(table["N"], [1234, np.nan])


def test_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "a.csv").write_bytes(CLEAN.encode())
    pd.testing.assert_frame_equal(sae.read_table("~/a.csv"), EXPECTED)
    (tmp_path / "labels.sas7bcat").touch()
    with pytest.raises(sae.DataError, match="catalog= has no meaning"):
        sae.read_table("~/a.csv", catalog="~/labels.sas7bcat")


@pytest.mark.parametrize(
    "options",
    [
        {"columns": []},
        {"columns": [0]},
        {"text": None},
        {"encoding": "no such"},
        {"encoding": 8},
        {"delimiter": '"'},
        {"labels": "no"},
        {"skip_footer": 3},
        {"catalog": 1},
    ],
)
def test_bad_options_are_named(tmp_path, options):
    with pytest.raises(sae.DataError, match=next(iter(options))):
        read(tmp_path, CLEAN, **options)
