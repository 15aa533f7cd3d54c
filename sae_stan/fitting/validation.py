"""Setting a fit's estimates against the direct ones, as agencies do before they publish."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array
from ..checking.agreement import Pairs, run_tests
from ..data.columns import Table
from ..data.labels import Labels, row_codes
from ..errors import DataError, collect_notes, few
from ..estimation.comparison import joint_labels
from ..estimation.draws import series_of
from ..estimation.grades import RELIABILITY
from ..estimation.periods import in_every_period
from ..estimation.request import names_several
from ..estimation.summary import check_summary_options, label_columns, summarise
from ..estimation.time_tables import place_columns, time_column
from ..indicators import Indicator, as_indicator, total
from .counterparts import Counterpart, from_survey, from_table
from .fitted import Fitted

_FALSE_ALARMS = 0.05  # shared equally among the tests
_LEAST_AREAS = 3
_ADVICE = {
    "slope": (
        "Regressed on the model's estimates, the direct ones have a slope of {statistic:.2f}, not "
        "{expected_from:.0f} to {expected_to:.2f}. Above that the model flattens real differences; "
        "below it, it exaggerates them. Check the population's covariates, the transform and "
        "the priors."
    ),
    "wald": (
        "Model and direct estimates differ by more than their errors allow (Wald statistic "
        "{statistic:,.0f} on {expected_to:,.0f} areas). Look at the areas with the largest z, and "
        "check their labels and covariates."
    ),
    "overlap": (
        "Model and direct intervals overlap in only {statistic:.0%} of the areas, not 95%. The "
        "estimates are biased or their intervals too narrow: look for clusters, weights or "
        "covariates that the model leaves out."
    ),
    "higher_level": (
        "For {place} the model gives {model:,.4g} and the direct estimates {direct:,.4g}. Check "
        "the population and the weights, or add the higher level to the formula."
    ),
}
_UNREPRESENTATIVE = (
    "The survey has no weights, and its make-up differs from the population's, so its plain means "
    "may differ from the estimates. They were compared with the model's predictions for the "
    "surveyed units instead, which does not test the population table. If the survey should "
    "represent the population, check that table; to test it, pass weighted estimates as direct=."
)


@dataclass(frozen=True, repr=False)
class Validation:
    """How well model estimates agree with direct ones. Printing it says what failed.

    Attributes
    ----------
    table : pandas.DataFrame
        For each test (and class): its ``statistic``, the range that is expected of it apart
        from chance, its ``p_value`` and whether it is ``ok``.
    areas, higher : pandas.DataFrame
        For each sampled area, and each higher-level area: the model's ``estimate`` and ``sd``,
        the ``direct`` estimate, the ``tested_se`` used for it, their standardised gap ``z``, and
        the sample size ``n``. In a model with time, both have a row for each period.
    advice : tuple of str
        What failed, and what to try.
    notes : tuple of str
        What limits the tests.
    complete : bool
        False if the population table could not be tested.
    """

    table: pd.DataFrame
    areas: pd.DataFrame
    higher: pd.DataFrame
    advice: tuple[str, ...]
    notes: tuple[str, ...]
    simulated: bool
    complete: bool = True

    @property
    def ok(self) -> bool:
        """True if no test failed."""
        return not self.advice

    @property
    def headline(self) -> str:
        """The outcome in one line."""
        if not self.ok:
            return "FAILED: the estimates disagree with the direct ones."
        return f"PASSED{'' if self.complete else ' IN PART'}: no test failed."

    def __repr__(self) -> str:
        title = f"Validation against direct estimates{' on simulated data' * self.simulated}"
        table = self.table.to_string(float_format="{:.3f}".format)
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join([title, table, "\n- ".join([self.headline, *self.advice]), *notes])


def _parents(estimates: pd.DataFrame, source: Table, higher: str | None) -> pd.DataFrame:
    """The higher-level area of each row of the estimates, and its period if it has one."""
    time = time_column(estimates)
    periods = estimates[[time] if time else []].reset_index(drop=True)
    if higher is None or higher == time:
        return periods if time else periods.assign(level="all")
    names = label_columns(estimates)
    listed = Labels(joint_labels(Table.of(estimates, "estimates"), names))
    group = listed.positions(joint_labels(source, names))
    parents = source.complete(higher)[group >= 0].groupby(group[group >= 0])
    if len(split := parents.nunique().loc[lambda count: count > 1].index):
        raise DataError(
            f"{few(listed.index[split])} lie in more than one {higher!r}. Each area must lie in "
            "one: correct the column, or add it to by=."
        )
    return pd.concat([parents.first().reindex(periods.index), periods], axis=1)


def _higher_level(
    estimates: pd.DataFrame,
    series: Array,
    direct: Counterpart,
    tested: Array,
    parents: pd.DataFrame,
) -> pd.DataFrame:
    """Both sides are averages of the same sampled areas, under the same weights."""
    code, first = row_codes(pd.factorize(column)[0] for _, column in parents.items())
    model, n = estimates["estimate"].to_numpy(), estimates["n"].to_numpy()
    design_variance, rows = direct.design_variance(code), []
    for parent in np.unique(code[tested]):
        inside = tested & (code == parent)
        share = direct.share[inside] / direct.share[inside].sum()
        variance = max(share**2 @ direct.variance[inside], design_variance[parent])
        ours = share @ model[inside], np.tensordot(share, series[inside], 1).std()
        rows.append((*ours, share @ direct.estimate[inside], np.sqrt(variance), n[inside].sum()))
    labels = parents.iloc[first[np.unique(code[tested])]].reset_index(drop=True)
    figures = pd.DataFrame(rows, columns=["estimate", "sd", "direct", "tested_se", "n"])
    table = pd.concat([labels, figures], axis=1)
    gap = table["direct"] - table["estimate"]
    return table.assign(z=gap / np.hypot(table["sd"], table["tested_se"]))


def _counterpart(
    fit: Fitted, estimates: pd.DataFrame, indicator: Indicator, given: pd.DataFrame | None
) -> Counterpart:
    if given is not None:
        if "category" in estimates:
            classes = Table.of(given, "direct estimates").column("category")
            wanted = Labels(pd.Index(estimates["category"].iloc[:1]))
            given = given[wanted.positions(classes) == 0]
        return from_table(estimates, given, se_is_known=False)
    if fit.model.survey is not None:
        return from_survey(fit, estimates, indicator)
    if place_columns(estimates) != [fit.model.area_column]:
        raise DataError(
            "An area-level model has direct estimates of its own areas only. Leave out by=, and "
            "name the column of larger areas in higher=."
        )
    is_known = fit.model.recipe().arguments.get("sampling_variance") == "known"
    # A rate of 0 or 1 has no standard error, and leaving those out would bias the rest.
    return from_table(estimates, fit.model.direct(), is_known and not fit.model.is_of_rates)


def _compare_class(
    estimates: pd.DataFrame, series: Array, direct: Counterpart, parents: pd.DataFrame, level: float
) -> Validation:
    sampled = np.isfinite(direct.estimate)
    tested = sampled & (direct.variance > 0)
    if tested.sum() < _LEAST_AREAS:
        raise DataError(
            f"Validation needs {_LEAST_AREAS} areas with a direct estimate and a standard error, "
            f"and there are {tested.sum()}. An area needs two clusters for a standard error: "
            "group into larger areas with by=, or pass a table with smoothed errors as direct=."
        )
    model, sd = estimates["estimate"].to_numpy(), estimates["sd"].to_numpy()
    sides = (model, sd, direct.estimate, np.sqrt(direct.variance), direct.n, direct.step)
    model_, sd_, y, se, n, step = (side[tested] for side in sides)
    pairs = Pairs(model_, sd_, y, se, n, step, direct.se_is_known)
    areas = estimates.loc[tested, :"sd"].assign(
        direct=y, direct_se=direct.own_se[tested], tested_se=se, z=pairs.z, overlap=pairs.overlap
    )
    areas["n"] = estimates.loc[tested, "n"]
    higher = _higher_level(estimates, series, direct, tested, parents)
    table = run_tests(pairs, higher["z"].to_numpy())
    table["ok"] = ~(table["p_value"] < level / len(table))

    worst = higher.loc[[higher["z"].abs().idxmax()]]
    named = " in ".join(f"{name} {few(worst[name])}" for name in parents)
    words = {
        "place": "the whole" if len(higher) == 1 else named,
        "model": worst["estimate"].item(),
        "direct": worst["direct"].item(),
    }
    advice = [_ADVICE[test].format(**row, **words) for test, row in table[~table["ok"]].iterrows()]
    if "category" in estimates:
        name = estimates["category"].iloc[0]
        advice = [f"Class {few([name])}: {text}" for text in advice]
        table = pd.concat([table], keys=[name], names=["category"])
        higher.insert(1, "category", name)
    notes = []
    if left_out := (sampled & ~tested).sum():
        notes.append(f"{left_out:,} sampled areas have no standard error and were left out.")
    return Validation(table, areas, higher, tuple(advice), tuple(notes), False)


def _compare(
    fit: Fitted,
    draws: xr.DataArray,
    source: Table,
    higher: str | None,
    indicator: Indicator,
    given: pd.DataFrame | None,
) -> Validation:
    estimates, series, classes = summarise(draws), series_of(draws), draws.sizes.get("category", 1)
    if not place_columns(estimates):
        raise DataError("Validation compares areas, and tests the whole as well. Leave out by=.")
    parts, parents = [], _parents(estimates[::classes], source, higher)
    for k in range(classes):
        own = estimates[k::classes].reset_index(drop=True)
        direct, level = _counterpart(fit, own, indicator, given), _FALSE_ALARMS / classes
        parts.append(_compare_class(own, series[k::classes], direct, parents, level))
    return Validation(
        pd.concat([part.table for part in parts]),
        pd.concat([part.areas for part in parts], ignore_index=True),
        pd.concat([part.higher for part in parts], ignore_index=True),
        tuple(text for part in parts for text in part.advice),
        tuple(dict.fromkeys(text for part in parts for text in part.notes)),
        bool(fit.model.simulated),
    )


def validate(
    fit: Fitted,
    population: pd.DataFrame | None = None,
    *,
    higher: str | None = None,
    direct: pd.DataFrame | None = None,
    reliability: tuple[float, float] = RELIABILITY,
    grading: str = "cv",
    mcse: str = "arviz",
    **options: Any,
) -> Validation:
    """See `Fit.validate`."""
    check_summary_options(options.get("level", 0.95), reliability, grading, mcse)
    indicator, survey = as_indicator(options.get("indicator")), fit.model.survey
    given = None if direct is None else Table.of(direct, "direct estimates").frame
    if given is None and not (survey or fit.model.direct_estimates):
        raise DataError("This model does not know its direct estimates. Pass them as direct=.")
    if given is None and indicator == total:
        raise DataError("Direct estimates are means, not totals. Leave out indicator=.")
    if names_several(options.get("by")):
        raise DataError("Validate one grouping at a time, and name the larger areas in higher=.")
    if given is None and options.get("weights") is not None:
        raise DataError(
            "With weights=, the survey's own estimates are of something else. Pass direct=, made "
            "with the survey's weights times those."
        )
    draws = fit.area_draws(population, **options)
    if population is not None:
        source = Table.of(population, "population")
        if higher is not None and fit.model.timeline:
            with collect_notes(quiet=True):  # the draws have given its warnings
                source = in_every_period(source, fit.model.timeline, fit.model.area_column)
    elif survey is not None:
        source = survey.table
    else:
        source = Table(fit.model.recipe().table, "area table", fit.model.area_column)
    result = _compare(fit, draws, source, higher, indicator, given)
    claims_nothing = given is None and survey is not None and survey.columns.weights is None
    if result.ok or not claims_nothing or population is None or draws.attrs["alarms"]:
        return result

    # An unweighted sample need not resemble the population. It must still resemble itself.
    own: dict[str, Any] = options | {"size": survey.columns.size, "inference": "projective"}
    try:
        with collect_notes(quiet=True):
            draws = fit.area_draws(survey.table.frame, **own)
            of_sample = _compare(fit, draws, source, higher, indicator, None)
    except DataError:
        return result
    if not of_sample.ok:
        return result
    return replace(of_sample, notes=(_UNREPRESENTATIVE, *of_sample.notes), complete=False)
