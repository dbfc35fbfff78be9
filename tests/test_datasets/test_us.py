import socket

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import munnell

from bstc_sklearn.datasets import load_us_unemployment


@pytest.fixture(scope="module")
def panel():
    return load_us_unemployment()


def test_is_a_balanced_panel_of_ids_and_covariates(panel):
    assert list(panel.data) == ["state", "year", "output_growth", "employment_growth"]
    assert (panel.unit, panel.time) == ("state", "year")
    years = panel.data.groupby("state")["year"].agg(list)
    assert years.tolist() == [list(range(1971, 1987))] * 48
    assert panel.frame.notna().all(axis=None)
    assert panel.target.index.equals(panel.data.index)


def test_growth_is_from_the_same_states_year_before(panel):
    source = munnell.load().set_index(["ST_ABB", "YR"])
    before, after = source.loc["AZ", 1970], source.loc["AZ", 1971]
    row = panel.frame.set_index(["state", "year"]).loc["AZ", 1971]
    assert row["output_growth"] == pytest.approx(100 * (after["GSP"] / before["GSP"] - 1))
    assert row["employment_growth"] == pytest.approx(100 * (after["EMP"] / before["EMP"] - 1))
    assert (row["unemployment"], row["name"]) == (after["UNEMP"], "Arizona")


def test_graph_matches_the_reference(panel, shared):
    reference = pd.read_csv(shared / "reference/munnell_neighbours.csv")
    assert panel.adjacency.to_numpy().tolist() == sorted(map(sorted, reference.to_numpy()))


def test_geometry_is_projected_and_labelled(panel):
    assert list(panel.geometry.index) == list(panel.data["state"].unique())
    # Colorado is close to a box of 7 degrees by 4 at 39 degrees north.
    box = (7 * 111.3e3 * np.cos(np.radians(39))) * (4 * 111.0e3)
    assert panel.geometry.area["CO"] == pytest.approx(box, rel=0.01)


def test_needs_no_network(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("opened a connection"))
    assert len(load_us_unemployment().target) == 768
