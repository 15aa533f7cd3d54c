import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.plots import choropleth

geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
SHAPES = geopandas.GeoDataFrame(
    {"area": ["a", "b"]}, geometry=[shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
)
DIRECT = pd.DataFrame({"area": ["a", "b"], "estimate": [1, 2], "cv": [0.1, None], "N": None})


def test_an_area_without_a_value_is_grey():
    figure = choropleth(DIRECT, SHAPES, columns="cv")
    assert figure.axes[0].collections[0].get_facecolor()[1].tolist() == [0.88, 0.88, 0.88, 1]
    assert [text.get_text() for text in figure.legends[0].texts] == ["no estimate"]


@pytest.mark.parametrize("columns", [[], "N"])
def test_a_map_needs_something_to_show(columns):
    with pytest.raises(sae.DataError):
        choropleth(DIRECT, SHAPES, columns=columns)
