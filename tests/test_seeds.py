"""The salt changes every seed, and no test has a seed that it misses."""

import ast
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import sae_stan as sae
from tests import seeds

TESTS = Path(__file__).parent
# The saved fits are frozen, and seeds.py is where the salt goes in.
EXEMPT = ("output/saved_fits.py", "seeds.py", "test_seeds.py")
SEED_NAMES = ("seed", "random_state")
GENERATORS = ("default_rng", "RandomState", "Random", "SeedSequence", "seed")


def parsed(path):
    return ast.parse(path.read_text(encoding="utf-8"))


@cache
def seed_positions(folder):
    """The place of `seed` among the arguments of each function or dataclass that takes one."""
    found = {}
    for node in (node for path in folder.rglob("*.py") for node in ast.walk(parsed(path))):
        if isinstance(node, ast.FunctionDef):
            names = [each.arg for each in node.args.args if each.arg not in ("self", "cls")]
        elif isinstance(node, ast.ClassDef):
            names = [ast.unparse(each.target) for each in node.body if hasattr(each, "annotation")]
            for each in node.body:
                if getattr(each, "name", "") == "__init__":
                    names = [argument.arg for argument in each.args.args[1:]]
        else:
            continue
        if "seed" in names:
            found[node.name] = names.index("seed")
    return found


def seeds_given(node):
    """The seeds that a call or a dictionary hands to code outside the tests."""
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return [value for key, value in pairs if getattr(key, "value", None) in SEED_NAMES]
    if not isinstance(node, ast.Call):
        return []
    # The tests' own functions take plain seeds, as their bodies are scanned in turn.
    if ast.unparse(node.func).removeprefix("simulated.") in seed_positions(TESTS):
        return []
    name = ast.unparse(node.func).rpartition(".")[2]
    if name in GENERATORS or "derandomize" in [each.arg for each in node.keywords]:
        return node.args[:1] or [node]
    place = seed_positions(Path(sae.__file__).parent).get(name, len(node.args))
    named = [each.value for each in node.keywords if each.arg in SEED_NAMES]
    return [*node.args[place : place + 1], *named]


def unsalted(tree):
    """The lines with a seed that is not salted, nor a generator, nor the seed of a fit."""
    own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    return [
        seed.lineno
        for node in ast.walk(tree)
        if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) in own)
        for seed in seeds_given(node)
        if not (text := ast.unparse(seed)).startswith(("salted(", "generator("))
        and not text.endswith(("rng", "None", ".seed", "_seed"))
    ]


def test_every_seed_is_salted():
    paths = {path.relative_to(TESTS).as_posix(): path for path in TESTS.rglob("*.py")}
    assert [
        f"{name}:{line}"
        for name, path in paths.items()
        if name not in EXEMPT
        for line in unsalted(parsed(path))
    ] == []


@pytest.mark.parametrize(
    ("bad", "good"),
    [
        ("np.random.default_rng(1)", "generator(1)"),
        ("model.fit(seed=1)", "fit(model, seed=1)"),
        ("model.fit(seed=seed)", "model.fit(seed=salted(seed))"),
        ("table.sample(9, random_state=1)", "simulated.sample(table, 9, seed=1)"),
        ("settings(derandomize=True)", "seed(salted(1))"),
        ("{'seed': 1}", "{'seed': salted(1)}"),
        ("plan_runs(problem, 1, 4, 9)", "plan_runs(problem, salted(1), 4, 9)"),
    ],
)
def test_the_scan_tells_salted_from_unsalted(bad, good):
    assert unsalted(ast.parse(bad)) and not unsalted(ast.parse(good))


def test_salt_0_changes_nothing_and_other_salts_share_no_seed(monkeypatch):
    monkeypatch.setenv(seeds.VARIABLE, "0")
    first = np.random.default_rng(3).random()
    assert seeds.salted(3) == 3 and seeds.generator(3).random() == first
    found = set()
    for salt in range(1, 6):
        monkeypatch.setenv(seeds.VARIABLE, str(salt))
        found |= {seeds.salted(seed) for seed in range(1000)}
        assert seeds.generator(3).random() != first
    assert len(found - set(range(1000))) == 5000
