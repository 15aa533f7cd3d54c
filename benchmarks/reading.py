"""Time read_table beside pandas.read_csv on clean, simulated CSV files.

python -m benchmarks.reading                # 500,000 and 5,000,000 rows
python -m benchmarks.reading --core         # as if pyarrow were not installed
python -m benchmarks.reading 100000 --cpu   # other sizes; processor time, for a busy machine
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def write_simulated(path: Path, rows: int) -> None:
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(1)
    districts = np.array([f"district {i}" for i in range(500)], dtype=object)
    table = {
        "person": np.arange(rows),
        "district": rng.choice(districts, rows),
        "age": rng.integers(0, 100, rows),
        "income": rng.lognormal(9, 1, rows).round(2),
        "weight": rng.uniform(1, 200, rows),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def seconds(read: Callable[[Path], Any], path: Path, clock: Callable[[], float]) -> float:
    start = clock()
    read(path)
    return clock() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[500_000, 5_000_000])
    parser.add_argument("--core", action="store_true", help="hide pyarrow from both readers")
    parser.add_argument("--cpu", action="store_true", help="processor time in place of elapsed")
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts")
    chosen = parser.parse_args()
    if chosen.core:
        sys.modules["pyarrow"] = None  # pandas looks for it on import
    import pandas as pd

    from sae_stan import read_table

    clock = time.process_time if chosen.cpu else time.perf_counter
    print(f"pandas {pd.__version__}\n{'rows':>10} {'pandas, s':>10} {'read_table, s':>14} ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        for rows in chosen.rows:
            write_simulated(path, rows)
            pairs = [
                (seconds(pd.read_csv, path, clock), seconds(read_table, path, clock))
                for _ in range(chosen.repeats)
            ]
            theirs, ours = map(min, zip(*pairs, strict=True))
            print(f"{rows:>10,} {theirs:>10.2f} {ours:>14.2f} {ours / theirs:>5.1f}")


if __name__ == "__main__":
    main()
