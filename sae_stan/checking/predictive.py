"""Posterior predictive checks: section 4 of Stefan (2008) and section 3 of Stefan et al. (2010)."""

from dataclasses import dataclass
from textwrap import indent

import numpy as np
import pandas as pd

from .._parallel import chunks, map_in_order, stream
from .._types import Array
from .loo import RowPredictions
from .misfit import Misfit
from .observations import Observations, Replicates

_BINS = 40


@dataclass(frozen=True, repr=False)
class Check:
    """How well a fit reproduces its data.

    Attributes
    ----------
    table : pandas.DataFrame
        For each test, its value as ``observed`` and as ``expected`` in replicates, and its
        ``p_value``. It is ``ok`` unless the gap is both ``significant`` and ``large``.
    advice : tuple of str
        What failed, and what to try.
    p_values : pandas.Series
        The probability that a replicate's value exceeds the data's: for ``deviance`` and
        ``chi_square`` (the papers' Dis), and for each test of ``table``.
    discrepancies : pandas.Series
        ``T``, ``d``, ``D`` and ``deviance``. Smaller is better.
    residuals, cpo : pandas.Series
        Each unit's standardised leave-one-out residual and conditional predictive ordinate.
    replicates : pandas.DataFrame
        The share of each value as ``observed``, ``replicated`` (with a 95% band,
        ``lower`` and ``upper``) and predicted with the unit ``left_out``.
    discrepancy_draws : pandas.DataFrame
        For each draw, both measures on the observed and on the replicated data.
    """

    p_values: pd.Series
    discrepancies: pd.Series
    residuals: pd.Series
    cpo: pd.Series
    replicates: pd.DataFrame
    discrepancy_draws: pd.DataFrame
    conditional: bool
    simulated: bool
    table: pd.DataFrame
    advice: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """True if no test of ``table`` failed."""
        return not self.advice

    def _tests_in_words(self) -> str:
        if self.table.empty:
            return "NOT TESTED: there are too few draws, or too few data."
        outcome = np.select(
            [~self.table["ok"], self.table["significant"]], ["FAILED", "too small to matter"], "ok"
        )
        shown = self.table[["observed", "expected", "p_value"]].assign(outcome=outcome)
        lines = shown.rename_axis(None).to_string(float_format="{:.3f}".format)
        headline = "PASSED: no test failed." if self.ok else "FAILED:"
        return "\n- ".join([f"{indent(lines, '  ')}\n{headline}", *self.advice])

    def __repr__(self) -> str:
        def listed(series: pd.Series, layout: str) -> str:
            return ", ".join(f"{name} {value:{layout}}" for name, value in series.items())

        return (
            f"Predictive checks ({'conditional' if self.conditional else 'marginal'})"
            f"{' on simulated data' if self.simulated else ''}\n"
            f"  p-values of the papers' measures: {listed(self.p_values.iloc[:2], '.3f')}\n"
            f"  discrepancies: {listed(self.discrepancies, ',.6g')}\n"
            f"  residuals: mean {self.residuals.mean():.2f}, SD {self.residuals.std():.2f}, "
            f"{(self.residuals.abs() > 2).mean():.1%} beyond 2\n"
            f"{self._tests_in_words()}"
        )


def _distances(scale: str, y: Array, new: Array, variance: Array) -> tuple[Array, Array]:
    """The terms of T and d. For a continuous response both reduce to scaled squares."""
    squares = (new - y) ** 2
    if scale == "continuous":
        return squares / variance, squares / variance.mean(axis=1, keepdims=True)
    entropy = (y + 0.5) * np.log((y + 0.5) / (new + 0.5))
    rest = (1.5 - y) * np.log((1.5 - y) / (1.5 - new)) if scale == "binary" else new - y
    return squares / (new + 0.5), 2 * (entropy + rest)


def _bin_edges(scale: str, y: Array) -> Array:
    """Left edges. The first and last bins are open."""
    if scale == "continuous":
        bins = int(np.clip(np.sqrt(y.size), 6, _BINS))
        low, high = np.quantile(y, [0.002, 0.998])
        return np.linspace(low, high, bins, endpoint=False)
    top = int(max(np.ceil(np.quantile(y, 0.998)), 1))
    return np.arange(0, top + 1, 1 + top // _BINS)


def _tally(values: Array, weight: Array, edges: Array) -> Array:
    """Weighted bin counts, shape (draw, bin), of values shaped (row, draw, ...)."""
    values = values.reshape(*values.shape[:2], -1)
    place = np.searchsorted(edges[1:], values, side="right")
    place += len(edges) * np.arange(values.shape[1])[:, None]
    weights = np.broadcast_to(weight[:, None, None], place.shape)
    counts = np.bincount(place.ravel(), weights.ravel(), len(edges) * values.shape[1])
    return counts.reshape(-1, len(edges))


def run_checks(
    observations: Observations,
    left_out: RowPredictions,
    replicates: Replicates,
    draws: int,
    seed: int,
    conditional: bool,
    simulated: bool,
    misfit: Misfit,
) -> Check:
    scale = observations.scale
    edges = _bin_edges(scale, replicates.y)

    def replicate(rows: slice) -> tuple[Array, Array, float]:
        rng = stream(seed, "replicates", rows.start)
        distribution = replicates.distribution(rows, rng)
        y, weight = replicates.y[rows, None], replicates.weight[rows]
        new = distribution.sample(rng)
        mean, variance = distribution.moments()
        variance = np.broadcast_to(np.maximum(variance, 1e-300), mean.shape)
        terms = [
            -2 * distribution.log_density(y),
            -2 * distribution.log_density(new),
            (y - mean) ** 2 / variance,
            (new - mean) ** 2 / variance,
            *_distances(scale, y, new, variance),
        ]
        sums = np.stack([weight @ term.reshape(len(weight), draws, -1).sum(2) for term in terms])
        loss = (mean.mean(1) - y[:, 0]) ** 2 + mean.var(1) + variance.mean(1)
        return sums, _tally(new, weight, edges), float(np.sum(weight @ loss))

    sums, tally, loss = np.zeros((6, draws)), np.zeros((draws, len(edges))), 0.0
    parts = chunks(len(replicates.y), draws * replicates.y[0].size, 200_000)
    for part in map_in_order(replicate, parts):
        sums, tally, loss = sums + part[0], tally + part[1], loss + part[2]

    def shares(counts: Array) -> Array:
        return counts / counts.sum(axis=1, keepdims=True)

    row, index = observations.row, observations.response.index
    lower, upper = np.quantile(shares(tally), [0.025, 0.975], axis=0)
    row_weight = np.bincount(row, observations.weight[row])
    resampled = shares(_tally(left_out.replicates, row_weight, edges)).mean(axis=0)
    distribution = {
        "value": edges,
        "observed": shares(_tally(replicates.y[:, None], replicates.weight, edges))[0],
        "replicated": shares(tally).mean(axis=0),
        "lower": lower,
        "upper": upper,
        # Clusters' class counts are replicated, but single people are left out.
        "left_out": np.nan if scale == "classes" else resampled,
    }
    residuals = (observations.y - left_out.mean) / np.sqrt(left_out.variance)
    measures = ["deviance", "deviance_replicated", "chi_square", "chi_square_replicated"]
    return Check(
        pd.Series(
            {"deviance": np.mean(sums[1] >= sums[0]), "chi_square": np.mean(sums[3] >= sums[2])}
            | misfit.table["p_value"].to_dict()
        ),
        pd.Series(
            {"T": sums[4].mean(), "d": sums[5].mean(), "D": loss, "deviance": sums[0].mean()}
        ),
        pd.Series(residuals[row], index, name="residual"),
        pd.Series(np.exp(left_out.elpd)[row], index, name="cpo"),
        pd.DataFrame(distribution),
        pd.DataFrame(sums[:4].T, columns=measures),
        conditional,
        simulated,
        misfit.table.copy(),
        misfit.advice,
    )
