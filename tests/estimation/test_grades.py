import pytest
import xarray as xr

import sae_stan as sae
from tests.seeds import generator


def draws_of(values):
    return xr.DataArray(values, {"area": range(values.shape[2])}, ("chain", "draw", "area"))


RNG = generator(1)
# Beta(a, 200 - a) has a CV of about 0.49, 0.21 and 0.07.
RARE = draws_of(RNG.beta([4, 20, 100], [196, 180, 100], (2, 500, 3)))


def test_a_proportion_and_its_complement_get_one_grade():
    for draws in (RARE, 1 - RARE):
        table = sae.summarise(draws, grading="proportion")
        assert table["reliability"].tolist() == ["unreliable", "caution", "good"]
    assert set(sae.summarise(1 - RARE)["reliability"]) == {"good"}


def test_only_proportions_are_graded_so():
    with pytest.raises(sae.DataError, match="is for proportions"):
        sae.summarise(100 * RARE, grading="proportion")
    names = ["mean", "gini", "poverty_rate(1)"]
    several = xr.concat([100 * (1 - RARE), 1 - RARE, 1 - RARE], "indicator")
    table = sae.summarise(several.assign_coords(indicator=names), grading="proportion")
    assert table["reliability"][:3].tolist() == ["good", "good", "unreliable"]
