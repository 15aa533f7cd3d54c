"""Bringing a fit that an earlier release saved up to the present format."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .fit_file import FORMAT_VERSION, SavedFit

# Arguments that format 1 lacks, at the values that give the model which it fitted.
_NO_DESIGN = {"strata": None, "psu": None, "weighting": "likelihood"}
_NO_TIME = dict.fromkeys(["time", "temporal", "interaction"])
_NORMAL = dict.fromkeys(["transform", "covariate_se", "sampling_correlation"])
_IMPLIED_BY_FORMAT_1: dict[str, dict[str, Any]] = {
    "AreaModel": _NO_TIME | _NORMAL | {"likelihood": "normal"},
    "CountModel": _NO_DESIGN | _NO_TIME | {"exposure": None, "inflated": None},
    "BinaryModel": _NO_DESIGN | _NO_TIME | {"trials": None},
    "MQuantileModel": _NO_DESIGN | {"bias_correction": False},
    "MultinomialModel": _NO_DESIGN,
    "DirichletModel": _NO_DESIGN,
    "NestedErrorModel": _NO_DESIGN | {"effects": "iid", "neighbours": None, "zeros": None},
}
_OLD_WEIGHTS = (
    "This fit was saved by sae-stan 0.1.0, whose weights acted only on the likelihood within "
    "areas. If the design is informative its estimates are biased. Build the model anew and fit "
    "it again."
)


def _from_format_1(saved: SavedFit) -> SavedFit:
    arguments = saved.arguments | _IMPLIED_BY_FORMAT_1.get(saved.model, {})
    provenance = saved.provenance | {"stream_seed": saved.provenance["seed"]}
    if arguments.get("weights") is not None:
        provenance["notes"] = [*provenance["notes"], _OLD_WEIGHTS]
    return replace(saved, arguments=arguments, provenance=provenance, format_version=2)


_STEPS: dict[int, Callable[[SavedFit], SavedFit]] = {1: _from_format_1}


def migrated(saved: SavedFit) -> SavedFit:
    while saved.format_version < FORMAT_VERSION:
        saved = _STEPS[saved.format_version](saved)
    return saved
