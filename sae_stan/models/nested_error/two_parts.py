"""Amounts with true zeros: one model of whether there is any, and one of how much."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from ..._draws import rows_by_draw
from ..._parallel import keyed_seed, stream
from ..._types import Array
from ...checking.distributions import Distribution, Normal
from ...data.columns import Table
from ...data.formula import Formula, sides_of
from ...data.rows import Rows
from ...data.survey import DesignColumns, Survey
from ...data.syntax import quoted
from ...effects.predictor import Predictor
from ...errors import DataError, collect_notes, warn
from ...estimation.draws import GroupDraws
from ...estimation.noise import Noise
from ...estimation.population import Population
from ...estimation.quadrature import normal_mean
from ...estimation.request import Request, Wanted
from ...estimation.units import simulated_indicators
from ...estimation.unsampled_units import weighted_predictor
from ...fitting.joining import part_of
from ..discrete.binary import BinaryModel
from .simulation import UnitPredictor, Values, amounts, precision_for, total_sd
from .transforms import BoxCox

PRESENCE = "positive_"  # begins the names of the first part's variables
_SHARED = ("area", "effects", "neighbours", "weights", "strata", "psu", "weighting")


@dataclass(frozen=True)
class ZeroOrAmount(Distribution):
    """On the original scale. A positive amount is normal on the transformed one."""

    chance: Array
    mean: Array
    sd: Array
    transform: BoxCox

    def moments(self) -> tuple[Array, Array]:
        inverse = self.transform.inverse
        first = self.chance * normal_mean(inverse, self.mean, self.sd)
        second = self.chance * normal_mean(lambda z: inverse(z) ** 2, self.mean, self.sd)
        return first, second - first**2

    def log_density(self, y: Array) -> Array:
        amount = np.where(y == 0, 1 + abs(self.transform.shift), y)
        density = Normal(self.mean, self.sd).log_density(self.transform.forward(amount))
        density = density + self.transform.log_slope(amount) + np.log(self.chance)
        return np.where(y == 0, np.log1p(-self.chance), density)

    def sample(self, rng: np.random.Generator) -> Array:
        amount = self.transform.inverse(Normal(self.mean, self.sd).sample(rng))
        return amount * (rng.random(amount.shape) < self.chance)


def _positive_amounts(linear: Predictor, sigma: Array, rows: Rows, repeats: Array) -> Values:
    """Log-normal ones with a normal model's mean and variance, since it would give some below 0."""
    predictor = UnitPredictor(linear, rows, repeats, np.float64)

    def values(draws: slice, noise: Noise) -> Array:
        sd = predictor.spread_out(
            total_sd(sigma[:, draws], linear.hidden_variance(predictor.kinds, draws))
        )
        mean = np.maximum(predictor(draws), sd / 20)
        variance = np.log1p((sd / mean) ** 2)
        return mean * np.exp(np.sqrt(variance) * noise.normal(*mean.shape) - variance / 2)

    return values


class TwoParts:
    """The parts share no parameter, so each is fitted alone. `survey` has the zeros too."""

    def __init__(self, family: Any, table: pd.DataFrame, arguments: dict[str, Any]) -> None:
        formula, zeros = arguments["formula"], arguments["zeros"]
        if zeros is not True and not (isinstance(zeros, str) and zeros.strip().startswith("~")):
            raise DataError(f"zeros={zeros!r} must be True, or covariates such as '~ canopy'.")
        parsed = Formula(formula, with_groups=True)
        self._by_design = arguments["weighting"] == "design"
        own = [] if zeros is True else Formula(zeros, with_response=False).columns
        # A surveyed unit is found in the population by the covariates of both parts.
        both = " + ".join([formula, *(quoted(name) for name in own if name not in parsed.columns)])
        design = DesignColumns(arguments["weights"], arguments["strata"], arguments["psu"])
        self.survey = Survey(both, table, arguments["area"], design, with_groups=True)
        self.y, name = self.survey.numbers(), parsed.response_name
        self.survey.table.refuse(
            self.y < 0, name, "is negative", "Correct it, or leave out zeros=."
        )
        if self.y.all() or not self.y.any():
            raise DataError(f"{name!r} needs both zeros and positive amounts. Leave out zeros=.")

        whole = Table(table, "survey")
        y, flag = whole.as_numbers(parsed.response(whole), name), "is_positive"
        while flag in table:
            flag += "_"
        terms = sides_of(formula if zeros is True else zeros)[1]
        flags = table.assign(**{flag: np.where(np.isnan(y), np.nan, y > 0)})
        with collect_notes(quiet=True, alone=True) as notes:
            self.presence = BinaryModel(
                f"{flag} ~ {terms}", flags, **{k: arguments[k] for k in _SHARED}
            )
            self.amounts = family(data=table[y > 0], **arguments | {"zeros": None})
        for note in dict.fromkeys(notes):
            if not note.startswith("Dropped"):
                warn(note)

    def predict(self, posterior: xr.Dataset, request: Request, wanted: Wanted) -> list[GroupDraws]:
        population = Population(request, self.survey, self.survey.areas, extract_ok=True)
        population.check_row_meaning(may_weight=True)
        # Each part has covariates, areas and clusters of its own, and the checks are done.
        unmatched = replace(request, predictive=False)
        with collect_notes(quiet=True, alone=True):
            whether, how_much = (
                Population(unmatched, part.survey, part.regression.areas)
                for part in (self.presence, self.amounts)
            )
        regression, first = self.presence.regression, part_of(posterior, PRESENCE)
        odds = regression.predictor(first, whether.rows, keyed_seed(request.seed, PRESENCE))
        if self._by_design:
            odds = weighted_predictor(
                whether.whole, regression, odds, self.presence.answers, _chance
            )
        linear = self.amounts.regression.predictor(posterior, how_much.rows, request.seed)
        sigma, transform = rows_by_draw(posterior["sigma"]), self.amounts.transformation
        precision = precision_for(self.amounts.answers, transform)

        def simulate(rows: Array, repeats: Array) -> Values:
            log_odds = UnitPredictor(odds, whether.rows.take(rows), repeats, np.float32)
            own = how_much.rows.take(rows)
            if transform.power is None:
                amount = _positive_amounts(linear, sigma, own, repeats)
            else:
                amount = amounts(linear, sigma, transform, precision, own, repeats)

            def values(draws: slice, noise: Noise) -> Array:
                predictor = log_odds(draws)
                if (hidden := odds.hidden_variance(log_odds.kinds, draws)) is not None:
                    predictor += log_odds.spread_out(np.sqrt(hidden)) * noise.normal(
                        *predictor.shape, of_what="clusters"
                    )
                is_positive = noise.uniform(*predictor.shape) < expit(predictor)
                return np.maximum(amount(draws, noise), 0) * is_positive

            return values

        return simulated_indicators(population, self.y, simulate, wanted)

    def distribution(self, posterior: xr.Dataset) -> Callable[[Array], ZeroOrAmount]:
        """Of some of the surveyed units."""
        table, of_amounts, rng = self.survey.table, self.amounts.survey, stream(0, "unused")
        areas = self.amounts.regression.areas.extended(self.survey.areas)
        with collect_notes(quiet=True, alone=True):
            rows = Rows(
                of_amounts.design.apply(table),
                areas.positions(table.column(of_amounts.area_column)),
                areas,
            )
            rows = of_amounts.groupings.added_to(rows, table)
        linear = self.amounts.regression.predictor(posterior, rows)
        odds = self.presence.regression.predictor(part_of(posterior, PRESENCE))
        sigma, transform = rows_by_draw(posterior["sigma"]), self.amounts.transformation

        def of(units: Array) -> ZeroOrAmount:
            chance = expit(odds(self.presence.survey.rows.take(units), rng)).clip(1e-15, 1 - 1e-15)
            return ZeroOrAmount(chance, linear(rows.take(units), rng), sigma, transform)

        return of


def _chance(predictor: Array, hidden: Array | None, draws: slice) -> Array:
    return expit(predictor) if hidden is None else normal_mean(expit, predictor, np.sqrt(hidden))
