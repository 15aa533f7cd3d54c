"""A model without some of its areas, and what its fit predicts for their samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import indicators
from .._draws import rows_by_draw
from .._parallel import stream
from .._types import Array
from ..checking.distributions import GammaPoisson, Poisson
from ..data.areas import DirectEstimates
from ..data.columns import Table
from ..data.formula import sides_of
from ..data.labels import Labels, row_codes
from ..data.survey import Survey
from ..data.totals import adder
from ..errors import DataError, few
from ..estimation.comparison import joint_labels
from ..estimation.draws import GroupDraws
from ..estimation.request import Request
from .fit import Fit
from .model import Model

_GROUP = "\0group"


@dataclass(frozen=True)
class Predicted:
    """Some areas' own figures, and draws of them from a fit that never saw them."""

    area: Array  # positions among the whole model's areas
    n: Array
    observed: Array  # (area,) or (area, class)
    draws: Array  # the same, with draws on a last axis
    classes: pd.Index | None = None
    period: pd.Series | None = None  # in a model with time, where an area comes once a period


def _predict(fit: Fit, posterior: xr.Dataset, table: Any, size: str | None, *by: str) -> GroupDraws:
    """Without the guards, which are for a census and not for a part of the survey."""
    model, chains = fit.model, posterior.sizes["chain"]
    width, seed = chains * posterior.sizes["draw"] * model.width, fit.provenance.stream_seed
    request = Request(table, size, by, False, indicators.mean, seed, chains, width)
    return model.predict_groups(posterior, request)


class HeldOutEstimates:
    """An area-level model keeps a held-out area's row, and loses its direct estimate."""

    def __init__(self, model: Model, direct: DirectEstimates) -> None:
        self._family: Any = type(model)
        self._model, self._recipe, self._direct = model, model.recipe(), direct
        self.areas, self.sampled = direct.areas, np.unique(direct.rows.area[direct.sampled])

    def model_without(self, areas: Array) -> Any:
        direct, table, arguments = self._direct, self._recipe.table, self._recipe.arguments
        # The response may be an expression of columns that the covariates use too.
        name = "training_response"
        while name in table:
            name += "_"
        response = direct.formula.response(Table.of(table, "area table"))
        is_held = np.isin(self.areas.positions(table[direct.area_column]), areas)
        data = table.assign(**{name: pd.Series(response).mask(is_held).to_numpy()})
        formula = f"{name} ~ {sides_of(arguments['formula'])[1]}"
        return self._family(data=data, **arguments | {"formula": formula})

    def predict(self, fit: Fit, areas: Array) -> Predicted:
        direct, rng = self._direct, stream(fit.provenance.stream_seed, "sampling error")
        names, timeline = direct.label_columns, direct.groupings.timeline
        means = _predict(fit, fit.posterior, None, None, *names)
        held = np.flatnonzero(np.isin(direct.rows.area[direct.sampled], areas))
        sample, rows = direct.sample.take(held), direct.sampled[held]
        predicted = Labels(joint_labels(Table(means.labels, "estimates"), names))
        theta = means.values[predicted.positions(joint_labels(sample, names))]
        # The whole model knows the held-out sampling errors, which the refit has not seen.
        draws = self._model.repeated_estimates(theta, held, rng)
        period = sample.column(timeline.column) if timeline else None
        return Predicted(
            direct.rows.area[rows], direct.n[rows], direct.y[held], draws, None, period
        )


class HeldOutUnits:
    """A unit-level model loses a held-out area's rows, which then serve as a population."""

    def __init__(self, model: Model, survey: Survey) -> None:
        self._family, self._recipe, self._survey = type(model), model.recipe(), survey
        self.areas, self.sampled = survey.areas, np.arange(len(survey.areas))
        self._arguments = self._arguments_to_refit()
        self._classes, self._answers = None, model.answers
        if self._answers is None:
            self._classes = Labels.of(survey.response)
            self._answers = np.eye(len(self._classes))[self._classes.positions(survey.response)]
        self._weight = survey.relative_weight
        if (household := self._arguments.get("household")) is not None:
            # A household is predicted whole, so its members must count alike.
            keys = [survey.area, *survey.rows.level.values(), survey.table.codes(household)]
            home = row_codes(keys)[0]
            self._weight = (np.bincount(home, self._weight) / np.bincount(home))[home]

    def _arguments_to_refit(self) -> dict[str, Any]:
        """A Box-Cox power that the data chose must be chosen again without the held-out areas."""
        arguments = self._recipe.arguments
        if arguments.get("transform") != "box-cox":
            return arguments
        free = arguments | {"power": None}
        chosen = self._build(self._recipe.table, free).power
        return free if chosen == arguments["power"] else arguments

    def _build(self, table: pd.DataFrame, arguments: dict[str, Any]) -> Any:
        family: Any = self._family
        return family(data=table, **arguments)

    def model_without(self, areas: Array) -> Any:
        table = self._recipe.table
        is_held = np.isin(self.areas.positions(table[self._survey.area_column]), areas)
        return self._build(table[~is_held], self._arguments)

    def predict(self, fit: Fit, areas: Array) -> Predicted:
        survey, answers = self._survey, self._answers
        assert answers is not None
        units = np.flatnonzero(np.isin(survey.area, areas))
        area, weight, size = survey.area[units], self._weight[units], survey.size[units]
        place = [area, *(moment[units] for moment in survey.rows.times)]
        # Units of one place and weight are predicted together, unless each has its own exposure.
        group, first = row_codes([units] if survey.columns.exposure else [*place, weight])
        frame = survey.table.frame.iloc[units].assign(**{_GROUP: group})
        means = self._group_means(fit, Table(frame, "held-out sample"), size[first])

        local, present = row_codes(place)
        share = weight / np.bincount(local, weight * size)[local]
        combine = adder(local[first], np.bincount(group, share * size))[1]
        draws = (combine @ means.reshape(len(first), -1)).reshape(-1, *means.shape[1:])
        n = np.bincount(local, size if survey.columns.trials else None)
        classes = None if self._classes is None else self._classes.index
        observed, timeline = adder(local, share)[1] @ answers[units], survey.groupings.timeline
        period = frame[timeline.column].iloc[present] if timeline else None
        return Predicted(area[present], n, observed, draws, classes, period)

    def _group_means(self, fit: Fit, table: Table, exposure: Array) -> Array:
        """Draws of each group's mean, with the chance variation of its own units."""
        columns = self._survey.columns
        if columns.exposure:
            return _counts(fit, table, exposure[:, None]) / exposure[:, None]
        drawn = _predict(fit, fit.posterior, table, columns.trials, _GROUP)
        means = _in_order(drawn)
        if self._classes is None:
            return means
        known = Labels(list(drawn.categories or ()))
        if lost := self._classes.absent_from(known):
            raise DataError(f"No other area has the classes {few(lost)}. Merge them with others.")
        return means[:, known.positions(self._classes.index)]


def _in_order(drawn: GroupDraws) -> Array:
    return drawn.values[np.argsort(drawn.labels[_GROUP].to_numpy())]


def _counts(fit: Fit, table: Table, exposure: Array) -> Array:
    """With an exposure the model predicts underlying rates, so each row's count is drawn here."""
    posterior, rng = fit.posterior, stream(fit.provenance.stream_seed, "counts")
    dispersion = fit.model.variance_function(posterior)
    if dispersion is None:
        rate = _in_order(_predict(fit, posterior, table, None, _GROUP))
        return Poisson(exposure * rate).sample(rng)
    # Some rows' rates would bring their gamma variation and others not. Ask for none, then add it.
    steady = posterior.assign(alpha=posterior["alpha"] * 1e-12)
    mean = np.maximum(exposure * _in_order(_predict(fit, steady, table, None, _GROUP)), 1e-100)
    kappa = rows_by_draw(posterior["kappa"]) if "kappa" in posterior else dispersion[1] - 1
    scale = (rows_by_draw(posterior["alpha"]) * mean**kappa).clip(1e-11, 1e100)
    return GammaPoisson(mean / scale, scale).sample(rng)
