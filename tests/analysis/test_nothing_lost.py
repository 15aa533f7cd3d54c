"""A batch harms no input, reuses only what it can verify, and always leaves its summary."""

import json
import os
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pandas as pd
import polars
import pyarrow
import pytest
from click.testing import CliRunner

import sae_stan as sae
from sae_stan.analysis.plan import plan_jobs
from sae_stan.analysis.record import fingerprint
from sae_stan.cli import main

pytestmark = pytest.mark.usefixtures("quiet")
MODEL = {"family": "area", "formula": "y ~ x", "area": "area", "se": "se"}
TOML = """
[data]
file = "{file}"
[model]
family = "area"
formula = "y ~ x"
area = "area"
se = "se"
[output]
formats = ["csv"]
folder = "{folder}"
"""


def analysis_of(data, **sections):
    source = {"file" if isinstance(data, os.PathLike) else "table": data}
    return {"data": source, "model": MODEL, "output": {"formats": ["csv"]}} | sections


def run(analysis, out=None, **options):
    return sae.run_batch(analysis, out, **{"workers": 1, "progress": False} | options)


def refusal(analysis, out):
    try:
        return " ".join(run(analysis, out)["message"])
    except sae.DataError as error:
        return str(error)


@pytest.mark.parametrize("output", ["summary.csv", "estimates.notes.csv", ".done.json"])
@pytest.mark.parametrize("way", ["name", "case", "link to it", "link from it", "hard link"])
def test_no_output_overwrites_the_data(tmp_path, areas, output, way):
    data = tmp_path / {"name": output, "case": output.upper()}.get(way, "survey.csv")
    areas.to_csv(tmp_path / output if way == "link to it" else data, index=False)
    if way == "link to it":
        data.symlink_to(tmp_path / output)
    elif way == "link from it":
        (tmp_path / output).symlink_to(data)
    elif way == "hard link":
        (tmp_path / output).hardlink_to(data)
    before = data.read_bytes()
    assert "would overwrite" in refusal(analysis_of(data), tmp_path)
    assert data.read_bytes() == before


def test_the_analysis_file_a_catalog_and_a_shapefile_are_inputs(tmp_path, areas):
    areas.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "estimates.csv").write_text(TOML.format(file="survey.csv", folder="."))
    assert "would overwrite" in refusal(tmp_path / "estimates.csv", None)
    data = {"file": tmp_path / "survey.csv", "catalog": tmp_path / "estimates.csv"}
    assert "would overwrite" in refusal(analysis_of(areas) | {"data": data}, tmp_path)
    (tmp_path / "map.shp").touch()
    (tmp_path / "map.DBF").symlink_to(tmp_path / "estimates.csv")
    shapes = {"file": tmp_path / "map.shp"}
    assert "would overwrite" in refusal(analysis_of(areas, boundaries=shapes), tmp_path)


def test_one_indicator_spares_the_input_of_another(tmp_path, areas):
    data = tmp_path / "first" / "estimates.csv"
    data.parent.mkdir()
    areas.to_csv(data, index=False)
    indicators = [{"name": "first"}, {"name": "second", "data": {"file": data}}]
    summary = run(analysis_of(areas[:20], indicators=indicators), tmp_path)
    assert summary["verdict"].tolist() == ["bad input", "converged"]
    assert summary["estimates"][1] == len(areas) == len(pd.read_csv(data)["y"])


def test_stale_files_go_unless_they_are_edited_or_read(tmp_path, areas):
    run(analysis_of(areas, output={"formats": ["csv", "xlsx"]}), tmp_path)
    (tmp_path / "estimates.xlsx").write_text("my own work")
    (tmp_path / ".partial-0123abcd.nc").write_text("left by a killed run")
    again = analysis_of(tmp_path / "estimates.csv", output={"formats": ["fit"]})
    again["model"] = MODEL | {"formula": "estimate ~ 1", "se": "sd"}
    assert "'estimates.xlsx' in" in run(again, tmp_path)["message"][0]
    left = {".done.json", "summary.csv", "fit.nc", "estimates.csv", "estimates.xlsx"}
    assert {path.name for path in tmp_path.iterdir()} == left


def test_a_rerun_verifies_outputs_and_its_record(tmp_path, areas):
    analysis, record = analysis_of(areas), tmp_path / ".done.json"
    run(analysis, tmp_path)
    estimates, honest = (tmp_path / "estimates.csv").read_text(), record.read_text()
    for name, text in [
        ("estimates.csv", estimates.replace("1", "2")),
        ("estimates.notes.csv", ""),
        (".done.json", "[]"),
        (".done.json", honest[:50]),
        (".done.json", honest.replace('"converged"', '"failed"')),
        (".done.json", json.dumps(json.loads(honest) | {"files": ["../x", 3]})),
    ]:
        assert run(analysis, tmp_path)["reused"][0]
        (tmp_path / name).write_text(text)
        summary = run(analysis, tmp_path)
        assert (summary["verdict"][0], summary["reused"][0]) == ("converged", False)
        assert (tmp_path / "estimates.csv").read_text() == estimates


def test_the_fingerprint_sees_whatever_changes_a_result(areas):
    def mark(table=areas, compute=None, **sections):
        data = {"table": table, "compute": compute or {}}
        return fingerprint(
            plan_jobs(analysis_of(table, **sections) | {"data": data}, "x")[1][0], {}
        )

    assert mark() == mark(areas.copy())
    assert mark(compute={"x": "y", "y": "x"}) != mark(compute={"y": "x", "x": "y"})
    assert mark(estimates={"indicator": max}) != mark(estimates={"indicator": max})
    lists = [areas.assign(more=[[i]] * len(areas)) for i in (1, 2)]
    assert mark(lists[0]) != mark(lists[1])


class Cancelling(Executor):
    def submit(self, *_):
        future = Future()
        future.cancel()
        return future


def test_an_executor_that_fails_still_leaves_a_summary(tmp_path, areas):
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    for executor, words in [(closed, "shutdown"), (Cancelling(), "Run again")]:
        run(analysis_of(areas), tmp_path, executor=executor)
        row = pd.read_csv(tmp_path / "summary.csv").iloc[0]
        assert row["verdict"] == "failed" and words in row["message"]


def test_a_shutdown_or_ctrl_c_midway_keeps_what_is_done(tmp_path, areas, monkeypatch):
    analysis = analysis_of(areas, indicators=[{"name": name} for name in "abc"])

    class Closing(ThreadPoolExecutor):
        def submit(self, work, job, mark):
            future = super().submit(lambda: started.set() or work(job, mark))
            started.wait()
            if job.name == "c":
                self.shutdown(wait=False, cancel_futures=True)
            return future

    started = threading.Event()
    with Closing(1) as executor:
        verdicts = run(analysis, tmp_path, executor=executor)["verdict"]
    assert verdicts.tolist() == ["converged", "failed", "failed"]

    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "summary.csv").unlink()
    monkeypatch.setattr("sae_stan.analysis.batch.run_job", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(analysis, tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv")["verdict"].tolist() == verdicts.tolist()


@pytest.mark.parametrize("name", ["aux", "NUL", "Com1", "lpt9"])
def test_a_windows_device_cannot_name_an_indicator(tmp_path, areas, name):
    assert "Windows" in refusal(analysis_of(areas, indicators=[{"name": name}]), tmp_path)
    assert plan_jobs(analysis_of(areas, indicators=[{"name": f"{name}_1"}]), tmp_path)[1]


def test_tilde_is_the_home_folder_in_files_and_commands(tmp_path, areas, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    areas.to_csv(home / "survey.csv", index=False)
    (home / "a.toml").write_text(TOML.format(file="~/survey.csv", folder="~/one"))
    run("~/a.toml")
    run("~/a.toml", "~/two")
    assert CliRunner().invoke(main, ["run", "~/a.toml", "--out=~/three"]).exit_code == 0
    assert {path.parent.name for path in home.glob("*/estimates.csv")} == {"one", "two", "three"}
    assert not list(tmp_path.rglob("~"))


@pytest.mark.parametrize("convert", [polars.from_pandas, pyarrow.table])
def test_other_tables_give_the_same_files(tmp_path, areas, convert):
    run(analysis_of(areas), tmp_path / "pandas")
    other = analysis_of(convert(areas))
    assert [run(other, tmp_path)["reused"][0] for _ in range(2)] == [False, True]
    expected = (tmp_path / "pandas" / "estimates.csv").read_bytes()
    assert (tmp_path / "estimates.csv").read_bytes() == expected


def test_an_option_that_would_do_nothing_to_a_table_is_refused(tmp_path, areas):
    data = {"table": areas, "missing": [-9]}
    assert "missing is for reading" in refusal(analysis_of(areas) | {"data": data}, tmp_path)


def test_a_case_study_spares_its_data(tmp_path, area_fit, monkeypatch):
    def analyse(study, survey):
        study.add_table("survey", "A table named as the input is", survey[:1])
        study.publish(area_fit, area_fit.estimates())

    monkeypatch.setattr("sae_stan.case_studies.asthma.FILES", {"survey": ["y"]})
    monkeypatch.setattr("sae_stan.case_studies.asthma.analyse", analyse)
    (tmp_path / "survey.csv").write_text("x,y\n1,2\n3,4\n")
    with pytest.raises(sae.DataError, match="would overwrite"):
        sae.case_studies.run("asthma", tmp_path, data=tmp_path)
    assert (tmp_path / "survey.csv").read_text() == "x,y\n1,2\n3,4\n"
