"""Compiled kernels check no bounds. Run as plain Python they do, and must give the same draws."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from estimators import fit
from support import scanning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def figures():
    short, found = {"n_chains": 1, "n_warmup": 8, "n_draws": 6}, []
    for name, options in [("BSTC", {}), ("BSTC", {"cohesion": 0.5}), ("Dynamic", {})]:
        with scanning(not options):
            model = fit(name, **short | options)
        found += np.ravel(model.posterior_draws("tau2")).tolist()
    return found


def test_the_sweeps_are_the_same_uncompiled():
    here = Path(__file__).parent
    paths = os.pathsep.join(map(str, [here, here.parent, *sys.path]))
    result = subprocess.run(
        [sys.executable, "-c", "import test_uncompiled as t; print(t.figures())"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    np.testing.assert_allclose(figures(), json.loads(result.stdout), rtol=1e-6)
