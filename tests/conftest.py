import os

import pytest
from hypothesis import HealthCheck, settings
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
