"""Reading the text of a Stan program."""

import pytest

import sae_stan as sae
from sae_stan.engines.programs import Program, program_names, programs_folder
from tests.calibration import PROGRAMS, draw_case
from tests.seeds import generator

TRICKY = """
functions { real f(real y) { print("data { int no; }"); return y; } }
/* data { int neither; }
   #include nowhere.stan */
data {
  int<lower=1> M, P;  // real nor;
  array[M, max({P, 2})] vector<lower=0, upper=(M > P ? 1 : 2)>[P] x;
  tuple(real, array[2] int<lower=0>) pair;
  vector[M]
    y;
}
transformed data { int K = 2; }
parameters { real<lower=0> sigma; }
transformed parameters { real twice = 2 * sigma; }
"""


def test_declarations_are_found_past_comments_strings_and_brackets():
    program = Program.from_text(TRICKY)
    assert program.source == TRICKY
    assert program.declared_in("data") == ["M", "P", "x", "pair", "y"]
    assert program.declared_in("parameters") == ["sigma"]
    assert program.place_of("y") == "program.stan, line 10" and program.place_of("nor") is None


@pytest.mark.parametrize("name", program_names())
def test_declarations_are_those_that_the_models_fill_in(name):
    problem = draw_case(PROGRAMS[name], generator(1))[0].stan_problem()
    program = Program.from_file(programs_folder() / f"{name}.stan")
    assert set(program.declared_in("parameters")) == set(problem.initial)
    assert set(program.declared_in("data")) == set(problem.data)


@pytest.mark.parametrize("spelling", ["own.stan", '"own.stan"', "<own.stan>  // mine"])
def test_includes_are_written_out_and_lines_traced_back(tmp_path, spelling):
    (tmp_path / "own.stan").write_text("// first\n#include functions/logs.stan\nreal mine();\n")
    text = f"functions {{ #include {spelling}\n}}\ndata {{ real y; }}\n"
    (tmp_path / "main.stan").write_bytes(b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode())
    program = Program.from_file(tmp_path / "main.stan")
    assert "real sum_of_logs" in program.source and "#include" not in program.source
    assert program.source.startswith("functions {") and program.declared_in("data") == ["y"]
    lines = program.source.splitlines()
    for line, place in [("real mine();", "own.stan, line 3"), (lines[-1], "main.stan, line 3")]:
        message = f"(in 'string', line {lines.index(line) + 1}, column 2 to column 9)"
        assert program.traced(message) == f"(in {place}, column 2)"


@pytest.mark.parametrize(
    ("name", "fault"), [("lost", "is in neither"), ("main", "includes itself")]
)
def test_an_include_that_cannot_be_written_out_is_named(tmp_path, name, fault):
    (tmp_path / "main.stan").write_text(f"\n#include {name}.stan\n")
    with pytest.raises(sae.DataError, match=f"main.stan, line 2: {name}.stan {fault}"):
        Program.from_file(tmp_path / "main.stan")
