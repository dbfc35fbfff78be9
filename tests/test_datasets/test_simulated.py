import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, laplacian

from bstc_sklearn.datasets import make_areal_panel


def neighbour_matrix(panel):
    matrix = np.zeros((len(panel.labels),) * 2)
    matrix[panel.adjacency["a"], panel.adjacency["b"]] = 1
    return matrix + matrix.T


@given(st.integers(1, 8), st.integers(1, 8), st.integers(0, 99), st.data())
def test_clusters_are_connected_and_ordered_by_size(rows, columns, seed, data):
    n_clusters = data.draw(st.integers(1, rows * columns))
    panel = make_areal_panel((rows, columns), 2, n_clusters, random_state=seed)
    labels = panel.labels.to_numpy()
    sizes = np.bincount(labels)
    assert len(sizes) == n_clusters
    assert (np.diff(sizes) <= 0).all()
    within = neighbour_matrix(panel) * (labels[:, None] == labels)
    assert connected_components(within)[0] == n_clusters
    assert len(panel.coef.assign(xi=panel.persistence).drop_duplicates()) == n_clusters


def test_innovations_have_the_car_covariance():
    n_periods, rho, tau2 = 20_000, 0.8, 2.5
    panel = make_areal_panel((2, 3), n_periods, 3, rho=rho, tau2=tau2, random_state=0)
    effects = panel.random_effects.to_numpy()
    innovations = effects[:, 1:] - panel.persistence.to_numpy()[:, None] * effects[:, :-1]
    precision = (rho * laplacian(neighbour_matrix(panel)) + (1 - rho) * np.eye(6)) / tau2
    white = np.linalg.cholesky(precision).T @ innovations
    covariance = np.cov(np.vstack([white[:, 1:], white[:, :-1]]))
    # 4 standard errors of a variance; those of a covariance are smaller.
    np.testing.assert_allclose(covariance, np.eye(12), atol=4 * np.sqrt(2 / n_periods))


@pytest.mark.parametrize(("n_features", "sigma2"), [(0, 4.0), (2, 0.25), (3, 0.0)])
def test_response_is_the_truth_plus_noise(n_features, sigma2):
    panel = make_areal_panel(n_periods=50, n_features=n_features, sigma2=sigma2, random_state=0)
    design = panel.data.set_index("area").drop(columns="period").assign(intercept=1.0)
    signal = (design[panel.coef.columns].to_numpy() * panel.coef.loc[design.index]).sum(axis=1)
    noise = panel.target - signal.to_numpy() - panel.random_effects.to_numpy().ravel()
    assert np.mean(noise**2) == pytest.approx(sigma2, rel=4 * np.sqrt(2 / len(noise)))


def test_neighbours_are_the_squares_that_share_a_side():
    panel = make_areal_panel((3, 4), random_state=0)
    squares = panel.geometry.geometry
    shared_length = [[one.intersection(other).length for other in squares] for one in squares]
    np.testing.assert_array_equal(np.equal(shared_length, 1), neighbour_matrix(panel))


def test_seed_fixes_the_panel_and_the_truth_ignores_its_length():
    panel = make_areal_panel(random_state=3)
    pd.testing.assert_frame_equal(panel.frame, make_areal_panel(random_state=3).frame)
    pd.testing.assert_frame_equal(panel.coef, make_areal_panel(n_periods=30, random_state=3).coef)
    assert not panel.coef.equals(make_areal_panel(random_state=4).coef)


def test_large_grid():
    panel = make_areal_panel((250, 400), n_periods=2, random_state=np.random.default_rng(0))
    assert panel.data.shape == (200_000, 5)
    assert len(panel.adjacency) == 249 * 400 + 250 * 399


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": 10}, "shape"),
        ({"shape": (0, 3)}, "shape"),
        ({"n_clusters": 101}, "n_clusters"),
        ({"n_periods": 0}, "n_periods"),
        ({"rho": 1.0}, "rho"),
        ({"tau2": np.nan}, "tau2"),
        ({"sigma2": -1}, "sigma2"),
        ({"shape": (10**5, 10**5)}, "limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_areal_panel(**arguments)
