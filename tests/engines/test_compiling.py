"""Finding CmdStan and compiling with it, on a mock whose make only takes notes."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import sae_stan as sae
from sae_stan.cli import main
from sae_stan.engines.compiling import compile_all, executable
from sae_stan.engines.installation import find_cmdstan
from sae_stan.engines.programs import program_names
from sae_stan.engines.selection import ready_engine
from tests.seeds import salted
from tests.support import fit

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the mock's tools are shell scripts")
BUILDS = 'printf "#!/bin/sh\\n" > "$2"; chmod +x "$2"'
CANNOT_LINK = "echo 'libtbb.so: undefined reference'; exit 2"


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def mock(tmp_path, monkeypatch):
    """Installs a CmdStan whose make runs this text. The result is the file of make's notes."""

    def install(make, version="2.39.0"):
        folder, notes = tmp_path / "bin" / "cmdstan", tmp_path / "notes"
        (folder / "src" / "cmdstan").mkdir(parents=True)
        (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
        notes.touch()
        monkeypatch.setenv("MAKE", script(tmp_path / "make", f"echo began >> '{notes}'\n{make}"))
        monkeypatch.setenv("CXX", script(tmp_path / "c++", ""))
        monkeypatch.setenv("CMDSTAN", str(folder))
        monkeypatch.setenv("SAE_STAN_CACHE", str(tmp_path / "my cache"))
        monkeypatch.delenv("SAE_STAN_ENGINE")
        return notes

    return install


def test_a_text_is_compiled_once_whatever_its_name(mock, capfd):
    notes = mock(f"sleep 0.3; {BUILDS}")
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda name: executable(find_cmdstan(), name, "text"), "ab")
    assert first == second and first.parent.name == "my cache" and os.access(first, os.X_OK)
    assert notes.read_text().split() == ["began"] and "Compiling" in capfd.readouterr().err
    assert executable(find_cmdstan(), "c", "text") == first and capfd.readouterr() == ("", "")
    assert executable(find_cmdstan(), "a", "other text") != first


@pytest.mark.parametrize(("gigabytes", "most"), [(1, 1), (7, 2), (64, 3)])
def test_memory_and_cores_bound_the_compiles_of_all_threads(mock, monkeypatch, gigabytes, most):
    monkeypatch.setenv("SAE_STAN_THREADS", "3")
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=gigabytes * 1e9))
    monkeypatch.setattr("sae_stan.engines.compiling._CONTAINER_LIMITS", ())
    # None ends before as many as are allowed have begun.
    wait = f"until [ $(grep -c began ../../notes) -ge {most} ]; do sleep 0.05; done; sleep 0.2"
    notes = mock(f"{wait}; {BUILDS}; echo ended >> ../../notes")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda text: executable(find_cmdstan(), "any", text), "abcd"))
    events = notes.read_text().split()
    running = [events[:i].count("began") - events[:i].count("ended") for i in range(len(events))]
    assert max(running) == most and events.count("ended") == 4


def test_compiling_leaves_the_working_folder_alone(mock, tmp_path):
    notes = mock(f"until [ -e ../../go ]; do sleep 0.02; done; {BUILDS}")
    before = Path.cwd()
    with ThreadPoolExecutor(1) as pool:
        compiling = pool.submit(executable, find_cmdstan(), "any", "text")
        while not notes.read_text() and not compiling.done():
            pass
        during = Path.cwd()
        (tmp_path / "go").touch()
    assert compiling.result().exists() and before == during == Path.cwd()


@pytest.mark.parametrize(
    "make",
    [CANNOT_LINK, f'printf "#!/bin/sh\\n{CANNOT_LINK}" > "$2"; chmod +x "$2"'],
    ids=["in make", "on starting"],
)
def test_auto_does_without_a_broken_cmdstan_and_says_why(mock, area_fit, make):
    notes = mock(make)
    for _ in range(2):
        with pytest.warns(
            sae.DataWarning, match="(?s)in place of CmdStan.*libtbb.*environment.yml"
        ):
            fitted = fit(area_fit.model)
        assert fitted.engine == "embedded" and "failed to compile fay_herriot" in fitted.notes[0]
        assert fitted.area_draws().equals(area_fit.area_draws())
    assert notes.read_text().split() == ["began"]
    with pytest.raises(sae.EngineError, match="libtbb"):
        fit(area_fit.model, engine="cmdstan")


def test_the_bar_opens_only_after_the_compile(mock, area_fit, capfd):
    mock(CANNOT_LINK)
    with pytest.raises(sae.EngineError):
        area_fit.model.fit(seed=salted(1), engine="cmdstan")
    assert [line.split()[:2] for line in capfd.readouterr().err.splitlines()] == [
        ["Compiling", "fay_herriot"]
    ]


def test_draws_that_are_cut_short_are_an_error(mock, area_fit, tmp_path):
    header = "lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__"
    rows = f"{header},beta.1,beta.2,sigma_v.1\\n" + "1,1,1,1,1,0,1,1,1,1\\n"
    program = script(tmp_path / "program", f"[ $1 = info ] || printf '{rows}' > 0.csv")
    mock(f'cp {program} "$2"')
    with pytest.raises(sae.EngineError, match=r"only 1 of its draws.*TMPDIR"):
        fit(area_fit.model, chains=1, engine="cmdstan")


def test_condas_cmdstan_is_found_and_given_its_compiler_without_activation(
    mock, tmp_path, monkeypatch
):
    notes = mock(f'echo "$CXX" >> ../../notes; {BUILDS}')
    compiler = script(tmp_path / "bin" / "x86_64-conda-linux-gnu-c++", "")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    for name in ("CXX", "CMDSTAN"):
        monkeypatch.delenv(name)
    executable(find_cmdstan(), "any", "text")
    assert notes.read_text().split() == ["began", compiler]


@pytest.mark.parametrize("fault", ["older than 2.35", "lacks the sources", "needs make"])
def test_an_unusable_cmdstan_is_refused_with_the_way_to_another(mock, tmp_path, monkeypatch, fault):
    mock(BUILDS, "2.34.1" if "older" in fault else "2.39.0")
    if "sources" in fault:
        (tmp_path / "bin" / "cmdstan" / "src" / "cmdstan").rmdir()
    monkeypatch.setenv("PATH", str(tmp_path / "empty"))
    monkeypatch.delenv("MAKE")
    with pytest.raises(sae.EngineError, match=f"{fault}.*environment.yml"):
        find_cmdstan()


def test_the_command_compiles_what_is_named_or_else_all(mock):
    notes = mock(BUILDS)
    assert CliRunner().invoke(main, ["compile", "binary", "fay_herriot"]).exit_code == 0
    assert len(notes.read_text().split()) == 2
    assert CliRunner().invoke(main, ["compile"]).exit_code == 0
    assert len(notes.read_text().split()) == len(program_names()) > 20
    refused = CliRunner().invoke(main, ["compile", "fay-herriot"])
    assert refused.exit_code == 2 and "'fay_herriot'" in refused.stderr


def test_the_command_compiles_a_users_file_for_the_fit_to_find(mock, tmp_path):
    notes, path = mock(BUILDS), tmp_path / "own.stan"
    path.write_text("functions {\n  #include functions/logs.stan\n}\n")
    assert CliRunner().invoke(main, ["compile", str(path)]).exit_code == 0
    ready_engine("cmdstan", sae.CustomModel(path, {}, areas=[1]).stan_problem())
    path.write_text("functions {\n  #include functions/logs.stan\n}\ndata { int n }\n")
    refused = CliRunner().invoke(main, ["compile", str(path)])
    assert refused.exit_code == 2 and "own.stan, line 4" in refused.stderr
    assert notes.read_text().split() == ["began"]


def test_a_chain_that_is_killed_is_not_blamed_on_the_users_program(mock, tmp_path):
    program = script(tmp_path / "program", "[ $1 = info ] || kill -9 $$")
    mock(f'cp {program} "$2"')
    model = sae.CustomModel("parameters { vector[1] theta; }", {}, areas=[1])
    with pytest.raises(sae.EngineError, match="Signal 9 stopped it"):
        fit(model, engine="cmdstan")


def test_a_failure_stops_the_other_compiles(mock):
    notes = mock(f"sleep 0.2; {CANNOT_LINK}")
    with pytest.raises(sae.EngineError, match="libtbb"):
        compile_all(find_cmdstan(), {str(i): str(i) for i in range(1000)})
    assert len(notes.read_text().split()) < 1000


def test_doctor_says_that_it_compiles_and_which_engine_ran(mock):
    mock(CANNOT_LINK)
    result = CliRunner().invoke(main, ["doctor"])
    assert result.exit_code == 0 and "embedded ran it" in result.stdout
    assert result.stderr.startswith("Compiling fay_herriot") and "libtbb" in result.stderr
