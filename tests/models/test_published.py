"""With the paper's options, each tuned program has the posterior of the published one."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import expit, logsumexp, ndtr, softmax

from sae_stan.engines.base import Problem
from sae_stan.engines.embedded import Density
from sae_stan.engines.programs import programs_folder
from tests import simulated
from tests.dense import draws_by_name
from tests.published import CASES, published_source
from tests.seeds import generator
from tests.support import Z, assert_same_draws, fit, kept_draws, latent_draws, run_literal

pytestmark = pytest.mark.usefixtures("quiet")


def run(name, **options):
    case = CASES[name]()
    return case, run_literal(published_source(name), case.data, start=case.start, **options)


def assert_same(ours, theirs, name):
    # Chains that barely move have a Monte Carlo error wide enough to agree with anything.
    assert array_stats.ess(theirs) > 200, f"{name} mixes too slowly to compare"
    assert_same_draws(ours.reshape(4, -1), theirs, name)


def assert_same_parameters(case, fitted, published):
    ours = draws_by_name(fitted)
    for name, theirs in case.names.items():
        assert_same(ours[name], published.draws(theirs), name)


def named(prefix):
    return [name for name in CASES if name.startswith(prefix)]


def test_every_program_is_tested_and_in_the_index():
    folder = programs_folder() / "published"
    assert {path.stem for path in folder.glob("*.stan")} == set(CASES)
    index = (folder / "README.md").read_text(encoding="utf-8")
    assert [name for name in CASES if f"({name}.stan)" not in index] == []


@pytest.mark.parametrize("name", named("stefan_200"))
def test_visits(name):
    case, published = run(name, delta=0.9)
    fitted, units = fit(case.model), np.array([0, 25, 53])
    assert_same_parameters(case, fitted, published)
    by_cell = name in ("stefan_2008_model_1", "stefan_2008_model_2")
    for unit, nu in zip(units, latent_draws(fitted, units).rate, strict=True):
        owner = case.data["cell"][unit] if by_cell else unit + 1
        assert_same(nu, published.draws(f"nu[{owner}]"), "nu")


@pytest.mark.parametrize("name", ["stefan_2010_model_1", "stefan_2010_model_3"])
def test_overweight(name):
    case, published = run(name)
    fitted, units = fit(case.model), np.array([0, 31, 71])
    assert_same_parameters(case, fitted, published)
    for unit, pi in zip(units, latent_draws(fitted, units).probability, strict=True):
        assert_same(pi, published.draws(f"pi[{case.data['cell'][unit]}]"), "pi")


class WithErrors:
    """Model 2 or 4 of 2010 by quadrature, since NUTS diverges on the published programs.

    A point is beta and log sigma. Each link is the distribution function of its model's errors.
    """

    def __init__(self, data, errors):
        self.errors, self.cell, self.y = errors, np.array(data["cell"]) - 1, np.array(data["y"])
        i, s, k = (np.eye(max(data[index]))[np.array(data[index]) - 1] for index in "isk")
        self.design = np.hstack([i, s[:, 1:], k[:, 1:]])

    def chance_of_yes(self, points):
        mu, sigma = points[:, :-1] @ self.design.T, np.exp(points[:, -1:])
        nodes = np.arange(-20, 20.1, 0.8)
        weights = self.errors.pdf(nodes) / self.errors.pdf(nodes).sum()
        cdf = ndtr if self.errors is stats.norm else expit
        terms = (w * cdf((mu + node) / sigma) for node, w in zip(nodes, weights, strict=True))
        return sum(terms).clip(1e-12, 1 - 1e-12)

    def log_density(self, points):
        chance, log_sigma = self.chance_of_yes(points), points[:, -1]
        prior = stats.norm.logpdf(points[:, :-1], scale=1000**0.5).sum(axis=1)
        prior += stats.gamma.logpdf(np.exp(log_sigma), 0.001, scale=1000) + log_sigma
        yes, no = np.bincount(self.cell, self.y), np.bincount(self.cell, 1 - self.y)
        return prior + np.log(chance) @ yes + np.log1p(-chance) @ no

    def integrate_program(self, density, point):
        """The same from the published program. Given the point, the errors are independent."""
        sigma, mu = np.exp(point[-1]), (self.design @ point[:-1])[self.cell]
        base, step = np.r_[point, -mu / sigma], 0.8 / sigma
        total = at_base = density(base)[0]
        for person in range(len(point), len(base)):
            moved, values = base.copy(), []
            for z in np.arange(self.errors.ppf(1e-8), self.errors.isf(1e-8), step):
                moved[person] = z
                values.append(density(moved)[0] - at_base)
            total += logsumexp(values) + np.log(step)
        return total


WITH_ERRORS = [("stefan_2010_model_2", stats.logistic), ("stefan_2010_model_4", stats.norm)]


@pytest.mark.parametrize(("name", "errors"), WITH_ERRORS)
def test_the_quadrature_is_of_the_published_density(name, errors):
    data, sigma = CASES[name](per_cell=2).data, np.array([2.0, 5.0, 15.0])
    exact = WithErrors(data, errors)
    beta = generator(1).normal(0, 0.5, (3, 7)) * sigma[:, None]
    points = np.column_stack([beta, np.log(sigma)])
    density = Density(Problem(name, published_source(name), data, {}, ()))
    gaps = [exact.integrate_program(density, point) for point in points] - exact.log_density(points)
    assert np.ptp(gaps) < 1e-3


def assert_same_as_weighted(chains, values, weights, cuts, name):
    weights = weights / weights.sum()
    assert 1 / (weights @ weights) > 2000
    for cut in cuts:
        ours, share = (chains <= cut).astype(float), weights @ (values <= cut)
        error = np.linalg.norm(weights * ((values <= cut) - share))
        assert abs(ours.mean() - share) <= Z * np.hypot(array_stats.mcse(ours), error), name


@pytest.mark.parametrize(("name", "errors"), WITH_ERRORS)
def test_overweight_with_errors(name, errors):
    case, rng = CASES[name](per_cell=40), generator(1)
    fitted, exact = fit(case.model), WithErrors(case.data, errors)
    ours = draws_by_name(fitted)
    chains = np.stack([ours[name] for name in case.names], axis=-1)

    # Importance sampling. Our draws only place the proposal, on beta / sigma and log sigma.
    beta, sigma = chains[..., :-1].reshape(-1, 7), chains[..., -1].reshape(-1, 1)
    scaled = np.hstack([beta / sigma, np.log(sigma)])
    proposal = stats.multivariate_t(scaled.mean(axis=0), np.cov(scaled.T), df=5)
    drawn = proposal.rvs(30_000, random_state=rng)
    sigma = np.exp(drawn[:, -1:])
    points = np.hstack([drawn[:, :-1] * sigma, drawn[:, -1:]])
    weights = softmax(exact.log_density(points) + 7 * drawn[:, -1] - proposal.logpdf(drawn))
    values = np.hstack([points[:, :-1], sigma])
    for column, parameter in enumerate(case.names):
        cuts = np.quantile(chains[..., column], [0.1, 0.5, 0.9])
        assert_same_as_weighted(chains[..., column], values[:, column], weights, cuts, parameter)

    units, chances = np.array([100, 410, 670]), exact.chance_of_yes(points)
    for unit, pi in zip(units, latent_draws(fitted, units).probability, strict=True):
        cell, yes = exact.cell[unit], exact.y[unit]
        mu = points[:, :-1] @ exact.design[cell]
        own = errors.cdf(errors.rvs(mu, sigma[:, 0], random_state=rng))
        given_y = own / chances[:, cell] if yes else (1 - own) / (1 - chances[:, cell])
        # sigma is large, so most pi are within rounding of the person's answer.
        cuts = np.abs(yes - np.array([1e-9, 1e-4, 0.1]))
        assert_same_as_weighted(pi.reshape(4, -1), own, weights * given_y, cuts, "pi")


@pytest.mark.parametrize("name", named("zhou_you"))
def test_asthma(name):
    case, published = run(name)
    fitted = fit(case.model)
    assert_same_parameters(case, fitted, published)
    assert_same(draws_by_name(fitted)["sigma_v"] ** 2, published.draws("sigma2_v"), "sigma_v")
    theta = fitted.area_draws().to_numpy()
    for area in (0, 5, 11):
        assert_same(theta[:, :, area], published.draws(f"theta[{area + 1}]"), "theta")


@pytest.mark.parametrize("name", ["nandram_2020_homogeneous", "nandram_2020_heterogeneous"])
def test_health_with_and_without_the_order(name):
    _, published = run(name, delta=0.9)
    in_order = published.draws("in_order") == 1
    assert 0.2 < in_order.mean() < 0.9
    for order, keep in [(None, np.ones_like(in_order)), (simulated.CLASSES, in_order)]:
        case = CASES[name](order=order)
        fitted = fit(case.model)
        ours = draws_by_name(fitted)
        shares = fitted.area_draws(by=["ward", "hh"] if "ward" in case.data else "ward").to_numpy()
        pairs = {theirs: ours[name] for name, theirs in case.names.items()}
        for theirs, draws in (pairs | {"p[4,3]": shares[:, :, 3, 2]}).items():
            assert_same(draws, kept_draws(published.draws(theirs), keep), theirs)


def test_nested_error():
    case, published = run("nandram_2020_nested_error")
    for engine in ("embedded", "exact"):
        fitted = fit(case.model, engine=engine)
        assert_same_parameters(case, fitted, published)
        assert_same(draws_by_name(fitted)["sigma"] ** 2, published.draws("sigma2"), "sigma")
