"""The multinomial model's log odds, for the rows of any ward and cluster."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ..._draws import rows_by_draw
from ..._parallel import stream
from ..._types import Array
from ...data.labels import row_codes
from ...data.rows import Rows
from ...estimation.households import CLUSTERS_KEPT, LinearOdds, RowOdds
from ...estimation.population import Population
from ...estimation.unsampled_areas import AreaTilt, area_tilt
from .nesting import Nesting

_NODES_EACH_WAY = {1: 7, 2: 4, 3: 3}


def against_last(contrasts: Array, stan_order: Array) -> Array:
    """From Stan's contrasts to those of each class, in the user's order, with the last."""
    logs = np.concatenate([contrasts, np.zeros_like(contrasts[:1])])[np.argsort(stan_order)]
    return logs[:-1] - logs[-1]


@cache
def _normal_rule(dimensions: int) -> tuple[Array, Array]:
    """Nodes and weights for a mean over independent standard normals."""
    if dimensions in _NODES_EACH_WAY:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES_EACH_WAY[dimensions])
        grid = np.indices([len(nodes)] * dimensions).reshape(dimensions, -1).T
        return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)
    # A grid would be too large. These points have exactly the right mean and covariance.
    half = ndtri(stream(0, "nodes").uniform(size=(8 * dimensions, dimensions)))
    half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half))


def averaged_odds(log_odds: Array, covariance: Array) -> Array:
    """The log odds of the mean shares, over a normal term of this covariance (draw, k, k)."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0))[:, None]
    odds = np.exp(log_odds.clip(-30, 30), dtype=np.float32)
    shares, last = np.zeros_like(odds), np.zeros_like(odds[0])
    for node, weight in zip(*_normal_rule(len(odds)), strict=True):
        moved = odds * np.exp((root @ node).T.clip(-20, 20), dtype=np.float32)[:, None]
        part = np.float32(weight) / (1 + moved.sum(axis=0))
        shares += moved * part
        last += part
    return np.log(shares / last)


class _Correlated:
    """Effects on the contrasts: each is a regression on the earlier ones, plus its own part."""

    def __init__(self, sigma: Array, slope: Array | None) -> None:
        self._sigma, self._slopes = sigma, np.zeros((len(sigma), *sigma.shape))
        if slope is not None:
            self._slopes[np.tril_indices(len(sigma), -1)] = slope

    def of(self, standard: Array) -> Array:
        effect = self._sigma * standard
        for k in range(1, len(effect)):
            effect[k] += (self._slopes[k] * effect).sum(axis=0)
        return effect

    def draw(self, rng: np.random.Generator) -> Array:
        return self.of(rng.standard_normal(self._sigma.shape))


class Logits:
    """See estimation.unsampled_classes.ClassOdds."""

    def __init__(
        self, posterior: xr.Dataset, population: Population, nesting: Nesting, stan_order: Array
    ) -> None:
        self._population, self._order = population, stan_order
        beta = against_last(rows_by_draw(posterior["beta"]), stan_order)
        self._linear = LinearOdds(beta, population.survey.design.matrix.mean(axis=0))
        self._v = rows_by_draw(posterior["v"])
        slope = rows_by_draw(posterior["slope"]) if "slope" in posterior else None
        self._areas = _Correlated(rows_by_draw(posterior["sigma_v"]), slope)
        self._tilts: list[AreaTilt | None] = []
        self._fitted, self._fresh, self._covariance = {}, {}, {}
        for name, span in zip(nesting.names, nesting.spans, strict=True):
            own = posterior.sel(term=name)
            slope = rows_by_draw(own["cluster_slope"]) if "cluster_slope" in own else None
            self._fitted[name] = rows_by_draw(posterior["effect"].isel(level=span))
            fresh = self._fresh[name] = _Correlated(rows_by_draw(own["sd"]), slope)
            root = [against_last(fresh.of(unit[:, None]), stan_order) for unit in np.eye(len(beta))]
            self._covariance[name] = np.einsum("jkd,jld->dkl", root, root)

    def tilt(self, rng: np.random.Generator) -> None:
        self._tilts = [area_tilt(self._population.whole, v, rng) for v in self._v.swapaxes(0, 1)]

    def in_ward(self, ward: int, rng: np.random.Generator) -> RowOdds:
        if ward < len(self._v):
            return self._given(self._v[ward])
        effect = self._areas.draw(rng)
        for k, tilt in enumerate(self._tilts):
            if tilt is not None:
                effect[k] = tilt.spread[ward] * effect[k] + tilt.shift[ward]
        return self._given(effect)

    def in_typical_ward(self) -> RowOdds:
        return self._given(np.zeros_like(self._v[0]))

    def _given(self, ward_effect: Array) -> RowOdds:
        without_clusters = self._linear.plus(against_last(ward_effect, self._order))
        if not self._fitted:
            return without_clusters
        effect_of = lru_cache(CLUSTERS_KEPT)(self._cluster_effect)
        return lambda rows: self._with_clusters(without_clusters(rows), rows, effect_of)

    def _cluster_effect(self, name: str, level: int) -> Array:
        if level < len(self._fitted[name]):
            effect = self._fitted[name][level]
        else:
            key = self._population.rows.levels[name].keys[level]
            effect = self._fresh[name].draw(stream(self._population.request.seed, name, key))
        return against_last(effect, self._order).astype(np.float32)

    def _with_clusters(
        self, log_odds: Array, rows: Rows, effect_of: Callable[[str, int], Array]
    ) -> Array:
        for name in self._fitted:
            levels, local = np.unique(rows.level[name], return_inverse=True)
            effects = np.stack([effect_of(name, each) for each in levels.tolist()], 1)[:, local]
            if name in rows.hidden:
                effects *= np.sqrt(1 - rows.hidden[name], dtype=np.float32)[:, None]
            log_odds += effects
        if rows.hidden:
            kind, first = row_codes(rows.hidden.values())
            for each, row in enumerate(first):
                hidden = np.sum([x[row] * self._covariance[k] for k, x in rows.hidden.items()], 0)
                log_odds[:, kind == each] = averaged_odds(log_odds[:, kind == each], hidden)
        return log_odds
