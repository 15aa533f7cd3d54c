"""A list of effects laid end to end, as blocks/regression_data.stan declares them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array
from ..data.rows import Rows
from .effect import Effect, MarkovField, Part, Sampled
from .guide import Guide

_DENSE_LEVELS = 200  # up to here a dense product is the quicker


@dataclass(frozen=True)
class _Placed:
    part: Part
    owner: int  # the effect
    scale: int  # among all scales
    dependence: int | None  # among all dependence parameters
    start: int  # in (v, u)


def _joined(arrays: Iterable[Any], kind: type = float) -> Array:
    return np.concatenate([np.zeros(0, kind), *arrays]).astype(kind)


def _starts(sizes: Iterable[int]) -> Array:
    """Where each of some consecutive runs begins, counted from 1, and where the last ends."""
    return np.cumsum([1, *sizes])


def _coupling_data(coupling: sparse.csr_array) -> dict[str, Any]:
    dense = np.zeros((0, 0))
    if coupling.nnz and coupling.shape[0] <= _DENSE_LEVELS:
        dense, coupling = coupling.toarray(), sparse.csr_array(coupling.shape)
    return {
        "N_dense": len(dense),
        "dense_coupling": dense,
        "N_couplings": coupling.nnz,
        "coupling": coupling.data,
        "coupling_column": coupling.indices + 1,
        "coupling_start": coupling.indptr + 1,
    }


def _turn_data(turn: sparse.csr_array | None) -> dict[str, Any]:
    if turn is None:
        return {"N_turned": 0, "turned": np.zeros(0, int), "turn": np.zeros((0, 0))}
    moved = np.flatnonzero(abs(turn - sparse.eye_array(turn.shape[0])).sum(axis=1))
    return {"N_turned": len(moved), "turned": moved + 1, "turn": turn[moved][:, moved].toarray()}


class Stack:
    """The independent parts make up Stan's v, and the Markov fields after them its u."""

    def __init__(self, effects: Sequence[Effect], rows: Rows) -> None:
        self._effects = effects
        self._first_scale = np.cumsum([0, *(len(effect.scale_priors) for effect in effects)])
        self._dependent = [j for j, effect in enumerate(effects) if effect.dependence_range]
        owned = [(j, part) for j, effect in enumerate(effects) for part in effect.parts(rows)]
        start = {}
        self.size = 0
        for _, part in sorted(owned, key=lambda pair: pair[1].field is not None):
            start[id(part)], self.size = self.size, self.size + part.size
        self._as_given = [
            _Placed(
                part,
                j,
                self._first_scale[j] + part.scale,
                self._dependent.index(j) if j in self._dependent else None,
                start[id(part)],
            )
            for j, part in owned
        ]
        self._placed = sorted(self._as_given, key=lambda each: each.start)
        self._fields = [(each, each.part.field) for each in self._placed if each.part.field]
        self._independent = self.size - sum(each.part.size for each, _ in self._fields)
        self.parts = [each.part for each in self._placed]

    @property
    def outputs(self) -> list[str]:
        """The Stan variables that hold something."""
        sizes = {
            "sigma_v": self._first_scale[-1],
            "lambda": len(self._dependent),
            "v": self._independent,
            "u": len(self._fields),
        }
        return [name for name, size in sizes.items() if size]

    def predictor_data(self, cells: Array, fixed_area: Array | None, fixed: int) -> dict[str, Any]:
        """Which effects each of these rows has. `fixed` area effects come before the stack."""
        slopes = [each for each in self._placed if each.part.covariate is not None]
        intercepts = [each for each in self._placed if each.part.covariate is None]
        level = [] if fixed_area is None else [fixed_area]
        level += [fixed + each.start + each.part.level for each in intercepts + slopes]
        covariate = np.array([each.part.covariate for each in slopes])
        return {
            "T": len(level),
            "T_slopes": len(slopes),
            "level": np.array([each[cells] + 1 for each in level], int).reshape(-1, len(cells)),
            "covariate": np.array([each[cells] for each in covariate]).reshape(-1, len(cells)),
        }

    def prior_data(self) -> dict[str, Any]:
        ranges = np.array([self._effects[j].dependence_range for j in self._dependent])
        low, high = ranges.reshape(-1, 2).T
        independent = [each for each in self._placed if each.part.field is None]
        return {
            "V": self._independent,
            "v_scale": _joined(([each.scale + 1] * each.part.size for each in independent), int),
            "D": len(low),
            "lambda_min": low,
            "lambda_max": high,
            **self._field_data(),
            **self._zero_sum_data(),
        }

    def _weights(self, each: _Placed, pair: tuple[float, float]) -> Array:
        """A field's a + b lambda, as weights on 1 and all the dependence parameters."""
        weights = np.zeros(len(self._dependent) + 1)
        weights[0] = pair[0]
        if each.dependence is not None:
            weights[each.dependence + 1] = pair[1]
        return weights

    def _field_data(self) -> dict[str, Any]:
        fields: list[MarkovField] = [field for _, field in self._fields]
        links = [sparse.triu(field.links, format="coo") for field in fields]
        starts = _starts(len(field.base) for field in fields)
        width = max((len(field.eigenvalue) for field in fields), default=0) + 1
        eigenvalue, multiplicity = np.zeros((2, len(fields), width))
        for f, field in enumerate(fields):
            eigenvalue[f, : len(field.eigenvalue)] = field.eigenvalue
            multiplicity[f, : len(field.eigenvalue)] = field.multiplicity
        shape = (len(fields), len(self._dependent) + 1)
        share = [self._weights(each, field.share) for each, field in self._fields]
        dependence = [self._weights(each, field.dependence) for each, field in self._fields]
        gaps = next((field.gaps for field in fields if field.gaps is not None), np.zeros(0))
        return {
            "U": self.size - self._independent,
            "F": len(fields),
            "E": sum(each.nnz for each in links),
            "N_eigen": width,
            "field_start": starts,
            "field_scale": np.array([each.scale + 1 for each, _ in self._fields], int),
            "field_share": np.reshape(share, shape),
            "field_dependence": np.reshape(dependence, shape),
            "field_rank": np.array([len(f.base) - len(f.zero_sums) for f in fields], float),
            "diagonal_base": _joined(field.base for field in fields),
            "diagonal_slope": _joined(field.slope for field in fields),
            "link_start": _starts(each.nnz for each in links),
            "link_from": _joined((x.row + at for x, at in zip(links, starts, strict=False)), int),
            "link_to": _joined((x.col + at for x, at in zip(links, starts, strict=False)), int),
            "link_weight": _joined(each.data for each in links),
            "link_total": _joined(field.links.sum(axis=1) for field in fields),
            "eigenvalue": eigenvalue,
            "multiplicity": multiplicity,
            "field_series": np.array([field.series for field in fields], int),
            "N_gaps": len(gaps),
            "gap": gaps,
        }

    def _zero_sum_data(self) -> dict[str, Any]:
        sets = [each.start + levels for each, field in self._fields for levels in field.zero_sums]
        member, set_of = _joined(sets, int), np.full(self.size, len(sets))
        set_of[member] = np.repeat(np.arange(len(sets)), [len(levels) for levels in sets] or 0)
        return {
            "G": len(sets),
            "N_members": len(member),
            "member": member + 1,
            "member_start": _starts(len(levels) for levels in sets),
            "set_of": set_of + 1,
        }

    def guide_data(self, guide: Guide, has_intercept: bool) -> dict[str, Any]:
        def typical(part: Part) -> int:
            if part.field is None or part.field.series:
                return 0
            return int(np.argsort(part.field.base + part.field.slope)[part.size // 2])

        trading = [f for f, (_, field) in enumerate(self._fields) if field.trades_with_intercept]
        return {
            "J": len(self.parts),
            "typical_level": np.array([p.start + typical(p.part) + 1 for p in self._placed], int),
            "beta_floor": guide.beta_floor,
            "beta_growth": guide.beta_growth,
            "information": guide.information,
            "inflation_floor": guide.floor,
            "inflation_growth": guide.growth,
            "estimate": guide.estimate,
            "beta_loading": guide.beta_loading,
            **_coupling_data(guide.coupling),
            **_turn_data(guide.turn),
            "level_field": trading[0] + 1 if trading and has_intercept else 0,
        }

    def initial(self, guide: Guide) -> dict[str, Array]:
        scale = np.array([each.scale for each in self._placed], int)
        ranges = [self._effects[j].dependence_range or (0, 0) for j in self._dependent]
        return {
            "sigma_v": np.sqrt(np.bincount(scale, guide.variances)),
            "lambda": np.array([high / 2 for _, high in ranges]),
            "z": np.zeros(len(guide.beta_centre) + self.size),
        }

    def split(self, stan: dict[str, Array]) -> list[Sampled]:
        """Stan's draws, effect by effect."""

        def values(each: _Placed) -> Array:
            if each.part.field is None:
                return stan["v"][..., each.start :][..., : each.part.size]
            return stan["u"][..., each.start - self._independent :][..., : each.part.size]

        return [
            Sampled(
                [values(each) for each in self._as_given if each.owner == j],
                [stan["sigma_v"][..., k] for k in range(*self._first_scale[j : j + 2])],
                stan["lambda"][..., self._dependent.index(j)] if j in self._dependent else None,
            )
            for j in range(len(self._effects))
        ]
