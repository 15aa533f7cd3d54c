"""Carrying out one indicator of an analysis."""

import threading
import time
from concurrent.futures import CancelledError
from typing import Any

import pandas as pd

from .._warning_filters import steady_filters
from ..errors import DataError, EngineError, MissingExtraError, collect_notes, few, warn
from ..estimation.comparison import beside_direct
from ..estimation.summary import label_columns
from ..estimation.suppression import least_direct
from ..estimation.time_tables import place_columns
from ..files.writing import make_folder
from ..fitting.cross_validation import CrossValidation, cross_validate
from ..fitting.fit import Fit
from ..output.description import joint_verdict
from ..output.exports import export, write_csv
from ..output.report import report
from .indicator_choice import direct_indicator
from .inputs import build_model, load_table
from .loading import load_inputs
from .plan import Job, Settings
from .record import Outcome, digests_of, read_record, remove_stale, write_record
from .tables import change_stem, groupings_by_stem, make_tables, prediction_options, table_stems

_ENDINGS = {"csv": (".csv", ".notes.csv"), "xlsx": (".xlsx",)}
_SINGLE_FILES = {"html": "report.html", "fit": "fit.nc"}
_HELD_OUT = "cross-validation.csv"
_drawing = threading.Lock()  # matplotlib is not thread-safe


def _formats(job: Job) -> list[str]:
    return job.settings.get("output", {}).get("formats", ["csv", "html"])


def output_names(job: Job) -> list[str]:
    """The files that the job writes in its folder, apart from its record."""
    endings = [ending for kind in _formats(job) for ending in _ENDINGS.get(kind, ())]
    singles = [name for kind, name in _SINGLE_FILES.items() if kind in _formats(job)]
    if "cross_validation" in job.settings:
        singles.append(_HELD_OUT)
    return [stem + ending for stem in table_stems(job.settings) for ending in endings] + singles


def _cross_validate(job: Job, fit: Fit, progress: bool) -> CrossValidation | None:
    if "cross_validation" not in job.settings:
        return None
    sampling = {k: v for k, v in job.settings.get("fit", {}).items() if k != "retry"}
    options = {"seed": fit.seed, **sampling, **job.settings["cross_validation"]}
    result = cross_validate(fit.model, **options, progress=progress)
    table, rule = result.table, job.settings.get("suppression", {})
    if least := least_direct(rule):
        table = table.assign(**table[["observed", "z"]].where(table["n"] >= least))
    write_csv(table, job.folder / _HELD_OUT)
    if result.unconverged:
        warn(f"The cross-validation's folds {few(result.unconverged)} did not converge.")
    return result


def _direct_beside(
    estimates: pd.DataFrame, direct: pd.DataFrame | None, fit: Fit, settings: dict[str, Settings]
) -> pd.DataFrame | None:
    """The direct estimates, if they are of the same thing and the same groups as the model's."""
    options = prediction_options(settings)
    if direct is None and settings["model"]["family"] == "area":
        direct = fit.model.direct()
    if direct is None or "category" in estimates:
        return None
    is_mean = str(options["indicator"]) == "mean"
    if not (is_mean or ("direct" in settings and direct_indicator(settings))):
        return None
    if set(label_columns(estimates)) != set(label_columns(direct)):
        return None
    if options["weights"]:
        warn(f"The direct estimates count by {options['weights']!r} only if their own weights do.")
    return direct


def _write_report(
    job: Job, fit: Fit, tables: dict[str, pd.DataFrame], names: Any, **shown: Any
) -> None:
    captions = {}
    for stem, by in groupings_by_stem(job.settings).items():
        captions[stem] = f"By {' and '.join(by) or 'the whole'}"
        if (changes := tables.get(change_stem(stem))) is not None:
            captions[change_stem(stem)] = f"{captions[stem]}: {changes.attrs['indicator']}"
    others = dict(tables)
    first = others.pop("estimates")
    shown |= {name: others.pop(name, None) for name in ("changes", "ranks", "exceedance")}
    shapes = job.settings.get("boundaries", {}) if len(place_columns(first)) == 1 else {}
    with _drawing:
        report(
            fit,
            job.folder / "report.html",
            first,
            boundaries=shapes.get("file"),
            boundary_area=shapes.get("area"),
            names=shapes.get("names") if names is None else names,
            title=job.title,
            aggregates={captions[stem]: table for stem, table in others.items()},
            **shown,
        )


def _produce(job: Job, progress: bool, notes: list[str]) -> Outcome:
    settings, output = job.settings, job.settings.get("output", {})
    groupings, options = groupings_by_stem(settings), prediction_options(settings)
    labels = [settings["model"]["area"], *(str(c) for by in groupings.values() for c in by)]
    formats, checks = _formats(job), output.get("checks", True)

    higher = settings.get("validation", {}).get("higher")
    table, population, direct = load_inputs(settings, list(filter(None, [*labels, higher])))
    section = settings.get("area_names")
    names = None if section is None else load_table(section, "table of names", labels)
    model = build_model(settings, table)
    fit = model.fit(**{"seed": 1, **settings.get("fit", {})}, progress=progress)
    if "fit" in formats:
        fit.save(job.folder / "fit.nc", columns=output.get("fit_columns", "all"))

    tables = make_tables(fit, population, settings, progress)
    first = tables["estimates"]
    direct, validation = _direct_beside(first, direct, fit, settings), None
    if "validation" in settings:
        own, by = direct if model.survey is not None else None, groupings["estimates"]
        validation = fit.validate(population, by=by, direct=own, higher=higher, **options)
    verdict = joint_verdict(fit, list(tables.values()), checks, validation)
    judged: Settings = {"checks": checks, "validation": validation}
    for stem, estimates in tables.items():
        estimates.attrs["notes"] = tuple(notes)
        if direct is not None and stem == "estimates":
            estimates = beside_direct(estimates, direct)
        for kind in {"csv", "xlsx"} & set(formats):
            export(estimates, job.folder / f"{stem}.{kind}", fit=fit, **judged)
    held_out = _cross_validate(job, fit, progress)
    if "html" in formats:
        _write_report(job, fit, tables, names, direct=direct, cross_validation=held_out, **judged)
    diagnostics, limits = fit.diagnostics(), validation.notes if validation else ()
    outcome = {
        "verdict": "converged" if diagnostics.ok else "not converged",
        "overall": verdict.outcome,
        "max_rhat": diagnostics.max_rhat,
        "min_ess": diagnostics.min_ess,
        "divergences": diagnostics.divergences,
        "estimates": len(first),
        "unreliable": int((first["reliability"] == "unreliable").sum()),
        "engine": fit.engine,
        "message": "\n".join(dict.fromkeys([*verdict.advice, *fit.notes, *notes, *limits])),
    }
    return outcome | ({"data": "simulated"} if first.attrs["simulated"] else {})


def failure(error: BaseException) -> Outcome:
    if isinstance(error, DataError | EngineError | MissingExtraError):
        message = str(error)
    elif isinstance(error, CancelledError):
        message = "It was cancelled before it finished. Run again to do what is left."
    else:
        message = f"{type(error).__name__}: {error}"
    return {
        "verdict": "bad input" if isinstance(error, DataError) else "failed",
        "overall": "failed",
        "message": message,
    }


def run_job(job: Job, mark: str, progress: bool = False) -> Outcome:
    """A failure is an outcome too, so that it cannot stop the other jobs."""
    start = time.perf_counter()
    try:
        names, earlier = output_names(job), read_record(job.folder).get("files", {})
        make_folder(job.folder)
        if earlier:
            write_record(job.folder, files=earlier)
        with steady_filters(), collect_notes(quiet=True) as notes:
            outcome = _produce(job, progress, notes)
        with collect_notes(quiet=True) as leftovers:
            remove_stale(job, {name: earlier[name] for name in earlier if name not in names})
        outcome["seconds"] = round(time.perf_counter() - start, 1)
        files = digests_of(job.folder, names)
        write_record(job.folder, fingerprint=mark, files=files, outcome=outcome)
    except Exception as error:
        return failure(error)
    return outcome | {"message": "\n".join(filter(None, [outcome["message"], *leftovers]))}
