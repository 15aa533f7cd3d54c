"""Variants that no paper prints have the posteriors of their literal twins.

The papers' own models are in test_published.py.
"""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from tests import dense, simulated
from tests.seeds import generator
from tests.support import (
    assert_matches_twin,
    assert_same_draws,
    fit,
    kept_draws,
    latent_draws,
    run_twin,
)

pytestmark = pytest.mark.usefixtures("quiet")
# A 2 x 3 grid, a separate pair, and area 8 alone.
EDGES = pd.concat([simulated.lattice(2, 3), pd.DataFrame({"from": [6], "to": [7]})])


def effective(weights, area):
    return weights.groupby(area).transform(lambda w: w * w.sum() / (w**2).sum()).to_numpy()


@pytest.mark.parametrize(
    ("effects", "estimated", "link"),
    [
        ("leroux", False, "log"),
        ("car", False, "identity"),
        ("clayton-kaldor", True, "logit"),
        ("bym", False, "identity"),
        ("bym2", True, "log"),
    ],
)
def test_area(effects, estimated, link):
    table = simulated.areas(count=9, sd=0.1, level=0.5).assign(se=lambda t: 2 * t["se"], n=5)
    w = dense.adjacency(EDGES, range(9))
    degree, identity = np.diag(w.sum(axis=1)), np.eye(9)
    form = {"bym": 2, "bym2": 3}.get(effects, 1)
    if form == 1:
        base = np.maximum(degree, identity) if effects == "car" else identity
        slope = degree - w - identity if effects == "leroux" else -w
    else:
        values, vectors = np.linalg.eigh(dense.covariance(effects, w, form - 2, 1))
        base, slope = vectors * np.sqrt(values.clip(0)), w
    low, high = dense.span(effects, w)
    data = {
        "M": 9,
        "form": form,
        "estimated": int(estimated),
        "A": base,
        "B": slope,
        "low": low,
        "high": high,
    }
    data |= {"y": table["y"], "s": table["se"], "d": table["n"] - 1, "x": table["x"]}
    twin = run_twin("area", data | {"link": ["identity", "log", "logit"].index(link)})
    model = sae.AreaModel(
        "y ~ x",
        table,
        area="area",
        se="se",
        n="n",
        effects=effects,
        link=link,
        neighbours=sae.Neighbours.from_edges(EDGES),
        sampling_variance="estimated" if estimated else "known",
        priors=sae.Priors(
            coefficients=2,
            area_variance=(3, 0.05),
            sampling_variance=(2, 0.02) if estimated else None,
        ),
    )
    names = {"beta[Intercept]": "beta[1]", "beta[x]": "beta[2]", "sigma_v": "sigma[1]"}
    names |= {f"v[{i}]": f"v[{i + 1}]" for i in (0, 1, 6, 8)}
    names |= {"leroux": {"lambda": "lambda"}, "bym": {"sigma_u": "sigma[2]"}}.get(
        effects, {"rho": "lambda"}
    )
    assert_matches_twin(fit(model), twin, names)


def small_survey(per_cell):
    rng = generator(3)
    cells = pd.DataFrame({"area": np.repeat(range(4), 6), "x": np.tile(np.linspace(-1, 1, 6), 4)})
    survey = cells.loc[cells.index.repeat(per_cell)].rename_axis("cell").reset_index()
    mu = np.exp(2 + 1.2 * survey["x"] + 0.2 * survey["area"])
    survey["y"] = rng.poisson(rng.gamma(mu**0.5 / 0.8, 0.8 * mu**0.5))
    survey["yes"] = simulated.systematic(rng, 0.4 + 0.25 * survey["x"])
    survey["w"] = rng.uniform(1, 4, len(survey))
    return cells, survey


@pytest.mark.parametrize(
    ("dispersion", "noise", "weights"),
    [
        ("none", "none", "w"),
        ("none", "cell", None),
        ("cell", "none", "w"),
        ("linear", "cell", None),
        ("quadratic", "none", None),
    ],
)
def test_count(dispersion, noise, weights):
    cells, survey = small_survey(4)
    if dispersion == "cell":
        survey["y"] = generator(4).poisson(1 + survey.groupby("cell")["y"].transform("first"))
    owner = survey["cell"].to_numpy() if dispersion == "cell" else np.arange(len(survey))
    owner_cell = [] if dispersion == "none" else survey["cell"].groupby(owner).first() + 1
    data = {"N": len(survey), "M": 4, "C": len(cells), "y": survey["y"], "cell": survey["cell"] + 1}
    data |= {
        "owner": owner + 1,
        "owners": len(owner_cell),
        "owner_cell": owner_cell,
        "noisy": int(noise == "cell"),
    }
    data |= {
        "area": cells["area"] + 1,
        "x": cells["x"],
        "known_kappa": int(dispersion == "quadratic"),
    }
    data["free_kappa"] = int(dispersion == "cell")
    data["w"] = effective(survey["w"], survey["area"]) if weights else np.ones(len(survey))
    # A few cells leave kappa a long tail, which needs short steps.
    delta = 0.99 if dispersion == "cell" else 0.95
    twin = run_twin("count", data, start={"drawn_kappa": -4.2, "alpha": -4.5}, delta=delta)
    options = {"dispersion": dispersion, "noise": noise, "weights": weights}
    fitted = fit(
        sae.CountModel("y ~ x", survey, area="area", effects="fixed", priors="paper", **options)
    )
    names = {"beta[x]": "beta", "v[0]": "v[1]", "v[3]": "v[4]"}
    names |= {
        name: name for name in ("alpha", "kappa", "sigma") if name in fitted.parameters().index
    }
    assert_matches_twin(fitted, twin, names)

    if dispersion != "none":
        units = np.array([0, 50, 95])
        for unit, nu in zip(units, latent_draws(fitted, units).rate, strict=True):
            assert_same_draws(nu.reshape(4, -1), twin.draws(f"nu[{owner[unit] + 1}]"), "nu")


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_binary_with_cell_noise(link):
    cells, survey = small_survey(3)
    data = {"N": len(survey), "M": 4, "C": len(cells), "y": survey["yes"], "x": cells["x"]}
    data |= {"area": cells["area"] + 1, "cell": survey["cell"] + 1, "probit": int(link == "probit")}
    twin = run_twin("binary", data)
    options = {"link": link, "noise": "cell", "effects": "fixed"}
    priors = sae.Priors(coefficients=1.5, unit_variance=(5, 4))
    fitted = fit(sae.BinaryModel("yes ~ x", survey, area="area", priors=priors, **options))
    names = {"beta[x]": "beta", "v[0]": "v[1]", "v[3]": "v[4]", "sigma": "sigma"}
    assert_matches_twin(fitted, twin, names)

    units = np.array([0, 31, 71])
    for unit, pi in zip(units, latent_draws(fitted, units).probability, strict=True):
        assert_same_draws(pi.reshape(4, -1), twin.draws(f"pi[{survey['cell'][unit] + 1}]"), "pi")


def test_weighted_nested_error():
    _, survey = small_survey(2)
    data = {
        "N": len(survey),
        "M": 4,
        "area": survey["area"] + 1,
        "y": np.log(survey["y"] + 1),
        "x": survey["x"],
    }
    twin = run_twin("nested_error", data | {"w": effective(survey["w"], survey["area"])})
    model = sae.NestedErrorModel(
        "y ~ x", survey, area="area", transform="log", shift=1, weights="w"
    )
    names = {
        "beta[Intercept]": "beta[1]",
        "beta[x]": "beta[2]",
        "sigma": "sigma",
        "rho": "rho",
        "v[2]": "v[3]",
    }
    for engine in ("embedded", "exact"):
        assert_matches_twin(fit(model, engine=engine), twin, names)


def small_households():
    """The classes' totals are in order, but so nearly equal that the order is in doubt."""
    homes = simulated.households(wards=5, size=4)
    counts = [
        [3, 2, 1, 4, 0, 2, 1, 3, 2, 2],
        [1, 2, 3, 0, 2, 1, 0, 2, 3, 1],
        [0, 1, 0, 1, 2, 2, 3, 0, 1, 1],
    ]
    homes[simulated.CLASSES] = generator(4).permutation(np.tile(counts, 2).T)
    survey = simulated.members(homes)
    return homes, survey.assign(w=generator(5).uniform(1, 3, len(survey)))


@pytest.mark.parametrize(("household", "ordered"), [(None, True), ("hh", False)])
def test_weighted_dirichlet(household, ordered):
    _, survey = small_households()
    weight = effective(survey["w"], survey["ward"])
    keys = [survey[name] for name in ("ward", household) if name]
    counts = pd.crosstab(keys, survey["health"], weight, aggfunc="sum").fillna(0)
    data = {"L": 3, "H": len(counts), "M": 5 if household else 0, "counts": counts.to_numpy()}
    twin = run_twin("dirichlet", data | {"ward": counts.index.get_level_values(0) + 1})
    options = {
        "household": household,
        "order": simulated.CLASSES if ordered else None,
        "weights": "w",
    }
    fitted = fit(
        sae.DirichletModel(
            "health", survey, area="ward", priors=sae.Priors(concentration=(6, 30)), **options
        )
    )

    allowed = (np.diff(twin.draws("psi"), axis=2) < 0).all(axis=2) | (not ordered)
    assert 0.2 < allowed.mean() < 0.95 or not ordered
    ours = dense.draws_by_name(fitted)
    shares = fitted.area_draws(by=["ward", household] if household else "ward").to_numpy()
    pairs = [
        (ours["psi[good]"], "psi[2]"),
        (ours["psi[poor]"], "psi[3]"),
        (ours["tau"], "tau"),
        (shares[:, :, 3, 2], "p[4,3]"),
    ]
    pairs += [(ours["eta"], "eta"), (ours["mu[1, poor]"], "mu[2,3]")] if household else []
    for draws, name in pairs:
        assert_same_draws(draws, kept_draws(twin.draws(name), allowed), name)


@pytest.mark.slow
def test_multinomial():
    homes, survey = small_households()
    assert homes[simulated.CLASSES].sum().is_monotonic_decreasing
    data = {"H": len(homes), "M": 5, "ward": homes["ward"] + 1, "x": homes["x"]}
    twin = run_twin("multinomial", data | {"counts": homes[simulated.CLASSES].to_numpy()})
    priors = sae.Priors(coefficients=1, area_sd=0.5, concentration=(6, 60))
    fitted = fit(
        sae.MultinomialModel("health ~ x", survey, area="ward", household="hh", priors=priors)
    )
    names = {
        "beta[good, Intercept]": "intercept[1]",
        "beta[poor, x]": "beta[2]",
        "sigma_v[poor]": "sigma[2]",
    }
    assert_matches_twin(
        fitted,
        twin,
        names | {"slope[poor on good]": "slope", "tau": "tau", "v[1, poor]": "second[2]"},
    )
