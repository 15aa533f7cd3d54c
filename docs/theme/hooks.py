"""MkDocs hooks that make the pages look as they do on a code host, with no script or network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)
_CELL = re.compile(r"<(t[dh])\b.*?</\1>", re.S)


def _as_mathml(match: re.Match[str]) -> str:
    tag, latex = match.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    # The converter passes on a command that it does not know, as if it were a name.
    if unknown := re.search(r">(\\[A-Za-z]+)<", mathml):
        raise ValueError(f"{unknown[1]} cannot be drawn, in the equation {latex}")
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>")
    return f'<{tag} class="equation">{mathml}</{tag}>'


def on_page_content(content: str, **_: Any) -> str:
    # A bar in a table's cell is escaped, and inside code Python-Markdown keeps the backslash.
    content = _CELL.sub(lambda cell: cell[0].replace(r"\|", "|"), content)
    return _EQUATION.sub(_as_mathml, content)
