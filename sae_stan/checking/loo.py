"""Leave-one-out prediction by Pareto-smoothed importance sampling, and model comparison."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .._parallel import chunks, map_in_order, stream
from .._types import Array
from ..errors import DataError, warn
from ..estimation.mixing import array_stats
from .observations import GivenLikelihood, Observations

RELIABLE_K = 0.7
_REPLICATES = 40


@dataclass(frozen=True)
class RowPredictions:
    """Leave-one-out results for each distinct row."""

    elpd: Array
    in_sample: Array
    pareto_k: Array
    mean: Array
    variance: Array
    replicates: Array  # (row, replicate)


def _smoothed(log_contribution: Array) -> tuple[Array, Array]:
    """Normalised log weights and Pareto k. ArviZ takes the log likelihood and negates it."""
    draws = log_contribution.shape[1]
    log_weights = -log_contribution - logsumexp(-log_contribution, axis=1, keepdims=True)
    pareto_k = np.zeros(len(log_weights))
    # ArviZ cannot fit a flat tail, and such weights need no smoothing.
    fifth_largest = np.partition(log_weights, draws - 5, axis=1)[:, draws - 5]
    varied = log_weights.max(axis=1) - fifth_largest > 1e-12
    if varied.any():
        with np.errstate(all="ignore"):
            log_weights[varied], pareto_k[varied] = array_stats().psislw(log_contribution[varied])
    return log_weights, np.nan_to_num(pareto_k, nan=np.inf)


def _require_draws(draws: int) -> None:
    if draws < 100:
        raise DataError(f"Checks need at least 100 draws, and this fit has {draws}. Fit with more.")


def predict_left_out(
    observations: Observations, draws: int, seed: int, smooth: bool = True
) -> RowPredictions:
    """Without `smooth`, the weights are raw: the harmonic-mean CPO of Stefan (2008)."""
    _require_draws(draws)

    def predict(rows: slice) -> tuple[Array, ...]:
        rng = stream(seed, "left out", rows.start)
        left_out = observations.left_out(rows, rng)
        log_density = left_out.distribution.log_density(observations.y[rows, None])
        contribution = left_out.log_contribution
        if contribution is None:
            contribution = observations.power[rows, None] * log_density
        log_weights, pareto_k = _smoothed(contribution)
        if not smooth:
            log_weights = -contribution - logsumexp(-contribution, axis=1, keepdims=True)
        weights = np.exp(log_weights)
        means, variances = left_out.distribution.moments()
        mean = (weights * means).sum(axis=1)
        variance = (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
        # Gelfand's (1996) resampling gives draws from the leave-one-out density.
        tickets = rng.random((len(weights), _REPLICATES))
        chosen = [np.searchsorted(c, t) for c, t in zip(weights.cumsum(1), tickets, strict=True)]
        replicates = left_out.distribution.at_draws(np.minimum(chosen, draws - 1)).sample(rng)
        elpd = logsumexp(log_weights + log_density, axis=1)
        in_sample = logsumexp(log_density, axis=1) - np.log(draws)
        return elpd, in_sample, pareto_k, mean, variance, replicates

    parts = zip(*map_in_order(predict, chunks(len(observations.y), draws)), strict=True)
    elpd, in_sample, *rest = map(np.concatenate, parts)
    jacobian = observations.log_jacobian
    return RowPredictions(elpd + jacobian, in_sample + jacobian, *rest)


@dataclass(frozen=True, repr=False)
class Loo:
    """Leave-one-out cross-validation.

    Attributes
    ----------
    elpd, se : float
        The expected log predictive density (higher is better) and its standard error.
    p_loo : float
        The effective number of parameters.
    pointwise, pareto_k : pandas.Series
        Each unit's term of ``elpd``, and its Pareto k; above 0.7 the term is unreliable.
    """

    elpd: float
    se: float
    p_loo: float
    pointwise: pd.Series
    pareto_k: pd.Series
    _data: tuple[str | None, pd.Series, Array] = field(compare=False)

    def __repr__(self) -> str:
        doubtful = int((self.pareto_k > RELIABLE_K).sum())
        return (
            f"LOO: elpd {self.elpd:,.1f} (se {self.se:,.1f}), p_loo {self.p_loo:,.1f}; "
            f"Pareto k above {RELIABLE_K} for {doubtful:,} of {len(self.pareto_k):,} units"
        )


def _error_of_sum(values: Array) -> float:
    return float(np.sqrt(len(values) * np.var(values)))


def summarise_loo(observations: Observations, rows: RowPredictions) -> Loo:
    row, index = observations.row, observations.response.index
    weight = observations.weight[row]
    pointwise = weight * rows.elpd[row]
    usual = "continuous" if observations.scale == "continuous" else "discrete"
    measure = observations.measure or usual
    return Loo(
        float(pointwise.sum()),
        _error_of_sum(pointwise),
        float(weight @ (rows.in_sample - rows.elpd)[row]),
        pd.Series(pointwise, index, name="elpd"),
        pd.Series(rows.pareto_k[row], index, name="pareto_k"),
        (measure, observations.response, weight),
    )


def loo_of_given(given: GivenLikelihood) -> Loo:
    terms, index = given.terms, given.response.index
    _require_draws(terms.shape[1])
    log_weights, pareto_k = _smoothed(terms)
    pointwise = logsumexp(log_weights + terms, axis=1)
    in_sample = logsumexp(terms, axis=1) - np.log(terms.shape[1])
    return Loo(
        float(pointwise.sum()),
        _error_of_sum(pointwise),
        float(np.sum(in_sample - pointwise)),
        pd.Series(pointwise, index, name="elpd"),
        pd.Series(pareto_k, index, name="pareto_k"),
        (given.measure, given.response, np.ones(len(terms))),
    )


def _aligned(name: str, loo: Loo, first_name: str, first: Loo) -> Array:
    """The pointwise terms in the order of `first`, if both are of the same data."""
    (measure, response, weight), (our_measure, ours, our_weight) = loo._data, first._data
    order, is_known = np.arange(len(response)), None not in (measure, our_measure)
    if response.index.is_unique and not response.index.equals(ours.index):
        order = response.index.get_indexer(ours.index)
    if (
        len(response) != len(ours)
        or (order < 0).any()
        or (
            is_known
            and (response.to_numpy(dtype=object)[order] != ours.to_numpy(dtype=object)).any()
        )
        or not np.allclose(weight[order], our_weight)
    ):
        raise DataError(
            f"{name!r} and {first_name!r} were fitted to different data, so their LOO cannot be "
            "compared. Fit both to the same rows, response and weights."
        )
    if not is_known and loo is not first:
        warn(
            f"It is not known whether {name!r} and {first_name!r} have the same response, on the "
            "same scale. Their LOO can be compared only if they do."
        )
    elif measure != our_measure:
        raise DataError(
            f"{name!r} and {first_name!r} see different data: counts against amounts, or rates of "
            "0 or 1 handled otherwise. So their LOO cannot be compared. Use fit.validate() on each."
        )
    return loo.pointwise.to_numpy()[order]


def compare_loo(results: Mapping[str, Loo]) -> pd.DataFrame:
    ranked = sorted(results, key=lambda name: -results[name].elpd)
    best = results[ranked[0]]
    rows = []
    for name in ranked:
        loo = results[name]
        difference = _aligned(name, loo, ranked[0], best) - best.pointwise.to_numpy()
        doubtful = int((loo.pareto_k > RELIABLE_K).sum())
        rows.append(
            (loo.elpd, loo.se, loo.p_loo, difference.sum(), _error_of_sum(difference), doubtful)
        )
    columns = ["elpd", "se", "p_loo", "elpd_diff", "se_diff", "high_k"]
    return pd.DataFrame(rows, index=pd.Index(ranked, name="model"), columns=columns)
