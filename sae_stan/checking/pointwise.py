"""Each unit's response, log likelihood and replicates, as ArviZ's groups."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import xarray as xr

from .._draws import dataset
from .._parallel import chunks, map_in_order, stream
from .._types import Array
from ..files.values import label_key
from .distributions import Distribution
from .observations import GivenLikelihood, Observations
from .subject import Subject

_LARGEST_COUNT = 2.0**62


def is_weighted(observations: Observations) -> bool:
    return not (np.allclose(observations.weight, 1) and np.allclose(observations.power, 1))


def _repeated(distribution: Distribution, count: int, rows: Array) -> Distribution:
    """A distribution of `count` rows, at some of them. A row may be named many times."""
    taken = {
        field.name: value[rows]
        for field in fields(distribution)
        if np.ndim(value := getattr(distribution, field.name)) >= 2 and len(value) == count
    }
    return replace(distribution, **taken)


def _unit_draws(
    model: Subject, observations: Observations, posterior: xr.Dataset, seed: int
) -> tuple[Array, Array]:
    """The log likelihood and the replicates, each shaped (draw, unit).

    Both come from the distribution that LOO uses, as LOO-PIT requires.
    """
    draws, row = posterior.sizes["chain"] * posterior.sizes["draw"], observations.row
    is_continuous = observations.scale == "continuous"
    to_response = model.replicates(posterior, False, seed).to_response if is_continuous else None
    jacobian = np.broadcast_to(observations.log_jacobian, len(observations.y))
    log_likelihood = np.empty((draws, len(row)))
    replicates = np.empty((draws, len(row)), dtype=float if is_continuous else np.int64)

    def fill(rows: slice) -> None:
        rng = stream(seed, "left out", rows.start)
        distribution = observations.left_out(rows, rng).distribution
        density = distribution.log_density(observations.y[rows, None]) + jacobian[rows, None]
        members = np.flatnonzero((rows.start <= row) & (row < rows.stop))
        for part in chunks(len(members), draws):
            units = members[part]
            own = row[units] - rows.start
            new = _repeated(distribution, len(density), own).sample(rng)
            new = to_response(new) if to_response else np.minimum(new, _LARGEST_COUNT)
            log_likelihood[:, units], replicates[:, units] = density[own].T, new.T

    list(map_in_order(fill, chunks(len(observations.y), draws)))
    return log_likelihood, replicates


def _dimension(model: Subject, index: pd.Index) -> tuple[str, Array]:
    """An area in a period is labelled as in the posterior."""
    if model.survey is None and model.timeline:
        return "area_period", np.array([", ".join(map(label_key, pair)) for pair in index])
    can_label = index.is_unique and not isinstance(index, pd.MultiIndex)
    labels = index.to_numpy() if can_label else np.arange(len(index))
    return "area" if model.survey is None else "unit", labels


def pointwise_groups(
    model: Subject, observations: Observations, posterior: xr.Dataset, seed: int
) -> dict[str, xr.Dataset]:
    """The variable is `y` in every family, because a response's own name may be an expression."""
    response, row = observations.response, observations.row
    dim, units = _dimension(model, response.index)
    labels = {dim: units}
    draws = {name: posterior[name].to_numpy() for name in ("chain", "draw")}
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], len(row))

    def of_draws(values: Array) -> xr.Dataset:
        return xr.Dataset({"y": (("chain", "draw", dim), values.reshape(shape))}, draws | labels)

    if observations.scale == "continuous":
        observed = response.to_numpy(dtype=float, copy=True)
    else:
        observed = observations.y[row].astype(np.int64)  # ArviZ tells discrete data by their type
    log_likelihood, replicates = _unit_draws(model, observations, posterior, seed)
    groups = {
        "observed_data": xr.Dataset({"y": (dim, observed)}, labels),
        "log_likelihood": of_draws(log_likelihood),
        "posterior_predictive": of_draws(replicates),
    }
    if observations.scale == "classes":
        first = np.unique(observed, return_index=True)[1]
        groups["observed_data"].attrs["classes"] = [str(name) for name in response.iloc[first]]
    if is_weighted(observations):
        groups["constant_data"] = xr.Dataset({"weight": (dim, observations.weight[row])}, labels)
    return groups


def given_groups(given: GivenLikelihood, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """The same for a program's own log likelihood, as far as it goes."""
    dim = "unit" if given.response.index.name is None else "area"
    labels = {dim: given.response.index.to_numpy()}
    terms = given.terms.T.reshape(posterior.sizes["chain"], -1, len(given.terms)).copy()
    groups = {"log_likelihood": dataset({"y": ((dim,), terms)}, **labels)}
    if given.measure is not None:
        groups["observed_data"] = xr.Dataset({"y": (dim, given.response.to_numpy())}, labels)
    return groups
