import ast
import doctest
import graphlib
import importlib
import re
from pathlib import Path

import nbclient
import nbformat
import pytest

import sae_stan as sae

ROOT, PACKAGE = Path(__file__).parents[1], Path(sae.__file__).parent
MODULES = {
    ".".join(["sae_stan", *p.relative_to(PACKAGE).with_suffix("").parts]): p
    for p in PACKAGE.rglob("*.py")
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports_of(name):
    found = set()
    for node in ast.walk(ast.parse(MODULES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = ".".join([*name.split(".")[: -node.level], *filter(None, [node.module])])
            found |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    return found & set(MODULES)


# Each may import only from those before it, and from the small top-level modules.
LAYERS = [
    "files",
    "data",
    "survey",
    "engines",
    "effects",
    "estimation",
    "checking",
    "fitting",
    "models",
    "plots",
    "output",
    "analysis",
    "datasets",
    "case_studies",
    "doctor",
    "cli",
    "__main__",
    "__init__",
]


def test_imports_form_no_cycle_and_never_run_upward():
    def layer(name):
        package = name.split(".")[1]
        return LAYERS.index(package) if package in LAYERS else -1

    graph = {name: imports_of(name) for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []
    assert {p.parent.name for p in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in set(sae.__all__) - {"__version__"}:
        assert getattr(sae, name).__doc__ and re.search(rf"`{name}\b", reference), name


@pytest.mark.parametrize(
    "name", sorted(n for n, path in MODULES.items() if ">>>" in path.read_text(encoding="utf-8"))
)
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page == PAGES[0] else [pytest.mark.slow])
        for page in PAGES
        if "```python" in page.read_text(encoding="utf-8")
    ],
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys, quiet):
    monkeypatch.chdir(tmp_path)
    scope, number = {}, r"-?\d+\.?\d*"
    for code, shown in re.findall(
        r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", page.read_text(encoding="utf-8"), re.S
    ):
        exec(code, scope)
        printed = capsys.readouterr().out
        if shown:
            # Another processor gives other draws: allow for rounding and Monte Carlo error.
            assert re.sub(number, "", printed).split() == re.sub(number, "", shown).split()
            assert list(map(float, re.findall(number, printed))) == pytest.approx(
                list(map(float, re.findall(number, shown))), abs=0.25
            )
    assert "sae" in scope


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert any(cell.get("outputs") for cell in notebook.cells) and path.stat().st_size < 500_000
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if "ConvergenceWarning" in output.get("text", "")]
