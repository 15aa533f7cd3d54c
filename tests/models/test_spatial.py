import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sae_stan as sae
from sae_stan.data.labels import Labels
from sae_stan.effects.autoregressive import AutoregressiveAreas
from sae_stan.effects.choice import SPATIAL
from sae_stan.effects.scales import LOMAX
from sae_stan.effects.spectra import DENSE_AREAS, intrinsic_variance
from tests import dense, simulated
from tests.seeds import generator, salted
from tests.support import fit


def build(table, graph, effects="leroux", formula="y ~ x", **options):
    return sae.AreaModel(
        formula, table, effects=effects, neighbours=graph, **{"area": "area", "se": "se"} | options
    )


@pytest.mark.parametrize("effects", ["leroux", "car", "clayton-kaldor"])
def test_interpolated_determinant_matches_the_dense_one(effects):
    # The first 549 edges join every area, so the rest can be thinned without parting the map.
    edges = simulated.lattice(22, 25)
    edges = edges.drop(edges[549:].sample(frac=0.2, random_state=salted(1)).index)
    edges.loc[-1] = [0, 26]
    assert DENSE_AREAS < 550
    with pytest.warns(sae.DataWarning, match="islands"):
        graph = sae.Neighbours.from_edges(edges)
        effect = AutoregressiveAreas(effects, Labels(range(551)), graph, False, LOMAX)
    w = dense.adjacency(edges, range(551))
    values, weights = effect.field.eigenvalue, effect.field.multiplicity
    low, high = dense.span(effects, w)
    assert np.allclose(effect.dependence_range, [low, high])
    at_zero = np.linalg.slogdet(dense.covariance(effects, w, 1, 0))[1]
    for mix in low + (high - low) * np.array([1e-4, 0.13, 0.62, 0.97, 0.99999]):
        exact = at_zero - np.linalg.slogdet(dense.covariance(effects, w, 1, mix))[1]
        assert weights @ np.log1p(mix * values) == pytest.approx(exact, abs=1e-3)


def test_bym2_scaling_matches_the_pseudo_inverse():
    w = dense.adjacency(simulated.lattice(5, 7), range(35))
    laplacian = np.diag(w.sum(axis=1)) - w
    expected = np.exp(np.log(np.diag(np.linalg.pinv(laplacian, 1e-10))).mean())
    assert intrinsic_variance(sparse.csr_array(laplacian)) == pytest.approx(expected)


def test_order_of_rows_and_edges_does_not_matter(areas):
    edges = simulated.lattice(3, 4)
    first = fit(build(areas, sae.Neighbours.from_edges(edges))).estimates()
    shuffled = sae.Neighbours.from_edges(edges.sample(frac=1, random_state=salted(1)).iloc[:, ::-1])
    second = fit(build(areas[::-1], shuffled)).estimates()
    pd.testing.assert_frame_equal(first, second[::-1].reset_index(drop=True))


@pytest.mark.parametrize("effects", ["leroux", "bym2"])
def test_unsampled_areas_borrow_from_their_neighbours(effects):
    table = pd.DataFrame({"area": range(36), "y": np.repeat(np.arange(6.0), 6) - 3, "se": 0.2})
    table.loc[[2, 33], "y"] = np.nan
    found = fit(build(table, simulated.grid_graph(6, 6), effects, "y ~ 1")).estimates()["estimate"]
    assert found[2] < -2 < 1 < found[33]


@pytest.mark.parametrize("family", [sae.CountModel, sae.BinaryModel])
@pytest.mark.parametrize("effects", ["leroux", "bym2"])
def test_unit_level_areas_borrow_too(family, effects):
    people = pd.DataFrame({"area": np.repeat(range(25), 150)})
    people["y"] = simulated.systematic(generator(1), 0.1 + 0.15 * (people["area"] // 5))
    options = {"dispersion": "none"} if family is sae.CountModel else {}
    sample = people[~people["area"].isin([2, 22])]
    fitted = fit(
        family(
            "y ~ 1",
            sample,
            area="area",
            effects=effects,
            neighbours=simulated.grid_graph(5, 5),
            **options,
        )
    )
    found = fitted.estimates(people)["estimate"]
    assert found[2] < 0.25 < 0.5 < found[22]
    with pytest.raises(sae.DataError, match="Areas 99 are in the population but in neither"):
        fitted.estimates(pd.concat([people, pd.DataFrame({"area": [99]})]))


@pytest.mark.slow
@pytest.mark.parametrize("effects", SPATIAL)
def test_north_carolina_with_two_islands_converges(effects):
    counties, graph = (
        sae.case_studies.data("north-carolina")["counties"],
        sae.datasets.north_carolina_neighbours("CC89"),
    )
    with pytest.warns(sae.DataWarning, match=r"2 area.*islands"):
        model = build(counties, graph, effects, "rate ~ nonwhite", area="fips")
    assert fit(model).diagnostics().divergences == 0


@pytest.mark.reference
@pytest.mark.parametrize("effects", SPATIAL)
# One area's interval ends almost exactly at zero, so that true warning comes and goes.
@pytest.mark.filterwarnings("ignore:The intervals of the mean reach below 0 in 1 of")
def test_grapes_converges_near_the_spatial_eblup(reference, effects):
    graph = sae.Neighbours.from_edges(reference("grapes/edges.csv"))
    assert len(graph.components) == 2
    formula, options = "grapehect ~ area + workdays", {"area": "id", "se": None, "variance": "var"}
    with pytest.warns(sae.DataWarning, match="falls into 2 parts"):
        model = build(reference("grapes/grapes.csv"), graph, effects, formula, **options)
    fitted = fit(model)
    assert fitted.diagnostics().divergences == 0
    eblup = reference("grapes/ref_sfh_areas.csv").query("method == 'REML'")
    distance = (fitted.estimates()["estimate"] - eblup["eblup"].to_numpy()).abs() / eblup[
        "mse"
    ].to_numpy() ** 0.5
    assert distance.median() < 0.25


def test_stray_labels_are_listed_from_both_sides(areas):
    padded = areas.assign(area=areas["area"].map("{:02}".format))
    with pytest.raises(
        sae.DataError, match=r"data: 0, 1, .*Only in the data: '00', '01'.*leading zeros"
    ):
        build(padded, simulated.grid_graph())
    with pytest.raises(sae.DataError, match="in the graph but missing from the data: 11"):
        build(areas[:11], simulated.grid_graph())
    with pytest.warns(sae.DataWarning, match=r"islands.*: 9, 10, 11"):
        build(areas, simulated.grid_graph(3, 3))
