"""Imports run one way, between the packages through public names only, and folders stay small."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from collections import Counter, defaultdict

import pytest
from support import ROOT

LAYERS = ["bstc_sklearn", "competitors", "evaluation"]
MODELS = ["_bstc", "_forecaster"]
# The public modules that hand out a model's names.
FRONTS = ["base", "bayesian"]
SOURCES = sorted(path for package in LAYERS for path in (ROOT / package).rglob("*.py"))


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
        "from bstc_sklearn.panel._time.axis import TimeAxis",
        "from bstc_sklearn import _bstc",
    ],
)
def test_a_violation_would_be_noticed(line):
    assert len(list(violations("competitors", line))) == 1


def name_of(path):
    return path.relative_to(ROOT).with_suffix("").parts


def links():
    """Give each module and each one that it imports, as tuples of the parts of their names."""
    for path in SOURCES:
        own = name_of(path)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((own, tuple(alias.name.split("."))) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                origin = "." * node.level + (node.module or "")
                parts = importlib.util.resolve_name(origin, ".".join(own[:-1])).split(".")
                for alias in node.names:
                    inner = ROOT.joinpath(*parts, alias.name)
                    is_module = inner.is_dir() or inner.with_suffix(".py").exists()
                    is_package = ROOT.joinpath(*parts).is_dir()
                    yield own, (*parts, *[alias.name if is_module else "__init__"] * is_package)


def assert_one_way(pairs):
    """Within any folder, its files and subfolders must have an order in which imports run."""
    needs = defaultdict(set)
    for own, other in pairs:
        depth = next((n for n, part in enumerate(own) if other[n : n + 1] != (part,)), None)
        if depth is not None:
            needs[own[: depth + 1]].add(other[: depth + 1])
    graphlib.TopologicalSorter(needs).prepare()


def test_imports_run_one_way_in_every_folder():
    assert_one_way(links())


def test_a_cycle_between_folders_would_be_noticed():
    core = ("bstc_sklearn", "_bstc", "core")
    with pytest.raises(graphlib.CycleError):
        assert_one_way([*links(), ((*core, "model", "urn"), (*core, "moves", "variances"))])


@pytest.mark.parametrize("model", MODELS)
def test_neither_another_model_nor_shared_code_imports_a_model(model):
    users = {own[1] for own, other in links() if other[:2] == ("bstc_sklearn", model)}
    assert users - set(FRONTS) == {model, "__init__"}
    behind_fronts = {
        own[1] for own, other in links() if own[0] == other[0] and other[1] in [*FRONTS, "__init__"]
    }
    assert not behind_fronts & set(MODELS)


def test_the_numeric_cores_know_no_labels():
    found = {other for own, other in links() if "core" in own or "_numerics" in own}
    assert ("numpy",) in found and not [each for each in found if each[0] == "pandas"]
    ours = [each for each in found if each[0] == "bstc_sklearn"]
    assert [each for each in ours if "core" not in each and "_numerics" not in each] == []


def test_no_folder_has_more_than_18_files():
    sizes = Counter(path.parent for path in SOURCES)
    assert [folder for folder, size in sizes.items() if size > 18] == []


def test_importing_loads_no_heavy_package():
    heavy = {"esda", "geopandas", "libpysal", "linearmodels", "matplotlib", "spreg", "statsmodels"}
    code = f"import sys, {', '.join(LAYERS)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert heavy & set(loaded.stdout.split()) == set()
