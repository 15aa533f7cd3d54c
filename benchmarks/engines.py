"""Both engines on the same models: python -m benchmarks.engines [CASE ...]

It gives processor time, of this process and its children, as the least of three runs. The
programs are compiled beforehand.
"""

import resource
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import sae_stan as sae
from benchmarks import speed
from sae_stan.case_studies import simulate_france, simulate_nepal
from sae_stan.engines.selection import ready_engine
from sae_stan.engines.startup import plan_runs

ENGINES = ("embedded", "cmdstan")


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


def least_time(work: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(3):
        start, result = processor_seconds(), work()
        times.append(processor_seconds() - start)
    return min(times), result


def measure(model: Any, name: str) -> tuple[float, float]:
    """Seconds for a fit's first run with its start-up and diagnostics, and for a sampler's step."""
    problem = model.stan_problem()
    engine, run = ready_engine(name, problem), next(plan_runs(problem, 1, 4, 1000))
    whole, _ = least_time(partial(model.fit, seed=1, engine=name, progress=False, retry=False))
    sampling, draws = least_time(partial(engine.sample, problem, run, None))
    return whole, sampling / (draws.statistics["n_steps"].mean() * 4 * run.iterations)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.DataWarning)
    print("| Case | Fit, embedded | CmdStan | Ratio | Step, embedded (µs) | CmdStan | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for case in sys.argv[1:] or CASES:
        model = CASES[case]()
        (fit, step), (their_fit, their_step) = (measure(model, name) for name in ENGINES)
        fits = f"{fit:.2f} | {their_fit:.2f} | {their_fit / fit:.1f}"
        steps = f"{step * 1e6:.0f} | {their_step * 1e6:.0f} | {their_step / step:.1f}"
        print(f"| {case} | {fits} | {steps} |", flush=True)
