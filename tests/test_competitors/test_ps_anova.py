"""PS-ANOVA against dense mixed-model algebra and known surfaces."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.spatial.distance import pdist, squareform
from statsmodels.tools.numdiff import approx_fprime

from competitors import PSANOVARegressor
from competitors._regressions.ps_anova.graph_layout import graph_coordinates
from competitors._regressions.ps_anova.reml import Problem, Solution


def wavy(east, north, time):
    return np.sin(east) + np.cos(north + time / 3) + np.sin(time / 2)


@pytest.fixture
def panel(simulate):
    return simulate((6, 5), 9, rho=0.4, surface=wavy)


class DenseTwin:
    """The fitted mixed model, rebuilt as one covariance matrix over all 30 areas by 9 periods."""

    def __init__(self, model, panel):
        surface = model._surface.surface
        space = surface.space(panel.coordinates.to_numpy())[:, surface.space_index]
        design = (surface.time(np.arange(9))[:, None] * space).reshape(270, -1)
        n_lines = surface.n_unpenalised
        self.fixed = np.column_stack([design[:, :n_lines], panel.X[["a", "b"]]])
        self.random, self.penalties = design[:, n_lines:], surface.penalties()[:, n_lines:]
        self.weights = np.kron(np.eye(9), panel.weights)
        self.theta = np.append(
            np.log([*model.smooth_terms_["variance"], model.sigma2_]), model.rho_
        )
        # Changes of slope after the last fitted period, summed twice.
        future = np.arange(9) >= len(model.periods_)
        twice = np.linalg.matrix_power(np.tri(9), 2) * future
        bends = surface.slope_variances(model._surface.smoothing) * model.sigma2_
        places = surface.space(panel.coordinates.to_numpy())
        self.bends = np.kron(twice @ twice.T, places * bends @ places.T)

    def law(self, theta):
        prior = 1 / (np.exp(-theta[:-2]) @ self.penalties)
        inner = self.random * prior @ self.random.T + np.exp(theta[-2]) * np.eye(270) + self.bends
        inverse = np.linalg.inv(np.eye(270) - theta[-1] * self.weights)
        return inverse @ self.fixed, inverse @ inner @ inverse.T

    def deviance(self, theta, y):
        seen = ~np.isnan(y)
        fixed, covariance = self.law(theta)
        root = np.linalg.cholesky(covariance[seen][:, seen])
        white = np.linalg.solve(root, np.column_stack([fixed, y])[seen])
        triangle = np.abs(np.linalg.qr(white, mode="r").diagonal())
        return (
            2 * np.log(root.diagonal()).sum() + 2 * np.log(triangle[:-1]).sum() + triangle[-1] ** 2
        )


@pytest.mark.parametrize("lag", [False, True])
def test_an_unbalanced_fit_maximises_the_restricted_likelihood(panel, lag):
    y = panel.y.mask(np.random.default_rng(0).uniform(size=270) < 0.2).to_numpy()
    model = PSANOVARegressor(panel.coordinates, panel.graph, lag, **panel.ids).fit(panel.X, y)
    twin = DenseTwin(model, panel)
    if lag:  # the reported variances allow one degree of freedom for the lag
        n_contrasts = np.isfinite(y).sum() - 10
        twin.theta[:-1] += np.log((n_contrasts - 1) / n_contrasts)
    gradient = approx_fprime(twin.theta, twin.deviance, 1e-4, args=(y,), centered=True)
    assert np.abs(gradient[:-1]).max() < 0.01
    if lag:
        steps = [np.append(np.zeros(13), step) for step in (-1e-3, 0, 1e-3)]
        curvature = np.diff([twin.deviance(twin.theta + step, y) for step in steps], n=2)[0] / 1e-6
        assert abs(gradient[-1] / curvature) < 5e-4
        # The twin holds sigma2 fixed, where the fit profiles it.
        assert model.rho_se_ == pytest.approx(np.sqrt(2 / curvature), rel=0.03)


@pytest.mark.parametrize("lag", [False, True])
def test_the_joint_density_is_the_ratio_of_two_marginal_likelihoods(panel, lag):
    y = panel.y.mask(np.random.default_rng(0).uniform(size=270) < 0.2).to_numpy()
    train = (panel.X.year < 2006).to_numpy()
    model = PSANOVARegressor(panel.coordinates, panel.graph, lag, **panel.ids)
    model.fit(panel.X[train], y[train])
    twin = DenseTwin(model, panel)
    gain = twin.deviance(twin.theta, y) - twin.deviance(twin.theta, np.where(train, y, np.nan))
    expected = -0.5 * (gain + np.isfinite(y[~train]).sum() * np.log(2 * np.pi))
    assert model.log_predictive_density(panel.X[~train], y[~train]) == pytest.approx(expected)

    mean, std = model.predict(panel.X[~train], return_std=True)
    one = np.where(np.arange(90) == 77, 1.0, np.nan)
    expected = stats.norm(mean[77], std[77]).logpdf(1.0)
    assert model.log_predictive_density(panel.X[~train], one) == pytest.approx(expected)


def test_newtons_derivatives_match_finite_differences():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(40, 9))
    problem = Problem(columns.T @ columns, rng.uniform(size=(3, 8)) * (np.arange(8) > 1), 40)
    at = rng.normal(size=3)
    gradient, hessian = Solution(problem, at).derivatives()
    slope = approx_fprime(at, lambda v: Solution(problem, v).deviance, centered=True)
    bend = approx_fprime(at, lambda v: Solution(problem, v).derivatives()[0], centered=True)
    assert_allclose(gradient, slope, atol=1e-6)
    assert_allclose(hessian, bend, atol=1e-6)


@pytest.mark.parametrize("years", [range(2007, 2020), range(2001, 1988, -1)])
def test_the_surface_continues_straight_with_growing_uncertainty(panel, years):
    model = PSANOVARegressor(panel.coordinates, **panel.ids).fit(panel.X, panel.y)
    X = pd.DataFrame({"area": 3, "year": years, "a": 0.0, "b": 0.0})
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean[:2], model.intercept_ + model.trend_.loc[3, list(years[:2])])
    assert_allclose(np.diff(mean, n=2), 0, atol=1e-9)
    assert (np.diff(std[1:]) > 0).all() and (np.diff(std[1:], n=2) > 0).all()
    assert_allclose(model.predict(X[5:6], return_std=True), [mean[5:6], std[5:6]])


def test_a_noiseless_plane_is_forecast_exactly(panel):
    east = panel.coordinates["east"].to_numpy()[panel.X.area]
    y = 3 + east * (panel.X.year - 2000) + 2 * panel.X.a
    train = panel.X.year < 2005
    model = PSANOVARegressor(panel.coordinates, **panel.ids).fit(panel.X[train], y[train])
    assert_allclose(model.predict(panel.X), y, atol=1e-6)


def test_every_form_of_coordinates_gives_the_same_fit(panel):
    table = panel.coordinates
    points = gpd.GeoSeries(gpd.points_from_xy(table.east, table.north), table.index)
    squares = gpd.GeoDataFrame(geometry=points.buffer(0.5, cap_style="square"), crs=4326)
    forms = [table[::-1].reset_index(), table.to_numpy(), table * 1e5 + 4e6, points, squares]
    forms.append({area: tuple(row) for area, row in table.iterrows()})
    forms.append(table + np.random.default_rng(0).normal(scale=1e-13, size=table.shape))
    expected = PSANOVARegressor(table, **panel.ids).fit(panel.X, panel.y).predict(panel.X)
    for form in forms:
        model = PSANOVARegressor(form, **panel.ids).fit(panel.X, panel.y)
        assert_allclose(model.predict(panel.X), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(height=1), "exactly 2 columns.*height"),
        (lambda table: table.drop(4), "lacks 1 area: 4"),
        (lambda table: table.assign(north=table.north.drop(7)), r"'north'.*\(7\)"),
        (lambda table: table.assign(east="1,5"), "'east'.*not a finite number"),
    ],
)
def test_bad_coordinates_are_named(panel, change, message):
    with pytest.raises(ValueError, match=message):
        PSANOVARegressor(change(panel.coordinates), **panel.ids).fit(panel.X, panel.y)


@pytest.mark.parametrize("segments", [5, (4, 4), (4, 0, 4), (4, 2.5, 4), (90, 90, 90)])
def test_bad_segments_are_refused(panel, segments):
    with pytest.raises(ValueError, match="n_segments"):
        PSANOVARegressor(panel.coordinates, n_segments=segments, **panel.ids).fit(panel.X, panel.y)


def test_a_covariate_that_the_surface_spans_is_dropped(panel):
    X = panel.X.assign(trend=panel.X.year * 2.0)
    with pytest.warns(UserWarning, match="'trend'.*linear in the coordinates and time"):
        model = PSANOVARegressor(panel.coordinates, **panel.ids).fit(X, panel.y)
    assert model.coef_["trend"] == 0


def test_areas_on_a_diagonal_line_are_fitted(simulate):
    panel = simulate((25, 1), 6, rho=0, surface=lambda east, north, time: np.sin(east / 3))
    line = panel.coordinates.assign(north=2 * panel.coordinates.east)
    model = PSANOVARegressor(line, **panel.ids).fit(panel.X, panel.y)
    assert np.sqrt(model.sigma2_) == pytest.approx(0.3, abs=4 * 0.3 / np.sqrt(2 * 130))


def test_the_graph_layout_is_classical_scaling_and_parts_components(simulate):
    panel = simulate((8, 5), 1)
    lattice = sparse.csr_array(panel.graph.to_numpy())
    parts = [lattice, sparse.csr_array((1, 1)), sparse.csr_array([[0, 1], [1, 0]])]
    points = graph_coordinates(sparse.csr_array(sparse.block_diag(parts)))
    centring = np.eye(40) - 1 / 40
    borders = squareform(pdist(panel.coordinates, "cityblock"))
    values, vectors = np.linalg.eigh(-0.5 * centring @ borders**2 @ centring)
    assert_allclose(pdist(points[:40]), pdist(vectors[:, -2:] * np.sqrt(values[-2:])), atol=1e-6)
    assert np.linalg.norm(points[:40, None] - points[40:], axis=2).min() >= 2


def test_with_no_location_the_surface_is_a_curve_in_time(panel):
    with pytest.warns(UserWarning, match="varies only in time"):
        model = PSANOVARegressor(**panel.ids).fit(panel.X, panel.y)
    assert model.smooth_terms_.index.tolist() == [("time", "time")]
    assert (model.trend_.nunique() == 1).all()


def test_an_unseen_area_is_placed_by_coordinates_or_neighbours_or_else_averaged(panel):
    train = panel.X.area != 12  # the middle of its four neighbours
    X, y, new = panel.X[train], panel.y[train], panel.X[~train]
    others = panel.coordinates.drop(12)
    placed = PSANOVARegressor(panel.coordinates, **panel.ids).fit(X, y).predict(new, True)
    linked = PSANOVARegressor(others, panel.graph, **panel.ids).fit(X, y).predict(new, True)
    assert_allclose(linked, placed)
    model = PSANOVARegressor(others, **panel.ids).fit(X, y)
    with pytest.warns(UserWarning, match=r"\(12\).*mean surface"):
        mean, std = model.predict(new, return_std=True)
    expected = model.intercept_ + model.trend_.mean().to_numpy() + new[["a", "b"]] @ model.coef_
    assert_allclose(mean, expected)
    assert (std > placed[1]).all()
