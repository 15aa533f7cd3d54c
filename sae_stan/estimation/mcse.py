"""Monte Carlo standard errors, for many chains of draws at once."""

import numpy as np
from scipy import fft

from .._types import Array


def _autocovariance(series: Array) -> Array:
    """Along the last axis, averaged over the one before it."""
    length = series.shape[-1]
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(series - series.mean(axis=-1, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2)
    return fft.irfft(power, padded)[..., :length] / length


def effective_size(series: Array) -> Array:
    """ArviZ's effective sample size for the mean, for shape (series, chain, draw).

    ArviZ loops over series in Python, which takes most of a minute for a census.
    The tests hold the two equal.
    """
    half = series.shape[-1] // 2
    split = np.concatenate([series[..., :half], series[..., -half:]], axis=1)
    total = split.shape[1] * half
    covariance = _autocovariance(split)
    within = covariance[:, :1] * half / (half - 1)
    pooled = covariance[:, :1] + split.mean(axis=-1).var(axis=-1, ddof=1, keepdims=True)
    rho = 1 - (within - covariance) / np.where(pooled > 0, pooled, 1)
    rho[:, 0] = 1

    # Geyer's rule: sum pairs of lags while they stay positive, never letting them rise.
    count = max((half - 3) // 2, 0) + 1
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    ended = pairs <= 0
    ended[:, -1] = True
    stop = ended.argmax(axis=1)
    counted = np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < stop[:, None])
    # The next even lag counts if it is positive, or if the chain ran out before the pairs did.
    rows = np.arange(len(rho))
    last = np.maximum(rho[rows, 2 * stop], np.where(pairs[rows, stop] > 0, -np.inf, 0))
    time = np.maximum(2 * counted.sum(axis=1) - 1 + last, 1 / np.log10(total))
    return total / time


def moments(series: Array, inner_variance: Array | None = None) -> tuple[Array, ...]:
    """The mean, SD, and the MCSE of each, for shape (series, chain, draw).

    With `inner_variance`, each draw is a conditional mean that has that variance
    about it, and the SD is that of the mixture: formula 6 of Stefan (2008).
    """
    axes = (1, 2)
    # Measuring from the first draw makes a constant series give exactly zero.
    first = series[:, :1, :1]
    deviation = series - first
    offset = deviation.mean(axis=axes, keepdims=True)
    deviation -= offset
    squares = deviation**2 if inner_variance is None else deviation**2 + inner_variance
    variance = squares.mean(axis=axes)
    spread = deviation.std(axis=axes, ddof=1)
    mcse = spread / np.sqrt(effective_size(deviation))
    of_variance = squares.std(axis=axes) / np.sqrt(effective_size(squares))
    mcse_sd = of_variance / (2 * np.sqrt(np.where(variance > 0, variance, 1)))
    sd = spread if inner_variance is None else np.sqrt(variance)
    return (first + offset).ravel(), sd, mcse, mcse_sd


def ar1_errors(series: Array, lags: int = 10) -> tuple[Array, ...]:
    """Formula 9 of Stefan (2008), and the test of its premise.

    Returns the MCSE of the mean and of the SD, the lag-1 autocorrelation, and the
    largest partial autocorrelation of order 2 to `lags`.
    """
    total = series.shape[1] * series.shape[2]
    lags = min(lags, series.shape[2] - 2)
    covariance = _autocovariance(series - series[:, :1, :1])[:, : lags + 1]
    rho = covariance / np.where(covariance[:, :1] > 0, covariance[:, :1], 1)
    rho[:, 0] = 1
    largest = np.zeros(len(rho))
    for order in range(2, lags + 1):
        steps = np.arange(order)
        system = rho[:, np.abs(steps[:, None] - steps)]
        partial = np.linalg.solve(system, rho[:, 1 : order + 1, None])[:, -1, 0]
        largest = np.maximum(largest, np.abs(partial))
    sd, first = (series - series[:, :1, :1]).std(axis=(1, 2), ddof=1), rho[:, 1]
    mcse = sd * np.sqrt((1 + first) / (1 - first) / total)
    mcse_sd = sd * np.sqrt((1 + first**2) / (1 - first**2) / (2 * total))
    return mcse, mcse_sd, first, largest
