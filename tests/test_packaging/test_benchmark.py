"""The benchmark command runs. What it measures is not tested."""

import subprocess
import sys

import pytest


@pytest.mark.slow
def test_the_benchmark_prints_its_tables(shared, tmp_path):
    sections = ["italy", "panels", "ps-anova", "scaling", "cores"]
    command = [sys.executable, "-m", "evaluation.benchmark", *sections, "--quick", "--seeds", "1"]
    command += ["--italy", shared / "data/italy/unemp_it.RData"]
    command += ["--panel", shared / "data/us_cigarettes", "state", "year", "log_sales"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    tables = finished.stdout.split("\n## ")[1:]
    assert [table.split()[0] for table in tables] == sections
    assert [table.count("\n|") - 2 for table in tables] == [1, 2, 2, 2, 1]
