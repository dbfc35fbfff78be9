"""The benchmark command runs, and scores forecasts as a comparison does. No timing is tested."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from estimators import EDGES, X_ALL, Y_ALL, make

from evaluation import RollingOriginSplit, compare_models
from evaluation.benchmark.__main__ import main


@pytest.mark.slow
def test_the_benchmark_prints_its_tables(shared, tmp_path):
    sections = ["italy", "panels", "ps-anova", "scaling", "cores", "forecaster"]
    sections += [
        "large-map",
        "cohesion",
        "outliers",
        "totals",
        "forecast-speed",
        "forecast-scaling",
    ]
    command = [sys.executable, "-m", "evaluation.benchmark", *sections, "--quick", "--seeds", "1"]
    command += ["--italy", shared / "data/italy/unemp_it.RData"]
    command += ["--panel", shared / "data/us_cigarettes", "state", "year", "log_sales"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    tables = finished.stdout.split("\n## ")[1:]
    assert [table.split()[0] for table in tables] == sections
    assert [table.count("\n|") - 2 for table in tables] == [1, 2, 2, 2, 1, 1, 2, 1, 1, 2, 3, 2]


def test_the_forecasts_section_agrees_with_a_comparison(tmp_path, monkeypatch, capsys):
    (folder := tmp_path / "grid").mkdir()
    ragged = X_ALL.query("area == 1 and year > 2001").assign(area=13, y=0.0)
    pd.concat([X_ALL.assign(y=Y_ALL, raw=Y_ALL), ragged]).to_csv(folder / "panel.csv")
    EDGES.to_csv(folder / "neighbours.csv", index=False)
    meta = {"unit": "area", "time": "year", "target": "y", "covariates": ["x1", "x2"]}
    (folder / "meta.json").write_text(json.dumps({**meta, "periods": [2001, 2006]}))
    command = ["benchmark", "forecasts", "--panels", str(tmp_path), "--only", "grid"]
    command += ["--models", "ets", "boosted", "combined", "--save", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", command)
    main()
    rows = [line.split("|")[3:6] for line in capsys.readouterr().out.splitlines() if "grid" in line]

    models = {name: make(name) for name in ("ETS", "Boosted", "Combined", "LastValue")}
    past, cv = X_ALL["year"] <= 2006, RollingOriginSplit("year")
    summary = compare_models(models, X_ALL[past], Y_ALL[past], cv=cv).summary
    for row, score in zip(rows, ["rmse", "crps"], strict=False):
        expected = summary[score][:3] / summary.loc["LastValue", score]
        assert list(map(float, row)) == pytest.approx(expected.tolist(), abs=6e-4)
    assert [cell.strip() for cell in rows[2]] == [f"{x:.0%}" for x in summary["coverage"][:3]]
    assert len(pd.read_csv(tmp_path / "combined_grid.csv")) == 24

    monkeypatch.setattr(sys, "argv", ["benchmark", "horizons", *command[2:]])
    main()
    row = next(line for line in capsys.readouterr().out.splitlines() if "grid" in line)
    table = pd.read_csv(folder / "panel.csv").query("year <= 2006")
    cv = RollingOriginSplit("year", horizon=2, all_steps=True)
    summary = compare_models(
        {"ETS": make("ETS")}, table[["area", "year"]], table["y"], cv=cv
    ).summary
    assert float(row.split("|")[3]) == pytest.approx(summary["relative_crps"].item(), abs=6e-4)
