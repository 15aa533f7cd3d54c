import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import MultiPolygon, Point, Polygon, affinity, box

import sae_stan as sae


def frame(shapes, crs=None, labels=None):
    labels = list(labels or range(len(shapes)))
    return geopandas.GeoDataFrame({"id": labels}, geometry=shapes, crs=crs)


def links(shapes, contiguity="queen", crs=None, labels=None, **options):
    graph = sae.Neighbours.from_geometry(frame(shapes, crs, labels), "id", contiguity, **options)
    return set(graph.edges.itertuples(index=False, name=None))


@pytest.mark.parametrize("angle", [0, 31])
@pytest.mark.parametrize(
    ("crs", "side", "gap"),
    [
        (None, 1, 0),
        (None, 1, 1e-9),
        (None, 1, -1e-9),
        (None, 1, -1e-2),
        (4326, 0.1, 1e-5),
        (4326, 0.1, -1e-5),
        (32633, 5000, 1),
        (32633, 5000, -1),
        (32633, 100, 0.01),
    ],
)
def test_a_grid_keeps_its_neighbours_through_gaps_and_overlaps(crs, side, gap, angle):
    cells = [(x, y) for x in range(3) for y in range(3)]
    squares = [
        box(x * side, y * side, (x + 1) * side - gap, (y + 1) * side - gap) for x, y in cells
    ]
    squares = [affinity.rotate(square, angle, origin=(0, 0)) for square in squares]
    for contiguity, norm in [("rook", 1), ("queen", np.inf)]:
        assert links(squares, contiguity, crs) == {
            (i, j)
            for j in range(9)
            for i in range(j)
            if np.linalg.norm(np.subtract(cells[i], cells[j]), norm) == 1
        }


def test_sides_need_no_shared_vertex_and_sharp_corners_are_no_sides():
    assert len(links([box(0, 0, 2, 1), box(0, 1, 1, 2), box(1, 1, 2, 2)], "rook")) == 3
    wedge = [box(0, -1, 1, 0), Polygon([(0, 0), (1, 0.02), (0, 1)])]
    assert links(wedge) == {(0, 1)} and not links(wedge, "rook")
    assert links([box(0, 0, 9, 9), box(4, 4, 5, 5)], "rook") == {(0, 1)}


def test_a_river_parts_areas_unless_the_tolerance_spans_it():
    banks = [box(0, 0, 9000, 9000), box(9020, 0, 18000, 9000)]
    assert not links(banks, crs=32633)
    assert links(banks, "rook", 32633, tolerance=25) == {(0, 1)}


def test_faulty_shapes_are_repaired_or_refused():
    bowtie = Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    with pytest.warns(sae.DataWarning, match="'a' cross themselves"):
        assert links([bowtie, box(1, 0, 2, 1), box(2, 0, 3, 1)], labels="aab") == {("a", "b")}
    spiked = Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (0, 2), (0, 1)])
    assert links([spiked, box(1, 0, 2, 1), box(0, 2, 1, 3)]) == {(0, 1)}
    for shape, words in [
        (Point(0, 0), "points or lines"),
        (None, "without a shape"),
        (Polygon([(0, 0), (np.inf, 0), (1, 1)]), "infinite"),
    ]:
        with pytest.raises(sae.DataError, match=words):
            links([shape, box(1, 0, 2, 1)])


def test_namesakes_are_pointed_out_and_islands_are_not():
    with pytest.warns(sae.DataWarning, match="Distant polygons.*'a'"):
        links([box(x, 0, x + 1, 1) for x in range(4)], labels="abca")
    assert links([box(0, 0, 1, 1), box(1, 0, 2, 1), box(-2, 0, -1.8, 0.2)], labels="aba")


STRADDLING = {
    "apart": [box(178, 0, 179, 1), box(179, 0, 180, 1), box(-180, 0, -179, 1)],
    "crossing": [box(178, 0, 179, 1), box(179, 0, -179, 1), box(-179, 0, -178, 1)],
    "split": [
        box(178, 0, 179, 1),
        MultiPolygon([box(179, 0, 180, 1), box(-180, 0, -179, 1)]),
        box(-179, 0, -178, 1),
    ],
}


@pytest.mark.parametrize("crs", [4326, 3857])
@pytest.mark.parametrize("kind", STRADDLING)
def test_graphs_and_maps_cross_180_degrees(kind, crs):
    shapes = frame(STRADDLING[kind], 4326).to_crs(crs)
    assert links(list(shapes.geometry), "rook", crs) == {(0, 1), (1, 2)}
    table = pd.DataFrame({"id": range(3), "estimate": [1, 2, 3], "reliability": "good"})
    axes = sae.plots.choropleth(table, shapes, columns="estimate").axes[0]
    assert 2.5 < np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()) < 4.5


def test_a_ring_round_the_world_closes():
    ring = [box(x, 0, x + 60, 10) for x in range(-180, 180, 60)]
    assert links(ring, "rook", 4326) == {(0, 5), *((i, i + 1) for i in range(5))}


def test_paths_may_start_at_home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    frame([box(0, 0, 1, 1), box(1, 0, 2, 1)], 4326).to_file(tmp_path / "a.geojson")
    (tmp_path / "a.gal").write_text("2\n0 1\n1\n1 1\n0\n")
    assert len(sae.Neighbours.from_geometry("~/a.geojson", "id").edges) == 1
    assert len(sae.Neighbours.from_gal("~/a.gal").edges) == 1
