"""A fitted model, and everything that can be asked of it."""

import html
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel import serial_blas
from .._types import Array, PathLike
from .._warning_filters import steady_filters
from ..checking.convergence import Diagnostics, diagnose, parameter_table
from ..checking.export import MEGABYTES, to_arviz
from ..checking.guards import Guards
from ..checking.loo import (
    RELIABLE_K,
    Loo,
    RowPredictions,
    compare_loo,
    loo_of_given,
    predict_left_out,
    summarise_loo,
)
from ..checking.misfit import Misfit, find_misfit
from ..checking.predictive import Check, run_checks
from ..checking.verdict import Verdict, alarms_of, convergence_of, limits_of
from ..errors import Alarm, DataError, alarms_among, check_whole, collect_notes, warn
from ..estimation.draws import label_draws, label_indicators
from ..estimation.grades import RELIABILITY
from ..estimation.periods import time_attributes
from ..estimation.request import By, Request, Wanted, groupings_of, names_several
from ..estimation.summary import check_summary_options, summarise, tails
from ..indicators import as_indicators
from .family import Family
from .fit_file import SavedFit, write_fit
from .fitted import Provenance
from .prediction import Census
from .used_columns import table_to_save
from .validation import Validation, validate

_REPLICATED_DRAWS = 1000
_GUARDED_DRAWS = 80


class Fit:
    """Posterior draws of a model. Made by ``model.fit`` or ``sae.load``; it cannot be changed."""

    def __init__(
        self, model: Family, posterior: xr.Dataset, statistics: xr.Dataset, provenance: Provenance
    ) -> None:
        self._model, self._provenance = model, provenance
        self._posterior, self._statistics = posterior, statistics
        for variable in (*posterior.data_vars.values(), *statistics.data_vars.values()):
            variable.to_numpy().setflags(write=False)
        self._diagnostics = diagnose(model.monitored(posterior), statistics, model.firmer_prior)
        self._alarmed: list[tuple[Array, tuple[str, ...]]] = []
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
        """The warnings about the data, any retries of the sampler, and the failed guards."""
        return (*self._model.notes, *self._provenance.notes, *self._alarms)

    @cached_property
    def _guards(self) -> Guards:
        draws = max(_GUARDED_DRAWS, 4 * self._posterior.sizes["chain"])
        return Guards(self._model, self.thinned(draws), self._provenance.stream_seed)

    @cached_property
    def _alarms(self) -> list[str]:
        with serial_blas(), collect_notes(quiet=True) as notes:
            self._guards.of_fit()
        return notes

    def raise_alarms(self) -> None:
        for message in self._alarms:
            warn(message)

    @steady_filters()
    def area_draws(
        self,
        population: Any = None,
        *,
        size: str | None = None,
        weights: str | None = None,
        by: By = None,
        inference: str = "predictive",
        indicator: Any = None,
        level: float = 0.95,
        draws: int | None = None,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> Any:
        """Draws of each group's indicator: (chain, draw, area[, indicator][, category]).

        The arguments are those of ``estimates``; ``level`` matters only to the guards. Several
        groupings give a list of such arrays.
        """
        tails(level)
        model, posterior = self._model, self.thinned(draws)
        chains, area, timeline = posterior.sizes["chain"], model.area_column, model.timeline
        wanted = Wanted(as_indicators(indicator), tuple(groupings_of(by, area, timeline)))
        request = Request.of(
            wanted,
            size,
            area,
            inference,
            timeline,
            seed=self._provenance.stream_seed,
            chains=chains,
            width=chains * posterior.sizes["draw"] * model.width,
            progress=isinstance(population, str | os.PathLike) if progress is None else progress,
            weights=weights,
        )
        with serial_blas(), collect_notes() as notes:
            census = Census(population, model, executor)
            predicted = census.predict(partial(model.predict_all, posterior), request, wanted)
            self._guards.of_all_estimates(request, wanted, predicted, level)
        attrs = self.draw_attributes(wanted, None if population is None else inference, notes)
        attrs |= {"weights": weights} if weights else {}
        if model.survey is not None and model.survey.columns.exposure:
            attrs["exposure"] = model.survey.columns.exposure
        names, arrays = [each.name for each in wanted.indicators], []
        for first in range(0, len(predicted), len(names)):
            own = predicted[first : first + len(names)]
            own_attrs = attrs | time_attributes(own[0].labels, timeline)
            if isinstance(indicator, list | tuple):
                arrays.append(label_indicators(own, names, chains, own_attrs))
            else:
                arrays.append(label_draws(own[0], chains, own_attrs))
        return arrays if names_several(by) else arrays[0]

    def draw_attributes(
        self, wanted: Wanted, inference: str | None, notes: list[str]
    ) -> dict[str, Any]:
        """What travels with area draws, given the warnings that their prediction gave."""
        alarms = alarms_among([*self.notes, *notes])
        return {
            "indicator": ", ".join(each.name for each in wanted.indicators),
            **({} if inference is None else {"inference": inference}),
            "uncertainty": self._model.uncertainty,
            "converged": self._diagnostics.ok,
            "simulated": self._model.simulated,
            "notes": tuple(dict.fromkeys([*map(str, notes), *alarms])),
            "alarms": alarms,
        }

    @steady_filters()
    def estimates(
        self,
        population: Any = None,
        *,
        size: str | None = None,
        weights: str | None = None,
        by: By = None,
        inference: str = "predictive",
        indicator: Any = None,
        level: float = 0.95,
        reliability: tuple[float, float] = RELIABILITY,
        grading: str = "cv",
        mcse: str = "arviz",
        draws: int | None = None,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> Any:
        """The estimates table, one row a group (and indicator, and class).

        Parameters
        ----------
        population : pandas.DataFrame or path
            Everyone, the sampled units included. For an area-level model, a table of
            areas with their sizes and parents; there it is optional. A CSV or Parquet file, or a
            folder of them, is read a few areas at a time.
        size : str
            The column that says how many units a row stands for. Without it, one.
        weights : str
            The column that says how much each unit counts, such as a household's members.
        by : str or list
            Columns of the population to group by. The model's area by default, and
            ``[]`` for the whole. A model with ``time=`` adds its periods. A list of lists, such as
            ``[["district"], ["state"], []]``, gives a list of tables that agree with each other.
        inference : {"predictive", "projective"}
            Keep the observed values and predict the rest, or predict everyone.
        indicator
            From ``sae.indicators``, or a function of a group's values. The mean by default.
            A list of them is computed from one simulated population, and adds a column.
        level, reliability, grading, mcse
            See ``sae.summarise``.
        draws : int
            Use about this many draws in all, to save time and memory on a large census.
        progress : bool
            Show a bar while going through the census. By default, only for one on disk.
        executor : concurrent.futures.Executor
            Spread a large census's areas over its workers. A Dask client will do.
        """
        check_summary_options(level, reliability, grading, mcse)
        area_draws = self.area_draws(
            population,
            size=size,
            weights=weights,
            by=by,
            inference=inference,
            indicator=indicator,
            level=level,
            draws=draws,
            progress=progress,
            executor=executor,
        )
        tables = [
            summarise(each, level=level, reliability=reliability, grading=grading, mcse=mcse)
            for each in (area_draws if names_several(by) else [area_draws])
        ]
        for table in (table for table in tables if table.attrs["alarms"]):
            self._alarmed.append((table["estimate"].to_numpy(copy=True), table.attrs["alarms"]))
        return tables if names_several(by) else tables[0]

    @steady_filters()
    def parameters(self, *, level: float = 0.95, effects: bool = False) -> pd.DataFrame:
        """A summary of each parameter, by name.

        Parameters
        ----------
        level : float
            This is the probability between ``lower`` and ``upper``, which cut equal tails.
        effects : bool
            If true, the levels of each effect, such as every area's, get a row too.

        Returns
        -------
        pandas.DataFrame
            Each parameter has its ``mean``, ``sd``, ``lower``, ``upper``, ``r_hat``, ``ess_bulk``
            and ``ess_tail``. The last three are missing for a bootstrap.
        """
        variables = list(self._posterior.data_vars.values())
        if not effects:
            variables = [each for each in variables if not self._model.is_effect(each)] or variables
        return parameter_table(variables, level, mixing=self._model.uncertainty == "posterior")

    def diagnostics(self) -> Diagnostics:
        """The convergence verdict, with advice."""
        return self._diagnostics

    @steady_filters()
    def check(
        self, *, conditional: bool = False, clusters: str | None = None, neighbours: Any = None
    ) -> Check:
        """Posterior predictive checks, on 1,000 of the draws.

        ``conditional=True`` gives the papers' version, which conditions on each unit's
        own latent value and takes the CPO as a harmonic mean. It uses the data twice,
        and so flatters a model with a latent value for every unit.

        ``clusters``, a column of the survey, and ``neighbours``, a graph of the areas, are
        searched for correlation that the model has left.
        """
        observations = self._model.observations(self._posterior, conditional)
        if clusters is None and neighbours is None:
            misfit = self._misfit
        else:
            misfit = self._find_misfit(clusters=clusters, neighbours=neighbours)
        thinned = self.thinned(_REPLICATED_DRAWS)
        return run_checks(
            observations,
            self._predict_left_out(conditional),
            self._model.replicates(thinned, conditional, self._provenance.stream_seed),
            thinned.sizes["chain"] * thinned.sizes["draw"],
            self._provenance.stream_seed,
            conditional,
            self._model.simulated,
            misfit,
        )

    @cached_property
    def _misfit(self) -> Misfit:
        return self._find_misfit()

    def _find_misfit(self, **groupings: Any) -> Misfit:
        with serial_blas():
            seed = self._provenance.stream_seed
            return find_misfit(self._model, self._posterior, seed, **groupings)

    @steady_filters()
    def verdict(self, *estimates: pd.DataFrame) -> Verdict:
        """Convergence, the predictive checks and the guards, in one.

        Pass tables of this fit's estimates to include the guards that they set off.
        """
        if not all(isinstance(table, pd.DataFrame) for table in estimates):
            raise DataError("verdict() takes the tables that fit.estimates() returns, or nothing.")
        checked = self._model.has_likelihood and not self._misfit.table.empty
        checks, guards = self._misfit.advice if checked else (), self.failed_guards(estimates)
        limits = (*self._model.unchecked, *limits_of(estimates))
        convergence = self._diagnostics.advice or convergence_of(estimates)
        return Verdict(convergence, checks, guards, checked, limits)

    def failed_guards(self, tables: Sequence[pd.DataFrame]) -> tuple[str, ...]:
        """A merge drops a table's attrs, so one without them is recognised by its estimates."""
        bare = [t["estimate"] for t in tables if "alarms" not in t.attrs and "estimate" in t]
        recalled = [
            text
            for values, texts in self._alarmed
            if any(column.isin(values).mean() > 0.1 for column in bare)
            for text in texts
        ]
        return tuple(dict.fromkeys([*alarms_among(self.notes), *alarms_of(tables), *recalled]))

    @steady_filters()
    def validate(
        self,
        population: pd.DataFrame | None = None,
        *,
        higher: str | None = None,
        direct: pd.DataFrame | None = None,
        **options: Any,
    ) -> Validation:
        """Test the estimates against direct ones. The other arguments are those of ``estimates``.

        Parameters
        ----------
        higher : str
            The population's column of higher-level areas. By default, the whole.
        direct : pandas.DataFrame
            Direct estimates, laid out as ``sae.direct`` gives them, in place of those from the
            model's own data and design.
        """
        return validate(self, population, higher=higher, direct=direct, **options)

    @steady_filters()
    def loo(self) -> Loo:
        """Leave-one-out cross-validation (PSIS), with each unit's latent value integrated out."""
        if (given := self._model.given_likelihood(self._posterior)) is not None:
            result = loo_of_given(given)
        else:
            observations = self._model.observations(self._posterior, False)
            result = summarise_loo(observations, self._predict_left_out(False))
        if doubtful := int((result.pareto_k > RELIABLE_K).sum()):
            warn(
                f"Pareto k is above {RELIABLE_K} for {doubtful:,} of {len(result.pareto_k):,} "
                "units, so LOO may flatter this model. loo().pareto_k shows which."
            )
        return result

    @steady_filters()
    def to_arviz(self, *, megabytes: float = MEGABYTES) -> Any:
        """The draws, the data, each unit's log likelihood and replicates of the data.

        InferenceData under ArviZ 0.23, a DataTree under 1.x. If the log likelihood and the
        replicates would take more than ``megabytes``, the draws are thinned, with a warning.
        """
        posterior, seed = self._model.for_arviz(self._posterior), self._provenance.stream_seed
        return to_arviz(self._model, posterior, self._statistics, seed, megabytes)

    @steady_filters()
    def save(self, path: PathLike, *, columns: str | Sequence[str] = "all") -> None:
        """Write one NetCDF file for ``sae.load``. It holds the survey's records.

        Parameters
        ----------
        path : path
            This is the file to write. One that exists is replaced only once the new one is whole.
        columns : {"all", "used"} or list
            By default the model's whole table is kept. ``"used"`` keeps only the columns that the
            model uses, and drops the table's index. A list keeps those and the ones that it names,
            such as columns for a later ``by=``.
        """
        recipe, table = self._model.recipe(), table_to_save(self._model, columns)
        draws = (self._posterior, self._statistics, asdict(self._provenance))
        write_fit(path, SavedFit(recipe.family, recipe.arguments, table, *draws))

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
        notes = [f"Note: {note}" for note in self.notes if not isinstance(note, Alarm)]
        return "\n".join(
            [repr(self._model), run, repr(self._diagnostics), *notes, repr(self.verdict())]
        )

    def __repr__(self) -> str:
        table = self.parameters().to_string(max_rows=30, float_format="{:.4g}".format)
        return f"{self._heading()}\n\n{table}"

    def _repr_html_(self) -> str:
        table = self.parameters().to_html(max_rows=30, float_format="{:.4g}".format)
        return f'<pre style="white-space: pre-wrap">{html.escape(self._heading())}</pre>{table}'


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same data by leave-one-out prediction, best first.

    Parameters
    ----------
    fits : dict
        It maps a name of your choice to each fit. All must have the same rows, response and
        weights.

    Returns
    -------
    pandas.DataFrame
        Each fit has a row, with the ``elpd``, ``se`` and ``p_loo`` of ``fit.loo()``. ``elpd_diff``
        is its ``elpd`` less the best one, and ``se_diff`` is the standard error of that difference.
        ``high_k`` counts the units whose Pareto k is above 0.7.
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise DataError("Pass the fits by name: sae.compare({'a': fit_a, 'b': fit_b}).")
    return compare_loo({name: fit.loo() for name, fit in fits.items()})
