"""Guards on the standard errors that an area-level model takes as given."""

import numpy as np
import xarray as xr
from scipy.special import stdtr

from .._parallel import stream
from .._types import Array
from ..errors import alarm
from .subject import Subject

_LEVEL = 0.005


def _correlation_p(first: Array, second: Array) -> float:
    """Two-sided, by ranks."""
    if len(first) < 8 or np.ptp(first) < 1e-9:
        return 1.0
    r = np.corrcoef(first.argsort().argsort(), second.argsort().argsort())[0, 1]
    freedom = len(first) - 2
    return float(2 * stdtr(freedom, -abs(r) * np.sqrt(freedom / max(1 - r**2, 1e-12))))


def _fall_as_variances_do(se: Array, n: Array) -> bool:
    """A standard error falls with the root of n, and a variance with n itself."""
    known = (n > 1) & (se > 0)
    if known.sum() < 8 or np.ptp(n[known]) == 0:
        return False
    (slope, _), covariance = np.polyfit(np.log(n[known]), np.log(se[known]), 1, cov=True)
    return bool(slope < min(-0.85, -0.55 - 4 * np.sqrt(covariance[0, 0])))


def check_sampling_errors(model: Subject, posterior: xr.Dataset, seed: int) -> None:
    direct = model.direct_estimates
    assert direct is not None
    if direct.formula.rescales_response and direct.errors.spread is not None:
        alarm(
            f"The formula models {direct.formula.response_name}, but the standard errors are "
            "taken as given, and so are probably on another scale. Model the untransformed "
            "estimate, with transform= if need be. If they do belong to the transformed estimate, "
            "give it a column of its own."
        )
        return

    if _fall_as_variances_do(direct.se, direct.n[direct.sampled]):
        alarm(
            "The standard errors fall in proportion to the sample sizes, as variances do. If the "
            "column holds variances, name it with variance= in place of se=."
        )
        return

    n = direct.n[direct.sampled]
    n = n if (n > 0).all() else np.ones(len(n))
    fitted, rng = model.true_means(posterior), stream(seed, "sampling errors")
    ours, theirs = np.average(direct.y, weights=n), np.average(fitted, axis=0, weights=n)
    gap, side = abs(theirs.mean() - ours), "low" if theirs.mean() < ours else "high"
    found = (
        f"the model runs {side}: its mean over the sampled areas is {theirs.mean():.4g}, and that "
        f"of their direct estimates {ours:.4g}"
    )
    if model.is_of_rates:
        errors = model.repeated_estimates(fitted, np.arange(len(n)), rng) - fitted
        # The part of the direct mean's error that the posterior does not share.
        by_chance = np.sqrt(max(np.average(errors, axis=0, weights=n).var() - theirs.var(), 0))
        rarer = min(ours, 1 - ours) if direct.y.max() <= 1 else ours
        if gap > max(1.5 * theirs.std(), 3 * by_chance, 0.05 * rarer):
            alarm(
                f"With these sampling errors {found}. Transforms and raw variances do that where "
                "areas have few cases. For rates of 0 to 1, use likelihood='binomial' with n=."
            )
        return
    # The estimates with the smaller errors pull the fit their way. Is that enough to matter?
    if gap <= 2 * theirs.std():
        return
    expected = model.replicates(posterior, False, seed).distribution(slice(0, len(n)), rng)
    residuals = direct.y - expected.moments()[0].mean(axis=1)
    if _correlation_p(np.round(np.log(n * direct.se**2), 9), residuals) <= _LEVEL:
        alarm(
            f"The {side}er direct estimates have the smaller standard errors, so they count for "
            f"too much and {found}. Use sae.smooth_variances first or, for rates, "
            "likelihood='binomial'."
        )
