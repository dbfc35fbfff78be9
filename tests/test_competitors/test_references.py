"""Agreement with plm, splm, spatialreg and pspatreg."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from competitors import IFERegressor, PooledRegressor, PSANOVARegressor, SARRegressor
from competitors._regressions.sar import fit as sar_fit


@pytest.fixture(scope="module", params=["italy", "munnell"])
def case(request, shared, reference, standard_italy):
    expected = reference("panel_models")[request.param]
    if request.param == "italy":
        return standard_italy, expected
    from linearmodels.datasets import munnell

    table = munnell.load()
    X = table[["ST_ABB", "YR"]].assign(
        log_pcap=np.log(table.P_CAP),
        log_pc=np.log(table.PC),
        log_emp=np.log(table.EMP),
        unemp=table.UNEMP,
    )
    graph = pd.read_csv(shared / "reference/munnell_neighbours.csv")
    ids = {"unit": "ST_ABB", "time": "YR"}
    return SimpleNamespace(X=X, y=np.log(table.GSP), graph=graph, ids=ids), expected


def assert_close(values, expected, **tolerance):
    values = values.rename(str)[list(expected)]
    assert_allclose(values, list(expected.values()), **{"rtol": 0, **tolerance})


def assert_estimates(model, expected):
    assert_close(model.summary()["estimate"], expected["coefficients"], atol=1e-4)
    assert model.sigma2_ == pytest.approx(expected["sigma2"], rel=1e-4)
    if "unit_effects" in expected:
        assert_close(model.effects_, expected["unit_effects"], atol=1e-4)
    if "lag" in expected:
        assert model.rho_ == pytest.approx(expected["lag"], abs=1e-4)
        assert model.log_likelihood_ == pytest.approx(expected["loglik"], abs=1e-4)


@pytest.mark.parametrize(("cls", "key"), [(PooledRegressor, "pooled"), (IFERegressor, "within")])
def test_least_squares_match_plm(case, cls, key):
    panel, expected = case
    model = cls(**panel.ids).fit(panel.X, panel.y)
    assert_estimates(model, expected[key])
    assert_close(model.summary()["std_error"], expected[key]["standard_errors"], rtol=0.01)


@pytest.mark.parametrize(("fixed", "key"), [(False, "lag_pooled_joint"), (True, "lag_within")])
def test_sar_matches_splm_and_spatialreg(case, fixed, key, capsys):
    panel, expected = case
    model = SARRegressor(panel.graph, fixed, **panel.ids).fit(panel.X, panel.y)
    assert_estimates(model, expected[key])
    assert_close(model.summary()["std_error"], expected[key]["standard_errors"], rtol=0.01)
    assert model.rho_se_ == pytest.approx(expected[key]["lag_se"], rel=0.01)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("fixed", "key"), [(False, "lag_pooled"), (True, "lag_within")])
def test_the_sparse_route_matches_splm(case, fixed, key, monkeypatch):
    monkeypatch.setattr(sar_fit, "SPREG_MAX_ENTRIES", 0)
    panel, expected = case
    model = SARRegressor(panel.graph, fixed, **panel.ids).fit(panel.X, panel.y)
    assert_estimates(model, expected[key])


def test_the_sparse_route_uses_the_exact_curvature(case, monkeypatch):
    monkeypatch.setattr(sar_fit, "SPREG_MAX_ENTRIES", 0)
    panel, _ = case
    model = SARRegressor(panel.graph, **panel.ids).fit(panel.X, panel.y)
    unit, time = panel.ids.values()
    table = panel.X.assign(y=panel.y).sort_values([unit, time]).set_index([unit, time])
    graph = pd.crosstab(panel.graph.a, panel.graph.b)
    graph = graph.add(graph.T, fill_value=0).fillna(0).loc[model.units_, model.units_]
    weights = graph.div(graph.sum(axis=1), axis=0).to_numpy()
    y = table.pop("y").to_numpy().reshape(len(weights), -1)
    columns = np.column_stack([y.ravel(), (weights @ y).ravel()])
    design = table.assign(one=1.0).to_numpy()
    own, lagged = (columns - design @ np.linalg.lstsq(design, columns)[0]).T
    errors, values = own - model.rho_ * lagged, np.linalg.eigvals(weights).real
    rss = errors @ errors
    curvature = y.size * (lagged @ lagged / rss - 2 * (lagged @ errors / rss) ** 2)
    curvature += y.shape[1] * np.sum((values / (1 - model.rho_ * values)) ** 2)
    assert model.rho_se_ == pytest.approx(curvature**-0.5, rel=1e-4)


@pytest.mark.parametrize(("key", "column"), [("no_lag", "fitted"), ("sar", "fitted_sar")])
def test_ps_anova_matches_pspatreg(shared, reference, standard_italy, key, column):
    panel, expected = standard_italy, reference("ps_anova")[key]
    model = PSANOVARegressor(panel.coordinates, panel.graph, key == "sar", **panel.ids)
    model.fit(panel.X, panel.y)
    fitted = panel.X.merge(pd.read_csv(shared / "reference/ps_anova_fitted.csv"))[column]
    assert np.sqrt(np.mean((model.predict(panel.X) - fitted) ** 2)) < 0.01
    assert np.sqrt(model.sigma2_) == pytest.approx(expected["sigma"], rel=0.01)
    assert model.edf_ == pytest.approx(expected["edf_total"], rel=0.03)
    assert model.rho_ == pytest.approx(expected.get("lag", 0), abs=1e-3)
    assert_close(model.coef_, expected["coefficients"], atol=1e-4)
    assert_close(model.standard_errors_, expected["standard_errors"], rtol=0.01)
    for name, column in ("edf_by_penalty", "edf"), ("variance_by_penalty", "variance"):
        values = list(expected[name].values())
        assert_allclose(model.smooth_terms_[column], values, rtol=0.03, atol=1e-3)


def test_ps_anova_forecasts_italy_about_as_well_as_in_the_paper(standard_italy):
    X, y, errors = standard_italy.X, standard_italy.y, []
    model = PSANOVARegressor(standard_italy.coordinates, **standard_italy.ids)
    for year in range(2009, 2018):
        train, test = X.year < year, X.year == year
        error = model.fit(X[train], y[train]).predict(X[test]) - y[test]
        errors.append(np.sqrt(np.mean(error**2)))
    # The paper's nine years, on other data, have a mean of 0.423 with a standard error of 0.032.
    assert np.mean(errors) == pytest.approx(0.423, abs=2 * 0.032)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*islands")
@pytest.mark.parametrize("name", ["italy", "glasgow_respiratory", "us_cigarettes", "us_counties"])
def test_every_panel_is_forecast_from_its_files(shared, name):
    table = pd.read_csv(shared / f"data/{name}/panel.csv")
    edges = pd.read_csv(shared / f"data/{name}/neighbours.csv")
    if name == "italy":
        table = table[["prov", "year", "unrate", "agri", "ind", "partrate"]]
    ids = {"unit": table.columns[0], "time": "year"}
    y = table.pop(table.columns[2])
    train = table.year < table.year.max()
    test = ~train & y.notna()
    for model in [
        IFERegressor(**ids),
        SARRegressor(edges, **ids),
        SARRegressor(edges, fixed_effects=True, **ids),
        PSANOVARegressor(adjacency=edges, **ids),
        PSANOVARegressor(adjacency=edges, spatial_lag=True, **ids),
    ]:
        model.fit(table[train], y[train])
        mean, std = model.predict(table[test], return_std=True)
        assert np.isfinite(mean).all() and (std > 0).all()
        assert np.isfinite(model.log_predictive_density(table[~train], y[~train]))
