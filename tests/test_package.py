import ast
import doctest
import graphlib
import importlib
import inspect
import operator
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


def test_no_module_of_tests_ignores_convergence_as_a_whole():
    """A test that cuts its chains short says so, with `short_fit` and its kin."""
    assert [
        path.name
        for path in (ROOT / "tests").rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if re.match(r"pytestmark\b.*ConvergenceWarning", ast.unparse(node))
    ] == []


def reference_entries():
    """Each name that the reference generates a section for, with the members that it lists."""
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name, options in re.findall(r"^::: sae_stan\.(\S+)\n((?: .*\n)*)", page, re.M):
        members = re.search(r"members: \[(.*?)\]", options, re.S)
        yield name, re.findall(r"\w+", members[1]) if members else []


def test_the_reference_covers_exactly_the_public_names():
    entries = dict(reference_entries())
    assert {name.split(".")[0] for name in entries} == set(sae.__all__) - {"__version__"}
    for name, members in entries.items():
        found = operator.attrgetter(name)(sae)
        assert found.__doc__ and all(hasattr(found, member) for member in members), name
        if inspect.ismodule(found):
            assert set(members) == set(found.__all__), name


def test_the_site_lists_every_page():
    listed = re.findall(r"([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.M)
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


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


NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"
# A comment before the output, such as <!-- within 0.02 or 15% -->, gives its Monte Carlo error.
EXAMPLE = re.compile(
    r"```python\n(.*?)```"
    r"(?:\s*(?:<!-- within ([\d.]+)(?: or (\d+)%)? -->\s*)?```text\n(.*?)```)?",
    re.S,
)


def words_and_numbers(output):
    """Versions are left out, and an ESS, which varies widely, need only reach its limit of 400."""

    def capped(match):
        return re.sub(NUMBER, lambda ess: str(min(float(ess[0]), 400)), match[0])

    output = re.sub(r"\d+\.\d+\.\d+|(?<=\d),(?=\d{3})", "", output)
    output = re.sub(r"ESS \d+", capped, output)
    above, heading, rows = output.partition("ess_tail\n")
    output = above + heading + re.sub(rf"( +{NUMBER}){{2}}$", capped, rows, flags=re.M)
    return re.sub(NUMBER, "", output).split(), list(map(float, re.findall(NUMBER, output)))


def assert_alike(printed, shown, absolute="", percent=""):
    """Another processor gives other draws: allow for rounding and Monte Carlo error."""
    (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers, (printed, shown))
    assert words == shown_words
    assert numbers == pytest.approx(
        shown_numbers, abs=float(absolute or 0.25), rel=float(percent or 0) / 100
    )


@pytest.mark.parametrize(
    "old, new", [("1,554", "90"), ("2793", "90"), ("0 div", "1 div"), ("0.29", "0.40"), ("Con", "")]
)
def test_the_comparison_of_outputs_allows_only_for_chance(old, new):
    shown = "stanli 0.24.0 Converged: ESS 1,554, 0 divergences\nmean ess_tail\nv 0.29 9935 2793\n"
    by_chance = "stanli 0.24.7 Converged: ESS 980, 0 divergences\nmean ess_tail\nv 0.3 1e+04 2100\n"
    assert_alike(by_chance, shown, 0.02)
    with pytest.raises(AssertionError):
        assert_alike(shown.replace(old, new), shown, 0.02)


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
    scope, text = {}, page.read_text(encoding="utf-8")
    examples = EXAMPLE.findall(text)
    assert sum(bool(absolute) for _, absolute, _, _ in examples) == text.count("<!-- within")
    for code, absolute, percent, shown in examples:
        exec(code, scope)
        printed = capsys.readouterr().out
        if shown:
            assert_alike(printed, shown, absolute, percent)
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
