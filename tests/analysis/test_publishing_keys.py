"""Ranks, exceedance and suppression in an analysis file."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.analysis.plan import plan_jobs
from tests import simulated

HOMES = simulated.homes(areas=6, size=100)
SAMPLE = HOMES[HOMES.index % 100 < np.array([2, 4, 30, 30, 30, 30])[HOMES["area"]]]
ANALYSIS = {
    "data": {"table": SAMPLE},
    "population": {"table": HOMES},
    "model": {"family": "nested-error", "formula": "income ~ x", "area": "area"},
    "fit": {"engine": "exact", "draws": 100},
    "direct": {"response": "income"},
    "estimates": {"by": ["area", "region"], "ranks": "descending", "exceeds": "whole"},
    "suppression": {"min_n": 3, "min_direct_n": 5},
    "cross_validation": {"folds": 2, "draws": 50, "chains": 1},
    "area_names": {
        "table": pd.DataFrame({"area": range(6), "name": [f"Vale {i}" for i in range(6)]})
    },
    "output": {"formats": ["csv", "fit", "html"], "fit_columns": ["region"], "checks": False},
}


def test_every_file_follows_the_rule(tmp_path, quiet):
    summary = sae.run_batch(ANALYSIS, tmp_path, progress=False)
    assert summary["verdict"].tolist() == ["converged"], summary["message"][0]
    estimates, ranks, chances, held_out = (
        pd.read_csv(tmp_path / f"{stem}.csv")
        for stem in ("estimates", "ranks", "exceedance", "cross-validation")
    )
    for column in (estimates["estimate"], ranks["rank"], chances["probability"]):
        assert column.isna().tolist() == [True, *[False] * 5]
    for column in (estimates["direct"], held_out["observed"], held_out["z"]):
        assert column.isna().tolist() == [True, True, *[False] * 4]

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Vale 5" in page and "below 5 are withheld" in page

    fitted = sae.load(tmp_path / "fit.nc")
    assert set(fitted.model.recipe().table) == {"income", "x", "area", "region"}
    draws = fitted.area_draws(HOMES.astype({"area": str}))
    above = (draws > draws.mean("area")).mean(("chain", "draw"))
    assert np.allclose(chances["probability"][1:], above[1:])
    places = (-draws).to_numpy().argsort().argsort() + 1
    assert np.allclose(ranks["rank"][1:], places.mean(axis=(0, 1))[1:])


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"suppression": {}}, "Say what to suppress"),
        ({"suppression": {"min_n": "5"}}, "min_n"),
        ({"estimates": {"ranks": True}}, "ascending"),
        ({"estimates": {"exceeds": "20%"}}, "must be a number"),
        ({"estimates": {"exceeds": 1, "indicator": ["mean", "gini"]}}, "several indicators"),
    ],
)
def test_bad_keys_are_refused_before_the_fit(section, message):
    with pytest.raises(sae.DataError, match=message):
        plan_jobs(ANALYSIS | section, None)
