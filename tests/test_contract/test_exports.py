"""An exported class shows its source, and its instances are saved under its public name."""

import copy
import importlib
import inspect
import pickle
import sys

import pytest
from estimators import assert_same, fit, outcome, reference
from sklearn.base import clone

from bstc_sklearn import Priors

CLASSES = [
    item
    for package in map(importlib.import_module, ("bstc_sklearn", "competitors", "evaluation"))
    for item in (getattr(package, name) for name in package.__all__)
    if inspect.isclass(item)
]
OUTSIDE = """
from typing import NamedTuple
from bstc_sklearn.base import exported_from

@exported_from("outside")
class Model:
    pass

@exported_from("outside")
class Pair(NamedTuple):
    left: int
    right: int

class Child(Model):
    pass
"""


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_the_source_is_found(cls):
    assert f"class {cls.__name__}" in inspect.getsource(cls)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_works(protocol):
    assert pickle.loads(pickle.dumps(Priors(rho=(2, 3)), protocol)).rho == (2, 3)


def test_copies_are_whole_and_clones_are_unfitted():
    model = fit("Pooled")
    for other in (copy.copy(model), copy.deepcopy(model)):
        assert_same(outcome(other), reference("Pooled"))
    assert not hasattr(clone(model), "units_")


def test_another_author_s_pickles_outlive_a_move_of_the_private_module(tmp_path, monkeypatch):
    def install(private):
        for name in [name for name in sys.modules if name.partition(".")[0] == "outside"]:
            del sys.modules[name]
        (tmp_path / private / "outside").mkdir(parents=True)
        (tmp_path / private / f"outside/{private}.py").write_text(OUTSIDE)
        (tmp_path / private / "outside/__init__.py").write_text(f"from .{private} import *")
        monkeypatch.syspath_prepend(tmp_path / private)
        return importlib.import_module("outside")

    old = install("_old")
    model = old.Model()
    model.pair, model.itself = old.Pair(1, 2), model
    saved = pickle.dumps(model)
    new = install("_new")
    loaded = pickle.loads(saved)
    assert (type(loaded), type(loaded.pair), loaded.pair) == (new.Model, new.Pair, (1, 2))
    assert loaded.itself is loaded
    assert type(pickle.loads(pickle.dumps(new.Child()))) is new.Child
