import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sae_stan as sae
from sae_stan.fitting.fit_file import read_fit
from sae_stan.fitting.migrations import migrated
from sae_stan.models.registry import FAMILIES
from tests.output import saved_fits
from tests.support import assert_same_estimates, fit, load_short_fit, short_fit

# The M-quantile fit is a linear one of skewed incomes, and rightly sets off this guard.
pytestmark = pytest.mark.filterwarnings("ignore:The intervals of the mean reach below 0")


@pytest.mark.parametrize("name", [*FAMILIES, "clusters", "exposure"])
def test_a_loaded_fit_is_the_same_fit(tmp_path, name):
    model, population = saved_fits.models()[name], saved_fits.population(name)
    original = fit(model, draws=100) if name == "mquantile" else short_fit(model)
    original.save(tmp_path / "fit.nc")
    loaded = load_short_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.estimates(**population), original.estimates(**population))
    # Worker processes pass fits to each other by pickle, though no file holds one.
    copied = pickle.loads(pickle.dumps(original))
    pd.testing.assert_frame_equal(copied.estimates(**population), original.estimates(**population))
    assert repr(loaded) == repr(original) and "simulated" in repr(loaded)
    if name != "mquantile":
        pd.testing.assert_series_equal(loaded.check().residuals, original.check().residuals)


@pytest.mark.parametrize("name", [*FAMILIES, "clusters", "exposure"])
def test_fits_saved_by_earlier_releases_open_whole(name):
    files = sorted(saved_fits.FIXTURES.glob(f"format-*/{name}.nc"))
    assert files
    for path in files:
        loaded, population = load_short_fit(path), pd.read_csv(path.with_suffix(".population.csv"))
        found = loaded.estimates(population, size=saved_fits.population(name).get("size"))
        expected = pd.read_csv(path.with_suffix(".estimates.csv"))
        # Predictions use random numbers, which NumPy does not promise to keep.
        assert_same_estimates(found, expected.assign(mcse=expected["mcse"] + 1e-12))
        assert loaded.parameters()["mean"].notna().all() and loaded.seed == 1


@pytest.mark.parametrize("name", FAMILIES)
def test_a_fit_of_format_1_is_saved_again_in_the_present_format(tmp_path, name):
    old = saved_fits.FIXTURES / "format-1" / f"{name}.nc"
    loaded = load_short_fit(old)
    loaded.save(tmp_path / "again.nc")
    before, after = read_fit(old), read_fit(tmp_path / "again.nc")
    assert (before.format_version, after.format_version) == (1, 2)
    assert set(migrated(before).arguments) == set(after.arguments)
    xr.testing.assert_identical(before.posterior, after.posterior)
    again, population = load_short_fit(tmp_path / "again.nc"), saved_fits.population(name)
    pd.testing.assert_frame_equal(again.estimates(**population), loaded.estimates(**population))
    if name != "mquantile":
        assert np.isfinite(again.check().residuals).all()


def test_awkward_tables_survive(tmp_path, sample, people):
    def dress(table):
        return table.assign(
            area=table["area"].map(lambda a: f"é/{a:02}"),
            band=pd.cut(table["age"], [-1, 0, 5]),
            flag=(table["age"] > 1).astype("boolean"),
            when=pd.Timestamp("2020-01-01"),
            anything=[[1]] * len(table),
            blank=None,
        ).set_index(["region", "income"], drop=False)

    original = fit(sae.CountModel("visits ~ band + flag", dress(sample), area="area"))
    original.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        *(f.estimates(dress(people)) for f in (sae.load(tmp_path / "fit.nc"), original))
    )


def test_bad_files_are_named(tmp_path, area_fit):
    path = tmp_path / "fit.nc"
    area_fit.save(path)
    whole = path.read_bytes()

    def refused(message):
        with pytest.raises(sae.DataError, match=message):
            sae.load(path)

    with h5py.File(path, "a") as file:
        file["posterior_v"][0, 0, 0] += 1
    refused("damaged")
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    refused("newer sae-stan.*Upgrade")
    for length in (0, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        refused("truncated")
    path.write_text("area,y\n")
    refused("not a fit")
    xr.Dataset({"x": ("i", np.arange(3))}).to_netcdf(path, engine="h5netcdf")
    refused("not a fit")


def test_a_failed_save_keeps_the_old_file(tmp_path, area_fit, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr("pathlib.Path.write_bytes", fill_the_disk)
    with pytest.raises(sae.DataError, match="No space left"):
        area_fit.save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
