from pathlib import Path

import pytest

# Second variants of classes that the quick run covers already.
SLOW_MODELS = ("IFE-SAR", "PS-ANOVA-SAR")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        is_here = item.path.parent == Path(__file__).parent and hasattr(item, "callspec")
        if is_here and item.callspec.params.get("name") in SLOW_MODELS:
            item.add_marker(pytest.mark.slow)
