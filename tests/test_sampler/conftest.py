import os

import pytest

from bstc_sklearn._numerics import sparse


@pytest.fixture(params=["cholmod", "scipy"])
def factoriser(request, monkeypatch):
    """Run a test with each of the two sparse factorisations."""
    if request.param == "scipy":
        monkeypatch.setattr(sparse, "cholmod", None)
    elif sparse.cholmod is None:
        reason = "needs the cholmod extra"
        pytest.fail(reason) if os.environ.get("BSTC_REQUIRE_CHOLMOD") else pytest.skip(reason)
