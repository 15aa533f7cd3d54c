"""Streaming class counts through a household census, one ward at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._parallel import chunks, map_in_order, stream
from .._progress import progress_bar
from .._types import Array
from ..data.columns import Table
from ..data.labels import Labels, row_codes
from ..data.rows import Rows
from ..data.survey import Survey
from ..errors import warn
from .draws import GroupDraws
from .population import Covariates, Population
from .request import Request

# From rows of one ward to log odds (class, row, draw). The last class's are zero and are left out.
RowOdds = Callable[[Rows], Array]
WardOdds = Callable[[int, np.random.Generator], RowOdds]  # given the ward's position

CLUSTERS_KEPT = 1000  # how many of a ward's clusters have their draws kept, and not made again
_LARGEST_HOUSEHOLD = 40
_BLOCK = 400_000  # households x draws; with fewer, threads wait for the interpreter's lock
_BALLS = 2**24  # as many as single precision can tell apart
_MEMBERS = "\0members"


def log_dirichlet(alpha: Array, rng: np.random.Generator, axis: int = 0) -> Array:
    """The log of a Dirichlet draw. With parameters near 0.01 the draw itself underflows."""
    alpha = np.maximum(alpha, 1e-12)
    logs = np.log(rng.standard_gamma(alpha + 1)) - rng.standard_exponential(alpha.shape) / alpha
    logs -= logs.max(axis=axis, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=axis, keepdims=True))


class LinearOdds:
    """Log odds x' beta + effect, for `beta` of shape (class, coefficient, draw)."""

    def __init__(self, beta: Array, centre: Array) -> None:
        # Single precision halves the time, and loses nothing once x is centred.
        self._slopes, self._centre = beta.astype(np.float32), centre
        self._at_centre = centre @ beta

    def plus(self, effect: Array | float) -> RowOdds:
        offset = (self._at_centre + effect).astype(np.float32)[:, None]
        return lambda rows: (rows.matrix - self._centre).astype(np.float32) @ self._slopes + offset


def _cumulative_shares(log_odds: Array) -> Array:
    """The probability of each class or an earlier one, for all but the last class."""
    top = np.maximum(log_odds.max(axis=0), 0)
    odds = np.exp(log_odds - top, dtype=np.float32)
    for k in range(1, len(odds)):
        odds[k] += odds[k - 1]
    odds /= odds[-1] + np.exp(-top, dtype=np.float32)
    return odds


def _balls(rows: int, draws: int, rng: np.random.Generator) -> Array:
    """Whole numbers below _BALLS, as floats. Twice as quick as asking for uniform floats."""
    bits = rng.bit_generator.random_raw((rows * draws + 1) // 2).view(np.uint32)
    bits >>= 8
    return bits.view(np.int32)[: rows * draws].astype(np.float32).reshape(rows, draws)


def _urn(cumulative: Array, sizes: Array, tau: Array | None, rng: np.random.Generator) -> Array:
    """Draw members one by one, as from a Polya urn, which is exactly Dirichlet-multinomial.

    `sizes` descend. Returns cumulative counts, shaped like `cumulative`.
    """
    counts = np.zeros(cumulative.shape, dtype=np.uint8)
    cumulative *= np.float32(_BALLS) if tau is None else tau
    for drawn in range(int(sizes[0])):
        active = int(np.count_nonzero(sizes > drawn))
        ball = _balls(active, cumulative.shape[2], rng)
        bar = cumulative[:, :active]
        if tau is not None:
            ball *= (tau + np.float32(drawn)) / _BALLS
            bar = bar + counts[:, :active]
        counts[:, :active] += (ball < bar).view(np.uint8)
    return counts


def _crowd(cumulative: Array, sizes: Array, tau: Array | None, rng: np.random.Generator) -> Array:
    """The same for rows too large to draw member by member."""
    shares = np.diff(cumulative.astype(float), axis=0, prepend=0, append=1).clip(0)
    if tau is not None:
        shares = np.exp(log_dirichlet(shares * tau, rng))
    shares = np.moveaxis(shares / shares.sum(axis=0), 0, -1)
    counts = rng.multinomial(sizes.astype(np.int64)[:, None], shares)
    return np.moveaxis(counts, -1, 0).cumsum(axis=0)[:-1]


def household_population(
    request: Request,
    survey: Survey,
    modelled: Labels,
    household: str | None,
    covariates: Covariates | None = None,
) -> Population:
    """The population with one row a household, gathering people into theirs if need be."""
    request.require_linear()
    table = request.require_population()
    if request.size is not None:
        sizes = table.numbers(request.size)
        remedy = "Correct or drop those rows."
        table.refuse(sizes < 1, request.size, "has household sizes below one", remedy)
        table.refuse(sizes % 1 != 0, request.size, "has sizes that are not whole", remedy)
    elif household is not None and household in table.frame:
        keys = [survey.area_column, household, *survey.design.columns, *request.by]
        keys += [name for name in survey.groupings.columns if name in table.frame]
        code, first = row_codes(map(table.codes, keys))
        homes = table.frame.iloc[first].assign(**{_MEMBERS: np.bincount(code)})
        request = replace(request, population=Table(homes, table.role), size=_MEMBERS)
    elif household is not None:
        warn(
            f"The population has no {household!r} and no size= was given, so each row is taken "
            "as one person who lives alone. If rows are households, pass size=."
        )
    return Population(request, survey, modelled, covariates)


def household_draws(
    population: Population,
    classes: Sequence[Any],
    member_class: Array,
    member_cluster: Array,
    ward_odds: WardOdds,
    tau: Array | None = None,
) -> GroupDraws:
    """Each group's class shares. `tau`, one a draw, makes households differ within a ward."""
    request, groups = population.request, population.groups
    draws = request.width // len(classes)
    left = population.unsampled(population.rows_like(member_cluster))
    rows = np.flatnonzero(left > 0)
    rows = rows[np.lexsort([-left[rows], population.area[rows]])]
    wards = np.split(rows, np.flatnonzero(np.diff(population.area[rows])) + 1) if len(rows) else []

    surveyed_sizes = np.bincount(member_cluster)
    limit = _LARGEST_HOUSEHOLD if tau is None else max(_LARGEST_HOUSEHOLD, 2 * surveyed_sizes.max())
    typical = (surveyed_sizes**2).sum() / surveyed_sizes.sum()
    if tau is not None and (left > limit).any():
        warn(
            f"{(left > limit).sum():,} rows of the population have more than {limit} members. Each "
            "is taken as many households, of the sizes seen in the survey."
        )

    def concentration(sizes: Array) -> Array | None:
        """For a row of many households, the tau that gives their total its variance."""
        if tau is None:
            return None
        excess = np.maximum((typical - 1) / (1 + tau), 1e-9)
        return np.where(sizes[:, None] > limit, (sizes[:, None] - 1) / excess - 1, tau)

    narrow_tau = None if tau is None else tau.astype(np.float32)

    def blocks(ward: Array) -> Iterator[Array]:
        large = int(np.count_nonzero(left[ward] > _LARGEST_HOUSEHOLD))
        for part in (ward[:large], ward[large:]):
            yield from (part[piece] for piece in chunks(len(part), draws, _BLOCK))

    def count_ward(ward: Array) -> tuple[Array, Array]:
        position = int(population.area[ward[0]])
        rng = stream(request.seed, "ward", population.areas.keys[position])
        log_odds = ward_odds(position, rng)
        touched = np.unique(groups.code[ward])
        sums = np.zeros((len(touched), len(classes) - 1, draws))
        for block in blocks(ward):
            cumulative = _cumulative_shares(log_odds(population.rows.take(block)))
            sizes = left[block]
            if sizes[0] > _LARGEST_HOUSEHOLD:
                counts = _crowd(cumulative, sizes, concentration(sizes), rng)
            else:
                counts = _urn(cumulative, sizes, narrow_tau, rng)
            if len(touched) == 1:
                sums[0] += counts.sum(axis=1, dtype=np.promote_types(counts.dtype, np.uint32))
            else:
                np.add.at(sums, np.searchsorted(touched, groups.code[block]), counts.swapaxes(0, 1))
        return touched, sums

    values = np.zeros((len(groups), len(classes), draws))
    with progress_bar(len(wards), "Predicting", request.progress) as bar:
        for touched, sums in map_in_order(count_ward, wards):
            values[touched, :-1] += sums
            bar.update()
    values[:, -1] = np.bincount(groups.code, left)[:, None]
    for k in range(len(classes) - 1, 0, -1):
        values[:, k] -= values[:, k - 1]
    values += population.observed(np.eye(len(classes))[member_class])[:, :, None]
    values /= request.divisor(groups.size)[:, None, None]
    return GroupDraws(values, groups.labels, population.n, groups.size, classes)
