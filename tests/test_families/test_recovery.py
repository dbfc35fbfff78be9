"""On simulated panels the intervals hold the truth, and the clusters are found."""

import sys

import numpy as np
import pandas as pd
import pytest
from plain_families import COUNTS

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import make_areal_panel
from evaluation.benchmark.__main__ import main
from evaluation.benchmark._families import score_counts, score_outliers

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("family", COUNTS)
@pytest.mark.parametrize("mean", [0.1, 10, 10_000])
def test_counts_are_calibrated_and_large_ones_give_the_clusters(family, mean):
    scores = pd.DataFrame([score_counts(family, mean, seed) for seed in range(3)]).mean()
    # Four binomial errors, of 230 held-out cells and of as many independent rates at least.
    for name in ("Rates covered", "Held-out counts"):
        assert abs(scores[name] - 0.9) < 4 * np.sqrt(0.09 / 230), scores
    assert mean < 10 or scores["Adjusted Rand index"] > 0.7, scores


@pytest.mark.slow
def test_t_errors_find_clusters_that_outliers_hide_from_normal_ones():
    scores = pd.DataFrame([score_outliers(seed) for seed in range(3)]).mean()
    assert scores["Outliers, student_t"] > scores["Clean, gaussian"] - 0.1 > 0.6, scores
    assert scores["Outliers, gaussian"] < 0.4, scores


def test_the_check_of_calibration_tells_heavy_tails_from_normal_ones():
    panel = make_areal_panel((5, 5), 30, 1, n_features=0, sigma2=0.0, tau2=0.1, random_state=0)
    y = panel.target + np.random.default_rng(0).standard_t(2.5, 750)
    past, is_inside = panel.data["period"] <= 25, {}
    for family in ("gaussian", "student_t"):
        model = BSTCRegressor(panel.adjacency, unit="area", time="period", family=family)
        model.set_params(n_chains=1, n_warmup=100, n_draws=200, random_state=0)
        fitted = model.fit(panel.data[past], y[past]).calibration(levels=0.6).iloc[0]
        is_inside[family] = fitted["lower"] < fitted["coverage"] < fitted["upper"]
    assert is_inside == {"gaussian": False, "student_t": True}
    later = model.calibration(panel.data[~past], y[~past], [0.5, 0.9])
    ends = model.predict_interval(panel.data[~past], 0.9)
    covered = ((ends[:, 0] < y[~past]) & (y[~past] < ends[:, 1])).mean()
    assert later.loc[0.9, "coverage"] == pytest.approx(covered, abs=0.03)
    assert (later["lower"] < later.index).all() and (later.index < later["upper"]).all()


@pytest.mark.slow
def test_the_benchmark_prints_its_tables(monkeypatch, capsys):
    sections = ["counts", "counts-convergence", "counts-recovery", "outliers"]
    monkeypatch.setattr(sys, "argv", ["benchmark", *sections, "--quick", "--seeds", "1"])
    main()
    tables = capsys.readouterr().out.split("\n## ")[1:]
    assert [table.count("\n|") - 2 for table in tables] == [1, 2, 12, 1]
