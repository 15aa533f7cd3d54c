"""Bringing together the survey, the population and the direct estimates of one job."""

from typing import Any

from ..data.columns import Table
from ..errors import DataError
from .direct_tables import area_table, check_direct_beside_model, direct_estimates
from .indicator_choice import direct_indicator
from .inputs import design_labels, load_table, with_ordered_periods
from .plan import Settings


def streamed_census(settings: dict[str, Settings]) -> Any:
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


def load_inputs(settings: dict[str, Settings], labels: list[str]) -> tuple[Any, Any, Any]:
    """The model's table, the population and the direct estimates. The last two may be None."""
    model, when = settings["model"], settings["model"].get("time")
    # Periods such as 2010.5 are numbers, and a population need not name any.
    labels = [name for name in labels if name != when]
    as_text = [name for name in dict.fromkeys([*labels, *design_labels(settings)]) if name != when]
    table = with_ordered_periods(load_table(settings["data"], "data", as_text), model, "data")
    population, direct = None, None
    streamed = streamed_census(settings)
    if "population" in settings and streamed is None:
        population = load_table(settings["population"], "population", as_text)
        population = with_ordered_periods(population, model, "population")
        for name in labels:
            Table.of(population, "population").column(name)
    if "direct" in settings:
        check_direct_beside_model(settings["direct"], model)
        indicator = direct_indicator(settings)
        direct = direct_estimates(
            settings["direct"], table, model["area"], population, when, indicator
        )
        if model["family"] == "area":
            table = area_table(direct, population, when)
    return table, population if streamed is None else streamed, direct
