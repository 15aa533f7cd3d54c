"""The direct estimate that corresponds to each of a fit's estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._parallel import stream
from .._types import Array
from ..checking.agreement import steadied_variance
from ..data.columns import Table
from ..data.labels import Labels, row_codes
from ..data.survey import Survey
from ..errors import DataError, collect_notes, few
from ..estimation.comparison import beside_direct, joint_labels
from ..estimation.summary import label_columns
from ..indicators import Indicator
from ..survey.direct import direct
from .fitted import Fitted

_MOMENT_DRAWS = 40


@dataclass(frozen=True)
class Counterpart:
    """One value for each row of the estimates, missing where there is no direct estimate."""

    estimate: Array
    variance: Array  # as it is tested
    own_se: Array
    n: Array  # the effective sample size, or 1 if none is known
    share: Array  # the area's weight within a higher level
    step: Array
    se_is_known: bool = False
    rows: pd.DataFrame | None = None  # the survey, for `design_variance`

    def design_variance(self, parent: Array) -> Array:
        """Of each parent's direct estimate, whose areas may share clusters. 0 if unknown."""
        if self.rows is None:
            return np.zeros(parent.max() + 1)
        rows = self.rows.assign(group=parent[self.rows["group"]])
        return np.nan_to_num(_design_estimates(rows, parent.max() + 1)["se"].to_numpy() ** 2)


def _design_estimates(rows: pd.DataFrame, groups: int) -> pd.DataFrame:
    with collect_notes(quiet=True):  # they would name columns that the user has never seen
        found = direct("y", rows, area="group", weights="w", strata="stratum", psu="cluster")
    return found.set_index("group").reindex(range(groups))


def from_table(estimates: pd.DataFrame, table: pd.DataFrame, se_is_known: bool) -> Counterpart:
    paired = beside_direct(estimates, table)
    y, se = paired["direct"].to_numpy(), paired["direct_se"].to_numpy()
    variance, n = np.where(se > 0, se**2, np.nan), np.ones(len(y))
    if "n" in table:
        sizes = beside_direct(estimates, table.assign(estimate=table["n"]))["direct"].to_numpy()
        if (sizes[~np.isnan(y)] > 0).all():
            n = np.where(sizes > 0, sizes, 1)
            if not se_is_known:
                is_share = not ((y < 0) | (y > 1)).any()
                variance = steadied_variance(variance, n, paired["estimate"].to_numpy(), is_share)
    size = estimates["N"].to_numpy(dtype=float)
    share = size if np.isfinite(size).all() else n
    return Counterpart(y, variance, se, n, share, np.zeros(len(y)), se_is_known)


def _unit_values(fit: Fitted, indicator: Indicator, estimates: pd.DataFrame) -> Array:
    if not indicator.is_average:
        raise DataError(
            f"There is no direct estimate of the {indicator} to validate against. Validate the "
            "mean or a poverty rate, or pass your own table as direct=."
        )
    if "category" in estimates:
        wanted = Labels(pd.Index(estimates["category"].iloc[:1]))
        return (wanted.positions(fit.model.survey.response) == 0).astype(float)
    return indicator.of_rows(fit.model.answers[:, None])


def _groups(survey: Survey, estimates: pd.DataFrame) -> Array:
    """Each surveyed row's position among the estimates, or -1."""
    names = label_columns(estimates)
    if absent := [name for name in names if name not in survey.table.frame]:
        raise DataError(
            f"The survey has no {few(absent)}, so it gives no direct estimates of those groups. "
            "Add the column to it, or validate the areas and name the column in higher=."
        )
    listed = Labels(joint_labels(Table.of(estimates, "estimates"), names))
    return listed.positions(joint_labels(survey.table, names))


def _design_rows(fit: Fitted, values: Array, group: Array) -> pd.DataFrame:
    survey = fit.model.survey
    cluster, stratum = survey.sampling.cluster, survey.sampling.stratum_of_cluster
    household = fit.model.recipe().arguments.get("household")
    if household is not None and not survey.sampling.has_clusters:
        homes, first = row_codes([stratum[cluster], survey.area, survey.table.codes(household)])
        cluster, stratum = homes, stratum[cluster[first]]
    rows = pd.DataFrame(
        {
            "y": np.where(group < 0, np.nan, values / survey.size),
            "w": survey.design_weight * survey.size,
            "group": np.maximum(group, 0),
            "cluster": cluster,
        }
    )
    # Clusters in which nobody answered were drawn all the same.
    if len(silent := np.setdiff1d(np.arange(len(stratum)), cluster)):
        empty = pd.DataFrame({"y": np.nan, "w": 0.0, "group": 0, "cluster": silent})
        rows = pd.concat([rows, empty], ignore_index=True)
    return rows.assign(stratum=stratum[rows["cluster"]])


def _row_variances(fit: Fitted) -> Array:
    """Under the likelihood. A row of counts does not show its own sampling error."""
    seed = fit.provenance.stream_seed
    posterior = fit.thinned(max(_MOMENT_DRAWS, 4 * fit.posterior.sizes["chain"]))
    replicates = fit.model.replicates(posterior, False, seed)
    counts = replicates.distribution(slice(0, len(replicates.y)), stream(seed, "validation"))
    return counts.moments()[1].mean(axis=1)[np.argsort(replicates.unit)]


def from_survey(fit: Fitted, estimates: pd.DataFrame, indicator: Indicator) -> Counterpart:
    survey, values = fit.model.survey, _unit_values(fit, indicator, estimates)
    group = _groups(survey, estimates)
    rows = _design_rows(fit, values, group)
    found = _design_estimates(rows, len(estimates))

    def sums(terms: Array) -> Array:
        totals = np.bincount(group + 1, terms, len(estimates) + 1)[1:]
        return np.where(found["estimate"].notna(), totals, np.nan)

    weight, se = survey.design_weight, found["se"].to_numpy()
    share = sums(weight * survey.size)
    n, own = share**2 / sums(weight**2 * survey.size), (se * found["se_factor"].to_numpy()) ** 2
    if survey.columns.size is None:
        is_share = bool(np.isin(values, (0, 1)).all())
        variance = steadied_variance(own, n, estimates["estimate"].to_numpy(), is_share)
    else:
        variance = sums(weight**2 * _row_variances(fit)) / share**2
        if survey.sampling.has_clusters:
            variance = np.fmax(variance, own)
    is_drawn_by_row = survey.columns.size is None or survey.sampling.has_clusters
    step = (values % 1 == 0).all() / n
    estimate = found["estimate"].to_numpy()
    return Counterpart(
        estimate, variance, se, n, share, step, rows=rows if is_drawn_by_row else None
    )
