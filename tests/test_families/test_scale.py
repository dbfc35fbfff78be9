"""Forecasts of counts keep to the data's own size, and their priors suit the log of a rate."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from estimators import STRICT_WARNINGS
from hypothesis import example, given, settings
from hypothesis import strategies as st
from plain_families import COUNTS, law, small_fit, small_panel
from scipy import integrate, stats
from support import EFFORT, ROOT

from bstc_sklearn import BSTCClusterer, BSTCRegressor, PanelForecaster, Priors
from bstc_sklearn._bstc.core.families import FAMILIES
from competitors import STCARarRegressor

pytestmark = STRICT_WARNINGS
BAYESIAN = [BSTCRegressor, STCARarRegressor]
N_AREAS = 8


def long(Y, **columns):
    ids = pd.MultiIndex.from_product(map(range, Y.shape), names=["area", "period"])
    columns = {name: np.broadcast_to(each, Y.shape).ravel() for name, each in columns.items()}
    return ids.to_frame(index=False).assign(**columns), Y.ravel().astype(float)


def model_of(kind, n_areas=N_AREAS, **options):
    path = pd.DataFrame({"a": range(n_areas - 1), "b": range(1, n_areas)})
    model = kind(path, unit="area", time="period", random_state=0)
    short = {"n_chains": 2, "n_warmup": 100, "n_draws": 100} if kind in BAYESIAN else {}
    return model.set_params(**{"family": "poisson", **short, **options})


def outbreak():
    rng = np.random.default_rng(0)
    Y = rng.poisson(0.02, (N_AREAS, 44))
    Y[:, 8:16] = rng.poisson(200 * np.exp(rng.normal(size=(N_AREAS, 1))), (N_AREAS, 8))
    return Y[:, :40]


def simulate(story, rng):
    """Give counts (areas, periods), and the areas' populations."""
    n_periods, people = rng.integers(12, 50), np.ceil(1e5 * rng.lognormal(0, 1, (N_AREAS, 1)))
    t, rate = np.arange(n_periods), np.full((N_AREAS, n_periods), 10 ** rng.uniform(-7.5, -6))
    height, start = 10 ** rng.uniform(-3.5, -2), rng.integers(1, n_periods)
    if story == "outbreak":
        rate[:, start : start + 6] = height
    elif story == "local outbreak":
        rate[rng.integers(N_AREAS), start : start + 6] = height
    elif story == "growth":
        rate += height * np.exp(rng.uniform(0.2, 0.8) * (t - t[-1]))
    elif story == "waves":
        rate += height * np.exp(6 * np.cos(t / 3) - 6)
    elif story == "false zeros":
        rate += height * (rng.random(rate.shape) > 0.05)
    return rng.poisson(people * rate * rng.lognormal(0, 0.3, rate.shape)), people


STORIES = ["rare", "outbreak", "local outbreak", "growth", "waves", "false zeros"]
MODELS = [(kind, {"family": family}) for kind in BAYESIAN for family in COUNTS]
MODELS += [(STCARarRegressor, {"fixed_effects": "both"}), (PanelForecaster, {"family": "auto"})]


def assert_in_scale(kind, options, story, horizon, has_exposure, seed):
    Y, people = simulate(story, np.random.default_rng(seed))
    has_exposure |= options.get("family") == "binomial"
    columns = {"people": people} if has_exposure else {}
    model = model_of(kind, exposure="people" if has_exposure else None, **options)
    model.fit(*long(Y, **columns))
    later = long(np.zeros((N_AREAS, horizon)), **columns)[0]
    later["period"] += Y.shape[1]
    with warnings.catch_warnings():
        if "fixed_effects" in options:  # only the periods' effects have a trend
            warnings.filterwarnings("ignore", "The model's trend")
        most, table = max(Y.max(), 1), model.forecast(horizon, X=later)
    assert table["predicted"].between(0, 10 * most).all(), (most, table["predicted"].max())
    assert table["upper"].between(table["lower"], 50 * most).all(), (most, table["upper"].max())
    paths = model.sample_y(later, 100)
    assert (paths >= 0).all() and (paths % 1 == 0).all() and paths.max() < 1000 * most


CASES = st.sampled_from(STORIES), st.integers(1, 52), st.booleans(), st.integers(0, 10**6)


@pytest.mark.parametrize("kind, options", MODELS)
@settings(max_examples=2)
@given(*CASES)
@example("outbreak", 52, True, 0)
def test_no_forecast_is_out_of_scale(kind, options, story, horizon, has_exposure, seed):
    assert_in_scale(kind, options, story, horizon, has_exposure, seed)


@pytest.mark.slow
@pytest.mark.parametrize("kind, options", MODELS)
@settings(max_examples=12 * EFFORT)
@given(*CASES)
def test_nor_in_many_more_panels(kind, options, story, horizon, has_exposure, seed):
    assert_in_scale(kind, options, story, horizon, has_exposure, seed)


@pytest.mark.parametrize("kind", BAYESIAN)
@pytest.mark.parametrize("priors", [None, Priors()])
def test_six_months_after_an_outbreak(kind, priors):
    Y = outbreak()
    model = model_of(kind, priors=priors).fit(*long(Y))
    table = model.forecast(52)
    assert (table.groupby("unit")["predicted"].max() < Y.max(axis=1)).all()
    assert (table.loc[table["period"] == 40, "predicted"] < Y.mean(axis=1) / 10).all()
    # A fitted cell keeps its plain mean, and so the fit keeps the total.
    assert abs(model.predict(long(Y)[0]).sum() - Y.sum()) < np.sqrt(Y.sum())
    odd = pd.DataFrame({"area": [0, 0, 99, 99], "period": [-5, 5000, 10, 60]})
    with pytest.warns(UserWarning, match="not seen"):
        (mean, sd), rates = model.predict(odd, return_std=True), model.rates(odd, level=0.999)
    assert (mean < 3 * Y.max()).all() and (sd < 5 * Y.max()).all()
    assert (rates["upper"] < 5.001 * Y.max()).all() and np.allclose(rates["rate"], mean)


def test_the_interval_the_sd_and_the_paths_share_the_ceiling():
    model, n = model_of(STCARarRegressor).fit(*long(outbreak())), 20_000
    row = pd.DataFrame({"area": [3], "period": [70]})
    paths, sd = model.sample_y(row, n)[0], model.predict(row, return_std=True)[1][0]
    squares = (paths - paths.mean()) ** 2
    assert abs(squares.mean() - sd**2) < 4 * squares.std() / np.sqrt(n)
    upper = model.predict_interval(row, 0.8)[0, 1]
    assert (paths < upper).mean() - 0.02 < 0.9 < (paths <= upper).mean() + 0.02


@pytest.mark.parametrize("power", [1, 2])
def test_the_moments_under_a_ceiling(power):
    def integrand(eta):
        return np.exp(power * min(eta, 2.0)) * stats.norm.pdf(eta, -1.0, 5.0)

    exact = integrate.quad(integrand, -60, 60, points=[2.0])[0]
    assert FAMILIES["poisson"].rate_moment(power, -1.0, 25.0, 2.0) == pytest.approx(exact)


def test_exposure_and_covariates_may_lead_beyond_the_data():
    rng, t = np.random.default_rng(0), np.arange(20)
    Y = rng.poisson(50 * np.exp(0.1 * t), (N_AREAS, 20))
    model = model_of(STCARarRegressor, exposure="n").fit(*long(Y, trend=t, n=1.0))
    later = pd.DataFrame({"area": 0, "period": [20, 60], "trend": [20, 60], "n": [1e3, 1.0]})
    truth = 50 * later["n"] * np.exp(0.1 * later["trend"])
    lower, upper = model.predict_interval(later, 0.999).T
    assert (lower > 20 * Y.max()).all() and truth.between(lower, upper).all()
    assert pd.Series(model.predict(later)).between(lower, upper).all()


def test_a_trend_that_meets_the_ceiling_is_told():
    Y = np.random.default_rng(0).poisson(5 * np.exp(0.3 * np.arange(15)), (N_AREAS, 15))
    model = model_of(STCARarRegressor, fixed_effects="period").fit(*long(Y))
    assert (model.forecast(1)["predicted"] > Y.max()).all()
    with pytest.warns(UserWarning, match="trend leads beyond 5 times"):
        table = model.forecast(52)
    assert table["predicted"].between(table["lower"], table["upper"]).all()
    assert table["predicted"].max() == pytest.approx(5 * Y.max())


@pytest.mark.parametrize("kind", [*BAYESIAN, BSTCClusterer])
def test_a_table_without_its_zero_rows_is_told(kind):
    X, y = long(np.random.default_rng(0).poisson(0.4, (12, 12)))
    model = model_of(kind, 12, n_chains=1, n_warmup=5, n_draws=5)
    with pytest.warns(UserWarning, match="no zero"):
        model.fit(X[y > 0], y[y > 0])
    model.fit(X, y).fit(X, np.where(y > 0, y, np.nan))


@pytest.mark.parametrize("name", ["BSTC", "ST.CARar", "Clusterer"])
def test_the_default_priors_of_counts(name):
    def tau2(**options):
        return small_fit("poisson", name, **options).posterior_draws("tau2")

    default = tau2()
    np.testing.assert_array_equal(default, tau2(priors=Priors(tau2=(1, 0.01), rho=(1, 1))))
    assert default.mean() < tau2(priors=Priors()).mean()


@pytest.mark.parametrize("kind", BAYESIAN)
def test_setting_one_prior_keeps_the_familys_others(kind):
    counts = kind().set_params(priors__coef_cov=4, family="binomial").priors
    assert (counts.coef_cov, counts.tau2, counts.rho) == (4, (1, 0.01), (1, 1))
    assert kind().set_params(priors__coef_cov=4).priors.tau2 == Priors().tau2 == (3, 2)


def test_a_saved_model_goes_on_under_its_own_priors():
    path = ROOT / "tests/test_contract/saved/format_2/BSTC+counts.pickle"
    model = pickle.loads(path.read_bytes())
    assert model.priors is None
    assert model.set_params(warm_start=True)._default_priors().tau2 == (3, 2)
    X, y, past = small_panel("poisson")
    old = small_fit("poisson", priors=Priors()).set_params(priors=None, warm_start=True)
    assert old.fit(X[past], y[past]).posterior_draws("tau2").shape == (2, 30)


@pytest.mark.parametrize("family, size", [("poisson", 1), ("binomial", 10**5)])
def test_a_false_zero_has_its_exact_posterior(family, size):
    # With the variances held, no persistence and no neighbours, each eta is N(centre, 1).
    sharp, centre = 1e7, 7.0 - np.log(size)
    priors = Priors(centre, 1e-12, xi=(1, sharp), tau2=(sharp, sharp), rho=(1, sharp))
    X, y = long(np.array([[1100, 0, 900], [1000, 1500, 800]]), n=size)
    model = model_of(STCARarRegressor, 2, family=family, exposure="n", priors=priors)
    model.set_params(standardize=False, n_draws=3000, thin=1).fit(X, y)
    eta = centre + np.linspace(-12, 0, 4001)
    weights = law(family, size, eta).pmf(0) * stats.norm.pdf(eta, centre)
    mean = np.average(eta, weights=weights)
    sd = np.average((eta - mean) ** 2, weights=weights) ** 0.5
    # The 2,000 draws that keep their effects are worth at least a quarter as many independent ones.
    error = 4 / np.sqrt(500)
    assert abs(centre + model.random_effects_.loc[0, 1] - mean) < error * sd
    ends = FAMILIES[family].link(model.rates(X, level=0.8).loc[1, ["lower", "upper"]].astype(float))
    found = np.interp(ends, eta, weights.cumsum() / weights.sum())
    np.testing.assert_allclose(found, [0.1, 0.9], atol=0.3 * error)
