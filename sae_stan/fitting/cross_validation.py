"""Cross-validation by whole areas, which tests the predictions for unsampled ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._parallel import serial_blas, stream
from .._progress import progress_bar
from .._types import Array
from .._warning_filters import steady_filters
from ..errors import ConvergenceWarning, DataError, check_whole, collect_notes, few, warn
from ..estimation.summary import tails
from .held_out import HeldOutEstimates, HeldOutUnits, Predicted
from .model import Model, checked_seed

_COLUMNS = {"category", "fold", "n", "observed", "predicted", "sd", "lower", "upper", "z"}


def _describe_unconverged(folds: tuple[int, ...]) -> str:
    return (
        f"NOT CONVERGED: the refits for folds {few(folds, 10)} failed their diagnostics, so these "
        "figures may be wrong. Use more draws=."
    )


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation:
    """How well a model predicts areas that it has not seen. Printing it says so in words.

    Attributes
    ----------
    table : pandas.DataFrame
        One row an area (and class or period): its ``fold`` and ``n``, the ``observed`` figure of
        its sample, the ``predicted`` one with ``sd``, ``lower`` and ``upper``, and ``z``, which is
        (observed - predicted) / sd. The prediction includes the sample's own noise.
    unconverged : tuple of int
        The folds whose refits failed their diagnostics.
    """

    table: pd.DataFrame
    level: float
    seed: int
    unconverged: tuple[int, ...]

    @property
    def bias(self) -> float:
        """The mean of predicted less observed. Over all classes it is zero."""
        return float((self.table["predicted"] - self.table["observed"]).mean())

    @property
    def rmse(self) -> float:
        """The root mean square of predicted less observed, sampling noise included."""
        return float(np.sqrt(((self.table["predicted"] - self.table["observed"]) ** 2).mean()))

    @property
    def coverage(self) -> float:
        """The share of observed figures that lie within their intervals."""
        # A discrete figure can equal its limit but for rounding.
        table, slack = self.table, 1e-9 * self.table["sd"]
        inside = table["observed"].between(table["lower"] - slack, table["upper"] + slack)
        return float(inside.mean())

    def _describe_bias(self) -> str:
        table = self.table
        if "category" not in table:
            return f"{self.bias:.3g}"
        errors = (table["predicted"] - table["observed"]).groupby(table["category"], observed=True)
        return ", ".join(f"{bias:.2g} for {name}" for name, bias in errors.mean().items())

    def __repr__(self) -> str:
        table, expected = self.table, (self.table["sd"] ** 2).mean() ** 0.5
        data = " (simulated data)" if table.attrs.get("simulated") else ""
        lines = [
            f"Cross-validation of {table.iloc[:, 0].nunique():,} areas in "
            f"{table['fold'].nunique()} folds{data}, each predicted as if it had no sample.",
            f"Against the areas' own figures, the bias is {self._describe_bias()} and the RMSE "
            f"{self.rmse:.3g}; the model expects an RMSE of {expected:.3g}.",
            f"The {100 * self.level:g}% intervals, which allow for sampling noise, hold "
            f"{self.coverage:.0%} of those figures.",
        ]
        if self.unconverged:
            lines.append(_describe_unconverged(self.unconverged))
        return "\n".join(lines)


@contextmanager
def _naming_the_fold(labels: pd.Index) -> Iterator[None]:
    """The refits' warnings would repeat the model's own, and their errors need a context."""
    try:
        with collect_notes(quiet=True):
            yield
    except DataError as error:
        raise DataError(
            f"The areas {few(labels)} cannot be predicted from the others. More folds= leave out "
            f"fewer at a time; a level that only one area has must be merged. The cause: {error}"
        ) from error


def _rows(found: Predicted, fold: int, level: float) -> pd.DataFrame:
    """Indexed by the areas' positions."""
    width = 1 if found.classes is None else len(found.classes)
    draws, observed = found.draws.reshape(-1, found.draws.shape[-1]), found.observed.ravel()
    mean, sd = draws.mean(axis=1), draws.std(axis=1, ddof=1)
    lower, upper = np.quantile(draws, tails(level), axis=1)
    columns: dict[str, Any] = {}
    if found.period is not None:
        columns[str(found.period.name)] = found.period.array
    if found.classes is not None:
        columns["category"] = np.tile(found.classes.to_numpy(), len(found.area))
    columns |= {"fold": fold, "n": np.repeat(found.n, width), "observed": observed}
    columns |= {"predicted": mean, "sd": sd, "lower": lower, "upper": upper}
    columns["z"] = (observed - mean) / np.where(sd > 0, sd, np.nan)
    return pd.DataFrame(columns, np.repeat(found.area, width))


def _holding_out(model: Model) -> HeldOutEstimates | HeldOutUnits:
    if not isinstance(model, Model):
        raise DataError("cross_validate takes a model. If you have a fit, pass fit.model.")
    if model.recipe().arguments.get("effects") == "fixed":
        raise DataError(
            "Fixed effects cannot predict an area without its sample, so there is nothing to "
            "cross-validate. Use effects='iid'."
        )
    if clashes := _COLUMNS & {model.area_column, model.timeline and model.timeline.column}:
        raise DataError(f"The result has its own {few(sorted(clashes))}. Rename that column.")
    if model.direct_estimates is not None:
        return HeldOutEstimates(model, model.direct_estimates)
    if model.survey is None:
        raise DataError("The package cannot leave areas out of your own program. Use fit.loo().")
    with collect_notes(quiet=True):
        return HeldOutUnits(model, model.survey)


def _deal(areas: Array, folds: int, seed: int) -> list[Array]:
    shuffled = stream(seed, "folds").permutation(areas)
    return [np.sort(part) for part in np.array_split(shuffled, min(folds, len(areas)))]


@steady_filters()
def cross_validate(
    model: Model,
    folds: int = 10,
    *,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    engine: str = "auto",
    level: float = 0.95,
    progress: bool = True,
) -> CrossValidation:
    """Leave out whole areas, refit, and predict their samples as if they were unsampled.

    In a model with time, an area is left out in all its periods at once.

    Parameters
    ----------
    model
        Of any family, but not with fixed effects.
    folds : int
        The sampled areas are dealt at random into this many sets, with one refit each. With as
        many folds as areas, or more, each area is left out alone.
    seed : int
        Governs the folds and the refits. Models of the same areas get the same folds from it.
    chains, draws, engine
        For each refit; by default those of ``model.fit``.
    level : float
        Of the predictive intervals.
    progress : bool
        Show a progress bar.

    Warns
    -----
    ConvergenceWarning
        If a refit fails its diagnostics.
    """
    holder, seed = _holding_out(model), checked_seed(seed)
    check_whole("folds", folds, 2)
    tails(level)
    sizes = {name: x for name, x in {"chains": chains, "draws": draws}.items() if x is not None}
    dealt, labels = _deal(holder.sampled, folds, seed), holder.areas.index
    parts, unconverged = [], []
    with progress_bar(len(dealt), "Cross-validating", progress) as bar:
        for fold, areas in enumerate(dealt, start=1):
            with _naming_the_fold(labels[areas]):
                reduced = holder.model_without(areas)
            with collect_notes(quiet=True):
                fit = reduced.fit(seed=seed, engine=engine, progress=False, **sizes)
            with _naming_the_fold(labels[areas]), serial_blas():
                parts.append(_rows(holder.predict(fit, areas), fold, level))
            if not fit.diagnostics().ok:
                unconverged.append(fold)
            bar.update()
    table = pd.concat(parts).sort_index(kind="stable")
    table.insert(0, model.area_column, labels[table.index])
    table = table.reset_index(drop=True)
    table.attrs = {"simulated": model.simulated, "converged": not unconverged}
    result = CrossValidation(table, level, seed, tuple(unconverged))
    if unconverged:
        warn(_describe_unconverged(result.unconverged), ConvergenceWarning)
    return result
