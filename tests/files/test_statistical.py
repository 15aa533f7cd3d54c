import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sae_stan as sae


def labelled(path, codes, labels, **options):
    write = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
    write(pd.DataFrame({"x": codes}), path, variable_value_labels={"x": labels}, **options)
    return path


def old_stata(path, name, version=117):
    """A file with the bytes of a name as a value and as a value label."""
    slot = "Z" * len(name)
    table = pd.DataFrame({"name": [slot], "label": pd.Categorical([slot])})
    table.to_stata(path, version=version, write_index=False)
    path.write_bytes(path.read_bytes().replace(slot.encode(), name))
    return path


@pytest.mark.parametrize("name", ["a.dta", "a.sav"])
def test_labels_are_ordered_by_code_and_may_be_listed_as_missing(tmp_path, name):
    path = labelled(tmp_path / name, [3, 1, 2, 9], {1: "poor", 2: "fair", 3: "good", 9: "refused"})
    health = sae.read_table(path, missing=["refused"])["x"]
    assert list(health.cat.categories) == ["poor", "fair", "good"]
    assert (health >= "fair").tolist() == [True, False, True, False]


def test_codes_that_share_a_label_stay_distinct(tmp_path):
    path = labelled(tmp_path / "a.dta", [21, 12, 11], {11: "Central", 12: "Hill", 21: "Central "})
    with pytest.warns(sae.DataWarning, match="share a label"):
        assert sae.read_table(path)["x"].tolist() == ["Central (21)", "Hill", "Central (11)"]


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("name", "encoding", "given"),
    [
        ("São Tomé", "utf-8", None),
        ("Đà Nẵng", "utf-8", None),
        ("Café", "latin-1", "latin-1"),
        ("Київ", "cp1251", "cp1251"),
    ],
)
def test_names_in_old_stata_files(tmp_path, version, name, encoding, given):
    path = old_stata(tmp_path / "a.dta", name.encode(encoding), version)
    assert sae.read_table(path, encoding=given).iloc[0].tolist() == [name, name]


def test_a_guessed_encoding_is_announced_and_a_hopeless_one_refused(tmp_path):
    with pytest.warns(sae.DataWarning, match="cp1252.*'Café'"):
        assert sae.read_table(old_stata(tmp_path / "a.dta", b"Caf\xe9"))["label"][0] == "Café"
    with pytest.raises(sae.DataError, match="encoding="):
        sae.read_table(old_stata(tmp_path / "a.dta", "Київ".encode("cp1251")))


def test_a_file_that_misstates_its_encoding(tmp_path):
    path = old_stata(tmp_path / "a.dta", b"S\xe3o Paulo", version=118)
    with pytest.raises(sae.DataError, match="encoding="):
        sae.read_table(path)
    assert sae.read_table(path, encoding="cp1252").iloc[0].tolist() == ["São Paulo"] * 2


def test_garbled_labels_are_repaired(tmp_path):
    path = labelled(tmp_path / "a.sav", [1, 2], {1: "SÃ£o Paulo", 2: "SÃO TOMÉ"})
    with pytest.warns(sae.DataWarning, match="repaired"):
        assert sae.read_table(path)["x"].tolist() == ["São Paulo", "SÃO TOMÉ"]


def test_single_precision_matches_what_the_user_types(tmp_path):
    pd.DataFrame({"x": np.float32([1.1, 99.9])}).to_stata(tmp_path / "a.dta", write_index=False)
    assert sae.read_table(tmp_path / "a.dta", missing=[99.9])["x"].isna().tolist() == [False, True]
    assert sae.read_table(tmp_path / "a.dta", text="x")["x"].tolist() == ["1.1", "99.9"]


def test_an_old_stata_file_cut_among_its_labels(tmp_path):
    path = old_stata(tmp_path / "a.dta", b"Central", version=114)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.warns(sae.DataWarning, match="lacks the value labels"):
        sae.read_table(path)
