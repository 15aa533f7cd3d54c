"""Labels in any script: other fonts for the letters that matplotlib's own lacks."""

import io
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ..errors import few, warn


def _installed_fonts() -> list[str]:
    """Looked up afresh, since matplotlib's own list misses those that were installed after it."""

    def preference(path: str) -> tuple[bool, bool, int, str]:
        name = Path(path).stem.lower()
        return "regular" not in name, "sans" not in name, len(name), path

    # Those left out have a box for every letter, or pictures that matplotlib cannot scale.
    useless = ("lastresort", "emoji")
    found = font_manager.findSystemFonts()
    return sorted((p for p in found if not any(w in p.lower() for w in useless)), key=preference)


def _lacking(letters: set[str], path: str) -> set[str]:
    font = FT2Font(path)
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def _unusual_letters(texts: list[Text]) -> set[str]:
    letters = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    return {letter for letter in letters if unicodedata.category(letter) != "Cf"}


@cache
def _register(path: str) -> str:
    font_manager.fontManager.addfont(path)
    return FT2Font(path).family_name


def _fallbacks(missing: set[str]) -> Iterator[str]:
    """The families that have some of these letters, which are taken out of the set."""
    for path in _installed_fonts():
        if not missing:
            return
        with suppress(OSError, RuntimeError):  # a font that cannot be read
            if (rest := _lacking(missing, path)) != missing:
                yield _register(path)
                missing &= rest


def _lacking_by_default(letters: set[str]) -> set[str]:
    for family in matplotlib.rcParams["font.family"] if letters else ():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        letters = _lacking(letters, str(path))
    return letters


class LetteredFigure(Figure):
    """A figure that finds fonts for its labels when it is drawn."""

    _settled: frozenset[str] = frozenset()

    def draw(self, renderer: Any) -> None:
        texts = self.findobj(Text)
        missing = _lacking_by_default(_unusual_letters(texts))
        if not missing:
            return super().draw(renderer)
        is_svg = isinstance(self.canvas, FigureCanvasSVG)
        keeps_text = is_svg and matplotlib.rcParams["svg.fonttype"] == "none"
        if not keeps_text and not missing <= self._settled:
            self._settled = frozenset(missing)
            families = list(_fallbacks(missing))
            for text in texts:
                text.set_fontfamily([*text.get_fontfamily(), *families])
            if missing:
                warn(
                    f"No installed font has the letters {few(sorted(missing))}, so the plot shows "
                    "boxes for them. Install a font that does, such as Noto Sans for that script "
                    "(on Debian or Ubuntu, fonts-noto-core and fonts-noto-cjk), and restart Python."
                )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            return super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """Notebooks show it even when pyplot has not been imported."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=80)
        return buffer.getvalue()


def as_image(figure: Figure) -> tuple[str, bytes]:
    """A media type and a picture for a page. Labels that need it stay text, for the browser."""
    buffer, letters = io.BytesIO(), _unusual_letters(figure.findobj(Text))
    runs_leftward = any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in letters)
    if not runs_leftward and not _lacking_by_default(letters):
        figure.savefig(buffer, format="png", dpi=110)
        return "image/png", buffer.getvalue()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg", dpi=110, metadata={"Date": None})
    return "image/svg+xml", buffer.getvalue()
