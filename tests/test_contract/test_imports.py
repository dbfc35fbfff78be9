"""Imports run from evaluation to competitors to bstc_sklearn, through public names only."""

import ast
import importlib.util
import subprocess
import sys

import pytest
from support import ROOT

LAYERS = ["bstc_sklearn", "competitors", "evaluation"]


def imports_of(source):
    """Give each absolute import as (module, name), with None for a whole module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((node.module, alias.name) for alias in node.names)


def violations(package, source):
    for module, name in imports_of(source):
        target = module.partition(".")[0]
        if target not in LAYERS or target == package:
            continue
        if LAYERS.index(target) > LAYERS.index(package):
            yield f"{module} is a higher layer"
        elif "._" in module:
            yield f"{module} is private"
        elif name is not None and name not in importlib.import_module(module).__all__:
            is_public_module = name[0] != "_" and importlib.util.find_spec(f"{module}.{name}")
            if not is_public_module:
                yield f"{module} does not export {name}"


@pytest.mark.parametrize("package", LAYERS)
def test_direction_and_public_names(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    found = [
        f"{path.relative_to(ROOT)}: {violation}"
        for path in paths
        for violation in violations(package, path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    "line",
    [
        "import evaluation",
        "from bstc_sklearn.panel._time import TimeAxis",
        "from bstc_sklearn import _core",
    ],
)
def test_a_violation_would_be_noticed(line):
    assert len(list(violations("competitors", line))) == 1


def test_the_numeric_core_knows_no_labels():
    paths = list((ROOT / "bstc_sklearn/_core").rglob("*.py"))
    modules = {
        module for path in paths for module, _ in imports_of(path.read_text(encoding="utf-8"))
    }
    assert "numpy" in modules
    assert not [each for each in modules if each.startswith(("pandas", "bstc_sklearn.panel"))]


def test_imports_in_the_core_run_one_way():
    order = ["jit", "numerics", "model", "moves", "families", "sweeps", "running", "prediction"]
    order.append("dynamics")
    core, links = ROOT / "bstc_sklearn/_core", set()
    for path in core.glob("*/**/*.py"):
        folders = path.relative_to(core).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level > len(folders):
                assert node.level == len(folders) + 1, f"{path} imports from outside the core"
                links.add((folders[0], node.module.partition(".")[0]))
    assert ("moves", "model") in links
    assert [(own, other) for own, other in links if order.index(other) > order.index(own)] == []


def test_importing_loads_no_heavy_package():
    heavy = {"esda", "geopandas", "libpysal", "linearmodels", "matplotlib", "spreg", "statsmodels"}
    code = f"import sys, {', '.join(LAYERS)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert heavy & set(loaded.stdout.split()) == set()
