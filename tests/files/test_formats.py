"""What holds for every format."""

import csv
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import sae_stan as sae
from tests.files.table_files import WRITERS, written
from tests.seeds import salted

TABLE = pd.DataFrame(
    {"AREA": ["a", "b", "none", "d"], "CODE": [11, 12, 13, 14], "Y": [0.5, -9, 2, 3]}
)
WORDS = ["01", "2A", "NA", "Côte d'Or", "a, b", 'the "Cape"', "x;y", "two\nlines", "Łódź", "1E3"]


@st.composite
def tables(draw, words=WORDS):
    rows = draw(st.integers(1, 5))

    def column(values, first):
        return [first, *draw(st.lists(values, min_size=rows, max_size=rows))]

    fractions = st.integers(-(10**8), 10**8).map(lambda n: n / 64)
    columns = {
        "WHOLE": column(st.integers(-(10**9), 10**9), 0),
        "REAL": column(fractions | st.just(np.nan), 0.0625),
        "LABEL": column(st.sampled_from([*words, np.nan]), "north"),
        "CODE": column(st.integers(0, 999).map("{:03}".format), "007"),
    }
    return pd.DataFrame(columns)[draw(st.permutations(list(columns)))]


@pytest.mark.parametrize("suffix", WRITERS)
@seed(salted(1))
@settings(max_examples=8, deadline=None, database=None)
@given(data=st.data())
def test_random_tables_come_back(tmp_path_factory, suffix, data):
    table = data.draw(tables(WORDS[:3] if suffix == "por" else WORDS))
    found = sae.read_table(written(table, tmp_path_factory.mktemp("table"), suffix))
    pd.testing.assert_frame_equal(found, table, rtol=1e-14, atol=0)


@seed(salted(1))
@settings(max_examples=80, deadline=None, database=None)
@given(
    table=tables(),
    repeats=st.sampled_from([1, 200]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    gap=st.sampled_from(["", "NA"]),
    title=st.sampled_from(["", "Table 1\n\n"]),
)
def test_random_dialects_come_back(
    tmp_path_factory, table, repeats, marks, encoding, ending, quoting, gap, title
):
    table = pd.concat([table] * repeats, ignore_index=True)
    cells = table.assign(
        REAL=[gap if np.isnan(v) else str(v).replace(".", marks[1]) for v in table["REAL"]]
    )
    text = cells.to_csv(index=False, sep=marks[0], lineterminator=ending, quoting=quoting)
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_bytes((title + text).encode(encoding))
    pd.testing.assert_frame_equal(sae.read_table(path), table, check_exact=True)


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_general_options_work(tmp_path, suffix):
    path = written(TABLE, tmp_path, suffix)
    found = sae.read_table(
        path, columns=["Y", "CODE", "AREA"], text=["CODE"], missing=[-9, "a"], skip_footer=1
    )
    expected = {"Y": [0.5, np.nan, 2], "CODE": ["11", "12", "13"], "AREA": [np.nan, "b", "none"]}
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected))
    for option in ("columns", "text"):
        with pytest.raises(sae.DataError, match="Did you mean 'AREA'"):
            sae.read_table(path, **{option: ["area"]})


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("csv.gz", {"sheet": "data"}),
        ("xlsx", {"delimiter": ";"}),
        ("xlsx", {"encoding": "cp1252"}),
        ("por", {"encoding": "cp1252"}),
        ("dta", {"header_row": 2}),
        ("parquet", {"decimal": ","}),
    ],
)
def test_options_without_meaning_are_refused(tmp_path, suffix, options):
    with pytest.raises(sae.DataError, match=f"{next(iter(options))}= has no meaning"):
        sae.read_table(written(TABLE, tmp_path, suffix), **options)


@pytest.mark.parametrize("suffix", [suffix for suffix in WRITERS if suffix != "csv"])
def test_a_file_cut_short_is_refused_unless_nothing_is_lost(tmp_path, suffix):
    table = pd.concat([TABLE] * 50, ignore_index=True)
    path = written(table, tmp_path, suffix)
    whole = path.read_bytes()
    for size in [*range(0, len(whole), 80 * (len(whole) // 1500 + 1)), len(whole) - 7]:
        path.write_bytes(whole[:size])
        try:
            found = sae.read_table(path)
        except sae.DataError:
            continue
        pd.testing.assert_frame_equal(found, table)


def test_an_archive_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(written(TABLE, tmp_path, "dta"), "a.dta")
    pd.testing.assert_frame_equal(sae.read_table(tmp_path / "a.zip"), TABLE)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", "x\n1\n")
    with pytest.raises(sae.DataError, match=r"several tables, 'a\.dta', 'b\.csv'"):
        sae.read_table(tmp_path / "a.zip")


def test_parquet_keeps_identifiers_an_index_and_attributes(tmp_path):
    table = pd.DataFrame(
        {"id": [2**60, 2**60 + 1, -9], "bmi": np.float32([21.5, 99.9, 1]), "parts": [[1], [], [2]]},
        index=pd.Index(["a", "b", "c"], name="area"),
    )
    table.attrs["simulated"] = True
    path = written(table, tmp_path, "parquet")
    found = sae.read_table(path, missing=[-9, 99.9])
    assert found["id"].tolist()[:2] == [str(2**60), str(2**60 + 1)]
    assert found["bmi"].isna().tolist() == [False, True, False]
    assert found.attrs == {"simulated": True}
    assert sae.read_table(path, columns=["area"]).to_dict("list") == {"area": ["a", "b", "c"]}
