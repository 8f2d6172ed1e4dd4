"""The default model."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.regression.linear_model import OLS

from skbvs import DataWarning, TwoPieceBVS, log_marginal_likelihood
from skbvs._inference.curvature import find_stand_ins
from skbvs.datasets import make_twopiece_regression
from skbvs.selection.adaptive import _robust
from skbvs.selection.adaptive._evidence import weigh_errors
from skbvs.selection.model._features import SizePrior
from skbvs.selection.sampler._walker import MOVES
from tests.estimators import assert_finite, fit_and_record, tune
from tests.selection.oracle import FAMILIES, log_size_prior
from tests.shared import read_table
from tests.simulations import with_spread

X, Y = make_twopiece_regression(120, 6, random_state=0)


def fit(X, y, **settings):
    return TwoPieceBVS(**{"random_state": 0, **settings}).fit(X, y)


def polygenic(n_rows, n_columns, seed=0):
    """One clear effect, over tiny ones that together are twice the noise."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(n_rows, 10)) @ rng.normal(size=(10, n_columns)) / 4
    features += 5 + rng.normal(size=(n_rows, n_columns))
    coef = rng.normal(size=n_columns) * np.sqrt(2 / n_columns)
    coef[0] = 1.5
    return features, features @ coef + rng.normal(size=n_rows)


def exact_mean_fit(X, y, free, n_draws=6000, allowed=None):
    """Inclusion probabilities and mean slopes, by averaging normal densities of y.

    Each is given the slopes' variances and the background's share, drawn from their
    priors. Only the `free` columns enter or leave.
    """
    rng = np.random.default_rng(0)
    n, units = len(y), y.std() / X[:, free].std(axis=0)
    X, y = stats.zscore(X[:, free], ddof=1), stats.zscore(y, ddof=1)
    g = max(0.133, 9 / n) * np.exp(1.5 * rng.normal(size=3 * n_draws))
    g = g[g > 9 / n][:n_draws]
    share = rng.uniform(0, 0.99, len(g)) * (np.arange(len(g)) % 2) * (len(free) > n)
    background = (share / (1 - share) * n / np.sum(X**2))[:, None]
    models = np.array(
        [
            m
            for m in filter(allowed, itertools.product([0, 1], repeat=len(free)))
            if sum(m) <= n // 2
        ]
    )
    masses, means = [], []
    for model in models:
        variances = background + model * g[:, None] / rng.chisquare(
            1, (len(g), len(free))
        )
        covariance = np.eye(n) + (X * variances[:, None]) @ X.T
        solved = np.linalg.solve(covariance, y[None, :, None])[..., 0]
        log_density = -(n - 0.99) / 2 * np.log(solved @ y + 1e-10)
        log_density -= np.linalg.slogdet(covariance)[1] / 2
        prior = log_size_prior(model.sum(), len(free))
        masses.append(special.logsumexp(log_density) + prior)
        means.append(special.softmax(log_density) @ (variances * (solved @ X)))
    return special.softmax(masses) @ models, special.softmax(masses) @ means * units


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(25, 4), (6, 7)], ids=["narrow", "background"])
def test_the_mean_fit_matches_enumeration(shape):
    features, y = make_twopiece_regression(*shape, errors="normal", random_state=2)
    inclusion, coef = exact_mean_fit(features, y, list(range(shape[1])))
    models = [
        fit(features, y, errors="normal", spread=False, tol=0.003, random_state=seed)
        for seed in range(4)
    ]
    for model in models:
        assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.015)
    # With six rows, one fit's slopes have a Monte Carlo error of up to 0.017.
    assert_allclose(np.mean([m.coef_ for m in models], axis=0), coef, atol=0.04)
    assert model.background_coef_.any() == (shape[1] > shape[0])


@pytest.mark.parametrize("p", [7, 21, 300])
def test_the_prior_on_sizes_matches_quadrature(p):
    cap = min(0.5 + 10 / p, 1)
    sizes = [0, 3, p // 2, p - 1, p]
    expected = [
        integrate.quad(lambda x, k=k: x**k * (1 - x) ** (p - k), 0, cap, epsabs=0)[0]
        for k in sizes
    ]
    assert_allclose(SizePrior(10).logs(p, 100)[sizes], np.log(expected), rtol=1e-6)


@pytest.mark.parametrize("errors", FAMILIES)
def test_the_guess_from_residuals_is_near_the_marginal_likelihoods(errors):
    none = np.empty((100, 0))
    gaps = []
    for seed in range(10):
        _, e = make_twopiece_regression(
            100, 1, coef=[], errors=errors, random_state=seed
        )
        logs = [
            log_marginal_likelihood(none, e, errors=family, integration="laplace")
            for family in FAMILIES
        ]
        exact = 1 - special.softmax(logs + np.log([3, 1, 1, 1]))[0]
        gaps.append(weigh_errors(e, np.ones(100)).not_normal() - exact)
    assert np.abs(gaps).mean() < 0.15


def test_a_few_dozen_normal_errors_seldom_pass_for_another_family():
    errors = np.random.default_rng(0).normal(size=(400, 40))
    doubts = np.array([weigh_errors(e, np.ones(40)).not_normal() for e in errors])
    assert np.mean(doubts > 0.5) < 0.2


@pytest.mark.parametrize(
    "settings",
    [
        {"prior_scale": 0.133},
        {"prior_scale": "auto"},
        {"search": "enumerate"},
        {"integration": "laplace"},
    ],
    ids=str,
)
def test_the_papers_settings_get_the_papers_model(settings):
    implied, named = (fit(X[:, :3], Y, prior=p, **settings) for p in ("auto", "imom"))
    assert_array_equal(implied.coef_, named.coef_)
    assert list(implied.error_probabilities_) == FAMILIES


@pytest.mark.parametrize("errors", [["normal"], ["laplace"], ["normal", "student"]])
def test_named_families_are_obeyed(errors):
    found = fit(X, Y, errors=errors).error_probabilities_
    assert sum(found[name] for name in errors) == pytest.approx(1)


@pytest.mark.parametrize("noise", ["gamma", "log-normal"])
@pytest.mark.parametrize("n_rows", [500, 3000])
def test_slopes_are_those_of_the_mean_where_the_spread_grows_with_it(noise, n_rows):
    rng = np.random.default_rng(0)
    features = rng.uniform(size=(n_rows + 1000, 6))
    factor = (
        rng.gamma(1.5, 1 / 1.5, len(features))
        if noise == "gamma"
        else rng.lognormal(-0.32, 0.8, len(features))
    )
    y = (1 + features[:, :2] @ [8, 4]) * factor
    train = features[:n_rows], y[:n_rows]
    model = fit(*train)
    with pytest.warns(DataWarning, match="misses most of the effect"):
        papers = fit(*train, errors="twopiece_laplace")
    expected = OLS(train[1], np.c_[train[0][:, :2], np.ones(n_rows)]).fit(
        cov_type="HC3"
    )
    # The prior takes about 2 / z standard errors off a slope.
    assert (
        np.abs(model.coef_[:2] - expected.params[:2]) < 0.6 * expected.bse[:2]
    ).all()
    assert papers.coef_[0] < 0.6 * expected.params[0]
    assert model.get_support()[:2].all()


@pytest.mark.slow
@pytest.mark.parametrize("n_rows", [500, 3000])
@pytest.mark.parametrize(
    "noise",
    [stats.gamma(1.5, 0, 1 / 1.5), stats.lognorm(0.8, 0, np.exp(-0.32))],
    ids=["gamma", "log-normal"],
)
def test_quantiles_are_true_where_the_spread_grows_with_the_mean(noise, n_rows):
    levels, below = [0.05, 0.5, 0.95], []
    for rng in np.random.default_rng(0).spawn(4):
        features = rng.uniform(size=(n_rows + 100, 6))
        means = 1 + features[:, :2] @ [8, 4]
        model = fit(features[100:], means[100:] * noise.rvs(n_rows, random_state=rng))
        found = model.predict_quantiles(features[:100], levels)
        below.append(noise.cdf(found / means[:100, None]))
    assert_allclose(np.mean(below, axis=(0, 1)), levels, atol=0.04)


def test_a_response_that_is_mostly_zero_keeps_its_effect():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(500, 5))
    y = np.maximum(features[:, 0] + rng.normal(size=500) - 1, 0)
    assert fit(features, y).get_support(indices=True).tolist() == [0]


@pytest.mark.parametrize("n_rows", [100, 2000, 50_000])
@pytest.mark.parametrize("large", [0, 2, 100])
def test_seven_standard_errors_are_found_at_any_size(n_rows, large):
    rng = np.random.default_rng(1)
    features, noise = rng.normal(size=(n_rows, 10)), rng.normal(size=n_rows)
    y = features[:, :3] @ [7 / np.sqrt(n_rows), large, -large] + noise
    probabilities = fit(features, y).inclusion_probabilities_
    assert probabilities[0] > 0.9
    assert probabilities[3:].max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "n_sets"), [((30, 5), 100), ((60, 400), 15)])
def test_noise_is_rarely_selected(shape, n_sets):
    rng = np.random.default_rng(0)
    sets = [(rng.normal(size=shape), rng.normal(size=shape[0])) for _ in range(n_sets)]
    assert np.mean([fit(*data).get_support().sum() for data in sets]) <= 0.15


@pytest.mark.parametrize(("slope", "offset"), [(3e5, 0), (2, 1e6)])
def test_a_nearly_exact_fit_hides_no_small_effect(slope, offset):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(100, 6)) + offset * np.eye(6)[0]
    y = features[:, :2] @ [slope, 1] + rng.normal(size=100)
    model = fit(features, y, fit_intercept=not offset)
    assert model.get_support(indices=True).tolist() == [0, 1]


@pytest.mark.parametrize("first", [0, 1])
def test_a_table_of_cell_means_is_predicted(first):
    dummies = np.eye(6)[np.arange(300) % 6]
    y = dummies @ [0, 1, 2, 4, 8, 16]
    model, _ = fit_and_record(TwoPieceBVS, dummies[:, first:], y, max_iter=1000)
    assert_allclose(model.predict(dummies[:, first:]), y, atol=1e-3)


@pytest.mark.parametrize("kind", ["rare dummy", "log-normal"])
def test_far_values_of_y_keep_their_part_of_the_mean(kind):
    rng = np.random.default_rng(0)
    features, noise = rng.normal(size=(1000, 3)), rng.normal(size=1000)
    y = np.exp(features[:, 0] + noise)
    if kind == "rare dummy":
        features[:, 0] = np.arange(1000) < 50
        y = features @ [50, 0.3, 0] + noise
    assert fit(features, y).predict(features).mean() == pytest.approx(
        y.mean(), rel=0.01
    )


@pytest.mark.parametrize("size", [30, 100, 9999])
@pytest.mark.parametrize("count", [2, 8])
@pytest.mark.parametrize("seed", range(3))
def test_outliers_on_one_side_hide_no_effect(size, count, seed):
    rng = np.random.default_rng(seed)
    features, noise = rng.normal(size=(100, 8)), rng.normal(size=100)
    noise[:count] = size
    assert (
        fit(features, features[:, :3] @ [1.5, -1.5, 2] + noise).get_support()[:3].all()
    )


@pytest.mark.parametrize("seed", range(3))
def test_an_outlier_selects_no_pair_of_columns_that_differ_in_its_row(seed):
    """Columns 1 and 2 differ only in the outlier's row, as genotypes may."""
    rng = np.random.default_rng(seed)
    features = rng.binomial(2, 0.3, (400, 20)).astype(float)
    features[:, 2] = features[:, 1] + (np.arange(400) == 0)
    y = features[:, 0] + rng.standard_t(3, 400)
    y[0] = 12
    assert fit(features, y, errors="normal", spread=False).get_support()[1:3].all()
    assert fit(features, y).inclusion_probabilities_[1:3].max() < 0.1


def test_a_constant_response_has_the_papers_families():
    with pytest.warns(UserWarning, match="y is constant"):
        model = fit(X, 0 * Y)
    assert list(model.error_probabilities_) == FAMILIES
    assert model.df_ == np.inf


def test_very_many_chains_keep_some_draws():
    model = fit(X[:, :2], Y, errors="normal", n_chains=600, max_iter=10, tol=0.5)
    assert_finite(model, X[:, :2], Y)


def test_a_background_predicts_tiny_effects_and_spares_a_clear_one():
    features, y = polygenic(1150, 400)
    train, test = (features[:150], y[:150]), (features[150:], y[150:])
    model, sparse = fit(*train), fit(*train, max_features=75)
    assert not sparse.background_coef_.any()
    assert model.score(*test) > sparse.score(*test) + 0.02
    assert model.get_support(indices=True).tolist() == [0]
    assert_allclose(model.predict(test[0]), test[0] @ model.coef_ + model.intercept_)
    low, high = model.predict_quantiles(test[0], [0.05, 0.95]).T
    assert 0.85 < np.mean((low < test[1]) & (test[1] < high)) < 0.95
    assert_finite(pickle.loads(pickle.dumps(model)), *train)


def test_excluded_columns_stay_out_of_the_background():
    features, y = polygenic(40, 100)
    model = fit(features, y, prior_inclusion=np.where(np.arange(100) < 80, 0.02, 0))
    assert model.background_coef_[:80].all()
    assert not model.coef_[80:].any()


@pytest.mark.parametrize("kind", ["skewed", "unequal spread", "wide"])
def test_all_outputs_come_from_one_set_of_draws(kind):
    features, y = {
        "skewed": (X, Y),
        "unequal spread": with_spread(0, "skewed", 3),
        "wide": polygenic(30, 35),
    }[kind]
    model = fit(features, y)
    assert model.error_probabilities_["normal"] == (kind != "skewed")
    assert sum(model.error_probabilities_.values()) == pytest.approx(1)

    draws = model.sample_posterior(len(model._draws["scale"]), 0)
    slopes = draws.filter(regex="^x")
    assert (draws.family == "normal").mean() == model.error_probabilities_["normal"]
    assert_allclose(slopes.mean(), model.coef_, atol=1e-9)
    included = (slopes != model.background_coef_).mean()
    assert_allclose(included, model.inclusion_probabilities_, atol=0.05)
    assert_allclose(model.summary().high, slopes.quantile(0.975), atol=1e-9)
    levels = (np.arange(200) + 0.5) / 200
    average = model.predict_quantiles(features[:5], levels).mean(axis=1)
    assert_allclose(average, model.predict(features[:5]), atol=0.03 * y.std())


def test_a_robust_fit_that_cannot_converge_is_given_up(monkeypatch):
    assert fit(X, Y).error_probabilities_["normal"] < 0.5
    tune(monkeypatch, TwoPieceBVS, patience=0)
    model = fit(X, Y)
    assert model.converged_
    assert model.error_probabilities_["normal"] == 1
    low, middle, high = model.predict_quantiles(X[:1], [0.05, 0.5, 0.95])[0]
    assert high - middle > 1.3 * (middle - low)  # The intervals keep the skew.


@pytest.mark.parametrize(("n_rows", "copies"), [(10, 2), (10, 5), (12, 3)])
def test_repeated_rows_of_wide_data_count_once(n_rows, copies):
    features, y = make_twopiece_regression(n_rows, 40, random_state=0)
    message = f"{n_rows * copies} rows, but only {n_rows} distinct.*40 columns"
    with pytest.warns(UserWarning, match=message):
        model = fit(features.repeat(copies, axis=0), y.repeat(copies))
    assert model.converged_
    assert model.n_iter_ <= 5120
    once = fit(features, y).inclusion_probabilities_
    assert_allclose(model.inclusion_probabilities_, once, atol=0.1)


def test_repeated_rows_count_once_in_the_test_for_curves(monkeypatch):
    counts = []

    def find(*arguments):
        counts.append(arguments[-1].weights.sum())
        return find_stand_ins(*arguments)

    monkeypatch.setattr("skbvs.selection.estimators._base.find_stand_ins", find)
    features, y = make_twopiece_regression(20, 40, random_state=0)
    with pytest.warns(UserWarning, match="only 20 distinct"):
        fit(features.repeat(5, axis=0), y.repeat(5))
    assert counts == pytest.approx([20])


def test_a_sum_that_is_exact_in_only_some_rows_is_named():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(100, 4))
    y = features[:, :2].sum(axis=1) + rng.normal(size=100) * (np.arange(100) < 30)
    with pytest.warns(DataWarning, match="outside the fit's own 90% interval"):
        fit(features, y)


def test_an_exact_sum_with_several_spellings_is_fitted_soon():
    parts = np.random.default_rng(0).normal(size=(200, 6))
    features = np.c_[parts, parts.cumsum(axis=1)[:, 1:3], np.diff(parts)[:, 0]]
    y = parts @ [1, 2.3, 3.7, -1, 0, 0]
    model = fit(features, y)
    assert model.converged_
    assert_allclose(model.predict(features), y, atol=1e-3)


@pytest.mark.slow
def test_trades_between_like_columns_match_enumeration():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(30, 1)) + 0.15 * rng.normal(size=(30, 4))
    y = features @ [6, 0, -5, 0] + rng.normal(size=30)
    inclusion, coef = exact_mean_fit(features, y, list(range(4)))
    model = fit(features, y, errors="normal", spread=False, tol=0.003)
    tries, acceptances, _ = model._move_counts[MOVES.index("trade")]
    assert tries > acceptances > 4 * model.n_iter_
    assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.015)
    assert_allclose(model.coef_, coef, atol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*are curved")
@pytest.mark.parametrize("name", ["wage_cps1985", "hitters", "college", "ceo_salary"])
def test_skewed_real_data_are_predicted_as_well_as_by_lasso(name):
    table = read_table(f"data/regression/{name}.csv.gz")
    folds = KFold(5, shuffle=True, random_state=0)
    lasso = make_pipeline(StandardScaler(), LassoCV(max_iter=100_000))
    ours, theirs = (
        cross_val_score(model, table.iloc[:, 1:], table.iloc[:, 0], cv=folds).mean()
        for model in (TwoPieceBVS(random_state=0), lasso)
    )
    assert ours > theirs - 0.01


@pytest.mark.slow
def test_a_robust_fit_that_is_far_off_in_many_rows_does_not_prevail():
    """The normal fit's sandwich variance is large here, but it follows no outlier."""
    table = read_table("data/regression/permeability.csv.gz").iloc[33:]
    model, _ = fit_and_record(TwoPieceBVS, table.iloc[:, 1:], table.iloc[:, 0])
    assert model.error_probabilities_["normal"] > 0.5


def test_the_robust_fit_weighs_normal_errors_too():
    """So it costs little where a few dozen normal errors look otherwise by chance."""
    shares, errors = [], []
    for seed in range(60):
        features, y = make_twopiece_regression(
            540, 5, errors="normal", random_state=seed
        )
        mean = features[40:, :3] @ [0.5, 1, 1.5]
        fits = [fit(features[:40], y[:40], errors=e) for e in ("auto", "normal")]
        shares.append(fits[0].error_probabilities_["normal"])
        errors.append([np.mean((f.predict(features[40:]) - mean) ** 2) for f in fits])
    assert any(0 < share < 1 for share in shares)
    assert np.divide(*np.mean(errors, axis=0)) < 1.1


@pytest.mark.parametrize("spread", [True, False])
@pytest.mark.parametrize("kind", ["positive", "censored"])
def test_a_bound_on_y_hides_no_effect_on_its_mean(kind, spread):
    """A skewed family can put its mode at the bound, which no column moves."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        features = rng.normal(size=(100, 5))
        if kind == "positive":
            y = np.exp(0.3 * features[:, 0]) * rng.exponential(size=100)
        else:
            y = np.maximum(0.4 * features[:, 0] + rng.normal(size=100), 0)
        default, normal = (
            fit(features, y, errors=errors, spread=spread).inclusion_probabilities_[0]
            for errors in ("auto", "normal")
        )
        assert default > 0.1 or normal < 0.5


def test_skewed_noise_keeps_its_family():
    features, y = make_twopiece_regression(300, 5, coef=[], random_state=0)
    assert fit(features, y).error_probabilities_["normal"] < 0.5


def test_a_repeated_code_for_missing_values_is_no_bound():
    model = fit(X, np.where(np.arange(len(Y)) < 6, 999, Y))
    assert model.df_ < np.inf
    assert_array_equal(model.get_support(), fit(X[6:], Y[6:]).get_support())


def test_a_robust_fit_of_another_mean_is_abandoned_early(monkeypatch):
    """Most of y is near zero. Student's errors follow those rows, without end."""
    rng, lengths, agrees = np.random.default_rng(0), [], _robust._agrees

    def recorded(problem, residuals, found, is_final):
        lengths.append(found.n_iter)
        return agrees(problem, residuals, found, is_final)

    monkeypatch.setattr(_robust, "_agrees", recorded)
    features = rng.normal(size=(400, 8))
    y = np.maximum(2 * features[:, 0] + rng.normal(size=400) - 1, 0) ** 2
    y += 1e-3 * rng.normal(size=400)
    model, _ = fit_and_record(TwoPieceBVS, features, y, spread=False)
    assert model.error_probabilities_["normal"] == 1
    assert model.converged_
    assert len(lengths) == 1
    assert lengths[0] <= 320


def test_exact_formulas_that_no_move_connects_do_not_use_all_the_work():
    parts = np.random.default_rng(0).normal(size=(300, 20))
    features = np.c_[parts, parts[:, :18].sum(axis=1)]
    model, _ = fit_and_record(TwoPieceBVS, features, parts[:, :19].sum(axis=1))
    assert model.n_iter_ <= 2560
    assert model.score(features, parts[:, :19].sum(axis=1)) == pytest.approx(1)
