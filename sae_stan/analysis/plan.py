"""An analysis file, checked and expanded into one job for each indicator."""

import inspect
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from .._types import PathLike
from ..data.frames import as_pandas
from ..errors import DataError, check_choice, suggestion
from ..estimation.suppression import check_rule
from ..files.locations import as_path, parts_of, real_path
from ..files.reading import read_table
from ..models.registry import FAMILIES
from ..priors import Priors
from ..survey.direct import direct

Settings = dict[str, Any]
FORMATS = ("csv", "xlsx", "html", "fit")


def _options(function: Any, *but: str) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name not in but]


_READING = _options(read_table, "path")
_TABLE = ["file", "table", "compute", "simulated", *_READING]
_SECTIONS = {
    "data": _TABLE,
    "population": [*_TABLE, "size", "weights", "stream"],
    "boundaries": ["file", "area", "names"],
    "area_names": ["file", "table", *_READING],
    "neighbours": ["file", "contiguity", "tolerance", "links"],
    "direct": [*_options(direct, "survey", "indicator"), "smooth"],
    "model": [],  # by family
    "fit": ["seed", "chains", "draws", "engine", "retry"],
    "estimates": [
        "by",
        "inference",
        "indicator",
        "line",
        "relative",
        "probability",
        "level",
        "reliability",
        "grading",
        "mcse",
        "draws",
        "change",
        "ranks",
        "exceeds",
    ],
    "suppression": ["min_n", "min_direct_n", "reliability"],
    "validation": ["higher"],
    "cross_validation": ["folds", "seed", "chains", "draws", "level"],
    "output": ["folder", "formats", "checks", "fit_columns"],
}
_NAMES = (str, list, tuple)
_KINDS: dict[str, Any] = {
    **dict.fromkeys(["file", "folder", "catalog"], (str, os.PathLike)),
    **dict.fromkeys(["simulated", "retry", "checks", "labels", "stream"], bool),
    **dict.fromkeys(
        ["formats", "links", "text", "missing", "order", "quantiles", "columns"], (list, tuple)
    ),
    **dict.fromkeys(["area", "size", "encoding", "sheet", "weights", "household"], str),
    **dict.fromkeys(["strata", "trials", "exposure", "replicate_method", "higher", "names"], str),
    **dict.fromkeys(["psu", "fpc", "replicates", "fit_columns"], _NAMES),
    **dict.fromkeys(["time", "temporal", "interaction", "likelihood", "transform"], str),
    **dict.fromkeys(["sampling_correlation", "periods", "change"], (list, tuple)),
    "covariate_se": Mapping,
    "smooth": (bool, str),
    "compute": Mapping,
    "table": pd.DataFrame,
}
_KIND_WORDS = {
    bool: "true or false",
    (bool, str): "true or false, or a formula of covariates",
    Mapping: "a table",
    pd.DataFrame: "a pandas, polars or pyarrow table",
    (list, tuple): "a list",
    _NAMES: "text in quotes, or a list of such",
}
_OPTIONAL = (  # which an analysis written in Python may set to None
    *("strata", "psu", "fpc", "transform", "covariate_se"),
    *("time", "temporal", "interaction", "sampling_correlation"),
)
_FLAT_LISTS = [
    *[("model", key) for key in ("order", "quantiles", "psu", "periods", "sampling_correlation")],
    *[("direct", key) for key in ("area", "psu", "fpc", "replicates", "replicate_scale")],
    *[("estimates", key) for key in ("reliability", "change")],
]
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


@dataclass(frozen=True)
class Job:
    name: str
    title: str
    folder: Path
    settings: dict[str, Settings]  # by section
    inputs: tuple[Path, ...] = ()  # every file that any job of the analysis reads


def _check_keys(given: Any, known: Iterable[str], where: str) -> None:
    if not isinstance(given, Mapping):
        raise DataError(f"{where} must be a section of keys and values, not {given!r}.")
    known = list(known)
    kinds = _KINDS | ({"area": _NAMES} if where.startswith("[direct]") else {})
    for key, value in given.items():
        if key not in known:
            raise DataError(f"{where} has the unknown key {key!r}. {suggestion(key, known)}")
        if value is None and key in _OPTIONAL:
            continue
        if key in kinds and not isinstance(value, kinds[key]):
            kind = _KIND_WORDS.get(kinds[key], "text in quotes")
            raise DataError(f"In {where}, {key} must be {kind}, not {value!r}.")


def _check_plain_values(settings: dict[str, Settings], owner: str) -> None:
    """Refuse lists and tables where labels or numbers belong."""
    for section, key in _FLAT_LISTS:
        value = settings.get(section, {}).get(key)
        if isinstance(value, list | tuple) and (not value or any(map(_is_nested, value))):
            raise DataError(
                f"In [{section}]{owner}, {key} must list single values, not {value!r}. "
                "Correct it, or leave it out."
            )
    if _is_nested(success := settings["model"].get("success")):
        raise DataError(
            f"In [model]{owner}, success must be one value, not {success!r}. To join several, "
            "make a column with compute, such as \"(job == 'a') | (job == 'b')\"."
        )


def _check_time(settings: dict[str, Settings], owner: str) -> None:
    model, change = settings["model"], settings.get("estimates", {}).get("change")
    time, groups = model.get("time"), settings.get("direct", {}).get("area")
    if time is None and (change is not None or "periods" in model):
        key = "periods" if change is None else "change in [estimates]"
        raise DataError(f"{key} needs time, the column of periods, in [model]{owner}. Add it.")
    if change is not None and (len(change) != 2 or change[0] == change[1]):
        raise DataError(
            f"In [estimates]{owner}, change must be two periods, as in change = [2010, 2013]."
        )
    if time and groups and time not in ([groups] if isinstance(groups, str) else groups):
        raise DataError(
            f"The model is by {time!r}, and area in [direct]{owner} would pool its periods. Add "
            f"{time!r} to it, or leave it out."
        )


def _check_publishing(settings: dict[str, Settings], owner: str) -> None:
    """These act only after the fit, which may take long."""
    wanted, rule = settings.get("estimates", {}), settings.get("suppression")
    if "ranks" in wanted:
        check_choice("ranks", wanted["ranks"], ["ascending", "descending"])
    if wanted.get("exceeds", "whole") != "whole":
        if isinstance(wanted["exceeds"], bool) or not isinstance(wanted["exceeds"], Real):
            raise DataError(f'In [estimates]{owner}, exceeds must be a number or "whole".')
        listed = [wanted.get(key) for key in ("indicator", "line", "relative", "probability")]
        if any(isinstance(each, list | tuple) and len(each) > 1 for each in listed):
            raise DataError(
                f"In [estimates]{owner}, one number in exceeds cannot serve several indicators. "
                'Use "whole", or give that indicator an [[indicators]] section of its own.'
            )
    if rule is not None:
        check_rule(rule)


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | Mapping)


def _require(settings: Mapping[str, Any], key: str, where: str) -> None:
    if key not in settings:
        raise DataError(f"{where} needs {key}. Add it.")


def _check_model(model: Settings, where: str) -> None:
    if "family" not in model:
        raise DataError(f"{where} needs family. {suggestion('family', FAMILIES)}")
    check_choice("family", model["family"], FAMILIES)
    options = _options(FAMILIES[model["family"]], "data", "neighbours")
    _check_keys(model, ["family", *options, *["periods"] * ("time" in options)], where)
    if not all(isinstance(name, str) for name in (model.get("covariate_se") or {}).values()):
        raise DataError(
            f"In {where}, covariate_se names each covariate's column of standard errors, as in "
            'covariate_se = { obesity = "obesity_se" }.'
        )
    _require(model, options[0], where)
    _require(model, "area", where)
    if isinstance(model.get("priors"), Mapping):
        _check_keys(model["priors"], [field.name for field in fields(Priors)], f"priors of {where}")


def _overlaid(layers: list[Any], known: list[str], where: str) -> Settings:
    """A section's keys, with an indicator's own in place of the common ones."""
    merged: Settings = {}
    for layer in layers:
        if isinstance(layer, Mapping) and "table" in layer:
            layer = {**layer, "table": as_pandas(layer["table"])}
        _check_keys(layer, known or layer, where)
        if "table" in layer and "file" in layer:
            raise DataError(f"{where} has both file and table. Keep one.")
        replaced = ["file", *_READING] if "table" in layer else ["table"] if "file" in layer else []
        merged = {key: value for key, value in merged.items() if key not in replaced} | dict(layer)
    if "table" in merged and (unused := [key for key in merged if key in _READING]):
        raise DataError(
            f"In {where}, {unused[0]} is for reading a file and would do nothing to a table. "
            "Give file in place of table, or pass it to sae.read_table when you read the table."
        )
    return merged


def _merged(
    common: Mapping[str, Any], own: Mapping[str, Any], base: Path, owner: str
) -> dict[str, Settings]:
    settings = {}
    for section, known in _SECTIONS.items():
        if section not in common and section not in own:
            continue
        where = f"[{section}]{owner}"
        merged = _overlaid([common.get(section, {}), own.get(section, {})], known, where)
        for key in {"file", "catalog"} & set(merged):
            merged[key] = base / as_path(merged[key])
            if not os.path.exists(merged[key]):  # noqa: PTH110 (Path.exists can raise)
                raise DataError(f"{where}: there is no file {merged[key]}. Paths start at {base}.")
        if section in ("data", "population", "boundaries", "area_names") and "table" not in merged:
            _require(merged, "file", where)
        settings[section] = merged
    for section in ("data", "model"):
        if section not in settings:
            raise DataError(f"The analysis needs a [{section}] section{owner}. Add one.")
    _check_model(settings["model"], f"[model]{owner}")
    _check_plain_values(settings, owner)
    _check_time(settings, owner)
    _check_publishing(settings, owner)
    if "direct" in settings:
        _require(settings["direct"], "response", f"[direct]{owner}")
    for name in settings.get("output", {}).get("formats", ()):
        check_choice("formats", name, FORMATS)
    return settings


def _read_toml(path: Path) -> Settings:
    try:
        raw = path.read_bytes()
        return tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise DataError(f"{path} is not UTF-8. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        hint = "Text needs quotes, and Windows paths need 'single' ones."
        raise DataError(f"{path} is not valid TOML: {error}. {hint}") from None


def _files_read(settings: dict[str, Settings]) -> list[Path]:
    sections = settings.values()
    named = [section[key] for section in sections for key in ("file", "catalog") if key in section]
    return [part for path in named for part in parts_of(path)]


def plan_jobs(
    analysis: PathLike | Mapping[str, Any], out: PathLike | None
) -> tuple[Path, list[Job]]:
    """The output folder and the jobs."""
    if isinstance(analysis, Mapping):
        common, base, inputs = dict(analysis), Path.cwd(), []
    else:
        file = real_path(as_path(analysis))
        common, base, inputs = _read_toml(file), file.parent, [file]
    _check_keys(common, ["title", "indicators", *_SECTIONS], "The analysis")
    _check_keys(common.get("output", {}), _SECTIONS["output"], "[output]")
    own_folder = base / as_path(common.get("output", {}).get("folder", "results"))
    folder = real_path(as_path(out)) if out else own_folder
    jobs = _expand(common, base, folder)
    inputs += [path for job in jobs for path in _files_read(job.settings)]
    distinct = tuple(dict.fromkeys(inputs))
    return folder, [replace(job, inputs=distinct) for job in jobs]


def _expand(common: Settings, base: Path, folder: Path) -> list[Job]:
    title = str(common.get("title", "Small area estimates"))
    if "indicators" not in common:
        return [Job("estimates", title, folder, _merged(common, {}, base, ""))]

    if not isinstance(common["indicators"], list | tuple) or not common["indicators"]:
        raise DataError("Begin each indicator with [[indicators]], in double brackets.")
    jobs: dict[str, Job] = {}
    for own in common["indicators"]:
        _check_keys(own, ["name", "title", *_SECTIONS], "[[indicators]]")
        _require(own, "name", "Each of [[indicators]]")
        name = own["name"]
        if not isinstance(name, str) or not re.fullmatch(r"\w([\w -]{0,80}\w)?", name):
            raise DataError(
                f"The indicator name {name!r} names a folder. Use up to 80 letters, digits, - "
                "and _ in quotes, beginning and ending with a letter or digit."
            )
        if _WINDOWS_DEVICE.fullmatch(name):
            raise DataError(
                f"The indicator name {name!r} names a folder, and Windows keeps it for a device. "
                f"Use another, such as '{name}_1'."
            )
        if name.casefold() in jobs:
            raise DataError(f"Two indicators are named {name!r}. Rename one.")
        settings = _merged(common, own, base, f" of {name!r}")
        if "folder" in own.get("output", {}):
            raise DataError(
                f"The indicator {name!r} sets its own folder. Set one for all, in [output]."
            )
        jobs[name.casefold()] = Job(
            name, str(own.get("title", f"{title}: {name}")), folder / name, settings
        )
    return list(jobs.values())
