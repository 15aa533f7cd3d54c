import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

from sae_stan._warning_filters import steady_filters
from sae_stan.engines.embedded import EmbeddedEngine
from sae_stan.engines.startup import plan_runs
from tests.seeds import salted


def test_each_thread_counts_its_own_progress_and_others_can_print(area_fit, capsys):
    problem, stdout = area_fit.model.stan_problem(), sys.stdout
    runs = [next(plan_runs(problem, salted(1), 2, draws)) for draws in (100, 300)]
    all_sampling = threading.Barrier(3, timeout=60)

    def sample(run):
        steps = []

        def advance(step):
            if not steps:
                all_sampling.wait()
                all_sampling.wait()
            steps.append(step)

        EmbeddedEngine().sample(problem, run, advance)
        return sum(steps)

    with ThreadPoolExecutor(2) as pool:
        counts = pool.map(sample, runs)
        all_sampling.wait()
        during = sys.stdout
        print("heard")
        all_sampling.wait()
        assert list(counts) == [2 * run.iterations for run in runs]
    assert stdout is during is sys.stdout and capsys.readouterr().out == "heard\n"


def test_filters_return_after_catchers_that_overlap():
    before = list(warnings.filters)
    with steady_filters(), steady_filters():
        first, second = warnings.catch_warnings(action="ignore"), warnings.catch_warnings()
        first.__enter__()
        second.__enter__()
        first.__exit__()
        second.__exit__()
        assert warnings.filters != before
    assert warnings.filters == before
