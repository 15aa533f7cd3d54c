"""A quick simulation-based calibration; benchmarks/calibration.py is the full one."""

import pandas as pd
import pytest

from sae_stan.engines.programs import program_source, programs_folder
from tests.calibration import GROUPED, PROGRAMS, TWO_PARTS, draw_case, ranks, uniformity
from tests.seeds import generator

CASES = PROGRAMS | GROUPED | TWO_PARTS
REPLICATES = 40
LEVEL = 1e-4


def p_value(program):
    return uniformity(
        pd.DataFrame([ranks(CASES[program], i, draws=200) for i in range(REPLICATES)])
    )


def test_every_program_has_its_case():
    assert set(PROGRAMS) == {path.stem for path in programs_folder().glob("*.stan")}
    for name, case in PROGRAMS.items():
        assert draw_case(case, generator(1))[0].stan_problem().name == name


QUICKEST = {"fay_herriot", "count_poisson"}


@pytest.mark.parametrize(
    "program",
    [pytest.param(name, marks=[] if name in QUICKEST else [pytest.mark.slow]) for name in CASES],
)
def test_ranks_are_uniform(program):
    assert p_value(program) > LEVEL


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "right", "wrong"),
    [
        ("fay_herriot", "y ~ normal(X * beta,", "y ~ normal(X * beta + 1,"),
        ("count_person_gamma", "n .* shape + total", "shape + total"),
        (
            "binary",
            "y ~ weighted_binomial_probit(n,",
            "(10 * y) ~ weighted_binomial_probit(10 * n,",
        ),
    ],
)
def test_a_broken_likelihood_is_caught(monkeypatch, program, right, wrong):
    assert right in program_source(program)
    monkeypatch.setattr(
        "sae_stan.fitting.model.program_source",
        lambda name: program_source(name).replace(right, wrong),
    )
    assert p_value(program) < LEVEL
