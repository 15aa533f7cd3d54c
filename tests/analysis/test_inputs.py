"""The tables and the graph that an analysis file names."""

import geopandas
import pandas as pd
import pytest
import shapely

import sae_stan as sae
from sae_stan.analysis.inputs import load_neighbours, load_table
from sae_stan.analysis.plan import plan_jobs
from sae_stan.errors import collect_notes

MODEL = {"family": "area", "formula": "y ~ 1", "area": "area", "se": "se"}


def settings_of(folder, **sections):
    analysis = {"data": {"table": pd.DataFrame()}, "model": MODEL} | sections
    return plan_jobs(analysis, folder / "out")[1][0].settings


def links_of(graph):
    return {frozenset(map(str, link)) for link in graph.edges.itertuples(index=False)}


@pytest.mark.parametrize(("labels", "merged"), [(["area"], 0), ([], 1)])
def test_only_the_reading_that_stands_gives_warnings(tmp_path, labels, merged):
    file = tmp_path / "survey.csv"
    file.write_text("area,y\n1.1,4\n1.10,5\n1.2,6\n\nSource: simulated\n")
    with collect_notes(quiet=True) as notes:
        table = load_table({"file": file}, "data", labels)
    assert table["area"].nunique() == 3 - merged
    assert sum("one number" in note for note in notes) == merged
    assert sum("note at the foot" in note for note in notes) == 1


def test_data_takes_columns(tmp_path):
    file = tmp_path / "survey.csv"
    file.write_text("y,other,area\n4,a,1.1\n5,b,1.10\n")
    section = {"file": file, "columns": ["area", "y"], "compute": {"twice": "2 * y"}}
    table = load_table(settings_of(tmp_path, data=section)["data"], "data", ["area"])
    assert table.to_dict("list") == {"area": ["1.1", "1.10"], "y": [4, 5], "twice": [8, 10]}


@pytest.mark.parametrize("codes", ["01 02 10", "1 2 3", "1.1 1.10 1.2", "NA ZA BW"])
@pytest.mark.parametrize(
    "layout",
    [
        "area,{a},{b},{c}\n{a},0,1,0\n{b},1,0,1\n{c},0,1,0\n",
        '"","{a}","{b}","{c}"\n"{c}",0,1,0\n"{a}",0,1,0\n"{b}",0.5,0,0.5\n',
        "from,to\n{a},{b}\n{b},{c}\n",
    ],
)
def test_a_file_of_neighbours_keeps_its_codes(tmp_path, layout, codes):
    a, b, c = codes.split()
    file = tmp_path / "graph.csv"
    file.write_text(layout.format(a=a, b=b, c=c))
    graph = load_neighbours(settings_of(tmp_path, neighbours={"file": file}), "area")
    assert links_of(graph) == {frozenset([a, b]), frozenset([b, c])}


def test_tolerance_bridges_a_gap_between_boundaries(tmp_path):
    file = tmp_path / "areas.geojson"
    boxes = [shapely.box(left, 0, left + 1, 1) for left in (0, 1, 2.125)]
    geopandas.GeoDataFrame({"area": list("abc")}, geometry=boxes, crs=4326).to_file(file)
    for tolerance, expected in [(0, ["ab"]), (0.2, ["ab", "bc"])]:
        settings = settings_of(
            tmp_path, boundaries={"file": file}, neighbours={"tolerance": tolerance}
        )
        with collect_notes(quiet=True):
            assert links_of(load_neighbours(settings, "area")) == set(map(frozenset, expected))


def test_tolerance_beside_a_file_is_warned_of(tmp_path):
    file = tmp_path / "graph.csv"
    file.write_text("from,to\na,b\n")
    with pytest.warns(sae.DataWarning, match="tolerance was not used"):
        load_neighbours(settings_of(tmp_path, neighbours={"file": file, "tolerance": 1}), "area")
