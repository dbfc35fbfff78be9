import numpy as np
import pytest
from matplotlib import pyplot as plt
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from bstc_sklearn import BSTCRegressor
from bstc_sklearn.datasets import make_areal_panel
from evaluation import compare_variants, loss_sensitivity, simulation_study
from evaluation._studies.simulation import _covered, _explain_miss

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SHORT = {"n_chains": 2, "n_warmup": 50, "n_draws": 100, "random_state": 0}


@pytest.fixture(scope="module")
def panel():
    return make_areal_panel((6, 8), 8, 3, random_state=0)


@pytest.fixture(scope="module")
def model(panel):
    model = BSTCRegressor(adjacency=panel.adjacency, unit="area", time="period", **SHORT)
    return model.fit(panel.data, panel.target)


def pairs_agreeing(first, second):
    together = [np.equal.outer(*[np.asarray(labels)] * 2) for labels in (first, second)]
    return np.equal(*together)[np.triu_indices(len(first), 1)].mean()


def test_loss_sensitivity_refits_under_each_partition(panel, model):
    X, y = panel.data, panel.target
    table = loss_sensitivity(model, X, y, costs=(0.05, 1, 1e4))
    assert len(table) == 9
    assert model.partition is None
    counts = table["n_clusters"].unstack("cost")
    assert (counts[0.05] > counts[1e4]).all()

    labels = model.estimate_partition(loss="vi", cost=(0.05, 1.0), method="salso")
    refit = clone(model).set_params(partition=labels).fit(X, y)
    errors = y - refit.predict(X)
    expected = {
        "n_clusters": labels.nunique(),
        "waic": refit.waic(),
        "rmse": np.sqrt((errors**2).mean()),
        "mae": errors.abs().mean(),
        "rand_index": pairs_agreeing(labels, model.unit_labels_),
    }
    assert table.loc[("vi", "salso", 0.05), list(expected)].to_dict() == pytest.approx(expected)


def test_variant_tables_describe_each_variants_own_fit(panel, model):
    X, y = panel.data, panel.target
    partitions, fit, labels = compare_variants(model, X, y, track={"tracked": 19})
    assert fit["waic"].nunique() == 5
    assert len(partitions) == 15
    assert fit.loc["BSTC", "waic"] == pytest.approx(model.waic())

    mfm = clone(model).set_params(mixture="mfm").fit(X, y)
    assert fit.loc["BSTC-MFM", "mean_n_clusters"] == pytest.approx(
        mfm.summary().loc["n_clusters", "mean"]
    )
    found = mfm.estimate_partition(loss="vi")
    np.testing.assert_array_equal(labels["vi", "salso", "BSTC-MFM"], found)
    sizes = np.bincount(found)
    assert partitions.loc["vi", "salso", "BSTC-MFM"].to_dict() == pytest.approx(
        {
            "n_clusters": len(sizes),
            "largest": sizes[0],
            "singletons": (sizes == 1).sum(),
            "rand_index": pairs_agreeing(found, model.estimate_partition(loss="vi")),
            "tracked": sizes[found[19]],
        }
    )


def test_variants_can_be_priors(panel, model):
    variants = {"few": {"priors__alpha": (1, 100)}, "many": {"priors__alpha": (100, 1)}}
    counts = compare_variants(model, panel.data, panel.target, variants=variants).fit
    assert counts.loc["many", "mean_n_clusters"] > 2 * counts.loc["few", "mean_n_clusters"]


def test_studies_explain_bad_arguments(panel, model):
    data = panel.data, panel.target
    with pytest.raises(NotFittedError):
        loss_sensitivity(clone(model), *data)
    with pytest.raises(TypeError, match="BSTCRegressor, not Ridge"):
        compare_variants(Ridge(), *data)
    with pytest.raises(ValueError, match="not in X.*Rome"):
        compare_variants(model, *data, track={"capital": "Rome"})
    with pytest.raises(ValueError, match="n_replicates"):
        simulation_study(0)
    with pytest.raises(ValueError, match="sets mixture itself"):
        simulation_study(mixture="dp")


def test_coverage_counts_values_inside_central_intervals():
    draws = np.linspace(0, 1, 1000).reshape(2, 500, 1) + np.zeros(4)
    assert _covered([0.04, 0.06, 0.94, 0.96], draws, level=0.9) == 0.5


def test_a_chain_held_away_from_the_truth_is_blamed_on_mixing():
    panel = make_areal_panel((6, 8), 20, 2, random_state=0)
    model = BSTCRegressor(adjacency=panel.adjacency, unit="area", time="period", **SHORT)
    model.set_params(n_draws=300).fit(panel.data, panel.target)
    assert _explain_miss(model, panel)["cause"] == "posterior"
    # The draws of a chain that never leaves one cluster.
    model.set_params(partition=0 * panel.labels).fit(panel.data, panel.target)
    assert _explain_miss(model.set_params(partition=None), panel)["cause"] == "mixing"


def test_the_simulation_tabulates_its_replicates():
    study = simulation_study(3, n_periods=(2, 20), shape=(7, 8), n_clusters=3, **SHORT)
    replicates, summary = study.replicates, study.summary
    assert list(summary.index) == [(2, "dp"), (2, "mfm"), (20, "dp"), (20, "mfm")]
    assert replicates["seed"].value_counts().tolist() == [4, 4, 4]
    assert replicates["cause"].notna().equals(replicates["n_clusters"] != 3)
    assert (
        summary[["true_count", "missed_by_posterior", "missed_by_mixing"]].sum(axis=1) == 3
    ).all()
    assert (summary.loc[20, "median_adjusted_rand"] > summary.loc[2, "median_adjusted_rand"]).all()
    assert "median_adjusted_rand" in str(study)
    assert sum(bar.get_height() for bar in study.plot().patches) == 12
    plt.close("all")


@pytest.mark.slow
def test_long_panels_recover_the_clusters_with_calibrated_intervals():
    chains = {"n_chains": 2, "n_warmup": 500, "n_draws": 1000, "thin": 2}  # as in the example
    study = simulation_study(12, n_periods=30, mixtures="dp", random_state=0, **chains)
    summary = study.summary.iloc[0]
    assert summary["median_adjusted_rand"] >= 0.95
    assert summary["coverage"] == pytest.approx(0.9, abs=4 * summary["coverage_error"])
    assert summary["missed_by_mixing"] == 0
