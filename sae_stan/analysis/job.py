"""Carrying out one indicator of an analysis, and knowing when it is already done."""

import hashlib
import json
import re
import threading
import time
from pathlib import Path
from typing import Any

import pandas as pd

from .._version import __version__
from ..data.columns import Table
from ..errors import DataError, EngineError, MissingExtraError, collect_notes
from ..estimation.comparison import beside_direct
from ..files.writing import replacing
from ..output.exports import export
from ..output.report import report
from .inputs import area_table, build_model, choose_indicator, direct_estimates, load_table
from .plan import Job

Outcome = dict[str, Any]
_RECORD = ".done.json"
_drawing = threading.Lock()  # matplotlib is not thread-safe


def fingerprint(job: Job, digests: dict[Any, str]) -> str:
    """Changes with the settings, the content of any input, or the version."""

    def content(value: Any) -> str:
        key = value if isinstance(value, Path) else id(value)
        if key not in digests:
            if isinstance(value, pd.DataFrame):
                rows = pd.util.hash_pandas_object(value).to_numpy().tobytes()
                about = f"{list(value.columns)}{value.dtypes.tolist()}{value.attrs}".encode()
                digests[key] = hashlib.sha256(rows + about).hexdigest()
            elif isinstance(value, Path):
                parts = sorted(value.rglob("*")) if value.is_dir() else [value]
                if value.suffix.lower() == ".shp":
                    parts = sorted(p for p in value.parent.iterdir() if p.stem == value.stem)
                digests[key] = "".join(_file_digest(part) for part in parts if part.is_file())
            else:
                return repr(value)
        return digests[key]

    text = json.dumps([__version__, job.title, job.settings], default=content, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def _record(job: Job) -> dict[str, Any]:
    try:
        return json.loads((job.folder / _RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def _write_record(job: Job, record: dict[str, Any]) -> None:
    with replacing(job.folder / _RECORD) as partial:
        partial.write_text(json.dumps(record), encoding="utf-8")


def finished_outcome(job: Job, mark: str) -> Outcome | None:
    record = _record(job)
    if record.get("fingerprint") == mark and all(
        (job.folder / f).exists() for f in record["files"]
    ):
        return record["outcome"] | {"reused": True}
    return None


def _groupings(by: Any, area: str) -> dict[str, list[str]]:
    """Each grouping's columns, by the stem of its files."""
    wanted = [area] if by is None else [by] if isinstance(by, str) else by
    if not isinstance(wanted, list | tuple):
        raise DataError(
            'In [estimates], by must be a list, such as ["county", ["region", "sex"], []].'
        )
    stems: dict[str, list[str]] = {}
    for entry in wanted or [[]]:
        columns = list(entry) if isinstance(entry, list | tuple) else [entry]
        suffix = re.sub(r"[^\w-]", "_", "-".join(map(str, columns))) or "all"
        stem = f"estimates-{suffix}" if stems else "estimates"
        stems[f"{stem}-{len(stems)}" if stem in stems else stem] = columns
    return stems


def _produce(job: Job, progress: bool, notes: list[str]) -> tuple[Outcome, list[str]]:
    settings = job.settings
    area, wanted, output = (
        settings["model"]["area"],
        settings.get("estimates", {}),
        settings.get("output", {}),
    )
    groupings, indicator = _groupings(wanted.get("by"), area), choose_indicator(wanted)
    labels = [area, *(str(c) for columns in groupings.values() for c in columns)]
    formats = output.get("formats", ["csv", "html"])
    files = [f"{stem}.{kind}" for stem in groupings for kind in ("csv", "xlsx") if kind in formats]
    files += [
        name for kind, name in [("html", "report.html"), ("fit", "fit.nc")] if kind in formats
    ]
    inputs = {section["file"].resolve() for section in settings.values() if "file" in section}
    if clashes := inputs & {(job.folder / name).resolve() for name in files}:
        raise DataError(
            f"The output would overwrite {clashes.pop()}. Choose another [output] folder."
        )

    table, population, direct = load_table(settings["data"], "data", labels), None, None
    if "population" in settings:
        population = load_table(settings["population"], "population", labels)
        for name in labels:
            Table.of(population, "population").column(name)
    if "direct" in settings:
        direct = direct_estimates(settings["direct"], table, area)
        if settings["model"]["family"] == "area":
            table = area_table(direct, population, area)
    model = build_model(settings, table)
    fit = model.fit(**{"seed": 1, **settings.get("fit", {})}, progress=progress)
    if "fit" in formats:
        fit.save(job.folder / "fit.nc")

    options = {
        k: v for k, v in wanted.items() if k not in ("by", "indicator", "line", "probability")
    }
    options |= {"size": settings.get("population", {}).get("size"), "indicator": indicator}
    tables = {stem: fit.estimates(population, by=by, **options) for stem, by in groupings.items()}
    if direct is None and settings["model"]["family"] == "area":
        direct = model.direct()
    if (
        groupings["estimates"] != [area]
        or indicator.name != "mean"
        or "category" in tables["estimates"]
    ):
        direct = None
    for stem, estimates in tables.items():
        estimates.attrs["notes"] = tuple(notes)
        paired = (
            estimates if direct is None or stem != "estimates" else beside_direct(estimates, direct)
        )
        for kind in {"csv", "xlsx"} & set(formats):
            export(paired, job.folder / f"{stem}.{kind}", fit=fit)
    first = tables.pop("estimates")
    if "html" in formats:
        shapes = settings.get("boundaries", {}) if len(groupings["estimates"]) == 1 else {}
        with _drawing:
            report(
                fit,
                job.folder / "report.html",
                first,
                direct=direct,
                boundaries=shapes.get("file"),
                boundary_area=shapes.get("area"),
                title=job.title,
                checks=output.get("checks", True),
                aggregates={
                    f"By {' and '.join(groupings[s]) or 'the whole'}": t for s, t in tables.items()
                },
            )
    verdict = fit.diagnostics()
    outcome = {
        "verdict": "converged" if verdict.ok else "not converged",
        "max_rhat": verdict.max_rhat,
        "min_ess": verdict.min_ess,
        "divergences": verdict.divergences,
        "estimates": len(first),
        "unreliable": int((first["reliability"] == "unreliable").sum()),
        "engine": fit.engine,
        "message": "\n".join(dict.fromkeys([*verdict.advice, *fit.notes, *notes])),
    }
    return outcome | ({"data": "simulated"} if first.attrs["simulated"] else {}), files


def failure(error: BaseException) -> Outcome:
    expected = isinstance(error, DataError | EngineError | MissingExtraError)
    message = str(error) if expected else f"{type(error).__name__}: {error}"
    return {
        "verdict": "bad input" if isinstance(error, DataError) else "failed",
        "message": message,
    }


def run_job(job: Job, mark: str, progress: bool = False) -> Outcome:
    """A failure is an outcome too, so that it cannot stop the other jobs."""
    start, earlier = time.perf_counter(), _record(job).get("files", [])
    try:
        if earlier:
            _write_record(job, {"files": earlier})
        with collect_notes(quiet=True) as notes:
            outcome, files = _produce(job, progress, notes)
        files += [name.replace(".csv", ".notes.csv") for name in files if name.endswith(".csv")]
        for stale in set(earlier) - set(files):
            (job.folder / Path(stale).name).unlink(missing_ok=True)
        outcome["seconds"] = round(time.perf_counter() - start, 1)
        _write_record(job, {"fingerprint": mark, "files": files, "outcome": outcome})
    except Exception as error:
        return failure(error)
    return outcome
