import ast
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import sae_stan as sae
from sae_stan.cli import main

pytestmark = pytest.mark.usefixtures("quiet")
WRITTEN = {
    "corn": ["comparison.csv", "m-quantiles.csv"],
    "north-carolina": ["map.png", "forecast.csv"],
    "vietnam": ["accuracy.csv", "illness.csv"],
    "gp-visits": ["table-1.csv", "table-2.csv", "table-3.csv", "figure-1.png", "figure-9.png"],
    "specialist-visits": ["table-1.csv", "figure-1.png", "figure-5.png"],
    "overweight": ["table-1.csv", "table-2.csv", "table-3.csv", "figure-4.png"],
    "asthma": ["table-1.csv", "table-2.csv", "figure-4.png"],
    "nepal-health": ["table-1.csv", "figure-2.png", "figure-7.png"],
}


def test_milk_from_the_command_line(tmp_path):
    result = CliRunner().invoke(
        main, ["case-study", "milk", "--out", str(tmp_path)], catch_exceptions=False
    )
    assert result.exit_code == 0 and "Converged" in result.stdout and "Warning" not in result.output
    assert sum(line.endswith(("good", "caution")) for line in result.stdout.splitlines()) == 43
    table = pd.read_csv(tmp_path / "estimates.csv")
    assert (
        table["direct"].equals(sae.datasets.milk()["direct_est"])
        and (table["sd"] < table["direct_se"]).all()
    )
    assert (tmp_path / "estimates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITTEN)
def test_quick_study_converges_and_labels_simulated_data(tmp_path, name):
    study = sae.case_studies.run(name, tmp_path, quick=True, progress=False)
    assert study.converged and {*WRITTEN[name], "estimates.csv", "report.html"} <= {
        p.name for p in tmp_path.iterdir()
    }
    simulated = name not in ("corn", "north-carolina", "vietnam")
    for path in [*tmp_path.glob("*.csv"), *tmp_path.glob("*.html")]:
        assert ("imulated" in path.read_text(encoding="utf-8")) == simulated, path.name
    for key, figure in study.figures.items():
        is_published_graph = (name, key) == ("asthma", "figure-1")
        assert (figure.get_supxlabel() == "Simulated data") == (
            simulated and not is_published_graph
        ), key


@pytest.mark.slow
def test_a_study_runs_on_the_users_own_files(tmp_path):
    tables = sae.case_studies.data("asthma")
    with pytest.raises(sae.DataError, match=r"one file named survey.*region, asthma, weight"):
        sae.case_studies.run("asthma", data=tmp_path)
    tables["survey"].to_csv(tmp_path / "survey.csv", index=False)
    tables["regions"].to_excel(tmp_path / "regions.xlsx", index=False)
    study = sae.case_studies.run("asthma", tmp_path / "out", data=tmp_path, progress=False)
    assert not study.simulated and "rmse" not in study.tables["models"]


def test_the_simulated_france_has_the_papers_design():
    tables = sae.case_studies.data("gp-visits")
    survey, truth = tables["survey"], tables["truth"].groupby("region")[["total", "N"]].sum()
    assert (len(survey), (~survey["extension"]).sum(), len(tables["census"])) == (
        39_900,
        28_259,
        22 * 5 * 2 * 8,
    )
    assert survey["region"][survey["extension"]].nunique() == 5
    assert (truth["total"] / truth["N"])["Limousin"] == pytest.approx(4.80, abs=0.03)
    assert 0.06 < (survey["visits"] == 12).mean() < 0.08


def test_the_studies_use_only_the_public_interface():
    for name in sae.case_studies.NAMES:
        source = (
            Path(sae.case_studies.__file__).parent / f"{name.replace('-', '_')}.py"
        ).read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.level > 1:
                assert [alias.name for alias in node.names] == ["require"]
            if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
                assert ast.unparse(node.value) == "study"
