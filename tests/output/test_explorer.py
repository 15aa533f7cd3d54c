"""The data that a report gives its script: names, choices, scales and shapes."""

import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import sae_stan as sae
from sae_stan.output.outlines import outlines
from tests.output.pages import explorers, grid, made_up, plain_fit, rows_of
from tests.seeds import salted

NAMES = {3: "Three", 1: "One", 2: "Two"}
SHAPES = grid(area=["2", "3", "1"], town=["Two", "Three", "One"])


@pytest.fixture
def written(tmp_path):
    def write(table, **options):
        sae.report(plain_fit(), tmp_path / "a.html", table, checks=False, **options)
        return explorers(tmp_path / "a.html")

    return write


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        pd.Series(NAMES).rename(float),
        pd.DataFrame({"code": map(str, NAMES), "town": NAMES.values()}),
        pd.DataFrame({"town": NAMES.values(), "area": NAMES.keys()}),
        "town",
    ],
)
def test_names_and_shapes_are_matched_by_label(written, names):
    (data,) = written(made_up(area=[3, 1, 2]), names=names, boundaries=SHAPES)
    assert rows_of(data)["Name"].tolist() == ["One", "Two", "Three"]
    assert data["shapes"] == [2, 0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {"01": "One", 2: "Two", 3: "Three"}}, "missing from the names: 1.*zeros"),
        ({"names": NAMES | {2: " "}}, "missing from the names: 2"),
        ({"names": NAMES | {"2": "Deux"}}, "'2' have several names"),
        ({"names": ["One", "Two", "Three"]}, "not list"),
        ({"names": pd.DataFrame(SHAPES)}, "Keep two"),
        ({"names": "town"}, "there are none"),
        ({"names": "towns", "boundaries": SHAPES}, "Did you mean 'town'"),
        ({"boundaries": SHAPES[:2]}, "missing from the boundaries: 1"),
        ({"boundaries": 5}, "GeoDataFrame"),
    ],
)
def test_bad_names_and_boundaries_are_refused(written, options, message):
    with pytest.raises(sae.DataError, match=message):
        written(made_up(area=[1, 2, 3]), **options)


def test_every_row_is_there_with_its_own_figures(written):
    table = made_up(area=range(2600), category=["poor", "fair"])
    rows = rows_of(written(table.sample(frac=1, random_state=salted(1)))[0]).astype({"area": int})
    both = table.merge(rows, left_on=["area", "category"], right_on=["area", "Class"])
    assert len(both) == len(rows) == 5200
    for name in ("estimate", "upper"):
        shown = both[f"{name}_y"].str.replace(",", "").astype(float)
        assert np.allclose(shown, both[f"{name}_x"], atol=0.5)


def test_several_label_columns(written):
    table = made_up(sex=["f", "m"], area=[1, 2, 3])
    (data,) = written(table, names=NAMES)
    assert not data["choices"] and rows_of(data)["Name"].tolist() == ["One", "Two", "Three"] * 2
    (data,) = written(table, boundaries=SHAPES)
    assert [choice["title"] for choice in data["choices"]] == ["sex"]

    shapes = grid(state=["b", "b", "a", "a"], area=[1, 2, 1, 2], town=["b1", "b2", "a1", "a2"])
    (data,) = written(made_up(state=["a", "b"], area=[1, 2]), boundaries=shapes, names="town")
    assert data["shapes"] == [2, 3, 0, 1]
    assert rows_of(data)["Name"].tolist() == ["a1", "a2", "b1", "b2"]


def test_the_whole_has_a_table_and_no_map(written):
    whole = made_up(category=["poor", "fair"])
    (data,) = written(whole, boundaries=SHAPES, names=NAMES)
    assert data["shapes"] is None and rows_of(data)["Area"].tolist() == ["All", "All"]


def test_outlines_keep_area_holes_and_specks():
    ring = shapely.box(0, 0, 4, 2).difference(shapely.box(1, 0.5, 2, 1))
    shapes = [ring, shapely.Point(3, 1), shapely.box(1.5, 0.7, 1.5001, 0.7001)]
    drawn = outlines(geopandas.GeoSeries(shapes))

    def rings(path):
        steps = [np.array(re.findall(r"-?\d+", part), int) for part in path.split("z")[:-1]]
        return [shapely.Polygon(each.reshape(-1, 2).cumsum(axis=0)) for each in steps]

    (outer, hole), (dot,), (speck,) = map(rings, drawn["paths"])
    assert hole.area / outer.area == pytest.approx(0.5 / 8)
    assert hole.centroid.y > outer.centroid.y  # south is down
    assert outer.contains(dot) and hole.contains(speck) and speck.area > 0
