"""Each example runs, in its quick form, and writes what it promises."""

import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT

pytestmark = pytest.mark.slow


def run(name, folder, *arguments):
    command = [sys.executable, ROOT / "examples" / f"{name}.py", "--quick", *arguments]
    finished = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0, finished.stderr
    assert "FitFailedWarning" not in finished.stderr
    return finished.stdout


def test_demo(tmp_path):
    printed = run("demo", tmp_path)
    assert "of 48 states fell inside" in printed
    assert "Forecasts of 2 periods" in printed
    assert (tmp_path / "output/clusters.png").stat().st_size > 20_000


def test_monthly(shared, tmp_path):
    files = [
        shared / f"data/us_unemployment_monthly/{name}.csv" for name in ("panel", "neighbours")
    ]
    command = [sys.executable, ROOT / "examples/monthly.py", *files]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0, finished.stderr
    assert "season" in finished.stdout
    assert (tmp_path / "fan.png").stat().st_size > 20_000


def test_italy_comparison(shared, tmp_path):
    run("italy_comparison", tmp_path, shared / "data/italy/unemp_it.RData", "--jobs=1")
    rmse = pd.read_csv(tmp_path / "output/italy_comparison/rmse.csv", index_col="model")
    assert rmse.dropna().shape == (9, 2)
    # The reference values of the last value, which show that y is on the paper's scale.
    assert rmse.loc["Last value"].tolist() == pytest.approx([0.3147, 0.3572], abs=1e-4)


def test_italy_analysis(shared, tmp_path):
    run("italy_analysis", tmp_path, shared / "data/italy/unemp_it.RData", "--jobs=1")
    output = tmp_path / "output/italy_analysis"
    assert len(list(output.glob("*.png"))) == 7
    assert pd.read_csv(output / "cluster_means.csv")["size"].sum() == 103
    assert len(pd.read_csv(output / "losses.csv").dropna()) == 15


def test_simulation(tmp_path):
    run("simulation", tmp_path, "--jobs=1")
    assert len(pd.read_csv(tmp_path / "output/simulation/replicates.csv")) == 8


def test_dask_cluster(tmp_path):
    assert "the same draws and scores" in run("dask_cluster", tmp_path)
