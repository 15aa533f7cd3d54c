"""One verdict, in every place where results are published."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import sae_stan as sae
from sae_stan.cli import main
from sae_stan.output import page
from tests import simulated
from tests.support import fit

pytestmark = pytest.mark.usefixtures("quiet")


def banner(path):
    found = re.search(
        r'id="verdict" class="banner (\w+)">(.*?)</div>', path.read_text("utf-8"), re.S
    )
    return found[1], html.unescape(found[2])


def near_zero():
    """Rates whose normal intervals reach below zero, which sets off a guard."""
    rates = np.linspace(0.001, 0.08, 30)
    return pd.DataFrame({"area": range(30), "y": rates, "se": 0.015})


@pytest.fixture(scope="module")
def alarmed():
    return fit(sae.AreaModel("y ~ 1", near_zero(), area="area", se="se"))


def test_the_banner_is_green_only_if_everything_ran_and_passed(
    area_fit, alarmed, tmp_path, monkeypatch
):
    monkeypatch.setattr(page, "_picture", lambda figure: "")  # drawing is slow
    path = tmp_path / "report.html"
    sae.report(area_fit, path, validation=area_fit.validate())
    assert banner(path)[0] == "passed" and "higher_level" in path.read_text("utf-8")
    sae.report(area_fit, path, checks=False)
    assert banner(path)[0] == "doubtful"
    sae.report(alarmed, path, checks=False)
    status, text = banner(path)
    assert status == "failed" and text.count("reach below 0") == 1


def test_a_failed_validation_fails_the_verdict(area_fit, tmp_path):
    other = area_fit.model.direct().eval("estimate = estimate + 10 * se")
    result = area_fit.validate(direct=other)
    sae.export(area_fit.estimates(), tmp_path / "a.csv", fit=area_fit, validation=result)
    assert set(pd.read_csv(tmp_path / "a.csv")["warning"]) == {"failed a check"}


def test_alarms_follow_the_draws_into_every_format(alarmed, tmp_path):
    alarmed.area_draws().to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    draws = xr.load_dataarray(tmp_path / "draws.nc", engine="h5netcdf")
    moved = sae.benchmark(draws, 0.04, sizes=dict.fromkeys(range(30), 1))
    table = sae.beside_direct(sae.summarise(moved), alarmed.model.direct())
    sae.export(table, tmp_path / "a.csv")
    sae.export(table, tmp_path / "a.xlsx")
    sheets = pd.read_excel(tmp_path / "a.xlsx", sheet_name=None)
    for rows in (pd.read_csv(tmp_path / "a.csv"), sheets["estimates"]):
        assert set(rows["warning"]) == {"failed a guard"}
    for notes in (pd.read_csv(tmp_path / "a.notes.csv"), sheets["notes"]):
        assert notes["note"][0].startswith("FAILED")
        assert notes["note"].str.contains("reach below 0").sum() == 1


def test_a_benchmark_in_other_units_is_an_alarm(area_fit):
    sizes = dict.fromkeys(simulated.areas()["area"], 1)
    table = sae.summarise(sae.benchmark(area_fit.area_draws(), 0.9, sizes=sizes))
    assert "over 5 SDs" in area_fit.verdict(table).guards[0]


def test_strict_has_its_own_status_and_a_resumed_run_keeps_its_verdict(tmp_path):
    near_zero().to_csv(tmp_path / "areas.csv", index=False)
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "areas.csv"\n[validation]\n[output]\nformats = ["csv"]\n'
        '[model]\nfamily = "area"\nformula = "y ~ 1"\narea = "area"\nse = "se"\n'
    )
    for options, status, verdict in [([], 0, "converged"), (["--strict"], 4, "failed checks")]:
        result = CliRunner().invoke(main, ["run", str(tmp_path / "a.toml"), "--quiet", *options])
        row = pd.read_csv(tmp_path / "results" / "summary.csv").iloc[0]
        assert result.exit_code == status and "reach below 0" in result.stderr
        assert (row["verdict"], row["overall"], row["reused"]) == (verdict, "failed", bool(options))


def test_an_analysis_can_ask_for_cross_validation(tmp_path):
    analysis = {
        "data": {"table": simulated.typical_areas()},
        "model": {"family": "area", "formula": "y ~ x", "area": "area", "se": "se"},
        "cross_validation": {"folds": 2},
    }
    assert sae.run_batch(analysis, tmp_path, progress=False)["overall"][0] == "passed"
    assert pd.read_csv(tmp_path / "cross-validation.csv")["fold"].nunique() == 2
    assert "in 2 folds" in (tmp_path / "report.html").read_text("utf-8")
