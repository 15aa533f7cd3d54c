from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import sae_stan as sae
from tests.seeds import salted

NAMES = list("fbdace")
CHAIN = np.eye(6, k=1) + np.eye(6, k=-1)
MATRIX = pd.DataFrame(CHAIN, NAMES, NAMES)
EDGES = sae.Neighbours(pairwise(NAMES)).edges
AREAS = pd.DataFrame({"id": sorted(NAMES), "y": [3.0, 5, 4, 7, 2, 6], "se": 1.0})


def model(neighbours):
    return sae.AreaModel(
        "y ~ 1", AREAS, area="id", se="se", effects="leroux", neighbours=neighbours
    )


@pytest.mark.parametrize("read", [sae.Neighbours.from_matrix, sae.Neighbours.from_edges])
@pytest.mark.parametrize(
    "table",
    [
        MATRIX,
        MATRIX > 0,
        MATRIX[sorted(NAMES)],
        MATRIX[sorted(NAMES)].reset_index(),
        pl.from_pandas(MATRIX.reset_index()),
        MATRIX.reset_index(drop=True),
        MATRIX.div(MATRIX.sum(axis=1), axis=0),
        MATRIX * np.tri(6),
        MATRIX.mask(np.eye(6) > 0),
    ],
)
def test_labelled_matrices_give_the_graph(table, read):
    pd.testing.assert_frame_equal(read(table).edges, EDGES)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, pd.DataFrame])
def test_an_unlabelled_matrix_needs_its_areas(form):
    with pytest.raises(sae.DataError, match=r"from_matrix\(matrix, areas="):
        model(form(CHAIN))
    pd.testing.assert_frame_equal(sae.Neighbours.from_matrix(form(CHAIN), NAMES).edges, EDGES)


def test_weights_and_one_way_links_are_pointed_out():
    with pytest.warns(sae.DataWarning, match="weights were ignored"):
        assert sae.Neighbours.from_matrix(MATRIX * np.arange(1, 7)).edges.equals(EDGES)
    lopsided = MATRIX.copy()
    lopsided.loc["f", "b"] = 0
    with pytest.warns(sae.DataWarning, match=r"one-way.*\('b', 'f'\)"):
        assert sae.Neighbours.from_matrix(lopsided).edges.equals(EDGES)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (MATRIX.iloc[:, :4], "one row and one column"),
        (MATRIX.rename(columns={"a": "A"}), "differ only by case"),
        (MATRIX.rename(index={"a": "b"}), "repeats"),
        (MATRIX[sorted(NAMES)].reset_index(drop=True), "one side only"),
        (-MATRIX, "negative"),
        (MATRIX.replace(0, np.nan), "empty cells"),
        (MATRIX + np.abs(np.subtract.outer(range(6), range(6))), "as distances do"),
    ],
)
def test_doubtful_matrices_are_refused(table, words):
    with pytest.raises(sae.DataError, match=words):
        sae.Neighbours.from_matrix(table)


def test_a_fit_with_a_matrix_is_that_of_its_graph_and_can_be_saved(tmp_path):
    fits = [
        model(given).fit(seed=salted(1), progress=False)
        for given in (MATRIX[sorted(NAMES)], sae.Neighbours.from_edges(EDGES))
    ]
    fits[0].save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sae.load(tmp_path / "fit.nc").estimates(), fits[1].estimates())


def test_a_model_says_when_its_graph_falls_into_parts():
    with pytest.warns(sae.DataWarning, match="2 parts.*4, 2.*'e', 'f'"):
        model(sae.Neighbours([("a", "b"), ("b", "c"), ("c", "d"), ("e", "f")]))


def test_a_short_list_of_weighted_links_is_no_matrix():
    star = pd.DataFrame({"from": [1, 2, 3], "to": 0, "weight": 1})
    assert sae.Neighbours.from_edges(star).counts.to_dict() == {0: 3, 1: 1, 2: 1, 3: 1}
