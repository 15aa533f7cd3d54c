"""Predicting a census's batches, here or on an executor's workers."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from functools import partial
from typing import Any

from .._parallel import serial_blas
from ..errors import DataError, collect_notes, warn
from ..estimation.draws import GroupDraws
from ..estimation.request import Request, Wanted

# One result for each grouping and indicator. An executor must be able to pickle it.
Predict = Callable[[Request, Wanted], list[GroupDraws]]
_BATCHES_IN_FLIGHT = 8


def _predict_batch(
    predict: Predict, request: Request, wanted: Wanted
) -> tuple[list[GroupDraws], list[str]]:
    """With its warnings, which it keeps to itself here just as on a worker."""
    with serial_blas(), collect_notes(quiet=True, alone=True) as notes:
        return predict(request, wanted), notes


def predict_batches(executor: Executor | None, tasks: Iterator[tuple[Any, ...]]) -> Iterator[Any]:
    """The results in order. A batch that its worker fails to finish is done here instead."""
    if executor is None:
        yield from (_predict_batch(*task) for task in tasks)
        return
    pending: deque[tuple[Any, tuple[Any, ...]]] = deque()

    def submit(task: tuple[Any, ...]) -> Any:
        with warnings.catch_warnings():
            # A batch travels with its task, so that the workers need no shared disk.
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                return executor.submit(partial(_predict_batch, *task))
            except RuntimeError:
                return None

    def result(future: Any, task: tuple[Any, ...]) -> Any:
        try:
            if future is not None:
                return future.result()
        except DataError:
            raise
        except (Exception, CancelledError) as error:
            warn(f"A worker failed with {type(error).__name__}, so its areas were predicted here.")
        return _predict_batch(*task)

    try:
        for task in tasks:
            pending.append((submit(task), task))
            if len(pending) >= _BATCHES_IN_FLIGHT:
                yield result(*pending.popleft())
        while pending:
            yield result(*pending.popleft())
    finally:
        for future, _ in pending:
            if future is not None:
                future.cancel()
