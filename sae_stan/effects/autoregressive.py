"""Leroux, CAR and Clayton-Kaldor area effects: section 2.2 of Zhou & You (2007)."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from .._draws import Variables, rows_by_draw
from .._types import Array
from ..data.labels import Labels
from ..data.neighbours import Neighbours
from ..data.rows import Rows
from .effect import MarkovField, Part, Sampled
from .scales import ScalePrior
from .spatial import SpatialEffect
from .spectra import extreme_eigenvalues, spectrum


class AutoregressiveAreas(SpatialEffect):
    """Effects with the precision (diag(base + lambda slope) - lambda adjacency) / sigma_v^2."""

    def __init__(
        self, kind: str, areas: Labels, neighbours: Neighbours, all_listed: bool, prior: ScalePrior
    ) -> None:
        super().__init__(areas, neighbours, all_listed)
        self.scale_priors = [prior]
        self._dependence_name = "lambda" if kind == "leroux" else "rho"
        self._base, self._slope = np.ones(len(self.areas)), np.zeros(len(self.areas))
        if kind == "leroux":
            self._slope = self.degree - 1
            self._extent, self.dependence_range = (-1.0, 2.0 * self.degree.max()), (0.0, 1.0)
        elif kind == "car":
            self._base = np.maximum(self.degree, 1)  # an island's effect is independent
            self._extent = self.dependence_range = (-1.0, 1.0)
        else:
            self._extent = extreme_eigenvalues(self._relative_slope())
            self.dependence_range = (-1 / self._extent[1], -1 / self._extent[0])

    def _relative_slope(self) -> sparse.csr_array:
        """The matrix A for which the precision is proportional to I + lambda A."""
        root = sparse.diags_array(self._base**-0.5)
        return root @ (sparse.diags_array(self._slope) - self.adjacency) @ root

    @cached_property
    def field(self) -> MarkovField:
        assert self.dependence_range is not None
        values, counts = spectrum(self._relative_slope(), self._extent, self.dependence_range)
        return MarkovField(
            self.adjacency,
            self._base,
            self._slope,
            eigenvalue=values,
            multiplicity=counts,
            trades_with_intercept=True,
        )

    def parts(self, rows: Rows) -> list[Part]:
        return [Part(len(self.areas), rows.area, field=self.field)]

    def variables(self, sampled: Sampled) -> Variables:
        assert sampled.dependence is not None
        return {
            "sigma_v": ((), sampled.scales[0]),
            self._dependence_name: ((), sampled.dependence),
            "v": (("area",), sampled.parts[0]),
        }

    def describe_priors(self, scale: str) -> dict[str, str]:
        return {"area_variance": scale, self._dependence_name: "uniform over its range"}

    def given_others(self, posterior: xr.Dataset) -> tuple[Array, Array]:
        sigma, v = rows_by_draw(posterior["sigma_v"]), rows_by_draw(posterior["v"])
        dependence = rows_by_draw(posterior[self._dependence_name])
        diagonal = self._base[:, None] + self._slope[:, None] * dependence
        return dependence * (self.adjacency @ v) / diagonal, sigma / np.sqrt(diagonal)
