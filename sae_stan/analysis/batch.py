"""Running the indicators of an analysis, on any executor."""

import multiprocessing
import os
import queue
import threading
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .._parallel import check_executor, thread_count
from .._progress import progress_bar
from .._types import PathLike
from ..errors import ConvergenceWarning, DataError, check_whole, few, warn
from ..files.locations import Inputs
from ..files.writing import make_folder
from ..output.exports import write_csv
from .job import failure, output_names, run_job
from .plan import Job, plan_jobs
from .record import RECORD, Outcome, fingerprint, finished_outcome

_COLUMNS = [
    "verdict",
    "overall",
    "max_rhat",
    "min_ess",
    "divergences",
    "estimates",
    "unreliable",
    "engine",
]
_SUMMARY = "summary.csv"
Marked = list[tuple[Job, str]]
Results = Generator[tuple[Job, str, Outcome | BaseException], None, None]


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


def _submit(executor: Executor, jobs: Marked) -> Results:
    futures: dict[Future[Outcome], tuple[Job, str]] = {}
    # as_completed would wait for ever on the futures that an executor cancels as it shuts down.
    done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        for job, mark in jobs:
            try:
                future = executor.submit(run_job, job, mark)
            except Exception as error:
                yield job, mark, error
            else:
                futures[future] = job, mark
                future.add_done_callback(done.put)
        while futures:
            try:
                future = done.get(timeout=1)  # Windows cannot interrupt an endless wait
            except queue.Empty:
                continue
            result = CancelledError() if future.cancelled() else future.exception()
            yield *futures.pop(future), future.result() if result is None else result
    finally:
        for future in futures:
            future.cancel()


def _run_locally(jobs: Marked, workers: int) -> Results:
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


def _sort_out(jobs: list[Job], inputs: Inputs, resume: bool) -> tuple[dict[str, Outcome], Marked]:
    """The outcomes of the jobs that are done or must not run, and the jobs that are left."""
    digests: dict[Any, Any] = {}
    outcomes, waiting = {}, []
    for job in jobs:
        try:
            inputs.protect_from(job.folder / name for name in [*output_names(job), RECORD])
            mark = fingerprint(job, digests)
        except DataError as error:
            outcomes[job.name] = failure(error)
            continue
        if resume and (outcome := finished_outcome(job, mark)):
            outcomes[job.name] = outcome
        else:
            waiting.append((job, mark))
    return outcomes, waiting


def _failed_checks(summary: pd.DataFrame) -> pd.Series:
    has_converged = summary["verdict"].isin(["converged", "failed checks"])
    return has_converged & (summary["overall"] == "failed")


def _write_summary(
    folder: Path, jobs: list[Job], outcomes: dict[str, Outcome], strict: bool
) -> pd.DataFrame:
    unfinished = failure(CancelledError())
    summary = pd.DataFrame(
        {"indicator": job.name, "reused": False} | outcomes.get(job.name, unfinished)
        for job in jobs
    )
    columns = ["indicator", *_COLUMNS, "seconds", "reused", "message", *({"data"} & set(summary))]
    summary = summary.reindex(columns=columns)
    if strict:
        summary.loc[_failed_checks(summary), "verdict"] = "failed checks"
    summary.attrs["folder"] = str(folder)
    write_csv(summary, folder / _SUMMARY)
    return summary


def run_batch(
    analysis: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    resume: bool = True,
    progress: bool = True,
    strict: bool = False,
) -> pd.DataFrame:
    """Carry out an analysis of one indicator or many, and return a summary of each.

    One indicator's failure does not stop the rest: its ``verdict`` is ``bad input`` or
    ``failed``, with a ``message``. The summary is also written as ``summary.csv``. Its column
    ``overall`` joins convergence, checks and guards: ``passed``, ``passed in part`` or ``failed``.

    Parameters
    ----------
    analysis : path or dict
        This is a TOML file, or the same as a dict, where ``table`` may stand for ``file``.
    out : path
        The results go to this folder, in place of the analysis's own.
    executor : concurrent.futures.Executor
        The indicators run on its workers, which must see the same files.
    workers : int
        Without ``executor``, at most this many indicators run at once, each in a local process. By
        default there is one a core. With more than one, a script must guard this call with
        ``if __name__ == "__main__":``.
    resume : bool
        If true, an indicator that is done is skipped, unless its inputs or outputs have changed.
    progress : bool
        If true, progress bars are shown: those of each fit if the indicators run in this process,
        and otherwise one that counts the indicators.
    strict : bool
        If true, a converged fit that fails a check or a guard has the verdict ``failed checks``.
    """
    if workers is not None:
        check_whole("workers", workers, 1, 1024)
    check_executor(executor)
    folder, jobs = plan_jobs(analysis, out)
    inputs = Inputs(jobs[0].inputs)
    inputs.protect_from([folder / _SUMMARY])
    outcomes, waiting = _sort_out(jobs, inputs, resume)
    workers = min(workers or thread_count(), len(waiting))
    make_folder(folder)

    try:
        if executor is None and workers <= 1:
            for job, mark in waiting:
                outcomes[job.name] = run_job(job, mark, progress)
        else:
            results = (
                _run_locally(waiting, workers) if executor is None else _submit(executor, waiting)
            )
            shown = progress and bool(waiting)
            with closing(results), progress_bar(len(waiting), "Indicators", shown) as bar:
                for job, _, result in results:
                    outcomes[job.name] = (
                        failure(result) if isinstance(result, BaseException) else result
                    )
                    bar.update()
    except BaseException:
        # An earlier run's summary must not stand for this one.
        with suppress(DataError):
            _write_summary(folder, jobs, outcomes, strict)
        raise

    summary = _write_summary(folder, jobs, outcomes, strict)
    verdicts = summary.set_index("indicator")["verdict"]
    if (stuck := verdicts == "not converged").any():
        warn(f"Not converged: {few(verdicts.index[stuck])}. See the summary.", ConvergenceWarning)
    if len(doubted := summary["indicator"][_failed_checks(summary)]):
        warn(f"A check or a guard failed for {few(doubted)}. The summary's message says which.")
    if (failed := verdicts.isin(["bad input", "failed"])).any():
        warn(f"No results for {few(verdicts.index[failed])}. The summary's message says why.")
    return summary
