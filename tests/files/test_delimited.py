"""Stray quotes and byte-order marks in text files."""

import pytest

import sae_stan as sae


def file_with(folder, rows, remarks):
    path = folder / "survey.csv"
    lines = [f"{i},{remarks.get(i, 'none')},{i % 7}\n" for i in range(rows)]
    path.write_text("area,remark,y\n" + "".join(lines))
    return path


@pytest.mark.parametrize("rows", [10, 2000])
@pytest.mark.parametrize(("first", "second"), [('"', '"'), ('"moved', 'away"'), ('"a', '"b')])
def test_rows_that_quotes_swallow_are_warned_of(tmp_path, rows, first, second):
    at = rows // 2
    path = file_with(tmp_path, rows, {at: first, at + 2: second})
    with pytest.warns(sae.DataWarning, match=f"lines {at + 2} to {at + 4} into one row"):
        sae.read_table(path, columns=["area", "y"])


@pytest.mark.parametrize("rows", [10, 2000])
def test_a_remark_of_two_lines_is_one_cell(tmp_path, rows):
    table = sae.read_table(file_with(tmp_path, rows, {5: '"moved,\nthen returned"'}))
    assert len(table) == rows
    assert table["remark"][5] == "moved,\nthen returned"


def test_a_quote_left_open_in_a_long_file_is_reported_where_it_opens(tmp_path):
    with pytest.raises(sae.DataError, match="line 502:"):
        sae.read_table(file_with(tmp_path, 15_000, {500: '"moved'}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("rows", [3, 1000])
def test_files_joined_with_their_byte_order_marks_are_one_table(tmp_path, rows, encoding):
    path = file_with(tmp_path, rows, {})
    path.write_bytes(path.read_text().encode(encoding) * 2)
    assert sae.read_table(path)["area"].tolist() == [*range(rows)] * 2
