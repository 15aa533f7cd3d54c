"""Sampling errors that are correlated over time, as a rotating panel's are: Rao & Yu (1994)."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._types import Array
from ...data.areas import DirectEstimates
from ...data.timeline import is_whole
from ...errors import DataError, check_number


def _by_lag(given: Any) -> list[float]:
    values = list(given) if np.ndim(given) == 1 else [given]
    for value in values:
        check_number("sampling_correlation", value, above=-1, below=1)
    return [1.0, *map(float, values)]


class CorrelatedErrors:
    """`whitening` turns the standardised errors into independent standard normals."""

    def __init__(self, direct: DirectEstimates, correlations: Any) -> None:
        timeline, by_lag = direct.groupings.timeline, _by_lag(correlations)
        if timeline is None:
            raise DataError("sampling_correlation= needs time=, the column of periods.")
        if not is_whole(timeline.moments):
            raise DataError(
                "sampling_correlation= goes by lag, so the periods must lie whole steps apart. "
                "Number the survey's waves, and give that column as time=."
            )
        lags = np.abs(timeline.moments[:, None] - timeline.moments).astype(int)
        matrix = np.append(by_lag, 0)[lags.clip(max=len(by_lag))]
        if np.linalg.eigvalsh(matrix)[0] < 1e-6:
            raise DataError(
                f"sampling_correlation={by_lag[1:]} is not positive definite over these "
                f"{len(matrix)} periods, so no survey can have it. Lags beyond the list count as "
                "0: list more of them, or lower the first."
            )
        rows = direct.rows.take(direct.sampled)
        period = np.searchsorted(timeline.moments, rows.times[0])
        of_areas = np.split(period, np.flatnonzero(np.diff(rows.area)) + 1)
        blocks = [
            np.tril(np.linalg.inv(np.linalg.cholesky(matrix[np.ix_(t, t)]))) for t in of_areas
        ]
        self.whitening = sparse.block_diag(list(map(sparse.coo_array, blocks)), format="csr")
        self.whitening.eliminate_zeros()

    def stan_data(self) -> dict[str, Any]:
        return {
            "N_whitening": self.whitening.nnz,
            "whitening": self.whitening.data,
            "whitening_column": self.whitening.indices + 1,
            "whitening_start": self.whitening.indptr + 1,
        }

    def given_others(self, rows: Array) -> tuple[Array, sparse.csr_array, Array]:
        """What the other standardised errors say of those of `rows`.

        Returns those others, the weights that give the mean from them, and the SD that is left.
        """
        precision = sparse.csr_array(self.whitening[:, rows].T @ self.whitening)
        own = (np.arange(len(rows)), rows)
        diagonal = precision[own]
        weights = sparse.csr_array((np.ones(len(rows)), own), precision.shape)
        weights = weights - sparse.diags_array(1 / diagonal) @ precision
        others = np.unique(precision.indices)
        return others, weights[:, others], diagonal[:, None] ** -0.5
