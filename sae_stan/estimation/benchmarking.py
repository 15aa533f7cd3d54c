"""Making area draws agree with figures that are published for larger areas."""

import hashlib
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from .._parallel import stream
from .._types import Array
from ..data.frames import as_pandas
from ..data.labels import Labels, require_all
from ..errors import DataError, alarm, check_choice, check_whole, few
from .draws import EXACT, EXACT_FOR, by_coordinate, indicator_of, series_of
from .mixing import judged
from .period_figures import PeriodFigures
from .storable import restored_attributes
from .time_tables import is_change

ByLabel: TypeAlias = Mapping[Any, Any] | pd.Series


def _indexed(given: Any, classes: Labels | None = None) -> Any:
    """A table whose first column holds its labels, indexed by them. Anything else is left be."""
    table = as_pandas(given)
    if not isinstance(table, pd.DataFrame) or table.empty:
        return given
    if classes is not None:
        labelled = classes.positions(table.columns[:1])[0] < 0 and table.shape[1] > len(classes)
        return table.set_index(table.columns[0]) if labelled else table
    return table.set_index(table.columns[0]).iloc[:, 0] if table.shape[1] == 2 else table


def _look_up(given: Any, labels: Labels, noun: str, name: str) -> pd.Series | pd.DataFrame:
    """`given`, a number or something indexed by label, in the order of `labels`."""
    if np.isscalar(given):
        return pd.Series([given] * len(labels))
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise DataError(
            f"{name} must be a dict, a Series indexed by label, or a table of two "
            "columns: the labels and their values."
        )
    table = pd.Series(given) if isinstance(given, Mapping) else given
    if table.index.has_duplicates:
        raise DataError(f"{name} repeats {few(table.index[table.index.duplicated()])}. Keep one.")
    known = Labels(table.index)
    require_all(labels, known, noun, ("draws", name), "Add them.")
    found = table.iloc[known.positions(labels.index)]
    if found.isna().to_numpy().any():
        raise DataError(f"{name} has missing values. Fill them in.")
    return found


def _numbers(given: Any, labels: Labels, noun: str, name: str) -> Array:
    found = _look_up(given, labels, noun, name)
    try:
        return np.asarray_chkfinite(found, dtype=float)
    except ValueError:
        raise DataError(f"{name} must hold finite numbers. Correct it.") from None


def _direction(values: Array, weights: Array) -> Array:
    """Each area moves as it would on learning the sum: by its covariance with it."""
    sums = weights @ values
    return np.maximum((values - values.mean(axis=1, keepdims=True)) @ (sums - sums.mean()), 0)


def _out_of_reach(target: float, bounds: tuple[float, float]) -> DataError:
    return DataError(
        f"The areas cannot reach {target:g} while staying between {bounds[0]} and "
        f"{bounds[1]}. Check the figure and its units, or pass other bounds=."
    )


def _shift(values: Array, weights: Array, target: Array, bounds: tuple[float, float]) -> Array:
    """Move each draw, within bounds, until its weighted sum is the target."""
    direction, moved = _direction(values, weights), values.copy()
    for _ in range(len(values) + 1):
        gap = target - weights @ moved
        if np.abs(gap).max() <= 1e-12 * np.abs(weights @ np.abs(values)).max():
            return moved
        free = direction[:, None] * np.where(gap > 0, moved < bounds[1], moved > bounds[0])
        reach = weights @ free
        moved = np.clip(moved + free * gap / np.where(reach > 0, reach, 1), *bounds)
    raise _out_of_reach(target.mean(), bounds)


def _shift_means(
    values: Array, weights: Array, target: float, bounds: tuple[float, float]
) -> Array:
    """Move all of an area's draws alike, within bounds, until the mean sum is the target."""
    direction = _direction(values, weights)

    def moved(step: float) -> Array:
        return np.clip(values + step * direction[:, None], *bounds)

    def gap(step: float) -> float:
        return float(target - weights @ moved(step).mean(axis=1))

    start = gap(0)
    if abs(start) <= 1e-12 * (weights @ np.abs(values).mean(axis=1)):
        return moved(0)
    if direction.any():
        step = start / (weights @ direction)
        for _ in range(60):
            step *= 2
            if gap(step) * start <= 0:
                return moved(brentq(gap, 0, step, xtol=1e-15 * abs(step)))
    raise _out_of_reach(target, bounds)


def _rake(shares: Array, weights: Array, target: Array) -> Array:
    """Scale the classes until they meet the target, each area's shares still summing to one."""
    if (target <= 0).any() or abs(target.sum() - 1) > 1e-6:
        raise DataError(f"The class shares {few(target)} must be positive and sum to 1.")
    shares, target = np.maximum(shares, 1e-12), target / target.sum()
    for _ in range(2000):
        ratio = target[:, None] / np.tensordot(weights, shares, 1)
        if np.abs(ratio - 1).max() < 1e-10:
            return shares
        shares *= ratio
        shares /= shares.sum(axis=1, keepdims=True)
    raise DataError(f"The areas cannot reach the class shares {few(target)}. Check them.")


def _rake_means(shares: Array, weights: Array, target: Array) -> Array:
    """Rake the mean shares and move the draws with them, keeping each a set of shares."""
    shift = np.zeros((*shares.shape[:2], 1))
    for _ in range(2000):
        moved = np.maximum(shares + shift, 0)
        moved /= moved.sum(axis=1, keepdims=True)
        means = moved.mean(axis=2, keepdims=True)
        step = _rake(means, weights, target) - means
        if np.abs(step).max() < 1e-10:
            return moved
        shift += step
    raise DataError(f"The areas cannot reach the class shares {few(target)}. Check them.")


def _widened(values: Array, members: list[tuple[Array, Array]], targets: Array) -> Array:
    """Add to the draws' variance the sampling noise that the survey's figures bring in.

    A move adds its square to the posterior mean squared error. What all parents' moves share
    is taken for the model's bias instead, so one figure widens nothing.
    """
    mean, sd = values.mean(axis=-1), values.std(axis=-1)
    gaps = targets - np.array([weights @ mean[inside] for inside, weights in members])
    scales = np.array([weights @ sd[inside] for inside, weights in members])
    scales[scales <= 1e-12 * np.abs(targets)] = np.inf
    moves = (gaps / scales).reshape(len(members), -1)
    factors = np.sqrt(1 + ((moves - moves.mean(axis=0)) ** 2).mean(axis=1))
    wider = values.copy()
    for (inside, _), factor in zip(members, factors, strict=True):
        wider[inside] += (factor - 1) * (values[inside] - mean[inside][..., None])
    return wider


def _noise(seed: int, parent: str, values: Array) -> Array:
    """Keyed by the draws too, so that two fits benchmarked with one seed stay independent."""
    digest = hashlib.blake2b(values.tobytes(), digest_size=16).hexdigest()
    return stream(seed, parent, digest).standard_normal(size=int(values.shape[-1]))


def benchmark(
    area_draws: xr.DataArray,
    totals: float | ByLabel | pd.DataFrame,
    *,
    parents: str | ByLabel | None = None,
    se: float | ByLabel | None = None,
    sizes: ByLabel | None = None,
    bounds: tuple[float, float] | None = None,
    seed: int = 1,
    source: str = "independent",
) -> xr.DataArray:
    """Adjust the draws to agree with higher-level figures, so that intervals follow too.

    Whatever is given by label may also be a table with the labels in its first column.

    Draws by period are benchmarked within each period. ``totals`` and ``se`` are then by period
    or, with ``parents``, by (parent, period). A period with no figure is left as it is.
    ``parents`` and ``sizes`` may be by area, or by (area, period).

    Parameters
    ----------
    area_draws : xarray.DataArray
        These are the draws to adjust, as ``fit.area_draws`` gives them.
    totals : float, or dict or Series by parent
        The figures are on the scale of the draws: means for draws of means, and totals for draws
        of totals. For classes, give shares by class, or a DataFrame of parents by classes.
    parents : str, or dict or Series by area
        Give the parent of each area, or name one of the draws' ``by`` columns.
        Without it one figure covers all areas. A parent with no figure is left as it is.
    se : float, or dict or Series by parent
        Give the figures' standard errors if they come from an independent source and are
        not to be met exactly.
    sizes : dict or Series by area
        Give the areas' population sizes if the draws carry none.
    bounds : (float, float)
        The draws stay in this range. By default draws that are all non-negative stay so, and
        those that are also at most 1 stay at most 1.
    seed : int
        With ``se``, each draw is given a random error of the figure, and this seed governs those
        errors. Without ``se`` nothing is random.
    source : {"independent", "survey"}
        This says where the figures come from. Independent ones are new knowledge: every draw
        meets them, and the intervals narrow. Those from the survey that was modelled are
        not: the means meet them, and the draws keep their spread, widened only where
        one parent has to move further than the others.
    """
    check_whole("seed", seed, 0)
    check_choice("source", source, ["independent", "survey"])
    own_survey = source == "survey"
    if own_survey and se is not None:
        raise DataError(
            "se= weighs an independent figure against the model. With source='survey' the "
            "figures are met exactly, so drop se=."
        )
    if "indicator" in getattr(area_draws, "dims", ()):
        raise DataError("Benchmark one indicator at a time, as in draws.sel(indicator='mean').")
    area_draws = judged(area_draws)  # now, since what the areas share is about to be removed
    series, time = series_of(area_draws), area_draws.attrs.get("time")
    if is_change(area_draws):
        raise DataError("Benchmark the draws by period first, and then take their change.")
    if time is not None and by_coordinate(time) in area_draws.coords:
        by_period = PeriodFigures(area_draws, time)
        totals = by_period.figures(totals, "totals", parents)
        se = se if se is None or np.isscalar(se) else by_period.figures(se, "se", parents)
        sizes = sizes if sizes is None or np.isscalar(sizes) else by_period.of_rows(sizes, "sizes")
        parents = by_period.parents(parents)
    ordered = area_draws.transpose("area", ..., "chain", "draw")
    values = series.reshape(*ordered.shape[:-2], -1).copy()
    areas = Labels(pd.Index(area_draws["area"].to_numpy()))
    has_classes = "category" in area_draws.dims
    classes = Labels(pd.Index(area_draws["category"].to_numpy())) if has_classes else None
    totals = _indexed(totals, classes if parents is not None else None)
    parents, se, sizes = _indexed(parents), _indexed(se), _indexed(sizes)
    indicator = indicator_of(area_draws)
    adds_up = indicator == "total"
    if indicator.startswith(("gini", "quantile", "quintile_share")):
        raise DataError(f"The {indicator} of a parent is no average of its areas'. Use means.")
    if sizes is not None and not adds_up:
        size = _numbers(sizes, areas, "Areas", "sizes")
    else:
        size = area_draws["N"].to_numpy() if "N" in area_draws.coords else np.full(1, np.nan)
    if not adds_up and not (size > 0).all():
        raise DataError("Each area needs a positive size. Pass sizes=, or size= to area_draws.")

    if has_classes and (se is not None or adds_up):
        raise DataError("Classes are benchmarked as shares, and exactly. Drop se= and indicator=.")
    if parents is None:
        if has_classes and not isinstance(totals, Mapping | pd.Series):
            raise DataError("Give the shares as a dict by class, or a table of them with parents=.")
        if not has_classes and not np.isscalar(totals):
            raise DataError("Several figures need parents=, the parent of each area.")
        parent = pd.Series(["all"] * len(areas))
        totals = pd.DataFrame({"all": pd.Series(totals)}).T if has_classes else {"all": totals}
    elif isinstance(parents, str):
        if by_coordinate(parents) not in area_draws.coords:
            raise DataError(f"The draws are not grouped by {parents!r}. Add it to by=.")
        parent = pd.Series(area_draws[by_coordinate(parents)].to_numpy())
    else:
        parent = _look_up(parents, areas, "Areas", "parents")
    if not isinstance(totals, pd.DataFrame if has_classes else Mapping | pd.Series):
        raise DataError("With parents=, give totals for each: a dict, or a DataFrame of classes.")

    given = Labels.of(list(totals) if isinstance(totals, Mapping) else totals.index)
    require_all(given, Labels.of(parent), "Parents", ("totals", "draws"), "Correct the labels.")
    if classes is not None and isinstance(totals, pd.DataFrame):
        totals = _look_up(totals.T, classes, "Classes", "totals").T
    targets = _numbers(totals, given, "Parents", "totals")
    errors = _numbers(0.0 if se is None else se, given, "Parents", "se")
    if (errors < 0).any():
        raise DataError("se has negative values. Correct them.")
    if bounds is None:
        positive = values.min() >= 0
        bounds = (0 if positive else -np.inf, 1 if positive and values.max() <= 1 else np.inf)

    members = [
        (inside, np.ones(inside.sum()) if adds_up else size[inside] / size[inside].sum())
        for inside in given.positions(parent) == np.arange(len(given))[:, None]
    ]
    start = _widened(values, members, targets) if own_survey else values
    conflicts = []
    for index, (target, error) in enumerate(zip(targets, errors, strict=True)):
        inside, weights = members[index]
        if has_classes:
            values[inside] = (_rake_means if own_survey else _rake)(start[inside], weights, target)
            continue
        sums = weights @ values[inside]
        if own_survey:
            # A parent's own sample varies more than a model that borrows from all the parents.
            spread = np.sqrt(len(values) / inside.sum()) * (weights @ values[inside].std(axis=1))
            values[inside] = _shift_means(start[inside], weights, target, bounds)
        else:
            spread, aim = np.hypot(sums.std(), error), np.full(len(sums), target)
            if error > 0:
                noisy = aim + error * _noise(seed, given.keys[index], values[inside])
                aim = sums + sums.var() / (sums.var() + error**2) * (noisy - sums)
                aim = aim.clip(bounds[0] * weights.sum(), bounds[1] * weights.sum())
            values[inside] = _shift(values[inside], weights, aim, bounds)
        if abs(target - sums.mean()) > 5 * spread + 1e-9 * abs(target):
            conflicts.append(
                f"The figure for {given.keys[index]!r}, {target:g}, is over 5 SDs from the model's "
                f"{sums.mean():g}. Check its units; the intervals do not reflect this conflict."
            )

    result = ordered.copy(data=values.reshape(ordered.shape)).transpose("chain", "draw", ...)
    if sizes is not None and not adds_up:
        result = result.assign_coords(N=("area", size))
    result = result.drop_vars([*EXACT, EXACT_FOR], errors="ignore")
    for conflict in conflicts:
        alarm(conflict)
    earlier = restored_attributes(area_draws.attrs)
    carried = {name: (*earlier.get(name, ()), *conflicts) for name in ("notes", "alarms")}
    return result.assign_attrs(carried, benchmarked=1, benchmark_source=source)
