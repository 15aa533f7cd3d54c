"""Keeping the warning filters as they were while several threads work."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_users: list[tuple[Any, list[Any]]] = []


@contextmanager
def steady_filters() -> Iterator[None]:
    """Put the filters back when the last thread leaves.

    pandas and others use warnings.catch_warnings, and two threads that overlap in it
    leave one's temporary filters in force for good.
    """
    with _lock:
        _users.append(_users[0] if _users else (warnings.filters, list(warnings.filters)))
    try:
        yield
    finally:
        with _lock:
            filters, entries = _users.pop()
            if not _users:
                filters[:] = entries
                warnings.filters = filters
