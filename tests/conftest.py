import os

import numpy as np
import pytest
from estimators import MODELS
from hypothesis import HealthCheck, settings
from scrambling import scrambled_eigh
from support import SHARED, read_italy

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--scramble-eigh", action="store_true", help="flip and rotate eigenvectors")
    parser.addoption("--few-estimators", action="store_true", help="test inputs on only two")


def pytest_configure(config):
    if config.getoption("--scramble-eigh"):
        np.linalg.eigh = scrambled_eigh


def pytest_collection_modifyitems(config, items):
    # All estimators read their input through the same code, so a few can stand for the rest.
    others = set(MODELS) - {"Pooled-SAR", "Forecaster"}

    def is_repeat(item):
        values = item.callspec.params.values() if hasattr(item, "callspec") else []
        names = {value for value in values if isinstance(value, str)}
        return item.path.parent.name == "test_inputs" and names & others

    if config.getoption("--few-estimators"):
        config.hook.pytest_deselected(items=[item for item in items if is_repeat(item)])
        items[:] = [item for item in items if not is_repeat(item)]


@pytest.fixture(params=["own basis", "other basis"])
def any_basis(request, monkeypatch):
    """Run a test with this machine's eigenvectors, and with them flipped and rotated."""
    if request.param == "other basis":
        monkeypatch.setattr(np.linalg, "eigh", scrambled_eigh)


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and reference values beside the checkout."""
    if not SHARED.is_dir():
        reason = "needs the third-party data and reference values in ../shared"
        pytest.fail(reason) if os.environ.get("BSTC_REQUIRE_SHARED") else pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def italy(shared):
    """X, y and the edge table of Italy, 2005-2017, in the published units."""
    return read_italy()
