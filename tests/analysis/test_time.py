"""Time and rates in an analysis file."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import sae_stan as sae
from sae_stan.analysis.direct_tables import area_table, direct_estimates
from sae_stan.analysis.inputs import build_model
from sae_stan.analysis.plan import plan_jobs
from sae_stan.cli import main
from tests.small_panels import YEARS, panel, people

MODEL = {"family": "area", "formula": "y ~ x", "area": "area", "se": "se", "time": "year"}
FROM_A_SURVEY = """
[data]
file = "survey.xlsx"
simulated = true
[population]
file = "areas.csv"
size = "N"
[direct]
response = "poor"
[model]
family = "area"
formula = "estimate ~ x"
area = "area"
time = "year"
transform = "arcsine"
interaction = "iid"
[fit]
chains = 2
draws = 100
[estimates]
by = ["area", "region"]
change = [2010-06-30, 2015-06-30]
[validation]
higher = "region"
[output]
formats = ["csv", "fit"]
"""
WAVES = ["pilot", "first", "second", "extra", "next"]


@pytest.mark.slow
def test_a_survey_with_excel_dates_through_the_command(tmp_path):
    survey, areas = people(), panel()[["area", "year", "x", "region", "N"]]
    survey["year"] = pd.to_datetime(survey["year"].astype(str) + "-06-30")
    survey.to_excel(tmp_path / "survey.xlsx", index=False)
    areas.assign(year=areas["year"].astype(str) + "-06-30").to_csv(
        tmp_path / "areas.csv", index=False
    )
    (tmp_path / "analysis.toml").write_text(FROM_A_SURVEY)
    result = CliRunner().invoke(main, ["run", str(tmp_path / "analysis.toml")])
    assert result.exit_code == 3, result.output  # too few draws to converge
    for suffix, name in [("-region", "region"), ("", "area")]:
        found = pd.read_csv(tmp_path / f"results/estimates{suffix}.csv", index_col=[name, "year"])
        wide = found["estimate"].unstack()
        changes = pd.read_csv(tmp_path / f"results/changes{suffix}.csv", index_col=name)
        assert np.allclose(
            changes["estimate"].sort_index(), wide["2015-06-30"] - wide["2010-06-30"]
        )
        assert "direction" in changes and "cv" not in changes and wide.shape[1] == 5
    expected = survey.groupby(["area", "year"])["poor"].mean()
    assert np.allclose(found["direct"].dropna().sort_index(), expected)


@pytest.mark.slow
def test_labels_in_a_file_take_the_order_that_is_listed(tmp_path):
    table = panel().assign(year=lambda rows: np.take(WAVES, np.searchsorted(YEARS, rows["year"])))
    table.to_csv(tmp_path / "panel.csv", index=False)
    options = {"periods": WAVES, "sampling_correlation": [0.3], "temporal": "none"}
    analysis = {"data": {"file": tmp_path / "panel.csv"}, "model": MODEL | options}
    rest = {"fit": {"chains": 1, "draws": 20}, "output": {"formats": ["fit"]}}
    with pytest.warns(sae.ConvergenceWarning):
        sae.run_batch(analysis | rest, tmp_path / "out")
        fit = sae.load(tmp_path / "out/fit.nc")
    assert list(fit.model.timeline.listed) == WAVES
    assert fit.model.recipe().arguments["sampling_correlation"] == [0.3]


def test_a_list_of_areas_serves_every_period_and_smoothing_is_remembered():
    areas = panel().drop_duplicates("area")[["area", "x"]]
    section = {"response": "poor", "smooth": "~ x"}
    direct = direct_estimates(section, people(), "area", areas, "year")
    model = MODEL | {"formula": "estimate ~ x", "likelihood": "beta"}
    built = build_model({"model": model, "direct": section}, area_table(direct, areas, "year"))
    found = built.direct().set_index(["area", "year"])["estimate"]
    assert len(found) == 40 and built.direct_estimates.is_smoothed
    assert np.allclose(
        found.dropna().sort_index(), people().groupby(["area", "year"])["poor"].mean()
    )


@pytest.mark.parametrize(
    ("model", "sections", "message"),
    [
        ({"time": ["year"]}, {}, "time must be text"),
        ({"temporal": 1}, {}, "temporal must be text"),
        ({"likelihood": True}, {}, "likelihood must be text"),
        ({"sampling_correlation": "0.4"}, {}, "sampling_correlation must be a list"),
        ({"sampling_correlation": [[0.4]]}, {}, "must list single values"),
        ({"covariate_se": "x_se"}, {}, "covariate_se must be a table"),
        ({"covariate_se": {"x": 0.2}}, {}, "column of standard errors"),
        ({"time": None, "periods": WAVES}, {}, "periods needs time"),
        ({"time": None}, {"estimates": {"change": [1, 2]}}, "needs time"),
        ({}, {"estimates": {"change": [2010]}}, "two periods"),
        ({}, {"direct": {"response": "y", "area": "area"}}, "would pool its periods"),
    ],
)
def test_bad_keys_are_refused_before_any_fit(model, sections, message):
    with pytest.raises(sae.DataError, match=message):
        plan_jobs({"data": {"table": panel()}, "model": MODEL | model} | sections, None)
