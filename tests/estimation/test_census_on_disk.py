"""A census from files, in batches of whole areas, and on workers."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import sae_stan as sae
from sae_stan import indicators
from tests import simulated
from tests.seeds import salted
from tests.support import assert_same_estimates, fit, short_fit

HOMES = simulated.homes(areas=12, size=250).sample(frac=1, random_state=salted(1))
SAMPLE = HOMES[HOMES["area"] % 4 > 0].groupby("area").head(40)
SAMPLE = SAMPLE.assign(w=np.where(SAMPLE["poor"], 5.0, 10.0) * (1 + SAMPLE["area"] % 2) / 1.5)
SEVERAL = [
    indicators.total,
    indicators.poverty_rate(relative=0.6),
    indicators.gini,
    indicators.quintile_share,
    indicators.quantile(0.1),
]
ASKED = {"weights": "members", "by": [["area"], ["region"], []], "progress": False}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("sae_stan.estimation.batches.BATCH_ROWS", 800)
    monkeypatch.setattr("sae_stan.estimation.regrouping._BATCHES_HELD", 2)


@pytest.fixture(scope="module")
def incomes():
    model = sae.NestedErrorModel("income ~ x", SAMPLE, area="area", transform="log", weights="w")
    return fit(model, engine="exact", draws=25)


def folder_of(table, folder, suffix=".parquet"):
    for i in range(3):
        part, path = table[i::3], folder / f"part-{i}{suffix}"
        part.to_parquet(path) if suffix == ".parquet" else part.to_csv(path, index=False)
    return folder


@pytest.mark.parametrize("layout", [".parquet", ".csv", ".csv.gz", "by region"])
def test_files_give_the_census_that_memory_gives(incomes, tmp_path, layout):
    if layout == "by region":
        HOMES.to_parquet(tmp_path, partition_cols=["region"])
    else:
        folder_of(HOMES.assign(unread="a, b"), tmp_path, layout)
    expected = incomes.area_draws(HOMES, indicator=SEVERAL, **ASKED)
    found = incomes.area_draws(tmp_path, indicator=SEVERAL, **ASKED)
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.coords.to_dataset().equals(theirs.coords.to_dataset())
        assert np.allclose(ours[..., 0], theirs[..., 0], rtol=1e-5)
        # Ranks across batches come from bins, whose error is nothing beside the posterior's.
        difference = abs(ours - theirs).mean(["chain", "draw"])
        assert (difference < 0.1 * theirs.std(["chain", "draw"])).all()


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("named", [True, False])
def test_clusters_and_survey_weights_see_the_whole_census(tmp_path, named):
    model = sae.BinaryModel("poor ~ x", SAMPLE, area="area", weights="w", psu="village")
    fitted = short_fit(model, draws=300)
    census = HOMES if named else HOMES.drop(columns="village")
    for by in ("area", []):
        found = fitted.estimates(folder_of(census, tmp_path), by=by, progress=False)
        assert_same_estimates(found, fitted.estimates(census, by=by))


def test_the_batches_have_noise_of_their_own(tmp_path):
    fitted = fit(sae.NestedErrorModel("x ~ 1", SAMPLE, area="area"), engine="exact", draws=250)
    lone = HOMES.assign(N=HOMES.groupby("area").cumcount().eq(0).astype(int))
    options = {"size": "N", "inference": "projective", "by": [], "progress": False}
    assert_same_estimates(
        fitted.estimates(folder_of(lone, tmp_path), **options), fitted.estimates(lone, **options)
    )


def test_a_projection_streams_its_census(tmp_path):
    census = simulated.households(wards=40, size=40, rare=0.2, tau=30)
    homes, people = simulated.household_survey(census, wards=30, per_ward=20)
    fitted = short_fit(sae.DirichletModel("health", people, area="ward"), chains=1, draws=50)
    census.to_csv(tmp_path / "census.csv", index=False)
    options = {"size": "members", "seed": salted(1), "progress": False}
    found, expected = (
        sae.project(fitted, "~ x", homes, each, **options).estimates()
        for each in (tmp_path / "census.csv", census)
    )
    assert_same_estimates(found, expected)


def test_a_slip_in_the_census_is_reported_once_or_twice(incomes, tmp_path):
    with pytest.warns(sae.DataWarning, match="'x' in the population") as said:
        path = folder_of(HOMES.assign(x=HOMES["x"].mask(HOMES.index % 20 == 0, 99)), tmp_path)
        table = incomes.estimates(
            path, inference="projective", indicator=SEVERAL[4], progress=False
        )
    assert table.attrs["alarms"] and len(said) <= 3


def test_threads_give_the_same_draws_and_no_file_is_left(
    incomes, tmp_path_factory, monkeypatch, capsys
):
    path, scratch = (
        folder_of(HOMES, tmp_path_factory.mktemp("census")),
        tmp_path_factory.mktemp("scratch"),
    )
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with ThreadPoolExecutor(2) as pool:
        assert incomes.area_draws(path, executor=pool).equals(incomes.area_draws(path))
    assert not list(scratch.iterdir()) and "Predicting 100%" in capsys.readouterr().err


def fatal_once(values, weights):
    """Kills the first worker that calls it."""
    try:
        os.close(os.open(os.environ["FIRST_CALL"], os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return values @ weights
    os._exit(1)


@pytest.mark.slow
@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("kind", ["dask", "processes"])
def test_a_killed_worker_loses_nothing(incomes, tmp_path, monkeypatch, kind):
    path = tmp_path / "census.parquet"
    HOMES.to_parquet(path)
    monkeypatch.setenv("FIRST_CALL", str(tmp_path / "called"))
    if kind == "dask":
        from distributed import Client

        pool = Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
    else:
        pool = ProcessPoolExecutor(2, get_context("spawn"))
    options = {"indicator": fatal_once, "weights": "members", "progress": False}
    with pool:
        found = incomes.area_draws(path, executor=pool, **options)
    assert (tmp_path / "called").exists() and found.equals(incomes.area_draws(path, **options))


def cut_short(path, keep):
    path.write_bytes(path.read_bytes()[:keep])


@pytest.mark.parametrize(
    ("suffix", "spoil", "message"),
    [
        (".parquet", lambda p: HOMES.drop(columns="x").to_parquet(p), "Only one of .* has 'x'"),
        (".csv", lambda p: HOMES.assign(z=1).to_csv(p, index=False), "Only one of .* has 'z'"),
        (".parquet", lambda p: HOMES.astype({"area": str}).to_parquet(p), "numbers in .* text in"),
        (".csv", lambda p: HOMES.assign(x="n/a").to_csv(p, index=False), "'x' in .* hold numbers"),
        (".parquet", lambda p: cut_short(p, -100), "may be cut short"),
        (".csv.gz", lambda p: cut_short(p, -100), "may be cut short"),
        (".csv", lambda p: cut_short(p, -30), "may be cut short"),
        (".csv", lambda p: cut_short(p, 0), "may be cut short"),
        (".csv", lambda p: HOMES.assign(area=None).to_csv(p, index=False), "has missing values"),
    ],
)
@pytest.mark.usefixtures("quiet")
def test_a_bad_file_is_named(incomes, tmp_path, suffix, spoil, message):
    spoil(folder_of(HOMES, tmp_path, suffix) / f"part-1{suffix}")
    with pytest.raises(sae.DataError, match=message):
        incomes.estimates(tmp_path, progress=False)


def test_what_cannot_be_streamed_is_refused(incomes, tmp_path):
    with pytest.raises(sae.DataError, match="holds no"):
        incomes.estimates(tmp_path)
    folder_of(HOMES, tmp_path)
    with pytest.raises(sae.DataError, match="has no column 'state'"):
        incomes.estimates(tmp_path, by="state")
    for indicator in (np.std, indicators.quantile(0.995)):
        with pytest.raises(sae.DataError, match="all of a group's units at once"):
            incomes.estimates(tmp_path, by=[], indicator=indicator, progress=False)


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("column", ["size", "weights"])
def test_a_group_may_be_empty_in_some_areas_but_not_in_all(tmp_path, column, on_disk):
    is_empty = (HOMES["x"] > 0) & (HOMES["area"] < 7)
    homes = HOMES.assign(high=HOMES["x"] > 0, counted=np.where(is_empty, 0, 1))
    asked = {"by": [["area"], ["high"]], "inference": "projective", "progress": False}
    asked |= {"indicator": [indicators.mean, indicators.quantile(0.5)], column: "counted"}
    model = sae.NestedErrorModel("income ~ x", SAMPLE, area="area", transform="log")
    fitted = fit(model, engine="exact", draws=50)
    found = fitted.estimates(folder_of(homes, tmp_path) if on_disk else homes, **asked)
    for ours, theirs in zip(found, fitted.estimates(homes[~is_empty], **asked), strict=True):
        assert np.array_equal(ours["N"], theirs["N"])
        assert_same_estimates(ours, theirs)
    homes["counted"] = np.where(homes["area"] == 4, 0, 1)
    with pytest.raises(sae.DataError, match="no mean: 4"):
        fitted.estimates(folder_of(homes, tmp_path) if on_disk else homes, **asked)
