"""Rare classes in nested clusters must not shrink the sampler's steps."""

import numpy as np

from sae_stan.engines.embedded import EmbeddedEngine
from sae_stan.engines.startup import plan_runs
from tests.calibration import VARIANTS, draw_case


def test_two_rare_classes_in_two_stages_leave_the_trees_shallow():
    model = draw_case(VARIANTS["dirichlet, two stages"], np.random.default_rng(1))[0]
    problem = model.stan_problem()
    draws = EmbeddedEngine().sample(problem, next(plan_runs(problem, 1, 1, 50)), None)
    assert draws.statistics["tree_depth"].mean() < 7
