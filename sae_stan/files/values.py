"""What single values mean, alike in files and in tables."""

import numbers
import unicodedata
from typing import Any

from ..errors import plain

# What people write for a missing number. Among labels these are labels.
MISSING_WORDS = frozenset(
    [
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "null",
        "none",
        "nil",
        "\\n",
        ".",
        "..",
        "...",
        "-",
        "–",
        "—",
        "?",
    ]
)


def label_key(label: Any) -> str:
    """The text by which labels are matched: 7, 7.0 and "7" all give "7"."""
    if type(label) is int:  # the commonest case, which the test below is slow to find
        return str(label)
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label)
    if (
        isinstance(label, numbers.Real)
        and not isinstance(label, bool)
        and float(label).is_integer()
    ):
        return str(int(plain(label)))
    return str(label)
