"""Compressed files."""

import bz2
import lzma

import pytest

import sae_stan as sae

TEXT = "area;y\n01;1,5\nSão Tomé;2,25\n".encode()
pytestmark = pytest.mark.parametrize(("suffix", "codec"), [("bz2", bz2), ("xz", lzma)])


def test_every_stream_of_a_compressed_file_is_read(tmp_path, suffix, codec):
    path = tmp_path / f"survey.csv.{suffix}"
    path.write_bytes(codec.compress(TEXT[:14]) + codec.compress(TEXT[14:]))
    assert sae.read_table(path).to_dict("list") == {"area": ["01", "São Tomé"], "y": [1.5, 2.25]}


def test_a_cut_or_misnamed_file_is_refused(tmp_path, suffix, codec):
    path = tmp_path / f"survey.csv.{suffix}"
    for content in (codec.compress(TEXT)[:-8], TEXT):
        path.write_bytes(content)
        with pytest.raises(sae.DataError, match="Cannot unpack"):
            sae.read_table(path)
