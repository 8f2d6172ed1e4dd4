import pickle
from itertools import product

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from sklearn.preprocessing import StandardScaler

from skbvs import DataWarning, TwoPieceBVS, plotting
from skbvs._data.reduced.mismatch import Panel
from skbvs._data.reduced.summaries import align, summary_moments
from tests.data.reduced.genotypes import (
    chain,
    founders,
    mosaics,
    summarize,
    trait,
    z_scores,
)
from tests.shared import read_table

matplotlib.use("agg")

ON_ROWS = {"errors": "normal", "spread": False, "sandwich": False}


def regression(n_rows=200, n_columns=8):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns))
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    return X, X[:, :4] @ [0.5, 0, 0.18, -0.6] + rng.normal(size=n_rows)


def labelled():
    z, R, n = summarize(*regression())
    names = list("abcdefgh")
    return pd.Series(z, names), pd.DataFrame(R, names, names), n


def fit(*summaries, **settings):
    return TwoPieceBVS(random_state=0, **settings).fit_summary(*summaries)


def assert_alike(first, second):
    """Within four Monte Carlo errors, or the error that `tol` allows one fit."""
    errors = np.hypot(first.inclusion_std_errors_, second.inclusion_std_errors_)
    gaps = np.abs(first.inclusion_probabilities_ - second.inclusion_probabilities_)
    assert (gaps <= np.maximum(4 * errors, first.tol)).all()


@pytest.fixture(scope="module")
def study():
    """10,000 people; and the correlations of 500 others, which are singular."""
    rng = np.random.default_rng(0)
    ancestors = founders(60, 200, rng)
    ancestors[:, 1::10] = ancestors[:, ::10]  # Only a crossover tells these apart.
    X, others = (mosaics(ancestors, n, rng) for n in (10_000, 500))
    R = np.corrcoef(others.T)
    assert np.linalg.matrix_rank(R) < len(R)
    return X, R


def moments(z, R, n):
    return summary_moments(align(z, R), n, np.array([f"x{j}" for j in range(len(z))]))


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((200, 8), {}),
        ((60, 30), {}),  # with a background
        ((40, 90), {}),
        ((200, 8), {"always_include": [5], "max_features": 3}),
        ((200, 8), {"prior_inclusion": [0.1, 0.9, 0.5, 0, 1, 0.5, 0.5, 0.5]}),
        ((200, 8), {"feature_groups": [0, 1, 2, 3, 2, 4, 4, 4]}),
        ((200, 8), {"feature_parents": {3: [6]}}),
        ((200, 8), {"treatment": 1}),
        ((200, 8), {"prior": "imom"}),
        ((200, 8), {"prior": "mom", "search": "enumerate"}),
        ((200, 8), {"prior": "emom", "integration": "laplace"}),
    ],
)
def test_it_gives_the_posterior_of_the_rows(shape, settings):
    X, y = regression(*shape)
    settings = settings | {"tol": 0.01}
    on_rows = TwoPieceBVS(random_state=1, **ON_ROWS, **settings).fit(X, y)
    model = fit(*summarize(X, y), **settings)
    assert_alike(model, on_rows)
    assert_allclose(model.coef_, on_rows.coef_ * X.std(0) / y.std(), atol=0.02)
    assert model.scale_ == pytest.approx(on_rows.scale_ / y.std(ddof=1), rel=0.02)


@pytest.mark.parametrize("name", ["boston", "concrete", "solubility"])
def test_many_real_effects_do_not_pass_for_other_rows(name):
    table = read_table(f"data/regression/{name}.csv.gz").to_numpy(float)
    X, y = table[:, 1:], table[:, 0]
    root = moments(*summarize(X, y)).root
    assert_allclose(root.T @ root, np.corrcoef(X.T, y), atol=1e-9)


def test_zellners_prior_gives_its_closed_form():
    X, y = regression(n_columns=5)
    n, models, logs = len(y), np.array([*product([False, True], repeat=5)]), []
    for chosen in models:
        design = np.column_stack([np.ones(n), X[:, chosen]])
        left = np.linalg.lstsq(design, y, rcond=None)[1][0] / (n * y.var())
        log = -chosen.sum() * np.log1p(n) - (n - 1) * np.log1p(n * left)
        logs.append(log / 2)
    model = fit(*summarize(X, y), prior="zellner", prior_inclusion=0.5, tol=0.003)
    expected = special.softmax(logs) @ models
    assert_allclose(model.inclusion_probabilities_, expected, atol=0.01)


def test_rounded_statistics_give_the_same_posterior():
    rng = np.random.default_rng(1)
    X = founders(300, 150, rng)
    X = np.column_stack([X, X[:, :20] - X[:, 20:40]])
    z, R, n = summarize(X, trait(X, 0.3, rng)[0])
    assert np.linalg.eigvalsh(R.round(4))[0] < -1e-5
    assert_alike(fit(z.round(3), R.round(4), n), fit(z, R, n))


def test_sets_hold_a_cause_with_the_correlations_of_other_people(study):
    X, R = study
    holds, n_found = [], 0
    for seed in range(20):
        y, causes = trait(X, 0.1, np.random.default_rng(seed))
        names = {f"x{j}" for j in causes}
        sets = fit(z_scores(X, y), R, len(y)).credible_sets().features
        holds += [bool(names & set(members)) for members in sets]
        n_found += len(names & set().union(*sets))
    assert np.mean(holds) >= 0.9
    assert n_found >= 40


def test_a_duplicate_of_the_panel_that_disagrees_a_little_makes_no_second_signal():
    R = np.eye(30)
    R[:2, :2] = 1
    z = np.append([7, 6.5], np.random.default_rng(0).normal(size=28))
    assert [set(s) for s in fit(z, R, 5000).credible_sets().features] == [{"x0", "x1"}]


def test_the_components_of_variance_maximise_the_likelihood():
    rng = np.random.default_rng(0)
    R = np.corrcoef(founders(40, 60, rng).T + 0.1 * rng.normal(size=(60, 40)))
    sizes, axes = np.linalg.eigh(R)
    powers = np.array([np.eye(60), R, R @ R]).T
    scores = rng.multivariate_normal(np.zeros(60), powers @ [0.2, 2, 0.5])

    def loss(logs):
        return -stats.multivariate_normal(cov=powers @ np.exp(logs)).logpdf(scores)

    found = Panel(sizes.clip(0), axes.T, 1000)._components(axes.T @ scores)
    assert loss(np.log(found)) < optimize.minimize(loss, np.zeros(3)).fun + 0.01


@pytest.mark.parametrize("source", ["the same people", "a few of them", "others"])
def test_a_flipped_sign_is_named(study, source):
    X, R = study
    X = X[:150] if source == "a few of them" else X
    R = R if source == "others" else np.corrcoef(X.T)
    z = z_scores(X, trait(X, min(500 / len(X), 0.5), np.random.default_rng(0))[0])
    flipped = np.argsort(-np.abs(z))[2]
    z[flipped] *= -1
    with pytest.warns(DataWarning, match=f"z-scores of 'x{flipped}' agree"):
        fit(z, R, len(X))


@pytest.mark.parametrize("same", [True, False])
def test_clean_statistics_seldom_warn(study, same, recwarn):
    X, R = study[0][:2000], study[1]
    R = np.corrcoef(X.T) if same else R
    for seed in range(100):
        y, _ = trait(X, 0.1, np.random.default_rng(seed))
        moments(z_scores(X, y), R, len(y))
    assert len(recwarn) <= 1


@pytest.mark.parametrize("shape", [(5000, 10), (500, 30)])
def test_a_flip_is_named_among_a_few_features(shape):
    rng = np.random.default_rng(0)
    X = chain(*shape, rng)
    z, R, n = summarize(X, 10 * X[:, 4] / np.sqrt(len(X)) + rng.normal(size=len(X)))
    z[5] *= -1
    with pytest.warns(DataWarning) as caught:
        moments(z, R, n)
    assert "z-scores of 'x5' agree" in str(caught[0].message)


def test_scores_without_signs_are_named_but_aligned_alleles_are_not():
    rng = np.random.default_rng(0)
    X = chain(2000, 40, rng) * rng.choice([-1, 1], 40)
    z, R, n = summarize(X, X[:, [10, 30]].sum(axis=1) / 4 + rng.normal(size=2000))
    with pytest.warns(DataWarning) as caught:
        moments(np.abs(z), R, n)
    assert "lost their signs" in str(caught[0].message)
    moments(np.abs(z), R * np.outer(np.sign(z), np.sign(z)), n)


def test_effects_that_cancel_within_a_region_are_not_a_flip():
    rng = np.random.default_rng(0)
    X = chain(2000, 40, rng)
    y = X[:, 10] - X[:, 11] + rng.normal(size=2000)
    assert fit(*summarize(X, y)).get_support(indices=True).tolist() == [10, 11]


def test_an_exact_y_is_found():
    X, _ = regression()
    model = fit(*summarize(X, X[:, 0] - X[:, 3]))
    assert model.get_support(indices=True).tolist() == [0, 3]
    assert model.scale_ < 1e-3


def test_too_few_samples_for_the_scores_are_named():
    with pytest.warns(DataWarning, match="n_samples=20, these z-scores"):
        model = fit([9, 9, 9, *[0] * 27], np.eye(30), 20)
    assert np.isfinite(model.coef_).all()


def test_names_are_aligned():
    z, R, n = labelled()
    expected = fit(z, R, n)
    assert expected.feature_names_in_.tolist() == list("abcdefgh")
    shuffled = R.loc[list("hgfedcba"), list("cadbefhg")]
    as_read = R.loc[list("badcfehg"), list("badcfehg")].reset_index(drop=True)
    for given in [(z, shuffled), (z, as_read), (z, R.to_numpy()), (z.tolist(), R)]:
        pd.testing.assert_frame_equal(fit(*given, n).summary(), expected.summary())
    numbered = pd.DataFrame(R.to_numpy())
    model = expected.fit_summary(pd.Series(z.to_numpy())[::-1], numbered, n)
    assert not hasattr(model, "feature_names_in_")
    assert model.get_support()[[4, 3]].tolist() == [True, False]


def changed(table, value, *place):
    table = table.copy()
    table.loc[place if len(place) > 1 else place[0]] = value
    return table


def with_constant(R):
    R = changed(R, np.nan, "c")
    R["c"] = np.nan
    return R


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda z, R, n: (changed(z, np.nan, "c"), R, n), "NaN or infinite for 'c'\\."),
        (lambda z, R, n: (changed(z, np.inf, "c"), R, n), "NaN or infinite for 'c'\\."),
        (lambda z, R, n: (z, changed(R, np.nan, "a", "c"), n), "for 'a', 'c'\\."),
        (lambda z, R, n: (z, with_constant(R), n), "NaN or infinite for 'c'\\."),
        (lambda z, R, n: (z, changed(R, 0.5, "a", "c"), n), "symmetric.*'a', 'c'\\."),
        (lambda z, R, n: (z, np.triu(R), n), "not symmetric"),
        (lambda z, R, n: (z, 2 * R, n), "not covariances"),
        (lambda z, R, n: (z, 2 * R - np.eye(8), n), "outside -1 to 1 for 'a', 'b'"),
        (lambda z, R, n: (z, 1.9 * np.eye(8) - 0.9, n), "positive semidefinite"),
        (lambda z, R, n: (z.rename({"a": "q"}), R, n), "lack 'q'.*z-score for 'a'"),
        (lambda z, R, n: (z.rename({"a": "b"}), R, n), "'b' are repeated in z_scores"),
        (lambda z, R, n: (z.to_numpy()[1:], R, n), r"must have shape \(7, 7\)"),
        (lambda z, R, n: (z, R.iloc[0].to_numpy(), n), r"must have shape \(8, 8\)"),
        (lambda z, R, n: (R, z, n), "z_scores must have one dimension"),
        (lambda z, R, n: ([], [], n), "z_scores must have one dimension"),
        (lambda z, R, n: (z.astype(str), R, n), "z_scores must hold real numbers"),
        (lambda z, R, n: (z, R.reset_index(), n), "correlations must hold real"),
        *[
            (lambda z, R, n, bad=bad: (z, R, bad), "n_samples")
            for bad in (2, np.nan, np.inf, "200", None, [200] * 8)
        ],
    ],
)
def test_bad_statistics_get_a_clear_error(spoil, message):
    model = TwoPieceBVS()
    with pytest.raises(ValueError, match=message):
        model.fit_summary(*spoil(*labelled()))
    assert vars(model) == vars(TwoPieceBVS())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("errors", "laplace"),
        ("errors", ["normal", "student"]),
        ("quantile", 0.5),
        ("curves", True),
        ("interactions", [(0, 1)]),
        ("clusters", 0),
        ("categorical_features", [0]),
        ("spread", True),
        ("sandwich", True),
        ("fit_intercept", False),
    ],
)
def test_what_needs_rows_is_refused_before_the_input_is_read(name, value):
    with pytest.raises(ValueError, match=f"fit_summary cannot be used with {name}"):
        fit(None, None, None, **{name: value})


@pytest.mark.parametrize(
    ("summaries", "support"),
    [
        (([6], [[1]], 100), [True]),
        (([0, 0], np.eye(2), 1000), [False, False]),
        (([40, 0.1], np.eye(2), 1e12), [True, False]),
    ],
)
def test_the_smallest_cases(summaries, support):
    assert fit(*summaries).get_support().tolist() == support


def test_the_fit_reports_and_predicts_in_standard_units():
    X, y = regression()
    z, R, n = labelled()
    model = pickle.loads(pickle.dumps(fit(z, R, n, always_include=["h"])))
    assert {"d", "h"} <= set(model.top_models(1).features[0])
    assert [set(s) for s in model.credible_sets().features][:2] == [{"d"}, {"a", "b"}]
    assert model.summary().forced["h"] == 1
    assert model.effects("d", [1])["mean"][0] == pytest.approx(model.coef_[3])
    assert model.chain_draws()["coef"].shape[::2] == (4, 8)
    assert_array_equal(model.spread_probabilities_, 0)

    rows = pd.DataFrame(StandardScaler().fit_transform(X), columns=z.index)
    target = (y - y.mean()) / y.std()
    low, high = model.predict_quantiles(rows, [0.05, 0.95]).T
    assert np.mean((low < target) & (target < high)) == pytest.approx(0.9, abs=0.05)
    assert model.transform(rows).shape == (n, model.get_support().sum())
    assert np.isfinite(model.predict(rows.assign(a=np.nan))).all()

    for name in ["inclusion", "coefficients", "top_models", "chains", "effects"]:
        getattr(plotting, f"plot_{name}")(model)
        assert pyplot.gcf().axes[0].has_data()
        pyplot.close("all")
