"""Simulation-based calibration of every Stan program: python -m benchmarks.calibration"""

from functools import partial

import pandas as pd

from benchmarks.common import options, replicated
from tests.calibration import PROGRAMS, TWO_PARTS, VARIANTS, ranks, uniformity

if __name__ == "__main__":
    cases = {
        name: partial(ranks, case, draws=500)
        for name, case in (PROGRAMS | VARIANTS | TWO_PARTS).items()
    }
    print("| Case | Quantities | Adjusted p | Inside the central 95% |\n|---|---|---|---|")
    for name, results in replicated(cases, options(__doc__, 200)):
        table = pd.DataFrame(results)
        inside = ((table - 0.5).abs() < 0.475).to_numpy().mean()
        print(f"| {name} | {table.shape[1]} | {uniformity(table):.2f} | {inside:.1%} |", flush=True)
