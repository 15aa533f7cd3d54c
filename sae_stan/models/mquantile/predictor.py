"""From M-quantile lines to a predictor of means, with or without the correction for bias."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...data.totals import adder
from .errors import noise_of_means, split_errors
from .irls import MAD_OF_NORMAL, Ensemble, area_medians

_FURTHEST = 2.0  # standard errors by which shrinking may move an area
_OUTLIER = 3.0  # robust SDs, beyond which a residual corrects all areas and not only its own


@dataclass(frozen=True)
class Lines:
    """What is predicted for a unit. The first axis of each array is the response."""

    beta: Array  # of an unsampled area
    area_beta: Array
    shift: Array  # added everywhere
    area_shift: Array
    cluster_shifts: list[Array]  # one for each stage
    residual: Array  # of the surveyed units, about their areas' predictions


def _own_lines(area_beta: Array, matrix: Array, area: Array) -> Array:
    return np.asarray(sum(area_beta[:, area, k] * column for k, column in enumerate(matrix.T)))


def uncorrected(ensemble: Ensemble, y: Array, matrix: Array, nesting: list[Array]) -> Lines:
    """The paper's predictor: each area's line at its q-score."""
    area_beta = ensemble.at(ensemble.area_scores)
    area_shift, *clusters = (np.zeros((len(y), member.max() + 1)) for member in nesting)
    residual = y - _own_lines(area_beta, matrix, nesting[0])
    return Lines(ensemble.median, area_beta, np.zeros(len(y)), area_shift, clusters, residual)


def _slope_operator(matrix: Array, within: Array, weight: Array) -> Array:
    """What turns residuals into their slopes within areas, damped where those say little."""
    scale = np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), np.inf)  # drops the intercept
    centred, within = (matrix - matrix.mean(axis=0)) / scale, within / scale
    damping = matrix.shape[1] * centred.T @ centred / len(matrix)
    weighted = within * weight[:, None]
    return weighted @ np.linalg.pinv(weighted.T @ within + damping, hermitian=True) / scale


class BiasCorrection:
    """Adds mean residuals to the lines, and shrinks the result.

    How far to shrink is learnt once, from the survey's own `ensemble` and `y`.
    """

    def __init__(
        self, ensemble: Ensemble, y: Array, matrix: Array, nesting: list[Array], weight: Array
    ) -> None:
        self._matrix, self._nesting, self._weight = matrix, nesting, weight
        self._averages = [
            adder(member, weight / np.bincount(member, weight)[member])[1].T for member in nesting
        ]
        self._area_matrix = (matrix.T @ self._averages[0]).T
        self._within = matrix - self._area_matrix[nesting[0]]
        self._to_slopes = _slope_operator(matrix, self._within, weight)
        gap, bounded, _ = self._parts(ensemble, y[None])
        levels = split_errors((gap + bounded)[0], nesting, weight, efficient=True)
        variances = [(level.member, level.typical_variance) for level in levels]
        self.area_variance = variances[0][1]
        # For each area, then each cluster, the share of its departure that is believed.
        self.kept = [
            own / np.maximum(own + noise_of_means(member, variances[i + 1 :], weight), 1e-300)
            for i, (member, own) in enumerate(variances[:-1])
        ]
        means = (gap + bounded)[0] @ self._averages[0]
        distance = np.maximum(np.abs(means - np.median(means)), 1e-100)
        error = np.sqrt(noise_of_means(nesting[0], variances[1:], weight))
        self.kept[0] = np.maximum(self.kept[0], 1 - _FURTHEST * error / distance)

    def _parts(self, ensemble: Ensemble, y: Array) -> tuple[Array, Array, Array]:
        """Each unit's area line less the median line, and its bounded residual from the former.

        The lines also follow differences between areas, so the residuals may still slope within
        them. That slope is taken out of the residuals, and returned last.
        """
        own = _own_lines(ensemble.at(ensemble.area_scores), self._matrix, self._nesting[0])
        median = ensemble.median @ self._matrix.T
        limit = _OUTLIER * np.median(np.abs(y - median), axis=1, keepdims=True) / MAD_OF_NORMAL
        # An area beyond the outermost line is no set of outliers, if three units agree on it.
        area = self._nesting[0]
        middle = (area_medians(y - own, area) * (np.bincount(area) >= 3))[:, area]
        bounded = (y - own).clip(middle - limit, middle + limit)
        slopes = bounded @ self._to_slopes
        return own - median, bounded - slopes @ self._within.T, slopes

    def _ratio_bias(self, departure: Array, area_means: Array) -> Array:
        """Weights undo nothing in an area of one unit, and all but 1 / n of the bias with n."""
        count = np.bincount(self._nesting[0])
        of_one = (departure.sum(axis=1) - area_means @ count) / (count - 1).sum()
        return of_one[:, None] / count

    def __call__(self, ensemble: Ensemble, y: Array) -> Lines:
        area, kept, of_areas = self._nesting[0], self.kept[0], self._averages[0]
        gap, bounded, slopes = self._parts(ensemble, y)
        departure = gap + bounded
        means = departure @ of_areas
        bias = self._ratio_bias(departure, means)
        centre = np.average(means - bias, axis=1, weights=kept + 1e-300)[:, None]
        median, own = ensemble.median[:, None], ensemble.at(ensemble.area_scores) + slopes[:, None]
        area_beta = median + kept[:, None] * (own - median)
        area_shift = kept * (bounded @ of_areas - slopes @ self._area_matrix.T - centre)

        # Unbounded residuals set the level, which makes the overall mean design-consistent.
        residual = y - _own_lines(area_beta, self._matrix, area) - area_shift[:, area]
        shift = np.average(residual, axis=1, weights=self._weight)
        residual += (kept * bias)[:, area] - shift[:, None]

        left, clusters = departure - centre - (kept * (means - centre))[:, area], []
        for member, share, average in zip(
            self._nesting[1:], self.kept[1:], self._averages[1:], strict=True
        ):
            clusters.append(share * (left @ average))
            left = left - clusters[-1][:, member]
        area_shift -= kept * bias
        return Lines(ensemble.median, area_beta, shift, area_shift, clusters, residual)
