"""Threads and random streams, arranged so that neither changes a result."""

import hashlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ._types import Array
from .errors import DataError

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    setting = os.environ.get("SAE_STAN_THREADS")
    if setting:
        if not setting.isdigit() or int(setting) < 1:
            raise DataError(f"SAE_STAN_THREADS={setting!r} must be a positive whole number.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_executor(executor: object) -> None:
    if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
        raise DataError(
            f"executor={executor!r} is not an executor. Pass one such as a Dask client or "
            "ProcessPoolExecutor(2), or leave it out."
        )


_blas_lock = threading.Lock()
_blas_users: list[threadpool_limits] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS rounds differently on more threads, and is slower on small matrices."""
    # The limit is global, so only the last thread to leave may lift it.
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()


def map_in_order(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map on threads, holding only a few results at a time."""
    threads = thread_count()
    pending: deque[Future[Result]] = deque()
    with serial_blas(), ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def chunks(rows: int, width: int, elements: int = 500_000) -> list[slice]:
    """Slices of rows such that each holds about `elements` numbers."""
    step = max(1, elements // max(width, 1))
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """A generator that depends on the seed and the purpose, not on what ran before."""
    digest = hashlib.blake2b("\0".join(map(str, purpose)).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64([seed, int.from_bytes(digest, "little")]))


def fingerprint(values: Array, group: Array, *shape: object) -> str:
    """A text that tells data sets apart, whatever their units and the order of their rows."""
    standard = (values - values.mean()) / (values.std() or 1)
    summary = [np.bincount(group, standard**power) for power in (0, 1, 2)]
    weights = np.cos(np.arange(np.size(summary)))
    return f"{weights @ np.ravel(summary):.6g} {shape}"


def keyed_seed(seed: int, key: str) -> int:
    """A seed for each key, so that fits of different data are independent under one seed."""
    return int(stream(seed, key).integers(2**31))
