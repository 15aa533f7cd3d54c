"""What the benchmarks share."""

import argparse
import json
import os
import re
import resource
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = Path(os.environ.get("SAE_STAN_REFERENCE_DATA", ROOT.parent / "shared" / "data"))


def peak_gigabytes() -> float:
    """Of this process, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(
    module: str, *arguments: str, limit: float | None = None, root: Path = ROOT
) -> dict[str, Any]:
    """Run a case that prints its result as JSON. Adds the peak memory of all its processes."""
    command = [sys.executable, "-W", "ignore", "-m", module, "--child", *arguments]
    peak, waited = 0, 0.0
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=root, start_new_session=True
    ) as child:
        try:
            while True:
                try:
                    output = child.communicate(timeout=0.2)[0]
                    break
                except subprocess.TimeoutExpired:
                    waited += 0.2
                    peak = max(peak, _resident_bytes(child.pid))
                    if limit is not None and waited > limit:
                        return {"unfinished_after": limit, "peak_gb": peak / 1e9}
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    if child.returncode:
        raise RuntimeError(f"{' '.join(command)} failed")
    result = json.loads(output.splitlines()[-1])
    return result | {"peak_gb": max(result.get("peak_gb", 0), peak / 1e9)}


def _resident_bytes(pid: int) -> int:
    try:
        parent = psutil.Process(pid)
        return sum(p.memory_info().rss for p in [parent, *parent.children(recursive=True)])
    except psutil.Error:
        return 0


def _one_thread() -> None:
    os.environ["SAE_STAN_THREADS"] = "1"
    warnings.simplefilter("ignore")


def options(description: str | None, replicates: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("only", nargs="*", help="run the cases whose names match these patterns")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    return parser.parse_args()


def replicated(
    cases: Mapping[str, Callable[[int], Any]], chosen: argparse.Namespace
) -> Iterator[tuple[str, list[Any]]]:
    """Each case's results for the replicate numbers 0, 1, ..."""
    with ProcessPoolExecutor(chosen.workers, initializer=_one_thread) as pool:
        for name, case in cases.items():
            if not chosen.only or any(re.search(word, name) for word in chosen.only):
                yield name, list(pool.map(case, range(chosen.replicates)))
