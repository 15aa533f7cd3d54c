import datetime

import pandas as pd
import pytest
import xarray as xr

import sae_stan as sae
from tests import simulated
from tests.output.saved_fits import FIXTURES, population
from tests.seeds import salted
from tests.support import load_short_fit

FOLDER = FIXTURES / "format-1"
LABELS = {
    "mixed": [7, "2A", 1.5],
    "ordered": pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
    "age band": pd.cut([1, 5, 9], [0, 3, 6, 9]),
    "urban/rural %": [True, False, True],
    "région": ["Île", "01", "NA"],
    "day": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "time": pd.date_range("2020", periods=3),
    "local": pd.date_range("2020", periods=3, tz="Europe/Paris"),
    "quarter": pd.period_range("2020", periods=3, freq="Q"),
}


def summary_after_saving(draws, folder):
    draws.to_netcdf(folder / "draws.nc")
    before, after = sae.summarise(draws), sae.summarise(xr.load_dataarray(folder / "draws.nc"))
    pd.testing.assert_frame_equal(after, before)
    assert after.attrs == before.attrs
    return after


@pytest.mark.filterwarnings("ignore:The intervals of the mean reach below 0")
@pytest.mark.parametrize("family", sorted(path.stem for path in FOLDER.glob("*.nc")))
def test_each_familys_draws_can_be_saved(family, tmp_path):
    fit = load_short_fit(FOLDER / f"{family}.nc")
    for by in (None, []):
        table = summary_after_saving(fit.area_draws(**population(family), by=by), tmp_path)
        assert table.attrs["simulated"] is True
        assert table.attrs["converged"] is fit.diagnostics().ok


@pytest.fixture(scope="module")
def fit():
    return sae.AreaModel("y ~ x", simulated.areas(), area="area", se="se").fit(
        seed=salted(1), progress=False
    )


@pytest.mark.parametrize("name", LABELS)
def test_labels_come_back_in_their_own_type(fit, name, tmp_path):
    areas = simulated.areas()
    areas[name] = pd.Series(LABELS[name]).iloc[areas.index % 3].array
    for by in ([name], [name, "area"]):
        table = summary_after_saving(fit.area_draws(areas, size="N", by=by), tmp_path)
        assert list(table.columns[: len(by)]) == by and set(table[name]) == set(LABELS[name])


@pytest.mark.parametrize("notes", [(), ("One note.",), ("One note.", "Änother.")])
def test_benchmarked_draws_keep_their_notes(fit, notes, tmp_path):
    draws = fit.area_draws(simulated.areas(), size="N").assign_attrs(notes=notes)
    table = summary_after_saving(sae.benchmark(draws, float(draws.mean())), tmp_path)
    assert table.attrs["benchmarked"] is True and table.attrs["notes"] == notes
