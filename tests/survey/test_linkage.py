import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from tests.seeds import salted


def test_each_kind_of_match():
    census = pd.DataFrame(
        [(1, 4, "tin"), (1, 2, "tin"), (1, 9, "tile"), (1, 30, "tile"), (2, 4, "tin")],
        list("vwxyz"),
        ["ward", "size", "roof"],
    )
    rows = [
        (1, 3, "tin"),
        (1, 4, "tin"),
        (1, 10, "straw"),
        (2, 7, "tile"),
        (2, 4, "tin"),
        (3, 4, "tin"),
    ]
    with pytest.warns(sae.DataWarning, match=r"2 survey household.*wards 2, 3"):
        links = sae.link_households(
            pd.DataFrame(rows, columns=census.columns), census, area="ward", on=["size", "roof"]
        )
    assert links["match"].tolist() == ["partial", "exact", "nearest", "lost", "exact", "lost"]
    assert links["census_index"].fillna("").tolist() == ["w", "v", "x", "", "z", ""]
    assert links["matched_on"][0] == "roof"


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_of_the_census_links_exactly_and_one_to_one(census, seed):
    survey, options = (
        census.sample(200, random_state=salted(seed)),
        {"area": "ward", "on": ["members", "poor"]},
    )
    links = sae.link_households(survey, census, seed=salted(seed), **options)
    assert links["census_row"].is_unique and (links["match"] == "exact").all()
    columns = ["ward", "members", "poor"]
    assert np.array_equal(census.iloc[links["census_row"]][columns], survey[columns])
    assert links.equals(sae.link_households(survey, census, seed=salted(seed), **options))
    assert not links.equals(sae.link_households(survey, census, seed=salted(seed + 1), **options))
