"""Both engines on the same models: python -m benchmarks.engines [CASE ...]

It gives processor time, of this process and its children, as the least of five runs. The
engines take turns, since a machine's speed drifts. Compiling is left out.
"""

import resource
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import sae_stan as sae
from benchmarks import speed
from sae_stan.case_studies import simulate_france, simulate_nepal
from sae_stan.engines.base import Draws, Problem, Run
from sae_stan.engines.selection import ready_engine

ENGINES = ("embedded", "cmdstan")
TURNS = 5


def milk() -> Any:
    table = sae.datasets.milk()
    return sae.AreaModel("direct_est ~ C(major_area)", table, area="small_area", se="std_error")


def corn() -> Any:
    return sae.NestedErrorModel("corn_area ~ corn_pixel", sae.datasets.corn(), area="county_id")


def overweight() -> Any:
    survey = sae.case_studies.data("overweight")["survey"]
    return sae.BinaryModel("overweight ~ sex + age", survey, area="region")


def north_carolina() -> Any:
    counties = sae.case_studies.data("north-carolina")["counties"]
    counts = {"area": "fips", "exposure": "thousand_births", "dispersion": "none"}
    spatial = {"effects": "leroux", "neighbours": sae.datasets.north_carolina_neighbours()}
    return sae.CountModel("SID74 ~ nonwhite", counties, **counts, **spatial)


CASES: dict[str, Callable[[], Any]] = {
    "milk": milk,
    "corn": corn,
    "overweight": overweight,
    "model-3": lambda: speed._model_3(simulate_france.gp_visits()["survey"]),
    "heterogeneous": lambda: speed._heterogeneous(simulate_nepal.terai(wards=500)["survey"]),
    "north-carolina": north_carolina,
    "lattice": partial(speed._lattice_model, 25, 40),
}


def processor_seconds() -> float:
    kinds = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, kinds))


def measure(model: Any, name: str) -> tuple[float, float]:
    """Seconds for a fit of one run, with its start-up and diagnostics, and for a leapfrog step."""
    kind = type(ready_engine(name, model.stan_problem()))
    sample, step = kind.sample, []

    def timed_sample(engine: Any, problem: Problem, run: Run, advance: None) -> Draws:
        start, draws = processor_seconds(), sample(engine, problem, run, advance)
        steps = draws.statistics["n_steps"].mean() * len(run.inits) * run.iterations
        step.append((processor_seconds() - start) / steps)
        return draws

    with patch.object(kind, "sample", timed_sample):
        start = processor_seconds()
        model.fit(seed=1, engine=name, progress=False, retry=False)
        return processor_seconds() - start, step[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.DataWarning)
    print("| Case | Fit, embedded | CmdStan | Ratio | Step, embedded (µs) | CmdStan | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for case in sys.argv[1:] or CASES:
        model = CASES[case]()
        turns = [[measure(model, name) for name in ENGINES] for _ in range(TURNS)]
        (fit, step), (their_fit, their_step) = np.min(turns, axis=0)
        fits = f"{fit:.2f} | {their_fit:.2f} | {their_fit / fit:.1f}"
        steps = f"{step * 1e6:.0f} | {their_step * 1e6:.0f} | {their_step / step:.1f}"
        print(f"| {case} | {fits} | {steps} |", flush=True)
