import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan import indicators
from sae_stan.analysis.indicator_choice import direct_indicator
from tests import simulated
from tests.seeds import generator
from tests.support import fit

SEVERAL = [
    indicators.mean,
    indicators.poverty_gap(2500),
    indicators.gini,
    indicators.quintile_share,
    indicators.quantile(0.25),
]


@pytest.mark.slow
def test_standard_errors_are_the_spread_over_repeated_samples():
    """Each of 400 areas is a sample of 300 from one distribution."""
    rng = generator(1)
    survey = pd.DataFrame({"area": np.repeat(range(400), 300), "y": rng.lognormal(8, 0.5, 120_000)})
    survey["w"] = rng.uniform(1, 3, len(survey))
    parts = (part for _, part in survey.groupby(survey["area"] // 20))
    table = pd.concat(
        sae.direct("y", p, area="area", weights="w", indicator=SEVERAL) for p in parts
    )
    for each, (name, own) in zip(SEVERAL, table.groupby("indicator", sort=False), strict=True):
        assert name == each.name
        assert own["estimate"].iloc[0] == pytest.approx(each(survey["y"][:300], survey["w"][:300]))
        # The SD of 400 estimates has a relative error of 3.5%.
        assert own["se"].mean() == pytest.approx(own["estimate"].std(), rel=0.15)


def test_replicates_recompute_the_indicator_and_a_relative_line():
    rng, homes = generator(1), simulated.homes(areas=2, size=60)
    factors = rng.choice([0.5, 1.5], (8, len(homes)))
    survey = homes.assign(w=1.0, **{f"rw{i}": row for i, row in enumerate(factors)})

    def of(weights):
        line = 0.6 * indicators.quantile(0.5)(homes["income"], weights)
        own = homes["income"][:60], weights[:60]
        return np.array(
            [
                indicators.gini(*own),
                indicators.poverty_rate(line)(*own),
                np.average(own[0], weights=own[1]),
            ]
        )

    chosen = [indicators.gini, indicators.poverty_rate(relative=0.6), np.average]
    design = {"weights": "w", "replicates": "rw*", "replicate_scale": 0.5}
    found = sae.direct("income", survey, area="area", indicator=chosen, **design)[:3]
    whole = of(np.ones(len(homes)))
    assert np.allclose(found["estimate"], whole)
    assert np.allclose(found["se"] ** 2, 0.5 * sum((of(row) - whole) ** 2 for row in factors))


@pytest.mark.parametrize(
    ("chosen", "message"), [(indicators.total, "not of totals"), (np.average, "replicate")]
)
def test_what_has_no_direct_estimate_is_refused(chosen, message):
    with pytest.raises(sae.DataError, match=message):
        sae.direct("income", simulated.homes(), area="area", indicator=chosen)


@pytest.mark.slow
def test_an_analysis_makes_a_poverty_map_from_a_census_on_disk(tmp_path):
    homes = simulated.homes()
    homes.to_parquet(tmp_path / "census.parquet")
    sample = homes.groupby("area").head(40)
    analysis = {
        "data": {"table": sample},
        "population": {"file": tmp_path / "census.parquet", "weights": "members", "stream": True},
        "direct": {"response": "income", "weights": "members"},
        "model": {
            "family": "nested-error",
            "formula": "income ~ x",
            "area": "area",
            "transform": "log",
        },
        "estimates": {"by": ["area", []], "indicator": ["poverty_rate", "gini"], "relative": 0.6},
        "output": {"formats": ["csv", "xlsx", "html"]},
    }
    sae.run_batch(analysis, out=tmp_path / "out", progress=False)
    found = pd.read_csv(tmp_path / "out" / "estimates.csv")
    chosen = [indicators.poverty_rate(relative=0.6), indicators.gini]
    fitted = fit(sae.NestedErrorModel("income ~ x", sample, area="area", transform="log"))
    assert np.allclose(
        found["estimate"],
        fitted.estimates(homes, weights="members", indicator=chosen)["estimate"],
        atol=1e-4,
    )
    assert np.allclose(
        found["direct"],
        sae.direct("income", sample, area="area", weights="members", indicator=chosen)["estimate"],
    )
    assert "Direct against model: gini" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_relative_line_needs_a_positive_median():
    survey = pd.DataFrame({"area": 1, "y": [0] * 20 + list(range(1, 11))})
    with pytest.raises(sae.DataError, match="median is not positive"):
        sae.direct("y", survey, area="area", indicator=indicators.poverty_rate(relative=0.6))


def test_direct_estimates_of_another_indicator_are_pointed_out(area_fit):
    direct = sae.direct("income", simulated.homes(), area="area", indicator=indicators.gini)
    with pytest.warns(sae.DataWarning, match="of the mean, and the direct ones of the gini"):
        sae.beside_direct(area_fit.estimates(), direct)


@pytest.mark.parametrize(("response", "expected"), [("income", indicators.gini), ("poor", None)])
def test_an_analysis_applies_its_indicator_only_to_the_modelled_response(response, expected):
    model = {"family": "nested-error", "formula": "income ~ x"}
    settings = {
        "model": model,
        "estimates": {"indicator": "gini"},
        "direct": {"response": response},
    }
    assert direct_indicator(settings) is expected
