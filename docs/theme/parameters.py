"""A Griffe extension that lists each function's parameters as its docstring has them.

Left alone, Griffe takes the first of a parameter's choices for its default, which is often wrong,
and repeats a description that several parameters share. The signature shows the true defaults.
"""

from typing import Any

import griffe


class ParametersAsWritten(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        # Markdown would take the optional parts of "area[, indicator][, category]" for a link.
        obj.docstring.value = obj.docstring.value.replace("][,", r"]\[,")
        for section in obj.docstring.parsed:
            if isinstance(
                section, griffe.DocstringSectionParameters | griffe.DocstringSectionAttributes
            ):
                section.value = _as_written(section.value, obj.docstring.lines)


def _as_written(items: list[Any], lines: list[str]) -> list[Any]:
    headings = {}
    for line in lines:
        names, _, kind = line.partition(" : ")
        headings[names.split(", ")[0]] = names, kind
    kept = [item for item in items if item.name in headings]
    for item in kept:
        item.name, kind = headings[item.name]
        item.annotation, item.value = kind.replace("``", "") or None, None
    return kept
