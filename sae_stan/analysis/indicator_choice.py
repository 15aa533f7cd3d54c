"""From the [estimates] section to the indicators of the model and of the direct estimates."""

from typing import Any

from .. import indicators
from ..data.formula import sides_of
from ..errors import DataError, check_choice
from .plan import Settings


def _indicator(name: Any, section: Settings) -> list[indicators.Indicator]:
    if callable(name):
        return [indicators.as_indicator(name)]
    check_choice("indicator", name, [n for n in indicators.__all__ if n != "Indicator"])
    needs = "line" if name.startswith("poverty") else "probability" if name == "quantile" else None
    if needs is None:
        return [getattr(indicators, name)]
    if needs == "line" and "relative" in section:
        return [getattr(indicators, name)(section.get("line"), relative=section["relative"])]
    if needs not in section:
        raise DataError(f"In [estimates], the indicator {name!r} needs {needs}. Add it.")
    values = section[needs] if isinstance(section[needs], list | tuple) else [section[needs]]
    return list(map(getattr(indicators, name), values))


def choose_indicator(section: Settings) -> indicators.Indicator | list[indicators.Indicator]:
    """A list, if several names, lines or probabilities are listed."""
    given = section.get("indicator", "mean")
    names = given if isinstance(given, list | tuple) else [given]
    chosen = [each for name in names for each in _indicator(name, section)]
    return chosen if names is given or len(chosen) != 1 else chosen[0]


def direct_indicator(settings: dict[str, Settings]) -> Any:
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
