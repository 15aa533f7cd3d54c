"""x' beta + v: the Python side of functions/regression.stan."""

from typing import Any

import numpy as np
import xarray as xr

from .._draws import Variables, rows_by_draw
from .._parallel import stream
from .._types import Array
from ..data.formula import check_full_rank
from ..data.labels import Labels
from ..data.limits import DESIGN_COLUMNS, DESIGN_ELEMENTS, check_limit
from ..errors import DataError, few, warn
from .coefficients import CoefficientPrior, Coefficients, ScalePrior, intercept_mask
from .pilot import Pilot, Working, run_pilot
from .structures import Structure


def check_proper(prior: ScalePrior, areas: int, coefficients: int) -> None:
    """A prior that grows with the variance needs enough areas to hold it down."""
    if prior[0] > 2 * prior[3] and areas <= coefficients + 2:
        raise DataError(
            f"A flat prior on the area variance needs more than {coefficients + 2} sampled areas "
            f"here, and there are {areas}. Use the default priors."
        )


class Regression:
    """Rows of a design matrix, each in an area, with the priors of both parts."""

    def __init__(
        self,
        matrix: Array,
        names: list[str],
        area: Array,
        structure: Structure,
        prior: CoefficientPrior,
        scale_prior: ScalePrior,
        unit: float = 1,
    ) -> None:
        self.structure, self.area, self.scale_prior, self._unit = structure, area, scale_prior, unit
        levels = intercept_mask(names)
        self._has_level = bool(levels.any()) and not prior.bound
        self.columns = np.arange(len(names))
        if structure.kind == "fixed":
            # The areas' effects take the place of the intercept, as in the papers.
            self.columns, areas = np.flatnonzero(~levels), structure.areas
            remedy = "Use effects='iid'."
            width = len(areas) + len(self.columns)
            check_limit(width, DESIGN_COLUMNS, "Coefficients and fixed effects", remedy)
            check_limit(width * len(area), DESIGN_ELEMENTS, "Cells x fixed effects", remedy)
            dummies = np.eye(len(areas))[area]
            check_full_rank(
                np.hstack([dummies, matrix[:, self.columns]]),
                [*(f"the fixed effect of {key}" for key in areas.keys), *np.array(names)[~levels]],
                "cells",
            )
            matrix = np.hstack([matrix[:, self.columns], dummies])
            levels = np.arange(width) >= len(self.columns)
        elif structure.scales:
            check_proper(scale_prior, len(np.unique(area)), 1)
        self.names = [names[i] for i in self.columns]
        self.coefficients = Coefficients(matrix, levels, prior, unit)

    def pilot(self, working: Working, start: Array, noise: bool = False) -> Pilot:
        areas, random = len(self.structure.areas), bool(self.structure.vectors)
        return run_pilot(self.coefficients, self.area, areas, working, start, random, noise)

    def stan_inputs(self, pilot: Pilot) -> tuple[dict[str, Any], dict[str, Any]]:
        """Data and starting values."""
        coefficients, count = self.coefficients, len(self.names)
        data = self.structure.stan_data()
        data |= {
            "K": count,
            "P": len(coefficients.prior),
            "C": len(self.area),
            "X": coefficients.matrix[:, :count],
            "area": self.area + 1,
            "bound": coefficients.bound,
            "has_level": int(self._has_level),
            "beta_prior": coefficients.prior,
            "sigma_v_prior": np.tile(self.scale_prior, (len(self.structure.scales), 1)),
            "sigma_v_guide": np.full(len(self.structure.scales), np.sqrt(pilot.area_variance)),
            "beta_guide": pilot.beta_guide,
            "area_guide": pilot.area_guide[:, : count + 2],
        }
        initial = {
            "b": np.zeros(data["P"]),
            "z": np.zeros(data["n_z"]),
            "raw_sigma_v": data["sigma_v_guide"],
            "lambda": np.full(data["n_lambda"], data["lambda_max"] / 2),
        }
        return data, initial

    @property
    def outputs(self) -> list[str]:
        structure = self.structure
        return [
            "effects",
            *["sigma_v"][: len(structure.scales)],
            *["lambda"][: len(structure.dependence)],
        ]

    def variables(self, stan: dict[str, Array], inflation: Array | float = 1.0) -> Variables:
        """Stan's output by name, on the user's scale, all multiplied by `inflation`."""
        structure, effects = self.structure, stan["effects"]
        count, areas, free = len(self.names), len(structure.areas), len(self.coefficients.prior)
        # In place: for a large graph this array is most of the memory in use.
        effects[..., :free] = self.coefficients.to_user(effects[..., :free])
        effects[..., free:] *= self._unit
        effects *= inflation
        found: Variables = {"beta": (("coefficient",), effects[..., :count])} if count else {}
        for i, name in enumerate(structure.scales):
            found[name] = ((), (stan["sigma_v"] * self._unit * inflation)[..., i])
        for name in structure.dependence:
            found[name] = ((), stan["lambda"][..., 0])
        if structure.kind != "none":
            found["v"] = (("area",), effects[..., count : count + areas])
        if structure.vectors == 2:
            found["u"] = (("area",), effects[..., count + areas :])
        return found

    def warn_of_bounds(self, posterior: xr.Dataset) -> None:
        bound = self.coefficients.bound
        for name in ("beta", "v") if bound else ():
            if name in posterior:
                mean = posterior[name].mean(("chain", "draw")).to_series()
                if (pressed := mean.abs() > 0.9 * bound).any():
                    warn(
                        f"The paper's prior holds {name} of {few(mean.index[pressed])} within "
                        f"±{bound:g}, against the data. Rescale, or use priors='default'."
                    )

    def effects_of(self, posterior: xr.Dataset, areas: Labels, seed: int) -> Array:
        """The effects of `areas`, which begin with the model's own. Shape (area, draw)."""
        kind = self.structure.kind
        if kind == "none":
            return np.zeros((len(areas), 1))
        new = areas.index[len(self.structure.areas) :]
        if len(new) and kind == "fixed":
            raise DataError(
                f"Areas {few(new)} have no sample, and fixed effects cannot predict them. "
                "Use effects='iid', or drop them from the population."
            )
        if len(new) and kind != "iid":
            raise DataError(
                f"Areas {few(new)} are in the population but in neither the survey nor the graph. "
                "Add them to the neighbours and fit again; from_edges(areas=...) takes islands."
            )
        return with_new_areas(posterior, areas, seed)

    def predictor(self, posterior: xr.Dataset, effects: Array) -> "Predictor":
        draws = posterior.sizes["chain"] * posterior.sizes["draw"]
        beta = rows_by_draw(posterior["beta"]) if self.names else np.zeros((0, draws))
        return Predictor(beta, effects, self.columns)


def with_new_areas(posterior: xr.Dataset, areas: Labels, seed: int) -> Array:
    """v, followed by draws from its iid prior for the rest of `areas`."""
    known = rows_by_draw(posterior["v"])
    if len(known) == len(areas):
        return known
    sigma = rows_by_draw(posterior["sigma_v"])[0]
    new = [stream(seed, "v", key).normal(0, sigma) for key in areas.keys[len(known) :]]
    return np.vstack([known, *new])


class Predictor:
    """x' beta + v for any rows, with shape (row, draw)."""

    def __init__(self, beta: Array, effects: Array, columns: Array) -> None:
        self._beta, self._effects, self._columns = beta, effects, columns

    def __call__(self, matrix: Array, area: Array, draws: slice = slice(None)) -> Array:
        return matrix[:, self._columns] @ self._beta[:, draws] + self._effects[:, draws][area]
