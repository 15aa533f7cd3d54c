"""Drawing the amounts of a census's units."""

from collections.abc import Callable

import numpy as np

from ..._parallel import stream
from ..._types import Array
from ...data.labels import row_codes
from ...data.rows import Rows
from ...effects.predictor import Predictor
from ...estimation.noise import Noise
from .transforms import BoxCox

Values = Callable[[slice, Noise], Array]


def total_sd(sigma: Array, hidden: Array | None) -> Array:
    """Of a unit about its predictor, with any unnamed cluster's effect."""
    return sigma if hidden is None else np.sqrt(sigma**2 + hidden)


def precision_for(y: Array, transform: BoxCox) -> type:
    """Single, unless the values or their transforms differ only in their later digits."""
    scales = (y, y + transform.shift, transform.forward(y))
    is_coarse = all(np.abs(each).mean() < 100 * each.std() for each in scales)
    is_moderate = all(1e-8 < each.std() < 1e12 for each in scales)
    return np.float32 if is_coarse and is_moderate else np.float64


class UnitPredictor:
    """The linear predictor of some rows' units, with the shape (draw, unit).

    The effects are worked out once for each distinct set of them, which is often one an area.
    """

    def __init__(self, linear: Predictor, rows: Rows, repeats: Array, precision: type) -> None:
        self._linear, self._precision = linear, precision
        self._repeats = None if (repeats == 1).all() else repeats
        self._kind, first = np.zeros(1, int), np.zeros(1, int)
        if len(keys := rows.effect_keys()) > 1:
            self._kind, first = row_codes(keys)
        # Measured from the first row of their kind, the covariates lose nothing to rounding.
        self.kinds = rows.take(first)
        departures = (rows.matrix - self.kinds.matrix[self._kind])[:, linear.columns]
        self._departures: Array = np.ascontiguousarray(departures.T, dtype=precision)
        self._rng = stream(0, "unused")

    def _repeated(self, of_rows: Array) -> Array:
        return of_rows if self._repeats is None else np.repeat(of_rows, self._repeats, axis=1)

    def spread_out(self, of_kinds: Array) -> Array:
        """From the shape (kind, draw), or (1, draw), to one that broadcasts to (draw, unit)."""
        values: Array = of_kinds.T.astype(self._precision)
        return values if len(of_kinds) == 1 else self._repeated(values[:, self._kind])

    def __call__(self, draws: slice) -> Array:
        slopes: Array = self._linear.beta[:, draws].T.astype(self._precision)
        values = self._repeated(slopes @ self._departures)
        values += self.spread_out(self._linear(self.kinds, self._rng, draws))
        return values


def amounts(
    linear: Predictor, sigma: Array, transform: BoxCox, precision: type, rows: Rows, repeats: Array
) -> Values:
    predictor = UnitPredictor(linear, rows, repeats, precision)

    def values(draws: slice, noise: Noise) -> Array:
        z = predictor(draws)
        errors: Array = noise.normal(*z.shape).astype(precision, copy=False)
        errors *= predictor.spread_out(
            total_sd(sigma[:, draws], linear.hidden_variance(predictor.kinds, draws))
        )
        z += errors
        return transform.inverse_in_place(z)

    return values
