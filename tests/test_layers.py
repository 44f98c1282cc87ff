"""Imports point down only, and the lower layers never see PyMC."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pymc_softbart

PACKAGE = Path(pymc_softbart.__file__).parent
LAYERS = (
    *("support", "kernel", "predictors", "sampler", "term", "posterior", "explain", "formula"),
    *("adapter", "models", "causal", "fits", "estimators", "neighbours"),
)


def test_every_module_lives_in_a_layer():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert found == {*LAYERS, "__init__.py"}


def test_no_two_classes_share_a_name():
    nodes = (
        node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    )
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(counts) > 50
    assert not [name for name, count in counts.items() if count > 1]


def imported(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield resolve_name("." * node.level + (node.module or ""), package)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    paths = PACKAGE.glob(f"{layer}/**/*.py")
    names = [name.split(".") for path in paths for name in imported(path)]
    assert names
    own = {name[1] for name in names if name[0] == "pymc_softbart" and len(name) > 1}
    assert own <= set(LAYERS[: LAYERS.index(layer) + 1])
    if layer not in ("adapter", "models", "causal", "neighbours"):
        assert not {name[0] for name in names} & {"pymc", "pytensor"}


def test_no_circle_of_imports():
    """Also those that only a type checker follows."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    needs = {name: set(imported(path)) & set(paths) for name, path in paths.items()}
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths) > 50
