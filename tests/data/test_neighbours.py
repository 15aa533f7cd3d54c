import geopandas
import libpysal
import pandas as pd
import pytest
from shapely import box

import sae_stan as sae
from tests.simulated import lattice


def test_every_source_gives_the_same_graph(tmp_path):
    expected = sae.Neighbours.from_edges(lattice(2, 2)).edges.astype(str)
    shapes = geopandas.GeoDataFrame(
        {"id": range(4)}, geometry=[box(x, y, x + 1, y + 1) for y in (0, 1) for x in (0, 1)]
    )
    listed = {0: [1, 2], 1: [0, 3], 2: [0, 3], 3: [1, 2]}
    (tmp_path / "a.gal").write_text(
        "0 4 grid id\r\n" + "".join(f"{k} 2\r\n{a} {b}\r\n" for k, (a, b) in listed.items())
    )
    for graph in (
        sae.Neighbours.from_dict(listed),
        sae.Neighbours.from_edges(pd.DataFrame([(a, b) for a in listed for b in listed[a]])),
        sae.Neighbours.from_gal(tmp_path / "a.gal"),
        sae.Neighbours.from_libpysal(libpysal.weights.W(listed)),
        sae.Neighbours.from_libpysal(libpysal.graph.Graph.from_dicts(listed)),
        sae.Neighbours.from_geometry(shapes, "id", "rook"),
    ):
        pd.testing.assert_frame_equal(graph.edges.astype(str), expected)
    assert len(sae.Neighbours.from_geometry(shapes).edges) == 6
    apart = pd.concat([shapes, geopandas.GeoDataFrame({"id": [9]}, geometry=[box(5, 5, 6, 6)])])
    assert sae.Neighbours.from_geometry(apart, "id").islands == [9]


def test_islands_components_and_added_links():
    graph = sae.Neighbours([("01", "02"), ("02", "03"), ("2A", "2B")], areas=["99"])
    assert graph.components == [["01", "02", "03"], ["2A", "2B"], ["99"]] and graph.islands == [
        "99"
    ]
    assert len(graph.with_links([("99", "01"), ("2A", "03")]).components) == 1
    assert len(graph.components) == 3
    with pytest.raises(sae.DataError, match=r"no area 1.*leading zeros"):
        graph.with_links([(1, "99")])


def test_faulty_links_are_named(tmp_path):
    with pytest.warns(sae.DataWarning, match=r"one-way.*\('b', 'c'\)"):
        assert sae.Neighbours.from_dict({"a": ["b"], "b": ["a", "c"], "c": []}).counts["c"] == 1
    with pytest.warns(sae.DataWarning, match="self-links: 'a'"):
        sae.Neighbours([("a", "a"), ("a", "b")])
    (tmp_path / "cut.gal").write_text("3\na 1\nb\nb 2\na")
    with pytest.raises(sae.DataError, match="not a whole GAL"):
        sae.Neighbours.from_gal(tmp_path / "cut.gal")


@pytest.mark.reference
def test_gal_with_islands_matches_its_edge_list(reference, reference_folder):
    graph = sae.Neighbours.from_gal(reference_folder / "nc_sids" / "ncCC89.gal")
    assert len(graph.islands) == 2
    assert graph.edges.equals(
        sae.Neighbours.from_edges(reference("nc_sids/edges_ncCC89.csv", dtype=str)).edges
    )


def test_a_matrix_in_long_form_does_not_link_every_pair():
    rows = [(a, b, int(abs(a - b) == 1)) for a in range(5) for b in range(5) if a != b]
    table = pd.DataFrame(rows, columns=["from", "to", "borders"])
    with pytest.raises(sae.DataError, match="every pair"):
        sae.Neighbours.from_edges(table)
    assert len(sae.Neighbours.from_edges(table[table["borders"] == 1]).edges) == 4


@pytest.mark.parametrize(
    "columns",
    [
        {"area": list("abcd"), "first": list("badc"), "second": ["c", None, "a", None]},
        {"row": [1, 2, 3], "from": list("abc"), "to": list("bcd")},
    ],
)
def test_areas_beyond_the_first_two_columns_are_warned_of(columns):
    with pytest.warns(sae.DataWarning, match="first two columns"):
        sae.Neighbours.from_edges(pd.DataFrame(columns))


@pytest.mark.parametrize(
    "build",
    [
        lambda: sae.Neighbours(None),
        lambda: sae.Neighbours([("a", ["b", "c"])]),
        lambda: sae.Neighbours([("a", "b")], areas="island"),
        lambda: sae.Neighbours.from_matrix([[0, 1], [1, 0]], areas={"a", "b"}),
        lambda: sae.Neighbours.from_gal(None),
    ],
)
def test_arguments_of_the_wrong_shape_are_refused(build):
    with pytest.raises(sae.DataError):
        build()
