import ast
import re
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import sae_stan as sae
from sae_stan.case_studies import france
from sae_stan.case_studies.study import CUT_DOWN
from sae_stan.cli import main
from sae_stan.engines.selection import ready_engine
from tests.engines.programs import OF_THE_PAPERS
from tests.seeds import salted

pytestmark = pytest.mark.usefixtures("quiet")
WRITTEN = {
    "corn": ["comparison.csv", "m-quantiles.csv"],
    "north-carolina": ["map.png", "forecast.csv"],
    "vietnam": ["accuracy.csv", "illness.csv"],
    "oregon-forest": ["accuracy.csv", "held-out.png"],
    "road-deaths": ["changes.csv", "forecast.csv", "trends.png"],
    "gp-visits": ["table-1.csv", "table-2.csv", "table-3.csv", "figure-1.png", "figure-9.png"],
    "specialist-visits": ["table-1.csv", "figure-1.png", "figure-5.png"],
    "overweight": ["table-1.csv", "table-2.csv", "table-3.csv", "figure-4.png"],
    "asthma": ["table-1.csv", "table-2.csv", "figure-4.png"],
    "nepal-health": ["table-1.csv", "figure-2.png", "figure-7.png", "gap.csv"],
}
BUILT_IN = {
    "gp-visits": "Model 3 fits best",
    "specialist-visits": "kappa is zero",
    "overweight": "individual noise gives a much better fit",
    "asthma": "lower the direct CV",
    "nepal-health": "comes from selection",
}


def test_milk_from_the_command_line(tmp_path):
    result = CliRunner().invoke(
        main,
        ["case-study", "milk", "--seed", str(salted(1)), "--out", str(tmp_path)],
        catch_exceptions=False,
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
def test_quick_study_converges_and_labels_simulated_data(tmp_path, name, monkeypatch):
    programs = set()

    def noting(engine, problem):
        programs.add(problem.name)
        return ready_engine(engine, problem)

    monkeypatch.setattr("sae_stan.fitting.model.ready_engine", noting)
    study = sae.case_studies.run(name, tmp_path, quick=True, seed=salted(1), progress=False)
    assert study.converged and {*WRITTEN[name], "estimates.csv", "report.html"} <= {
        p.name for p in tmp_path.iterdir()
    }
    simulated = name in BUILT_IN
    assert study.findings and " ".join(str(study).split()).count(CUT_DOWN) == 1
    for page in ("study.html", "report.html"):
        assert CUT_DOWN in (tmp_path / page).read_text(encoding="utf-8")
    for table in study.tables.values():
        assert table.filter(regex="^published.*(se|sd)$").columns.empty
    assert "times the published" not in " ".join(study.inputs + study.findings)
    if simulated:
        assert programs and programs <= OF_THE_PAPERS
        assert any(
            line.startswith("Input, not") and BUILT_IN[name] in line for line in study.inputs
        )
        assert not any(line.startswith(("Holds", "Does not hold")) for line in study.findings)
    for path in [*tmp_path.glob("*.csv"), *tmp_path.glob("*.html")]:
        text = re.sub("<style.*?</style>", "", path.read_text(encoding="utf-8"), flags=re.S)
        assert ("imulated" in text) == simulated, path.name
    for key, figure in study.figures.items():
        is_published_graph = (name, key) == ("asthma", "figure-1")
        assert (figure.get_supxlabel() == "Simulated data") == (
            simulated and not is_published_graph
        ), key


@pytest.mark.slow
def test_a_study_runs_on_the_users_own_files(tmp_path):
    tables = sae.case_studies.data("asthma", seed=salted(1))
    with pytest.raises(sae.DataError, match=r"one file named survey.*region, asthma, weight"):
        sae.case_studies.run("asthma", data=tmp_path)
    tables["survey"].to_csv(tmp_path / "survey.csv", index=False)
    tables["regions"].to_excel(tmp_path / "regions.xlsx", index=False)
    study = sae.case_studies.run(
        "asthma", tmp_path / "out", data=tmp_path, quick=True, seed=salted(1), progress=False
    )
    assert not study.simulated and "rmse" not in study.tables["models"]
    assert study.findings[0].startswith("Holds: that the models lower the direct CV")


@pytest.mark.parametrize("quick", [False, True])
def test_only_a_full_study_is_set_beside_published_standard_errors(quick):
    study = sae.case_studies.Study("A study", salted(1), "auto", False, quick)
    table = pd.DataFrame({"sd": [0.2], "published": [3.0], "published_se": [0.1]})
    study.add_table("table", "A table", table)
    france.report_precision(study, table, None)
    assert ("published_se" in study.tables["table"]) != quick and "published" in study.tables[
        "table"
    ]
    assert any("2.00 times the published" in line for line in study.findings) != quick


def test_the_oregon_plots_are_among_the_pixels():
    plots, pixels = sae.datasets.oregon_plots(), sae.datasets.oregon_pixels()
    assert (len(plots), len(pixels), pixels["fips"].nunique()) == (1494, 10_060, 36)
    assert len(plots.merge(pixels.drop_duplicates())) == len(plots)


def test_the_vietnam_survey_takes_whole_households():
    tables = sae.case_studies.data("vietnam", quick=True, seed=salted(1))
    interviewed = tables["survey"].groupby("household").size()
    members = tables["homes"].set_index("household")["members"]
    assert (interviewed == members[interviewed.index]).all()
    assert len(interviewed) == round(len(members) / 10)


def test_the_simulated_france_has_the_papers_design():
    tables = sae.case_studies.data("gp-visits", seed=salted(1))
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
