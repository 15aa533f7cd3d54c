"""Models over time, against R's sae and lme4. Those fix the variances at their estimates."""

import numpy as np
import pytest

import sae_stan as sae
from tests.support import assert_within, fit, short_fit

pytestmark = [pytest.mark.reference, pytest.mark.usefixtures("quiet")]
PANELS = {
    "brfss_king_panel": ("obese ~ I(year - 2011)", "hracode", "V"),
    "emilia": ("hcr ~ x", "id", "vars"),
}


@pytest.mark.parametrize(("interaction", "suffix"), [("iid", "S"), ("ar1", "ST")])
@pytest.mark.parametrize("folder", PANELS)
def test_against_eblup_stfh(reference, folder, interaction, suffix):
    """Its spatial effects are a simultaneous autoregression, and ours a conditional one.

    For that and the fixed variances, 0.75 SD is allowed in a row, and 0.2 SD on average.
    """
    formula, area, variance = PANELS[folder]
    panel = reference(f"{folder}/panel.csv")
    model = sae.AreaModel(
        formula,
        panel,
        area=area,
        variance=variance,
        effects="leroux",
        neighbours=sae.Neighbours.from_edges(reference(f"{folder}/edges.csv")),
        time="year",
        temporal="none",
        interaction=interaction,
    )
    fitted = fit(model, chains=2)
    both = fitted.estimates().merge(reference(f"{folder}/ref_sae_eblupSTFH_{suffix}.csv"))
    assert len(both) == len(panel)
    distance = (both["estimate"] - both["eblup"]).abs() / both["sd"]
    print(f"largest difference {distance.max():.2f} SD, mean {distance.mean():.2f} SD")
    assert_within(both["estimate"], both["eblup"], 0.75 * both["sd"] + 4.5 * both["mcse"], z=1)
    assert distance.mean() < 0.2 + (both["mcse"] / both["sd"]).mean()

    theirs = reference(f"{folder}/ref_sae_eblupSTFH_{suffix}_parameters.csv").iloc[1]
    slope = fitted.parameters().filter(like="beta[", axis=0).iloc[1]
    assert_within(slope["mean"], theirs["estimate"], theirs["se"], z=0.4)
    assert slope["sd"] == pytest.approx(theirs["se"], rel=0.15)


def test_glasgow_against_glmer(reference):
    """glmer gives modes, which lie above the mean of a log rate: 0.2 SD is allowed.

    The run is short, and the tolerances allow for its Monte Carlo error.
    """
    panel = reference("glasgow_respiratory/panel.csv")
    covariates = ["pm10", "jsa", "price"]
    model = sae.CountModel(
        "observed ~ scale(pm10) + scale(jsa) + scale(price)",
        panel,
        area="IZ",
        exposure="expected",
        dispersion="none",
        time="year",
        temporal="iid",
        interaction="iid",
    )
    fitted = short_fit(model, draws=400)
    print(fitted.diagnostics())
    theirs = reference("glasgow_respiratory/ref_glmer_parameters.csv", index_col="name")
    for name in covariates:
        ours, glmer = fitted.parameters().loc[f"beta[scale({name})]"], theirs.loc[f"scale({name})"]
        print(f"{name} differs by {(ours['mean'] - glmer['estimate']) / ours['sd']:.2f} SD")
        error = 0.2 * ours["sd"] + 4.5 * ours["sd"] / np.sqrt(ours["ess_bulk"])
        assert_within(ours["mean"], glmer["estimate"], error, z=1)

    effect = reference("glasgow_respiratory/ref_glmer_effects.csv", index_col="grp")["condval"]
    zone, year, x = panel["IZ"], panel["year"].astype(str), panel[covariates]
    beta = theirs["estimate"].to_numpy()
    predictor = beta[0] + ((x - x.mean()) / x.std()) @ beta[1:4]
    predictor += zone.map(effect) + year.map(effect) + (zone + ":" + year).map(effect)
    both = fitted.estimates().merge(panel[["IZ", "year"]].assign(glmer=np.exp(predictor)))
    assert len(both) == len(panel)
    distance = (both["estimate"] - both["glmer"]).abs() / both["sd"]
    print(f"largest difference {distance.max():.2f} SD, mean {distance.mean():.2f} SD")
    assert_within(both["estimate"], both["glmer"], 0.2 * both["sd"] + 4.5 * both["mcse"], z=1)
