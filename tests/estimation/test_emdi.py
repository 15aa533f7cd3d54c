"""The ten indicators of emdi's ebp on the synthetic eusilcA."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan import indicators
from tests.support import fit

pytestmark = [pytest.mark.reference, pytest.mark.usefixtures("quiet")]
LINE = 10924.32
TEN = {
    "Mean": indicators.mean,
    "Head_Count": indicators.poverty_rate(LINE),
    "Poverty_Gap": indicators.poverty_gap(LINE),
    "Gini": indicators.gini,
    "Quintile_Share": indicators.quintile_share,
    "Median": indicators.quantile(0.5),
    **{f"Quantile_{percent}": indicators.quantile(percent / 100) for percent in (10, 25, 75, 90)},
}


@pytest.mark.parametrize(("weights", "file"), [(None, "boxcox"), ("eqsize", "boxcox_popweights")])
def test_ten_indicators_agree(reference, weights, file):
    sample = reference("eusilcA/sample.csv")
    census = pd.concat([reference(f"eusilcA/population_part{part}.csv") for part in (1, 2)])
    formula = "eqIncome ~ " + " + ".join(sample.loc[:, "gender":"tax_adj"])
    model = sae.NestedErrorModel(formula, sample, area="district", transform="box-cox")
    found = fit(model, engine="exact", draws=250).estimates(
        census, weights=weights, indicator=list(TEN.values()), inference="projective"
    )
    theirs = reference(f"eusilcA/ref_emdi_ebp_{file}.csv").set_index("Domain")
    for name, indicator in TEN.items():
        own = found[found["indicator"] == indicator.name].set_index("district")
        gap = (own["estimate"] - theirs[name]) / own["sd"]
        # emdi's 50 or more simulations err by up to 0.14 SD, and Bayes differs by about as much.
        assert np.sqrt((gap**2).mean()) < 0.25 and gap.abs().max() < 0.8 and len(gap) == 94
