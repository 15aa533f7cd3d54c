"""From bytes to text, when a file does not say how."""

import codecs
import itertools
import re

from ..errors import DataError, few, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ACCENT = re.compile(r"[^\0-\x7f]")


def _accented_words(text: str) -> list[str]:
    words = []
    for accent in itertools.islice(_ACCENT.finditer(text), 50):
        before, after = text[max(accent.start() - 20, 0) : accent.start()], accent.end()
        start, end = re.split(r"\W", before)[-1], re.split(r"\W", text[after : after + 20])[0]
        words.append(start + accent[0] + end)
    return list(dict.fromkeys(words))


def guess_encoding(raw: bytes, source: str, in_lines: bool = True) -> str:
    """UTF-8 if the bytes are that, or else Western European, with a warning."""
    if raw.isascii():
        return "utf-8"
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        fault = error.start
    else:
        return "utf-8"
    lenient = raw.decode(errors="replace")
    accents = len(lenient) - len(lenient.encode("ascii", errors="ignore"))
    if accents > 2 * lenient.count("\ufffd"):
        line = raw.count(b"\n", 0, fault) + 1
        where = f"line {line}" if in_lines else repr(lenient.split("\n")[line - 1])
        raise DataError(
            f"{source} is UTF-8 but for {where}. Retype that. If the whole file is in another "
            "encoding, set encoding=."
        )
    text = raw.decode("cp1252", errors="replace")
    # Western words have an accent here and there; other alphabets come out as runs of them.
    if "\ufffd" in text or "\0" in text or re.search(r"[^\0-\x7f][^\0-\x7f]{3}", text):
        raise DataError(
            f"{source} is not UTF-8 or Western European text. Set encoding=, for example "
            "'cp1251', 'gbk' or 'cp932'."
        )
    warn(
        f"{source} is not UTF-8, and was read as Western European (cp1252): "
        f"{few(_accented_words(text), 4)}. If those look wrong, set encoding=, for example "
        "'cp1250'."
    )
    return "cp1252"


def decode(raw: bytes, encoding: str, source: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeError as error:
        raise DataError(
            f"{source} is not {encoding} text ({error}). Check that it is whole, and set "
            "encoding= to the one it was saved in."
        ) from None


def as_utf8(raw: bytes, encoding: str | None, source: str) -> bytes:
    """A text file in UTF-8, without a byte-order mark."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None:
        encoding = guess_encoding(raw, source)
        if encoding == "utf-8":
            return raw
    return decode(raw, encoding, source).lstrip("\ufeff").encode(errors="replace")
