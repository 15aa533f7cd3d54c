"""One progress bar for terminals, notebooks and log files."""

import importlib.util
import sys
from typing import TextIO

from tqdm import tqdm

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def _screen() -> TextIO:
    """Notebooks paint stderr red."""
    return sys.stdout if "ipykernel" in sys.modules else sys.stderr


def say(message: str) -> None:
    """A line of progress that leaves any bar intact."""
    tqdm.write(message, file=_screen())


def progress_bar(total: int, label: str, enabled: bool) -> tqdm:
    notebook = "ipykernel" in sys.modules
    if enabled and notebook and importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as widget

        return widget(total=total, desc=label, bar_format=_LAYOUT)
    live = notebook or sys.stderr.isatty()
    return tqdm(
        total=total,
        desc=label,
        disable=not enabled,
        bar_format=_LAYOUT,
        file=_screen(),
        # A log file keeps every redraw.
        mininterval=0.5 if live else 30,
        maxinterval=30,
        ncols=None if sys.stderr.isatty() else 79,
    )
