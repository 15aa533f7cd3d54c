"""BYM and BYM2 area effects: an intrinsic autoregression u, plus an independent part."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._draws import Variables, rows_by_draw
from .._types import Array
from ..data.labels import Labels
from ..data.neighbours import Neighbours
from ..data.rows import Rows
from ..data.totals import adder
from .effect import MarkovField, Part, Sampled
from .scales import ScalePrior
from .spatial import SpatialEffect
from .spectra import intrinsic_variance


class ConvolutionAreas(SpatialEffect):
    """BYM gives each part its own SD. BYM2 splits one variance, with the share rho for u.

    u sums to zero in each connected part of the graph, and an island has none.
    """

    def __init__(
        self, kind: str, areas: Labels, neighbours: Neighbours, all_listed: bool, prior: ScalePrior
    ) -> None:
        super().__init__(areas, neighbours, all_listed)
        self._is_bym2 = kind == "bym2"
        self.scale_priors = [prior] if self._is_bym2 else [prior, prior]
        self.dependence_range = (0.0, 1.0) if self._is_bym2 else None
        self._component = connected_components(self.adjacency, directed=False)[1]
        self._components = list(
            pd.Series(self._component).groupby(self._component).indices.values()
        )

    @cached_property
    def _scaling(self) -> Array:
        """What multiplies each area's precision. BYM2's gives u a typical variance of one."""
        scaling = np.ones(len(self.areas))
        laplacian = (sparse.diags_array(self.degree) - self.adjacency).tocsr()
        for inside in self._components:
            if self._is_bym2 and len(inside) > 1:
                scaling[inside] = intrinsic_variance(laplacian[inside][:, inside])
        return scaling

    def parts(self, rows: Rows) -> list[Part]:
        size = len(self.areas)
        links = (sparse.diags_array(self._scaling) @ self.adjacency).tocsr()
        base, flat = self._scaling * np.maximum(self.degree, 1), np.zeros(size)
        if not self._is_bym2:
            intrinsic = MarkovField(links, base, flat, (1, 0), zero_sums=self._components)
            return [Part(size, rows.area, scale=1, field=intrinsic), Part(size, rows.area)]
        # Left free, an island's u is independent and brings its variance up to the whole.
        linked = [inside for inside in self._components if len(inside) > 1]
        intrinsic = MarkovField(links, base, flat, (1, 0), share=(0, 1), zero_sums=linked)
        rest = MarkovField(sparse.csr_array((size, size)), np.ones(size), flat, share=(1, -1))
        return [Part(size, rows.area, field=intrinsic), Part(size, rows.area, field=rest)]

    def variables(self, sampled: Sampled) -> Variables:
        u, independent = sampled.parts
        found: Variables = {"sigma_v": ((), sampled.scales[0])}
        if sampled.dependence is None:
            found["sigma_u"] = ((), sampled.scales[1])
        else:
            found["rho"] = ((), sampled.dependence)
        independent += u  # in place: for a large graph these are most of the memory in use
        u[..., self.degree == 0] = 0
        return found | {"v": (("area",), independent), "u": (("area",), u)}

    def describe_priors(self, scale: str) -> dict[str, str]:
        mixing = {"rho": "uniform over its range"} if self._is_bym2 else {}
        return {"area_variance": scale} | mixing

    def given_others(self, posterior: xr.Dataset) -> tuple[Array, Array]:
        sigma, v, u = (rows_by_draw(posterior[name]) for name in ("sigma_v", "v", "u"))
        degree = self.degree[:, None]
        if self._is_bym2:
            rho = rows_by_draw(posterior["rho"])
            iid = sigma**2 * (1 - rho * (degree > 0))
            spatial = sigma**2 * rho / self._scaling[:, None]
        else:
            iid, spatial = sigma**2, rows_by_draw(posterior["sigma_u"]) ** 2
        # Raise u here and lower it across the component, so that it still sums to zero,
        # while the other areas' independent parts keep their totals where they are.
        size = np.bincount(self._component)[self._component, None]
        others = (adder(self._component)[1] @ (v - u))[self._component] - (v - u)
        precision = degree / spatial + (size - 1) / (size**2 * iid) + (degree == 0)
        pull = (self.adjacency @ u - degree * u) / spatial - others / (size * iid)
        kept = 1 - 1 / size
        return u + kept * pull / precision, np.sqrt(kept**2 / precision + iid)
