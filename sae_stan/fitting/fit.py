"""A fitted model, and everything that can be asked of it."""

import html
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel import serial_blas
from .._types import PathLike
from .._warning_filters import steady_filters
from ..checking.convergence import Diagnostics, diagnose, parameter_table
from ..checking.export import to_arviz
from ..checking.loo import (
    RELIABLE_K,
    Loo,
    RowPredictions,
    compare_loo,
    predict_left_out,
    summarise_loo,
)
from ..checking.predictive import Check, run_checks
from ..errors import DataError, check_whole, collect_notes, warn
from ..estimation.draws import label_draws
from ..estimation.request import By, Request
from ..estimation.summary import RELIABILITY, check_summary_options, summarise
from .family import EFFECT_DIMS, Family
from .fit_file import SavedFit, write_fit

_REPLICATED_DRAWS = 1000


@dataclass(frozen=True)
class Provenance:
    """How the draws were made."""

    engine: str
    engine_version: str
    package_version: str
    seed: int
    stream_seed: int  # the seed, keyed by the model and its data
    seconds: float
    notes: tuple[str, ...] = ()


class Fit:
    """Posterior draws of a model. Made by ``model.fit`` or ``sae.load``; it cannot be changed."""

    def __init__(
        self, model: Family, posterior: xr.Dataset, statistics: xr.Dataset, provenance: Provenance
    ) -> None:
        self._model, self._provenance = model, provenance
        self._posterior, self._statistics = posterior, statistics
        for variable in (*posterior.data_vars.values(), *statistics.data_vars.values()):
            variable.to_numpy().setflags(write=False)
        self._diagnostics = diagnose(posterior, statistics)
        self._left_out: dict[bool, RowPredictions] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        if "_left_out" in vars(self):
            raise AttributeError("A fit cannot be changed. Fit the model again.")
        super().__setattr__(name, value)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def posterior(self) -> xr.Dataset:
        """The labelled draws, which are read-only. ``to_arviz`` gives a copy."""
        return self._posterior.copy()

    @property
    def statistics(self) -> xr.Dataset:
        """The sampler's own record of each draw; empty if no Markov chain ran."""
        return self._statistics.copy()

    @property
    def provenance(self) -> Provenance:
        """How the draws were made."""
        return self._provenance

    @property
    def engine(self) -> str:
        """What made the draws: ``"cmdstan"``, ``"embedded"``, ``"exact"`` or ``"bootstrap"``."""
        return self._provenance.engine

    @property
    def seed(self) -> int:
        """The seed, which also governs every prediction from this fit."""
        return self._provenance.seed

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings about the data, and any retries of the sampler."""
        return (*self._model.notes, *self._provenance.notes)

    @steady_filters()
    def area_draws(
        self,
        population: pd.DataFrame | None = None,
        *,
        size: str | None = None,
        by: By = None,
        inference: str = "predictive",
        indicator: Any = None,
        level: float = 0.95,
        draws: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """Draws of each group's indicator, with dimensions (chain, draw, area[, category]).

        The arguments are those of ``estimates``; ``level`` has no effect here.
        """
        posterior = self.thinned(draws)
        chains = posterior.sizes["chain"]
        request = Request.of(
            population,
            size,
            by,
            self._model.area_column,
            inference,
            indicator,
            seed=self._provenance.stream_seed,
            chains=chains,
            width=chains * posterior.sizes["draw"] * self._model.width,
            progress=progress,
        )
        with serial_blas(), collect_notes() as notes:
            predicted = self._model.predict_groups(posterior, request)
        return label_draws(
            predicted, chains, self.draw_attributes(request) | {"notes": tuple(notes)}
        )

    def draw_attributes(self, request: Request) -> dict[str, Any]:
        inference = "predictive" if request.predictive else "projective"
        return {
            "indicator": request.indicator.name,
            **({} if request.population is None else {"inference": inference}),
            "uncertainty": self._model.uncertainty,
            "converged": self._diagnostics.ok,
            "simulated": self._model.simulated,
        }

    @steady_filters()
    def estimates(
        self,
        population: pd.DataFrame | None = None,
        *,
        size: str | None = None,
        by: By = None,
        inference: str = "predictive",
        indicator: Any = None,
        level: float = 0.95,
        reliability: tuple[float, float] = RELIABILITY,
        mcse: str = "arviz",
        draws: int | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """The estimates table, one row a group (and class).

        Parameters
        ----------
        population : pandas.DataFrame
            Everyone, the sampled units included. For an area-level model, a table of
            areas with their sizes and parents; there it is optional.
        size : str
            The column that says how many units a row stands for. Without it, one.
        by : str or list of str
            Columns of the population to group by. The model's area by default, and
            ``[]`` for the whole.
        inference : {"predictive", "projective"}
            Keep the observed values and predict the rest, or predict everyone.
        indicator
            From ``sae.indicators``, or a function of a group's values. The mean by default.
        level, reliability, mcse
            See ``sae.summarise``.
        draws : int
            Use about this many draws in all, to save time and memory on a large census.
        progress : bool
            Show a bar while streaming through a household census.
        """
        check_summary_options(level, reliability, mcse)
        area_draws = self.area_draws(
            population,
            size=size,
            by=by,
            inference=inference,
            indicator=indicator,
            draws=draws,
            progress=progress,
        )
        return summarise(area_draws, level=level, reliability=reliability, mcse=mcse)

    @steady_filters()
    def parameters(self, *, level: float = 0.95, effects: bool = False) -> pd.DataFrame:
        """A summary of each parameter, by name. ``effects=True`` adds each effect's levels."""
        variables = [
            variable
            for variable in self._posterior.data_vars.values()
            if effects or not EFFECT_DIMS & set(variable.dims)
        ]
        return parameter_table(variables, level, mixing=self._model.uncertainty == "posterior")

    def diagnostics(self) -> Diagnostics:
        """The convergence verdict, with advice."""
        return self._diagnostics

    @steady_filters()
    def check(self, *, conditional: bool = False) -> Check:
        """Posterior predictive checks, on 1,000 of the draws.

        ``conditional=True`` gives the papers' version, which conditions on each unit's
        own latent value and takes the CPO as a harmonic mean. It uses the data twice,
        and so flatters a model with a latent value for every unit.
        """
        observations = self._model.observations(self._posterior, conditional)
        thinned = self.thinned(_REPLICATED_DRAWS)
        return run_checks(
            observations,
            self._predict_left_out(conditional),
            self._model.replicates(thinned, conditional, self._provenance.stream_seed),
            thinned.sizes["chain"] * thinned.sizes["draw"],
            self._provenance.stream_seed,
            conditional,
            self._model.simulated,
        )

    @steady_filters()
    def loo(self) -> Loo:
        """Leave-one-out cross-validation (PSIS), with each unit's latent value integrated out."""
        observations = self._model.observations(self._posterior, False)
        result = summarise_loo(observations, self._predict_left_out(False))
        if doubtful := int((result.pareto_k > RELIABLE_K).sum()):
            warn(
                f"Pareto k is above {RELIABLE_K} for {doubtful:,} of {len(result.pareto_k):,} "
                "units, so LOO may flatter this model. loo().pareto_k shows which."
            )
        return result

    def to_arviz(self) -> Any:
        """A copy of the draws: InferenceData under ArviZ 0.23, a DataTree under 1.x."""
        posterior = self._model.for_arviz(self._posterior)
        return to_arviz({"posterior": posterior, "sample_stats": self._statistics})

    @steady_filters()
    def save(self, path: PathLike) -> None:
        """Write one NetCDF file for ``sae.load``. It holds the survey data."""
        recipe = self._model.recipe()
        draws = (self._posterior, self._statistics, asdict(self._provenance))
        write_fit(path, SavedFit(recipe.family, recipe.arguments, recipe.table, *draws))

    def thinned(self, draws: int | None) -> xr.Dataset:
        """About this many of the draws, evenly spaced."""
        if draws is None:
            return self._posterior
        chains, length = self._posterior.sizes["chain"], self._posterior.sizes["draw"]
        check_whole("draws", draws, 4 * chains)
        kept = min(length, -(-draws // chains))
        return self._posterior.isel(draw=np.arange(kept) * length // kept)

    def _predict_left_out(self, conditional: bool) -> RowPredictions:
        if conditional not in self._left_out:
            self._left_out[conditional] = predict_left_out(
                self._model.observations(self._posterior, conditional),
                self._posterior.sizes["chain"] * self._posterior.sizes["draw"],
                self._provenance.stream_seed,
                smooth=not conditional,
            )
        return self._left_out[conditional]

    def describe_draws(self) -> str:
        chains, draws = self._posterior.sizes["chain"], self._posterior.sizes["draw"]
        if "energy" not in self._statistics:
            return f"{chains * draws:,} independent draws"
        return f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws"

    def _heading(self) -> str:
        made = self._provenance
        engine = f"{made.engine} ({made.engine_version})"
        run = f"{self.describe_draws()}, engine {engine}, seed {made.seed}"
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join([repr(self._model), run, repr(self._diagnostics), *notes])

    def __repr__(self) -> str:
        table = self.parameters().to_string(max_rows=30, float_format="{:.4g}".format)
        return f"{self._heading()}\n\n{table}"

    def _repr_html_(self) -> str:
        table = self.parameters().to_html(max_rows=30, float_format="{:.4g}".format)
        return f'<pre style="white-space: pre-wrap">{html.escape(self._heading())}</pre>{table}'


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same data by leave-one-out prediction, best first.

    ``elpd_diff`` is the distance from the best and ``se_diff`` its standard error.
    ``high_k`` counts the units whose Pareto k is above 0.7.
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise DataError("Pass the fits by name: sae.compare({'a': fit_a, 'b': fit_b}).")
    return compare_loo({name: fit.loo() for name, fit in fits.items()})
