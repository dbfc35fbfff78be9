"""The cache never runs stale, damaged or foreign code, and never fails a call."""

import errno
import importlib
import inspect
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from numba.core import event

from bstc_sklearn._numerics.jit import cache

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
HEAD = "from bstc_sklearn._numerics.jit.compiler import compiled, kernel\n"
SOURCES = {
    "__init__.py": "",
    "unrelated.py": "",
    "constants.py": "STEP = 1\n",
    "moves/__init__.py": "",
    "moves/step.py": HEAD + "from ..constants import STEP\n@kernel\ndef step(x): return x + STEP\n",
    "entry.py": HEAD + "from .moves import step\n@compiled\ndef run(x): return step.step(x)\n",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def load():
    """Import the toy package afresh, as a new process would."""
    forget()
    cache._read.cache_clear()
    importlib.invalidate_caches()
    importlib.import_module("toy.unrelated")
    return importlib.import_module("toy.entry").run


def outcome(run=None):
    """Give the result for 1, and whether it had to be compiled."""
    with event.install_recorder("numba:compile") as recorder:
        return (run or load())(1), bool(recorder.buffer)


@pytest.fixture(autouse=True)
def toy(tmp_path, monkeypatch):
    for name, source in SOURCES.items():
        (tmp_path / "site/toy" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "site/toy" / name).write_text(source)
    (tmp_path / "tmp").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    yield tmp_path / "site/toy"
    forget()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "cache/bstc_sklearn/numba"


def test_only_an_edit_to_what_is_imported_compiles_anew(toy):
    assert outcome() == (2, True)
    (toy / "unrelated.py").write_text("edited = True\n")
    assert outcome() == (2, False)
    (toy / "constants.py").write_text("STEP = 5\n")
    assert outcome() == (6, True)
    (toy / "moves/step.py").write_text(SOURCES["moves/step.py"].replace("+", "-"))
    assert outcome() == (-4, True)


def test_an_edit_after_the_import_does_not_file_old_code_under_the_new_source(toy):
    run = load()
    (toy / "constants.py").write_text("STEP = 5\n")
    assert outcome(run) == (2, True)
    assert outcome() == (6, True)


def test_each_signature_has_its_own_code():
    assert outcome() == (2, True)
    assert load()(0.5) == 1.5


def test_a_closure_is_cached_by_what_it_holds(toy):
    (toy / "loop.py").write_text(HEAD + "def loop(f, n): return compiled(lambda x: n * f(x))\n")
    (toy / "entry.py").write_text(
        "from .loop import loop\nfrom .moves.step import step\nrun = loop(step, 1), loop(step, 3)\n"
    )
    assert [outcome(load()[0]), outcome(load()[1])] == [(2, True), (6, True)]
    assert [outcome(run) for run in load()] == [(2, False), (6, False)]
    (toy / "constants.py").write_text("STEP = 5\n")
    assert outcome(load()[0]) == (6, True)


def test_the_package_s_own_functions_can_all_be_cached():
    importlib.import_module("bstc_sklearn")
    dispatchers = [
        vars(item)["_numba_type_"].dispatcher
        for name, module in list(sys.modules.items())
        if name.startswith("bstc_sklearn.")
        for item in vars(module).values()
        if inspect.isfunction(item) and "_numba_type_" in vars(item)
    ]
    assert dispatchers
    assert [each for each in dispatchers if not isinstance(each._cache, cache.Cache)] == []


def test_a_zip_elsewhere_shares_the_compilation_with_another_process(toy, tmp_path, python):
    code = "from toy.entry import run; print(run(1))"
    assert "is compiling" in python(code, toy.parent).stderr
    archive = shutil.make_archive(tmp_path / "elsewhere", "zip", toy.parent)
    shutil.rmtree(toy)
    done = python(code, archive)
    assert (done.stdout, done.stderr) == ("2\n", "")


def test_threads_may_ask_at_once(folder):
    runs = [load() for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda run: run(1), runs)) == [2] * 4
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:-100], lambda old: old[:500] + b"\xff" * 8 + old[508:]],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_damaged_file_is_a_miss_and_is_replaced(damage, folder):
    outcome()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [outcome(), outcome()] == [(2, True), (2, False)]


def test_a_failed_write_is_ignored_and_leaves_nothing(folder, monkeypatch):
    def full(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert outcome() == (2, True)
    assert list(folder.iterdir()) == []


def test_only_what_is_long_unused_is_deleted(folder):
    outcome()
    (used,), unused = folder.iterdir(), folder / "unused.nbc"
    unused.touch()
    for path in (used, unused):
        os.utime(path, (0, 0))
    outcome()
    load()(0.5)
    assert (used.exists(), unused.exists()) == (True, False)


def test_numba_cache_dir_comes_first(tmp_path, folder, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    outcome()
    assert list((tmp_path / "chosen").rglob("run-*.nbc"))
    assert not folder.exists()


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707])
@pytest.mark.parametrize("what", ["folder", "file"])
def test_what_others_can_write_to_is_not_trusted(what, mode, folder):
    outcome()
    (folder if what == "folder" else next(folder.iterdir())).chmod(mode)
    assert [outcome(), outcome()] == [(2, True), (2, False)]


@posix
def test_a_symlink_in_the_temporary_folder_is_not_followed(tmp_path, folder, monkeypatch):
    outcome()
    (tmp_path / f"tmp/bstc_sklearn-numba-{os.getuid()}").symlink_to(folder)
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert [outcome(), outcome()] == [(2, True), (2, True)]


def test_a_rename_in_numba_s_serialisation_only_costs_the_cache(monkeypatch):
    outcome()
    monkeypatch.delattr(numba.core.compiler.CompileResult, "_rebuild")
    monkeypatch.delattr(numba.core.compiler.CompileResult, "_reduce")
    assert outcome() == (2, True)
