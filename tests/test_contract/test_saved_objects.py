"""Searches, layouts, results and models of dated panels outlive the code that made them."""

import json
import pickle
import subprocess
import sys

import pytest
from saved_answers import assert_as_recorded
from saved_models import SAVED, modules_named_by
from saved_objects import OBJECTS, answers_of

PICKLES = sorted(SAVED.glob("format_*/objects/*.pickle"))
# The chains are short, and the questions are about unseen areas and periods.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_every_object_has_been_saved():
    assert {path.stem for path in PICKLES} == set(OBJECTS)


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_saved_object_answers_as_it_did(path):
    saved, recorded = pickle.loads(path.read_bytes()), path.with_suffix(".json").read_text()
    assert_as_recorded(lambda: answers_of(path.stem, saved), json.loads(recorded))


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_saved_again_it_names_only_public_modules_and_answers_alike(path):
    again = pickle.dumps(pickle.loads(path.read_bytes()))
    ours = [name for name in modules_named_by(again) if name.startswith(("bstc", "comp", "eval"))]
    assert ours and not [name for name in ours if "._" in name]
    saved, recorded = pickle.loads(again), path.with_suffix(".json").read_text()
    assert_as_recorded(lambda: answers_of(path.stem, saved), json.loads(recorded))


@pytest.mark.parametrize("name", ["layout-first-fridays", "variants"])
def test_former_modules_are_found_by_a_process_that_has_imported_nothing(name):
    path = SAVED / "format_3" / "objects" / f"{name}.pickle"
    code = f"import pickle; pickle.load(open({str(path)!r}, 'rb'))"
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
