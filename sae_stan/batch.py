"""Running the indicators of an analysis, on any executor."""

import multiprocessing
import os
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ._parallel import thread_count
from ._progress import progress_bar
from ._types import PathLike
from .analysis.job import Outcome, failure, fingerprint, finished_outcome, run_job
from .analysis.plan import Job, plan_jobs
from .errors import ConvergenceWarning, check_whole, few, warn
from .output.exports import write_csv

_COLUMNS = ["verdict", "max_rhat", "min_ess", "divergences", "estimates", "unreliable", "engine"]
Marked = list[tuple[Job, str]]


def _start_worker(threads: int) -> None:
    os.environ["SAE_STAN_THREADS"] = str(threads)

    def leave_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    others, threads = set(multiprocessing.active_children()), max(thread_count() // workers, 1)
    # Forking a process that has threads can deadlock.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, _start_worker, (threads,)) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _submit(executor: Executor, jobs: Marked) -> Iterator[tuple[Job, str, Outcome | BaseException]]:
    futures = {executor.submit(run_job, job, mark): (job, mark) for job, mark in jobs}
    try:
        for future in as_completed(futures):
            yield *futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()


def _run_locally(jobs: Marked, workers: int) -> Iterator[tuple[Job, str, Outcome | BaseException]]:
    """A worker that dies takes the whole pool with it, so its jobs get another try, each alone."""
    orphans = []
    with _local_pool(workers) as pool:
        for job, mark, result in _submit(pool, jobs):
            if isinstance(result, BrokenProcessPool) and len(jobs) > 1:
                orphans.append((job, mark))
            else:
                yield job, mark, result
    for orphan in orphans:
        yield from _run_locally([orphan], 1)


def run_batch(
    analysis: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    resume: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    """Carry out an analysis of one indicator or many, and return a summary of each.

    One indicator's failure does not stop the rest: its ``verdict`` is ``bad input`` or
    ``failed``, with a ``message``. The summary is also written as ``summary.csv``.

    Parameters
    ----------
    analysis : path or dict
        A TOML file, or the same as a dict, where ``table`` may stand for ``file``.
    out : path
        The output folder, in place of the analysis's own.
    executor : concurrent.futures.Executor
        Its workers must see the same files. By default, ``workers`` local processes; a
        script must then guard this call with ``if __name__ == "__main__":``.
    resume : bool
        Skip each indicator that is done and whose inputs have not changed.
    """
    if workers is not None:
        check_whole("workers", workers, 1, 1024)
    folder, jobs = plan_jobs(analysis, out)
    digests: dict[Any, str] = {}
    outcomes, waiting = {}, []
    for job in jobs:
        mark = fingerprint(job, digests)
        if resume and (outcome := finished_outcome(job, mark)):
            outcomes[job.name] = outcome
        else:
            waiting.append((job, mark))

    workers = min(workers or thread_count(), len(waiting))
    if executor is None and workers <= 1:
        outcomes |= {job.name: run_job(job, mark, progress) for job, mark in waiting}
    else:
        results = _run_locally(waiting, workers) if executor is None else _submit(executor, waiting)
        with progress_bar(len(waiting), "Indicators", progress and bool(waiting)) as bar:
            for job, _, result in results:
                outcomes[job.name] = (
                    failure(result) if isinstance(result, BaseException) else result
                )
                bar.update()

    rows = [{"indicator": job.name, "reused": False} | outcomes[job.name] for job in jobs]
    summary = pd.DataFrame(rows)
    columns = ["indicator", *_COLUMNS, "seconds", "reused", "message", *({"data"} & set(summary))]
    summary = summary.reindex(columns=columns)
    summary.attrs["folder"] = str(folder)
    write_csv(summary, folder / "summary.csv")
    verdicts = summary.set_index("indicator")["verdict"]
    if (stuck := verdicts == "not converged").any():
        warn(f"Not converged: {few(verdicts.index[stuck])}. See the summary.", ConvergenceWarning)
    if (failed := verdicts.isin(["bad input", "failed"])).any():
        warn(f"No results for {few(verdicts.index[failed])}. The summary's message says why.")
    return summary
