"""What a fit reports, against the truth of a simulated panel and against its own draws."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from bstc_sklearn import BSTCClusterer, BSTCRegressor
from bstc_sklearn.datasets import make_areal_panel
from bstc_sklearn.partitions import expected_loss

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PANEL = make_areal_panel((6, 6), 25, 3, n_features=2, sigma2=0.1, tau2=0.1, random_state=0)
ARGUMENTS = {"unit": "area", "time": "period", "n_warmup": 200, "n_draws": 200, "random_state": 0}
# Far from standard units, so that undoing the standardising matters.
X, Y = PANEL.data.assign(x1=100 + 50 * PANEL.data["x1"]), 7 + 3 * PANEL.target
SLOPES = 3 * PANEL.coef[["x1", "x2"]] / [50, 1]


@pytest.fixture(scope="module")
def model():
    return BSTCRegressor(PANEL.adjacency, **ARGUMENTS).fit(X, Y)


def test_it_finds_the_clusters_and_their_coefficients(model):
    assert adjusted_rand_score(PANEL.labels, model.unit_labels_) == 1
    assert model.unit_labels_.value_counts().index.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(model.labels_, model.unit_labels_[X["area"]])
    draws = model.posterior_draws("coef", original_units=True)
    np.testing.assert_allclose(draws.mean(axis=(0, 1))[:, 1:], model.coef_)
    assert (abs(model.coef_ - SLOPES) < 4 * draws.std(axis=(0, 1))[:, 1:]).all(axis=None)
    assert (model.label_certainty() > 0.9).all()


def test_the_fitted_attributes_add_up_to_the_smoothed_values(model):
    area = X["area"].to_numpy()
    regression = (model.coef_.loc[area].to_numpy() * X[["x1", "x2"]].to_numpy()).sum(axis=1)
    effects = model.random_effects_.stack()[list(zip(area, X["period"], strict=True))].to_numpy()
    np.testing.assert_allclose(model.predict(X), model.intercept_[area] + regression + effects)


def test_cluster_summary(model):
    table = model.cluster_summary(level=0.95)
    assert table["size"].tolist() == model.unit_labels_.value_counts().tolist()
    truth = SLOPES.assign(xi=PANEL.persistence).groupby(model.unit_labels_).mean()
    for name in truth:
        width = table[f"{name}_upper"] - table[f"{name}_lower"]
        assert (abs(table[name] - truth[name]) < width).all()
        assert (width < 0.5).all()
    named = model.cluster_summary(PANEL.labels.map({0: "c", 1: "a", 2: "b"}).iloc[::-1])
    assert named.index.tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(named.loc["c", "x2"], table.loc[0, "x2"])


def test_summary_and_arviz_agree(model):
    import arviz

    posterior, summary = model.to_arviz().posterior, model.summary()
    assert summary.index.tolist() == ["sigma2", "tau2", "rho", "alpha", "n_clusters"]
    assert posterior["coef"].dims == ("chain", "draw", "area", "feature")
    assert posterior["feature"].values.tolist() == ["intercept", "x1", "x2"]
    assert summary.loc["tau2", "mean"] == pytest.approx(float(posterior["tau2"].mean()))
    assert summary.loc["rho", "r_hat"] == pytest.approx(float(arviz.rhat(posterior["rho"].values)))
    expected = float(arviz.ess(posterior["coef"].sel(area=7, feature="x2").values))
    assert model.diagnostics().loc["x2[7]", "ess"] == pytest.approx(expected, rel=0.02)


def test_another_loss_uses_the_same_draws():
    noisy = Y + np.random.default_rng(0).normal(0, 15, len(Y))
    model = BSTCClusterer(PANEL.adjacency, loss="vi", cost=(1, 3), **ARGUMENTS).fit(X, noisy)
    pd.testing.assert_series_equal(model.unit_labels_, model.estimate_partition("vi", (1, 3)))
    draws = model.partition_draws_.reshape(-1, 36)
    fine, coarse = model.estimate_partition(cost=(1, 20)), model.estimate_partition(cost=(20, 1))
    assert fine.nunique() > coarse.nunique()
    assert expected_loss(fine, draws, cost=(1, 20)) < expected_loss(coarse, draws, cost=(1, 20))


@pytest.mark.parametrize(
    "variant, rows, n_values",
    [
        ({"mixture": "mfm"}, ["n_clusters"], 3),
        ({"persistence": "shared"}, ["alpha", "n_clusters", "xi"], 1),
        ({"persistence": "area"}, ["alpha", "n_clusters"], 36),
        ({"persistence": "separate"}, ["alpha", "n_clusters", "xi_alpha", "n_xi_clusters"], None),
        ({"partition": PANEL.labels}, ["n_clusters"], 3),
    ],
)
def test_variants(variant, rows, n_values):
    model = BSTCRegressor(PANEL.adjacency, **ARGUMENTS, **variant).fit(X, Y)
    assert model.summary().index.tolist() == ["sigma2", "tau2", "rho", *rows]
    assert adjusted_rand_score(PANEL.labels, model.unit_labels_) == 1
    distinct = [len(set(draw)) for draw in model.posterior_draws("xi")[0]]
    assert hasattr(model, "persistence_labels_") == (n_values is None)
    if n_values is None:
        assert distinct == model.posterior_draws("n_xi_clusters")[0].tolist()
    else:
        assert np.median(distinct) == n_values
    newcomer = X[:1].assign(area=99, period=27)
    low, high = model.predict_interval(newcomer)[0]
    assert low < model.predict(newcomer)[0] < high


def test_the_clusterer_assigns_new_series():
    held_out = X["area"].isin(PANEL.labels.drop_duplicates().index)
    model = BSTCClusterer(PANEL.adjacency, **ARGUMENTS)
    fitted = model.fit_predict(X[~held_out], Y[~held_out])
    np.testing.assert_array_equal(model.predict(X[~held_out]), fitted)
    assert adjusted_rand_score(PANEL.labels[X["area"]], model.predict(X, Y)) == 1
    with pytest.raises(ValueError, match=r"Call predict\(X, y\)"):
        model.predict(X)


def test_the_clusterer_takes_a_wide_table():
    rng, levels = np.random.default_rng(0), np.repeat([0.0, 10.0], [12, 8])
    wide = pd.DataFrame(
        levels[:, None] + rng.normal(size=(20, 8)), [f"a{19 - i}" for i in range(20)]
    )
    model = BSTCClusterer(n_warmup=200, n_draws=200, random_state=0)
    np.testing.assert_array_equal(model.fit_predict(wide), levels / 10)
    np.testing.assert_array_equal(model.unit_labels_[wide.index], levels / 10)
    new = pd.DataFrame([[10.0] * 8, [0.0] * 7 + [np.nan]], ["z", "y"])
    assert model.predict(new).tolist() == [1, 0]
    np.testing.assert_array_equal(model.fit(wide.to_numpy()).predict(wide.to_numpy()), levels / 10)
