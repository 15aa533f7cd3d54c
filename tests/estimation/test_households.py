import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, polygamma

from sae_stan.estimation.households import _crowd, _cumulative_shares, _urn, log_dirichlet
from tests.seeds import generator
from tests.support import RARE, assert_within


@pytest.mark.parametrize("tau", [None, 2.5])
@pytest.mark.parametrize("method", [_urn, _crowd])
def test_counts_have_the_exact_distribution(method, tau):
    shares, sizes, draws = np.array([0.6, 0.1, 0.3]), np.array([4.0, 2.0]), 100_000
    log_odds = np.broadcast_to(np.log(shares[:2] / shares[2])[:, None, None], (2, 2, draws))
    concentration = None if tau is None else np.full(draws, tau, dtype=np.float32)
    cumulative = method(_cumulative_shares(log_odds), sizes, concentration, generator(1)).astype(
        int
    )
    for row, size in enumerate(sizes.astype(int)):
        counts = np.diff(cumulative[:, row], axis=0, prepend=0, append=size).T
        outcomes, seen = np.unique(counts, axis=0, return_counts=True)
        exact = (
            stats.multinomial(size, shares)
            if tau is None
            else stats.dirichlet_multinomial(tau * shares, size)
        )
        assert stats.chisquare(seen, draws * exact.pmf(outcomes)).pvalue > RARE


def test_tiny_dirichlet_parameters_keep_their_logs():
    alpha = np.array([0.001, 0.01, 3])
    logs = log_dirichlet(np.tile(alpha[:, None], 20_000), generator(1))
    error = np.sqrt((polygamma(1, alpha) - polygamma(1, alpha.sum())) / 20_000)
    assert_within(logs.mean(axis=1), digamma(alpha) - digamma(alpha.sum()), error)
