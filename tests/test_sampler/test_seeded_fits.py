"""Seeded fits give the recorded draws."""

import json

import numpy as np
import pytest
from seeded_fits import VARIANTS, figures
from support import ROOT

RECORDED = json.loads((ROOT / "tests/data/seeded_fits.json").read_text())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_draws_are_the_recorded_ones(variant, any_basis):
    np.testing.assert_allclose(figures(variant), RECORDED[variant], rtol=1e-5, atol=1e-5)
