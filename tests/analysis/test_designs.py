"""A survey's design in an analysis file."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.analysis.direct_tables import check_direct_beside_model
from sae_stan.analysis.inputs import design_labels, load_table
from sae_stan.analysis.plan import plan_jobs
from tests.seeds import generator

MODEL = {"family": "binary", "formula": "y ~ 1", "area": "area"}


@pytest.fixture
def survey():
    rng = generator(1)
    table = pd.DataFrame({"area": np.repeat(range(8), 40), "sex": np.tile(["f", "m"], 160)})
    table = table.assign(y=rng.binomial(1, 0.2 + table["area"] / 20), w=rng.uniform(1, 3, 320))
    return table.assign(**{f"rw{i}": table["w"] * rng.poisson(size=320) for i in range(20)})


def estimates_of(folder, **sections):
    outcome = sae.run_batch({"output": {"formats": ["csv", "html"]}} | sections, out=folder)
    assert (folder / "report.html").exists(), outcome["message"][0]
    return pd.read_csv(folder / "estimates.csv")


def test_replicates_by_several_columns(tmp_path, survey):
    design = {"area": ["area", "sex"], "weights": "w", "replicates": "rw*", "replicate_scale": 0.05}
    found = estimates_of(
        tmp_path,
        data={"table": survey},
        population={"table": survey[["area", "sex"]].drop_duplicates().assign(N=900), "size": "N"},
        direct={"response": "y"} | design,
        model=MODEL,
        estimates={"by": [["area", "sex"]]},
    )
    assert np.allclose(found["direct_se"], sae.direct("y", survey, **design)["se"], equal_nan=True)


def test_smoothing_takes_covariates_from_the_population(tmp_path, survey):
    areas = pd.DataFrame({"area": range(8, -1, -1), "x": np.arange(9.0) ** 2})
    found = estimates_of(
        tmp_path,
        data={"table": survey},
        population={"table": areas},
        direct={"response": "y", "smooth": "~ x"},
        model={"family": "area", "formula": "estimate ~ x", "area": "area"},
    )
    direct = sae.direct("y", survey, area="area").merge(areas)
    expected = sae.smooth_variances(direct, covariates="~ x")["se"]
    assert np.allclose(found.sort_values("area")["direct_se"][:8], expected)


def test_clusters_and_strata_are_read_as_labels(tmp_path):
    file = tmp_path / "survey.csv"
    file.write_text("area,h,village,home,y\n1,2.1,1.1,3.1,0\n1,2.10,1.10,3.10,1\n")
    settings = {"model": MODEL | {"psu": ["village", "home"]}, "direct": {"strata": "h"}}
    table = load_table({"file": file}, "data", design_labels(settings))
    assert (table[["h", "village", "home"]].nunique() == 2).all()


def test_a_formulas_groups_are_read_as_labels(tmp_path):
    file = tmp_path / "survey.csv"
    file.write_text("area,job,x,y\n1,2.1,0.5,0\n1,2.10,1.5,1\n")
    settings = {"model": MODEL | {"formula": "y ~ x + (1 + x || job)"}}
    table = load_table({"file": file}, "data", design_labels(settings))
    assert list(table["job"]) == ["2.1", "2.10"] and list(table["x"]) == [0.5, 1.5]


def test_direct_estimates_must_be_like_the_models():
    with pytest.raises(sae.DataError, match="would not be a rate"):
        check_direct_beside_model({"response": "y"}, {"trials": "n"})
    with pytest.warns(sae.DataWarning, match="gives 'psu' and"):
        check_direct_beside_model({"response": "y", "weights": "w"}, {"weights": "w", "psu": "c"})


@pytest.mark.parametrize("wrong", [{"psu": 3}, {"psu": [["a"]]}, {"strata": ["a"]}, {"area": []}])
def test_design_keys_of_the_wrong_kind(tmp_path, survey, wrong):
    analysis = {"data": {"table": survey}, "model": MODEL, "direct": {"response": "y"} | wrong}
    with pytest.raises(sae.DataError, match=rf"\[direct\], {next(iter(wrong))} must"):
        plan_jobs(analysis, tmp_path)


@pytest.mark.parametrize(("family", "key"), [("binary", "trials"), ("count", "exposure")])
def test_rows_of_counts_need_no_population(tmp_path, survey, family, key):
    cells = survey.groupby(["area", "sex"], as_index=False)["y"].agg(y="sum", n="count")
    found = estimates_of(
        tmp_path, data={"table": cells}, model=MODEL | {"family": family, key: "n"}
    )
    assert len(found) == 8 and found["estimate"].mean() == pytest.approx(
        survey["y"].mean(), abs=0.03
    )


@pytest.mark.parametrize("psu", ["village", ["village", "home"]])
def test_a_model_takes_its_design(tmp_path, survey, psu):
    model = MODEL | {"psu": psu, "strata": "h"}
    _, (job,) = plan_jobs({"data": {"table": survey}, "model": model}, tmp_path)
    assert job.settings["model"] == model
