"""Carrying out one indicator of an analysis."""

import threading
import time
from concurrent.futures import CancelledError

from .._warning_filters import steady_filters
from ..errors import DataError, EngineError, MissingExtraError, collect_notes, few, warn
from ..estimation.comparison import beside_direct
from ..estimation.summary import label_columns
from ..estimation.time_tables import place_columns
from ..files.writing import make_folder
from ..fitting.cross_validation import CrossValidation, cross_validate
from ..fitting.fit import Fit
from ..output.description import joint_verdict
from ..output.exports import export, write_csv
from ..output.report import report
from .inputs import (
    build_model,
    choose_indicator,
)
from .loading import direct_indicator, load_inputs, streamed_census
from .plan import Job
from .record import Outcome, digests_of, read_record, remove_stale, write_record
from .tables import change_stem, change_table, groupings_by_stem

_ENDINGS = {"csv": (".csv", ".notes.csv"), "xlsx": (".xlsx",)}
_SINGLE_FILES = {"html": "report.html", "fit": "fit.nc"}
_HELD_OUT = "cross-validation.csv"
_drawing = threading.Lock()  # matplotlib is not thread-safe


def _formats(job: Job) -> list[str]:
    return job.settings.get("output", {}).get("formats", ["csv", "html"])


def output_names(job: Job) -> list[str]:
    """The files that the job writes in its folder, apart from its record."""
    stems = groupings_by_stem(
        job.settings.get("estimates", {}).get("by"), job.settings["model"]["area"]
    )
    endings = [ending for kind in _formats(job) for ending in _ENDINGS.get(kind, ())]
    singles = [name for kind, name in _SINGLE_FILES.items() if kind in _formats(job)]
    if "cross_validation" in job.settings:
        singles.append(_HELD_OUT)
    if "change" in job.settings.get("estimates", {}):
        stems |= {change_stem(stem): by for stem, by in stems.items()}
    return [stem + ending for stem in stems for ending in endings] + singles


def _cross_validate(job: Job, fit: Fit, progress: bool) -> CrossValidation | None:
    if "cross_validation" not in job.settings:
        return None
    sampling = {k: v for k, v in job.settings.get("fit", {}).items() if k != "retry"}
    options = {"seed": fit.seed, **sampling, **job.settings["cross_validation"]}
    result = cross_validate(fit.model, **options, progress=progress)
    write_csv(result.table, job.folder / _HELD_OUT)
    if result.unconverged:
        warn(f"The cross-validation's folds {few(result.unconverged)} did not converge.")
    return result


def _produce(job: Job, progress: bool, notes: list[str]) -> Outcome:
    settings = job.settings
    area, wanted, output = (
        settings["model"]["area"],
        settings.get("estimates", {}),
        settings.get("output", {}),
    )
    groupings, indicator = groupings_by_stem(wanted.get("by"), area), choose_indicator(wanted)
    labels = [area, *(str(c) for columns in groupings.values() for c in columns)]
    formats, checks = _formats(job), output.get("checks", True)

    higher = settings.get("validation", {}).get("higher")
    table, population, direct = load_inputs(settings, list(filter(None, [*labels, higher])))
    model = build_model(settings, table)
    fit = model.fit(**{"seed": 1, **settings.get("fit", {})}, progress=progress)
    if "fit" in formats:
        fit.save(job.folder / "fit.nc")

    options = {
        k: v
        for k, v in wanted.items()
        if k not in ("by", "indicator", "line", "relative", "probability", "change")
    }
    options |= {"size": settings.get("population", {}).get("size"), "indicator": indicator}
    options["weights"] = settings.get("population", {}).get("weights")
    if isinstance(indicator, list) or streamed_census(settings):
        found = fit.estimates(population, by=list(groupings.values()), **options, progress=progress)
    else:
        # One pass would need each surveyed unit's crossed group, which 0.1.0's files did not.
        found = [fit.estimates(population, by=by, **options) for by in groupings.values()]
    tables = dict(zip(groupings, found, strict=True))
    if direct is None and settings["model"]["family"] == "area":
        direct = model.direct()
    if direct is not None and (
        set(label_columns(tables["estimates"])) != set(label_columns(direct))
        or not (str(indicator) == "mean" or ("direct" in settings and direct_indicator(settings)))
        or "category" in tables["estimates"]
    ):
        direct = None
    if direct is not None and options["weights"]:
        warn(f"The direct estimates count by {options['weights']!r} only if their own weights do.")
    validation = None
    if "validation" in settings:
        own = direct if model.survey is not None else None
        by = groupings["estimates"]
        validation = fit.validate(population, by=by, direct=own, higher=higher, **options)
    captions = {stem: f"By {' and '.join(by) or 'the whole'}" for stem, by in groupings.items()}
    for stem, by in groupings.items() if "change" in wanted else ():
        name = change_stem(stem)
        tables[name] = change_table(fit, population, wanted["change"], options | {"by": by})
        captions[name] = f"{captions[stem]}: {tables[name].attrs['indicator']}"
    verdict = joint_verdict(fit, list(tables.values()), checks, validation)
    for stem, estimates in tables.items():
        estimates.attrs["notes"] = tuple(notes)
        paired = (
            estimates if direct is None or stem != "estimates" else beside_direct(estimates, direct)
        )
        for kind in {"csv", "xlsx"} & set(formats):
            export(
                paired, job.folder / f"{stem}.{kind}", fit=fit, checks=checks, validation=validation
            )
    first, held_out = tables.pop("estimates"), _cross_validate(job, fit, progress)
    if "html" in formats:
        shapes = settings.get("boundaries", {}) if len(place_columns(first)) == 1 else {}
        with _drawing:
            report(
                fit,
                job.folder / "report.html",
                first,
                direct=direct,
                boundaries=shapes.get("file"),
                boundary_area=shapes.get("area"),
                title=job.title,
                checks=checks,
                validation=validation,
                cross_validation=held_out,
                changes=tables.pop("changes", None),
                aggregates={captions[stem]: table for stem, table in tables.items()},
            )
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
