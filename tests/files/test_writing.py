import gc
import os
import signal
from contextlib import contextmanager

import pandas as pd
import polars
import pytest

import sae_stan as sae
from sae_stan.engines.compiling import cache_folder

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX limits and modes")
WRITERS = {
    "fit.nc": lambda fit, path: fit.save(path),
    "table.csv": lambda fit, path: sae.export(fit.estimates(), path, fit=fit),
    "table.xlsx": lambda fit, path: sae.export(fit.estimates(), path, fit=fit),
    "report.html": lambda fit, path: sae.report(fit, path, checks=False),
}


@contextmanager
def room_for(size):
    """A limit on the size of files, which fails a write as a full disk does."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@posix
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_named_and_spares_the_old_file(area_fit, tmp_path, name):
    WRITERS[name](area_fit, tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for size in (100, len(before[tmp_path / name]) // 2):
        with room_for(size):
            with pytest.raises(sae.DataError, match="full"):
                WRITERS[name](area_fit, tmp_path / name)
            gc.collect()  # a writer left open would complain here
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_tilde_is_the_home_folder(area_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    for name, write in WRITERS.items():
        write(area_fit, f"~/{name}")
    assert set(os.listdir(tmp_path / "home")) >= set(WRITERS)  # noqa: PTH208
    assert sae.load("~/fit.nc").estimates().equals(area_fit.estimates())
    assert len(sae.read_table("~/table.csv")) == len(area_fit.estimates())
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    monkeypatch.setenv("SAE_STAN_CACHE", "~/cache")
    assert cache_folder() == tmp_path / "home" / "cache"


@pytest.mark.parametrize("path", ["", ".", "file/fit.nc", "x" * 300, "a\0b", None, 3])
def test_a_path_that_cannot_be_used_is_bad_input(area_fit, tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    for use in (area_fit.save, sae.load):
        with pytest.raises(sae.DataError):
            use(path)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@posix
def test_a_private_file_stays_private(area_fit, tmp_path):
    (tmp_path / "fit.nc").touch(0o600)
    area_fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_mode & 0o777 == 0o600


def test_a_polars_table_is_exported(tmp_path):
    columns = {"area": ["a", "b"], "estimate": [0.5, 1.5]}
    sae.export(polars.DataFrame(columns), tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv").to_dict("list") == columns
