"""Searches, layouts, results and models of dated panels outlive the code that made them."""

import json
import pickle

import pytest
from saved_answers import assert_as_recorded
from saved_models import SAVED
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
