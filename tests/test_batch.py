import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import sae_stan as sae
from sae_stan.cli import main

ANALYSIS = """
[data]
file = "survey.csv"
simulated = true
[population]
file = "cells.csv"
size = "N"
[model]
area = "area"
[output]
formats = ["csv"]
[[indicators]]
name = "visits"
model = { family = "count", formula = "visits ~ age" }
[[indicators]]
name = "ill"
model = { family = "binary", formula = "ill ~ age" }
"""
BROKEN = '[[indicators]]\nname = "broken"\nmodel = { family = "count", formula = "visit ~ age" }\n'


@pytest.fixture
def analysis(tmp_path, sample, cells):
    sample.to_csv(tmp_path / "survey.csv", index=False)
    cells.to_csv(tmp_path / "cells.csv", index=False)
    (tmp_path / "a.toml").write_text(ANALYSIS)
    return tmp_path / "a.toml"


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def results(folder):
    return [(folder / name / "estimates.csv").read_bytes() for name in ("visits", "ill")]


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_every_executor_gives_the_same_files_and_survives_a_failure(analysis, tmp_path):
    analysis.write_text(ANALYSIS + BROKEN)
    with ThreadPoolExecutor(2) as threads:
        for name, options in [
            ("serial", {"workers": 1}),
            ("processes", {"workers": 2}),
            ("threads", {"executor": threads}),
        ]:
            with pytest.warns(sae.DataWarning, match="No results for 'broken'"):
                summary = sae.run_batch(analysis, tmp_path / name, progress=False, **options)
            assert summary["verdict"].tolist() == ["converged", "converged", "bad input"]
            assert "Did you mean 'visits'" in summary["message"][2]
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        result = command(
            "run", analysis, "--out", tmp_path / "dask", "--scheduler", cluster.scheduler_address
        )
    assert (
        result.exit_code == 2
        and pd.read_csv(tmp_path / "dask" / "summary.csv")["verdict"][0] == "converged"
    )
    assert all(
        results(tmp_path / name) == results(tmp_path / "serial")
        for name in ("processes", "threads", "dask")
    )


def test_resuming_notices_what_changed(analysis, tmp_path, sample):
    def reused():
        return sae.run_batch(analysis, workers=1, progress=False)["reused"].tolist()

    assert [reused(), reused()] == [[False, False], [True, True]]
    analysis.write_text(ANALYSIS.replace("ill ~ age", "ill ~ sex"))
    assert reused() == [True, False]
    (tmp_path / "results" / "visits" / "estimates.csv").unlink()
    assert reused() == [False, True]
    sample[1:].to_csv(tmp_path / "survey.csv", index=False)
    assert reused() == [False, False]


@pytest.mark.slow
def test_a_killed_run_resumes_and_leaves_no_workers(analysis, tmp_path):
    analysis.write_text(ANALYSIS + "fit.draws = 400000\n")
    with psutil.Popen(
        [sys.executable, "-m", "sae_stan", "run", analysis, "--workers", "2", "--quiet"]
    ) as process:
        while not (tmp_path / "results" / "visits" / ".done.json").exists():
            assert process.poll() is None
            time.sleep(0.1)
        workers = process.children()
        process.kill()
    assert all(
        worker.status() == psutil.STATUS_ZOMBIE for worker in psutil.wait_procs(workers, 10)[1]
    )
    analysis.write_text(ANALYSIS)
    assert sae.run_batch(analysis, progress=False)["reused"].tolist() == [True, False]


class Fatal(str):
    """A label that kills the worker which receives it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
def test_a_worker_that_dies_takes_only_its_own_indicator(tmp_path, areas):
    analysis = {
        "data": {"table": areas},
        "model": {"family": "area", "formula": "y ~ x", "area": "area", "se": "se"},
        "output": {"formats": ["csv"]},
        "indicators": [{"name": "fatal", "model": {"se": Fatal("se")}}, {"name": "fine"}],
    }
    with pytest.warns(sae.DataWarning, match="No results for 'fatal'"):
        summary = sae.run_batch(analysis, tmp_path, workers=2, progress=False)
    assert summary["verdict"].tolist() == ["failed", "converged"]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("[population]", "[populaton]", "Did you mean 'population'"),
        ('area = "area"', 'area = "area"\nefects = "iid"', "Did you mean 'effects'"),
        ('area = "area"', "", "needs area"),
        (
            'area = "area"',
            'area = "area"\npriors = { area_var = "flat" }',
            "Did you mean 'area_variance'",
        ),
        ('"count"', '"counts"', "Choose from"),
        ('["csv"]', '"csv"', "formats must be a list"),
        ("survey.csv", "lost.csv", "there is no file"),
        ('size = "N"', "size = N", "not valid TOML"),
        ('name = "ill"', 'name = "../ill"', "names a folder"),
        ('name = "ill"', 'name = "Visits"', "Two indicators"),
        ("simulated = true", "compute = { x = \"open('x', 'w')\" }", "is not allowed"),
        ("[output]", '[estimates]\nindicator = "poverty_rate"\n[output]', "needs line"),
        ("[output]", '[estimates]\nby = "regoin"\n[output]', "Did you mean 'region'"),
        ("[output]", "[estimates]\nby = [{ a = 1 }]\n[output]", "by must be a list"),
        ("[output]", "[estimates]\nreliability = [[1], 2]\n[output]", "single values"),
        ('"ill ~ age"', '"ill ~ age", success = [1, 2]', "success must be one value"),
        ("[output]", '[fit]\nchains = "4"\n[output]', "must be a whole number"),
    ],
)
def test_a_mistake_exits_with_2_and_no_traceback(analysis, right, wrong, message):
    analysis.write_text(ANALYSIS.replace(right, wrong))
    result = command("run", analysis, "--workers", "1")
    assert result.exit_code == 2 and message in result.stderr and "Traceback" not in result.output


def test_a_fit_that_does_not_converge_exits_with_3_each_time(analysis):
    analysis.write_text(ANALYSIS + "fit.draws = 20\n")
    for _ in range(2):
        result = command("run", analysis, "--workers", "1")
        assert result.exit_code == 3 and "more draws" in result.stderr


def test_an_input_is_never_overwritten(analysis, tmp_path):
    (tmp_path / "ill").mkdir()
    shutil.move(tmp_path / "cells.csv", tmp_path / "ill" / "estimates.csv")
    analysis.write_text(ANALYSIS.replace("cells.csv", "ill/estimates.csv"))
    assert "would overwrite" in command("run", analysis, "--out", tmp_path, "--workers", "1").stderr
    assert "N" in pd.read_csv(tmp_path / "ill" / "estimates.csv")


EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


@pytest.mark.slow
def test_north_carolina_example_makes_maps(tmp_path):
    assert command("run", EXAMPLES / "north-carolina.toml", "--out", tmp_path).exit_code == 0
    assert '"shapes":[' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv(tmp_path / "estimates.csv")) == 100
    assert pd.read_csv(tmp_path / "estimates-all.csv")["estimate"][0] == pytest.approx(
        2.02, abs=0.15
    )


def test_corn_example(tmp_path):
    assert (
        command("run", EXAMPLES / "corn.toml", "--out", tmp_path, "--workers", "1").exit_code == 0
    )
    assert "bootstrap" in (tmp_path / "m-quantile" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_vietnam_example_goes_from_stata_to_excel(tmp_path):
    for name in ("vietnam.toml", "vietnam_files.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    subprocess.run([sys.executable, tmp_path / "vietnam_files.py"], check=True)
    analysis = tmp_path / "vietnam.toml"
    analysis.write_text(analysis.read_text().replace("[fit]", "[fit]\nchains = 2\ndraws = 40"))
    assert command("run", analysis).exit_code == 3  # too few draws to converge
    books = sorted((tmp_path / "results").glob("*/estimates.xlsx"))
    assert [sae.read_table(book, sheet="estimates")["commune"].nunique() for book in books] == [
        194
    ] * 6


def test_doctor_names_the_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    monkeypatch.delenv("SAE_STAN_ENGINE")
    result = command("doctor")
    assert result.exit_code == 0 and all(
        word in result.output for word in ("embedded (stanli", "install-cmdstan", "Converged")
    )


def test_a_failed_install_is_explained(monkeypatch, tmp_path):
    def no_network(*arguments, **options):
        raise OSError("Name or service not known")

    monkeypatch.setattr("urllib.request.urlopen", no_network)
    monkeypatch.setattr("shutil.which", lambda name, path=None: name)
    result = command("install-cmdstan", "--dir", tmp_path)
    assert result.exit_code == 1 and all(
        word in result.stderr for word in ("service not known", "HTTPS_PROXY")
    )


def test_a_missing_extra_names_its_install_command(monkeypatch, area_fit, tmp_path):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(sae.MissingExtraError, match=r'pip install "sae-stan\[files\]"'):
        sae.export(area_fit.estimates(), tmp_path / "a.xlsx")
