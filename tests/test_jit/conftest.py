import os
import subprocess
import sys

import pytest
from support import ROOT

# Loads the compiled layer without the estimators, whose imports take most of a short run.
BARE = f"""
import sys, types
sys.modules["bstc_sklearn"] = types.ModuleType("bstc_sklearn")
sys.modules["bstc_sklearn"].__path__ = [{str(ROOT / "bstc_sklearn")!r}]
"""


@pytest.fixture
def python(tmp_path):
    """Run code in a new interpreter with a cache of its own, and give the finished process."""

    def run(code, path=ROOT, bare=True):
        environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
        environment |= {"PYTHONPATH": str(path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", BARE * bare + code]
        done = subprocess.run(
            command, capture_output=True, text=True, env=environment, cwd=tmp_path
        )
        assert done.returncode == 0, done.stderr
        return done

    return run
