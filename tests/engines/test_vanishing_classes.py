"""Rare classes in nested clusters must neither shrink the sampler's steps nor make it diverge."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.engines.embedded import Density, EmbeddedEngine
from sae_stan.engines.startup import plan_runs
from tests.calibration import VARIANTS, draw_case
from tests.seeds import generator, salted
from tests.support import assert_same_draws, fit, run_literal

LITERAL = """
data {
  int H;
  array[H] int village;
  array[H] vector[3] counts;
}
parameters {
  simplex[3] psi;
  vector<lower=0, upper=1>[4] rho;
  array[14] simplex[3] shares;  // 2 wards, 4 parts and 8 villages
}
transformed parameters {
  vector[4] c = 1 ./ rho - 1;   // eta, both kappas and tau
}
model {
  rho ~ beta(10, 90);
  for (i in 1:14) {
    shares[i] ~ dirichlet(i <= 2 ? psi * c[1] : shares[(i - 1) %/% 2] * c[i <= 6 ? 2 : 3]);
  }
  for (j in 1:H) {
    vector[3] alpha = shares[6 + village[j]] * c[4];
    target += sum(lgamma(alpha + counts[j]) - lgamma(alpha));
    target += lgamma(c[4]) - lgamma(c[4] + sum(counts[j]));
  }
}
"""


def two_stages(counts, **options):
    """A model of 16 households' counts, with two of each place in the place above."""
    home, y = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 3)
    places = {"ward": home // 8, "part": home // 4, "village": home // 2, "home": home}
    people, design = pd.DataFrame(places | {"y": y}), {"psu": ["part", "village"]}
    return sae.DirichletModel("y", people, area="ward", household="home", **design, **options)


def test_two_rare_classes_in_two_stages_leave_the_trees_shallow():
    model = draw_case(VARIANTS["dirichlet, two stages"], generator(1))[0]
    problem = model.stan_problem()
    draws = EmbeddedEngine().sample(problem, next(plan_runs(problem, salted(1), 1, 50)), None)
    assert draws.statistics["tree_depth"].mean() < 7


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("kappa", [1e-3, 0.1, 10])
def test_a_class_that_a_cluster_lacks_meets_no_cliff(kappa):
    counts = np.array([[3, 1, 1]] + [[3, 1, 0]] * 7 + [[4, 0, 0]] * 8)
    problem = two_stages(counts).stan_problem()
    density = Density(problem)
    centre = density.unconstrain(problem.initial | {"tau": 3.0, "kappa": np.full(2, kappa)})
    grid = np.linspace(-12, 12, 241)
    for j in np.flatnonzero([name[0] == "z" for name in density.coordinates[: len(centre)]]):
        along = np.array([density(centre + z * np.eye(len(centre))[j])[0] for z in grid])
        curvature = -np.diff(along, 2) / (grid[1] - grid[0]) ** 2
        reached = along[1:-1] > along.max() - 10
        # Leapfrog steps of 0.4, which suit this program, are stable up to a curvature of 25.
        assert curvature[reached].max() < 25


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("dirichlet, two stages", "kappa"),
        ("dirichlet, two stages", "eta"),
        ("dirichlet, clusters alone", "eta"),
    ],
)
def test_rounding_makes_no_mode_at_a_huge_concentration(case, name):
    problem = draw_case(VARIANTS[case], generator(1))[0].stan_problem()
    density, start = Density(problem), problem.initial
    points = [start | {name: start[name] * factor} for factor in [1, *np.logspace(10, 25, 60)]]
    at_start, *far_out = (density(density.unconstrain(point))[0] for point in points)
    assert max(far_out) < at_start


@pytest.mark.usefixtures("quiet")
def test_two_stages_have_the_posterior_of_the_literal_program():
    counts = np.tile([[4, 2, 1], [2, 1, 3], [5, 2, 0], [2, 4, 0]], (4, 1))
    counts[8:, 0] += 2
    data = {"H": 16, "village": np.arange(16) // 2 + 1, "counts": counts}
    twin = run_literal(LITERAL, data)
    ours = fit(two_stages(counts, priors=sae.Priors(concentration=(10, 90)))).posterior
    concentrations = np.dstack([ours["eta"], ours["kappa"], ours["tau"]])
    shares = np.concatenate([ours["mu"], ours["nu"]], axis=2)
    for k in range(4):
        assert_same_draws(concentrations[..., k], twin.draws(f"c[{k + 1}]"), f"c[{k + 1}]")
    for place in (0, 1, 2, 6, 13):
        for k in (0, 2):
            assert_same_draws(shares[:, :, place, k], twin.draws("shares")[:, :, place, k])
