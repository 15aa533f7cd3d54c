"""Carrying out one indicator of an analysis."""

import re
import threading
import time
from collections.abc import Hashable
from concurrent.futures import CancelledError
from typing import Any

import pandas as pd

from .._warning_filters import steady_filters
from ..data.columns import Table
from ..data.formula import sides_of
from ..errors import DataError, EngineError, MissingExtraError, collect_notes, few, warn
from ..estimation.change import change
from ..estimation.comparison import beside_direct
from ..estimation.summary import label_columns, summarise
from ..estimation.time_tables import label_text, place_columns
from ..files.writing import make_folder
from ..fitting.cross_validation import CrossValidation, cross_validate
from ..fitting.fit import Fit
from ..output.description import joint_verdict
from ..output.exports import export, write_csv
from ..output.report import report
from .inputs import (
    area_table,
    build_model,
    check_direct_beside_model,
    choose_indicator,
    design_labels,
    direct_estimates,
    load_table,
    with_ordered_periods,
)
from .plan import Job, Settings
from .record import Outcome, digests_of, read_record, remove_stale, write_record

_ENDINGS = {"csv": (".csv", ".notes.csv"), "xlsx": (".xlsx",)}
_SINGLE_FILES = {"html": "report.html", "fit": "fit.nc"}
_HELD_OUT = "cross-validation.csv"
_drawing = threading.Lock()  # matplotlib is not thread-safe


def _groupings(by: Any, area: str) -> dict[str, list[str]]:
    """Each grouping's columns, by the stem of its files."""
    wanted = [area] if by is None else [by] if isinstance(by, str) else by
    misshapen = DataError(
        'In [estimates], by must be a list, such as ["county", ["region", "sex"], []].'
    )
    if not isinstance(wanted, list | tuple):
        raise misshapen
    stems: dict[str, list[str]] = {}
    for entry in wanted or [[]]:
        columns = list(entry) if isinstance(entry, list | tuple) else [entry]
        if not all(isinstance(column, Hashable) for column in columns):
            raise misshapen
        suffix = re.sub(r"[^\w-]", "_", "-".join(map(str, columns))) or "all"
        stem = f"estimates-{suffix}" if stems else "estimates"
        while stem.casefold() in map(str.casefold, stems):
            stem = f"{stem}-{len(stems)}"
        stems[stem] = columns
    return stems


def _formats(job: Job) -> list[str]:
    return job.settings.get("output", {}).get("formats", ["csv", "html"])


def output_names(job: Job) -> list[str]:
    """The files that the job writes in its folder, apart from its record."""
    stems = _groupings(job.settings.get("estimates", {}).get("by"), job.settings["model"]["area"])
    endings = [ending for kind in _formats(job) for ending in _ENDINGS.get(kind, ())]
    singles = [name for kind, name in _SINGLE_FILES.items() if kind in _formats(job)]
    if "cross_validation" in job.settings:
        singles.append(_HELD_OUT)
    if "change" in job.settings.get("estimates", {}):
        stems |= {_change_stem(stem): by for stem, by in stems.items()}
    return [stem + ending for stem in stems for ending in endings] + singles


def _change_stem(stem: str) -> str:
    return stem.replace("estimates", "changes", 1)


def _change_table(fit: Fit, population: Any, periods: Any, options: Settings) -> pd.DataFrame:
    summary = {k: v for k, v in options.items() if k in ("level", "reliability", "mcse")}
    drawing = {k: v for k, v in options.items() if k not in ("reliability", "grading", "mcse")}
    draws = fit.area_draws(population, **drawing)
    return summarise(change(draws, *map(label_text, periods)), **summary)


def _streamed_census(settings: dict[str, Settings]) -> Any:
    """The path of a population that is to be read a few areas at a time."""
    section = settings.get("population", {})
    if not section.get("stream"):
        return None
    others = sorted(set(section) - {"file", "size", "weights", "stream"})
    if others or "validation" in settings or settings["model"]["family"] == "area":
        raise DataError(
            "In [population], stream = true takes only file, size and weights, and goes with "
            "neither [validation] nor an area-level model. Leave out one or the other."
        )
    return section["file"]


def _direct_indicator(settings: dict[str, Settings]) -> Any:
    """What the direct estimates are of: the model's indicators where they can be, or the mean."""
    chosen = choose_indicator(settings.get("estimates", {}))
    if settings["model"]["family"] != "nested-error" or settings["direct"].get("smooth"):
        return None
    modelled = sides_of(str(settings["model"]["formula"]))[0].strip("`")
    if settings["direct"]["response"] != modelled:
        return None
    if not isinstance(chosen, list):
        return None if chosen.is_custom or chosen.name == "total" else chosen
    return [each for each in chosen if not each.is_custom and each.name != "total"] or None


def _load_inputs(settings: dict[str, Settings], labels: list[str]) -> tuple[Any, Any, Any]:
    """The model's table, the population and the direct estimates. The last two may be None."""
    model, when = settings["model"], settings["model"].get("time")
    # Periods such as 2010.5 are numbers, and a population need not name any.
    labels = [name for name in labels if name != when]
    as_text = [name for name in dict.fromkeys([*labels, *design_labels(settings)]) if name != when]
    table = with_ordered_periods(load_table(settings["data"], "data", as_text), model, "data")
    population, direct = None, None
    streamed = _streamed_census(settings)
    if "population" in settings and streamed is None:
        population = load_table(settings["population"], "population", as_text)
        population = with_ordered_periods(population, model, "population")
        for name in labels:
            Table.of(population, "population").column(name)
    if "direct" in settings:
        check_direct_beside_model(settings["direct"], model)
        indicator = _direct_indicator(settings)
        direct = direct_estimates(
            settings["direct"], table, model["area"], population, when, indicator
        )
        if model["family"] == "area":
            table = area_table(direct, population, when)
    return table, population if streamed is None else streamed, direct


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
    groupings, indicator = _groupings(wanted.get("by"), area), choose_indicator(wanted)
    labels = [area, *(str(c) for columns in groupings.values() for c in columns)]
    formats, checks = _formats(job), output.get("checks", True)

    higher = settings.get("validation", {}).get("higher")
    table, population, direct = _load_inputs(settings, list(filter(None, [*labels, higher])))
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
    if isinstance(indicator, list) or _streamed_census(settings):
        found = fit.estimates(population, by=list(groupings.values()), **options, progress=progress)
    else:
        # One pass would need each surveyed unit's crossed group, which 0.1.0's files did not.
        found = [fit.estimates(population, by=by, **options) for by in groupings.values()]
    tables = dict(zip(groupings, found, strict=True))
    if direct is None and settings["model"]["family"] == "area":
        direct = model.direct()
    if direct is not None and (
        set(label_columns(tables["estimates"])) != set(label_columns(direct))
        or not (str(indicator) == "mean" or ("direct" in settings and _direct_indicator(settings)))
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
        name = _change_stem(stem)
        tables[name] = _change_table(fit, population, wanted["change"], options | {"by": by})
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
