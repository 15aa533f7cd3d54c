"""The notes that go with published estimates. They hold no unit records."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import pandas as pd

from ..checking.shapes import without_record
from ..checking.verdict import Verdict, convergence_of, limits_of, verdict_of_table
from ..errors import DataError
from ..estimation.time_tables import Periods, is_change, time_column
from ..fitting.fit import Fit
from ..fitting.validation import Validation

Notes = list[tuple[str, str]]
SIMULATED = "Simulated data. These are not estimates of any real population."
_LEAST_CHECKED_DRAWS = 100
_DIRECTION = (
    "Rose or fell if the interval of the change excludes 0, and otherwise unclear, which does not "
    "mean unchanged. No allowance is made for the number of areas."
)
_UNTESTED = "the estimates differ from the unweighted survey's, so the population is untested"


def can_check(fit: Fit) -> bool:
    draws = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    return fit.model.has_likelihood and draws >= _LEAST_CHECKED_DRAWS


def joint_verdict(
    fit: Fit | None, tables: Sequence[pd.DataFrame], checks: bool, validation: Validation | None
) -> Verdict:
    """The verdict on what is published. A failed validation counts among the checks."""
    if validation is not None and not isinstance(validation, Validation):
        raise DataError("validation must be the result of fit.validate().")
    if fit is None:
        verdict = verdict_of_table(tables[0])
    elif checks and can_check(fit):
        verdict = fit.verdict(*tables)
    else:
        guards = fit.failed_guards(tables)
        limits = (*fit.model.unchecked, *limits_of(tables))
        verdict = Verdict(fit.diagnostics().advice, (), guards, False, limits)
    verdict = replace(verdict, convergence=verdict.convergence or convergence_of(tables))
    if validation is not None and not validation.complete:
        verdict = replace(verdict, limits=(*verdict.limits, _UNTESTED))
    return replace(verdict, checks=(*verdict.checks, *(validation.advice if validation else ())))


def column_notes(estimates: pd.DataFrame) -> Notes:
    attrs = estimates.attrs
    bootstrap = attrs.get("uncertainty") == "bootstrap"
    kind = "bootstrap" if bootstrap else "credible"
    interval = f"{100 * attrs['level']:g}% {kind} interval" if "level" in attrs else "interval"
    cuts = "The CV graded as good, caution or unreliable."
    if "reliability" in attrs:
        low, high = attrs["reliability"]
        cuts = f"Good up to a CV of {low:.1%}, caution up to {high:.1%}, unreliable above."
    if attrs.get("grading") == "proportion":
        cuts += " A proportion is graded by the larger of its CV and its complement's."
    ranking = f"; {attrs['ranking']}" if "ranking" in attrs else ""
    threshold = attrs.get("threshold", "the threshold")
    meanings = {
        "indicator": "What the row estimates.",
        "estimate": "The M-quantile estimate." if bootstrap else "The posterior mean.",
        "sd": "Its bootstrap root mean squared error." if bootstrap else "The posterior SD.",
        "cv": "The coefficient of variation: the standard error (sd) over the estimate.",
        "lower": f"The lower end of the {interval}.",
        "median": "The median of the draws.",
        "upper": f"The upper end of the {interval}.",
        "mcse": "The Monte Carlo standard error of the estimate.",
        "mcse_sd": "The Monte Carlo standard error of sd.",
        "rank": f"The mean of the area's rank over the draws{ranking}.",
        "rank_lower": f"The lower end of the rank's {interval}.",
        "rank_upper": f"The upper end of the rank's {interval}.",
        "probability": f"The probability that the true value is above {threshold}.",
        "probability_mcse": "The Monte Carlo standard error of that probability.",
        "n": "The smaller of the two sample sizes." if is_change(estimates) else "The sample size.",
        "N": "The population size.",
        "reliability": cuts,
        **({"direction": _DIRECTION} if is_change(estimates) else {}),
        "direct": "The estimate from the area's own sample.",
        "direct_se": "The direct estimate's standard error.",
        "direct_cv": "The direct estimate's CV.",
        "cv_reduction": "The share by which the CV is below the direct CV: 1 - cv / direct_cv.",
        "suppressed": "Why the row's figures are withheld, if they are.",
    }
    if "exposure" in attrs:
        for name, source in [("n", "the model's data"), ("N", "the population")]:
            meanings[name] = f"The sum of {attrs['exposure']!r} in {source}."
            meanings[name] += " It is the smaller of the two periods'." * is_change(estimates)
    # A grouping may be named "rank", say.
    figures = estimates.loc[:, "estimate":] if "estimate" in estimates else estimates
    shown = {*figures, *{"indicator"} & set(estimates)}
    return [(name, meaning) for name, meaning in meanings.items() if name in shown]


def suppression_note(rule: Mapping[str, Any]) -> str:
    grade = "caution or unreliable" if rule.get("reliability") == "caution" else "unreliable"
    sentences = {
        "min_n": "Figures with a sample size below {} are withheld.",
        "min_direct_n": "Direct estimates with a sample size below {} are withheld.",
        "reliability": f"Figures graded {grade} are withheld.",
    }
    return " ".join(sentences[name].format(value) for name, value in rule.items())


def forecast_periods(estimates: pd.DataFrame, fit: Fit) -> list[str]:
    """The table's periods that come after the model's data."""
    if time_column(estimates) is None or fit.model.timeline is None:
        return []
    periods, last = Periods.of(estimates), fit.model.timeline.moments[-1]
    return [name for name, at in zip(periods.names, periods.moments, strict=True) if at > last]


def method_notes(estimates: pd.DataFrame, fit: Fit | None) -> Notes:
    notes = [
        (k.capitalize(), estimates.attrs[k])
        for k in ("indicator", "weights", "inference")
        if k in estimates.attrs
    ]
    if fit is not None and (forecasts := forecast_periods(estimates, fit)):
        notes.append(("Forecasts", f"No data reach {', '.join(forecasts)}."))
    if rule := estimates.attrs.get("suppression"):
        notes.append(("Suppression", suppression_note(rule)))
    if estimates.attrs.get("benchmarked"):
        how = "Adjusted to agree with higher-level figures."
        if estimates.attrs.get("benchmark_source") == "survey":
            how += " They come from the same survey, so the intervals were moved, not narrowed."
        notes.append(("Benchmarking", how))
    if fit is not None:
        made = fit.provenance
        model, data = repr(fit.model).rsplit("\n", 1)
        packages = [f"{name} {version(name)}" for name in ("numpy", "pandas", "arviz", "formulaic")]
        notes += [
            ("Model", model),
            ("Data", data),
            ("Priors", fit.model.describe_priors()),
            ("Draws", fit.describe_draws()),
            ("Seed", str(made.seed)),
            ("Engine", f"{made.engine} ({made.engine_version})"),
            ("Fitted by", f"sae-stan {made.package_version}"),
            ("Written with", ", ".join([f"Python {platform.python_version()}", *packages])),
        ]
    return notes


def describe(estimates: pd.DataFrame, fit: Fit | None, verdict: Verdict) -> Notes:
    notes = [("Simulated", SIMULATED)] if estimates.attrs.get("simulated") else []
    if fit is not None:
        notes.append(("Verdict", f"{verdict.headline} {convergence_line(fit)}"))
    else:
        notes.append(("Verdict", f"{verdict.headline} Pass fit= to include the checks."))
    notes += [("Warning", note) for note in warnings_of([estimates], fit, verdict)]
    return notes + method_notes(estimates, fit) + column_notes(estimates)


def convergence_line(fit: Fit) -> str:
    return repr(fit.diagnostics()).split("\n- ")[0]


def warnings_of(tables: Sequence[pd.DataFrame], fit: Fit | None, verdict: Verdict) -> list[str]:
    """What failed, then the lesser warnings, each once."""
    notes = [note for table in tables for note in table.attrs.get("notes", ())]
    texts = [*map(without_record, verdict.advice), *(fit.notes if fit else ()), *notes]
    return list(dict.fromkeys(map(str, texts)))
