import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn.exceptions import NotFittedError

from skbvs import SpikeSlabQuantileRegressor, TwoPieceBVS
from skbvs._inference.credible_sets import find_sets
from tests.estimators import OUTCOMES, SELECTORS, each, fit, response, simulate
from tests.shared import read_table
from tests.simulations import copies

KINDS = SELECTORS + OUTCOMES
BASE, Y = simulate(200, 6)
# Four near duplicates of the first cause, one of them negated, and the other columns.
DUPLICATES = BASE[:, :1] * [1, 1, -1, 1] + np.random.default_rng(1).normal(
    0, 0.01, (200, 4)
)
X = pd.DataFrame(
    np.c_[DUPLICATES, BASE[:, 1:], np.ones(200)], columns=list("abcdefghij")
)
X["i"] = np.roll(X.i, 1)  # By chance it follows the counts, just short of making a set.


@each(KINDS)
def test_duplicates_make_one_set_and_a_clear_cause_another(kind):
    model = fit(kind, X, Y)
    sets, inclusion = model.credible_sets(), model.summary().inclusion_probability
    assert list(sets) == ["features", "probability", "min_correlation"]
    assert sets.features[0] == ("e",)
    assert sets.features[1] == tuple(inclusion[list("abcd")].nlargest(4).index)
    assert_allclose(
        sets.min_correlation, [1, X.iloc[:, :4].corr().abs().min().min()], 1e-5
    )
    draws = model.sample_posterior(20_000, 0)
    shares = [draws[list(names)].any(axis=1).mean() for names in sets.features]
    assert_allclose(sets.probability, shares, atol=0.01)
    assert len(model.credible_sets(level=0.6).features[1]) < 4
    assert model.credible_sets(min_correlation=1).features.tolist() == [("e",)]


@each(KINDS)
def test_keep_adds_the_best_of_each_set_with_no_new_fit(kind):
    model = fit(kind, X, Y, threshold=0.99)
    assert model.get_feature_names_out().tolist() == ["e"]
    best = model.credible_sets().features[1][0]
    assert_allclose(model.set_params(keep="sets").transform(X), X[[best, "e"]])
    with pytest.raises(ValueError, match="keep must be"):
        model.set_params(keep="all").get_support()


@pytest.mark.parametrize("method", ["vb", "mean_field"])
def test_variational_fits_have_sets_too(method):
    duplicates = X.assign(b=X.a)[list("abefg")]
    sets = fit(SpikeSlabQuantileRegressor, duplicates, Y, method=method).credible_sets()
    assert {"a", "e"} <= {names[0] for names in sets.features}


@each(KINDS)
def test_forced_and_excluded_columns_are_in_no_set(kind):
    sets = fit(
        kind, X, Y, prior_inclusion=[0, 0.2, 0.2, 0, 1] + [0.2] * 5
    ).credible_sets()
    assert [set(names) for names in sets.features] == [{"b", "c"}]


@each(SELECTORS)
@pytest.mark.filterwarnings("ignore:y is constant")
@pytest.mark.parametrize("y", [np.ones(200), BASE[:, 5]], ids=["constant", "noise"])
def test_no_signal_gives_an_empty_table(kind, y):
    model = fit(kind, BASE[:, :5], y, keep="sets")
    assert model.credible_sets().shape == (0, 3)
    assert not model.get_support().any()


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_correlations_are_pearsons_by_weight(fit_intercept):
    rng = np.random.default_rng(0)
    features = 5 + BASE[:, :1] + rng.normal(0, 0.03, (200, 3))
    counts, y = rng.integers(3, size=200), 10 + 2 * BASE[:, 0] + 2 * BASE[:, 1]
    model = TwoPieceBVS(fit_intercept=fit_intercept, max_features=1, random_state=0)
    ((names, _, least),) = model.fit(features, y, counts).credible_sets().to_numpy()
    expected = np.corrcoef(features.repeat(counts, 0).T[[int(n[1]) for n in names]])
    assert 1 > least == pytest.approx(expected.min(), abs=1e-6)


def test_two_signals_among_like_columns_are_told_apart():
    """Columns 0, 2 and 4 stand in for each other, and so do 1, 3 and 5."""
    picks = 2 * np.random.default_rng(0).choice(3, (2000, 2), p=[0.5, 0.3, 0.2]) + [
        0,
        1,
    ]
    coef = np.eye(6)[picks].sum(axis=1)
    candidates = {"columns": np.arange(6), "correlations": np.full((6, 6), 0.9)}
    sets = find_sets(candidates, sparse.csr_array(coef), coef.mean(axis=0), 0.95, 0.5)
    assert [found.columns.tolist() for found in sets] == [[0, 2, 4], [1, 3, 5]]


def test_what_is_stored_does_not_grow_with_the_square_of_the_columns():
    model = fit(TwoPieceBVS, *simulate(40, 5000), prior_inclusion=1e-3)
    assert len(pickle.dumps(model)) < 4e6


@each(KINDS)
def test_faulty_arguments_are_named(kind):
    with pytest.raises(NotFittedError):
        kind().credible_sets()
    model = kind(random_state=0).fit(BASE, response(kind, Y))
    for name, value in [("level", 1), ("level", 95), ("min_correlation", -0.5)]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            model.credible_sets(**{name: value})


@pytest.mark.slow
def test_sets_on_real_genotypes_hold_the_causes():
    genotypes = read_table("data/genotypes/susie_n3.csv.gz")
    rng, hits = np.random.default_rng(0), []
    for _ in range(10):
        causes = rng.choice(genotypes.columns, 2)
        signal = (genotypes[causes] / genotypes[causes].std()).sum(axis=1)
        y = signal + 1.5 * rng.standard_t(3, len(signal))
        sets = fit(TwoPieceBVS, genotypes, y).credible_sets().features
        hits += [bool(set(names) & set(causes)) for names in sets]
    assert sum(hits) >= 17
    assert len(hits) - sum(hits) <= 2


@pytest.mark.parametrize(
    "settings",
    [
        {"feature_parents": {j: [5 + j] for j in range(4)}},
        {"feature_groups": [0, 1, 2, 3, 4, 0, 1, 2, 3, 5]},
    ],
)
def test_a_kept_member_brings_its_group_and_its_parents(settings):
    model = fit(TwoPieceBVS, X, Y, keep="sets", threshold=0.99, **settings)
    kept = model.get_support()
    assert kept[:4].any()
    assert kept[5:9][kept[:4]].all()


def test_a_feature_whose_estimates_straddle_the_level_keeps_its_set():
    coef = sparse.csr_array(1.0 * (np.arange(100) < 96)[:, None])
    candidates = {"columns": np.arange(1), "correlations": np.ones((1, 1))}
    (found,) = find_sets(candidates, coef, np.array([0.94]), 0.95, 0.5)
    assert found.probability == 0.96


@pytest.mark.slow
@each(KINDS)
@pytest.mark.parametrize(("n_copies", "n_others"), [(100, 20), (300, 300), (700, 20)])
def test_a_set_holds_its_share_of_many_copies(kind, n_copies, n_others):
    features, y = copies(kind, 0, n_copies, n_others)
    features[:, 1:n_copies:2] *= -1
    sets = kind(random_state=0).fit(features, y).credible_sets().features
    sets = [[int(name[1:]) for name in names] for names in sets]
    (members,) = [members for members in sets if members[0] < n_copies]
    assert max(members) < n_copies
    assert len(members) == round(0.95 * n_copies)


@pytest.mark.slow
@pytest.mark.parametrize("changed", [0.01, 0.1])
def test_a_set_of_near_copies_is_that_of_a_single_effect_regression(changed):
    held = []
    for seed in range(10):
        features, y = copies(TwoPieceBVS, seed, changed=changed)
        (names,) = fit(TwoPieceBVS, features, y).credible_sets().features
        correlations = np.corrcoef(features[:, :300].T, y)[-1, :-1]
        shares = special.softmax(-len(y) / 2 * np.log1p(-(correlations**2)))
        held.append(shares[[int(name[1:]) for name in names]].sum())
    assert np.median(held) == pytest.approx(0.95, abs=0.025)


def test_copies_that_the_prior_bars_are_in_no_set():
    features, y = copies(TwoPieceBVS, 0, 100, 0)
    prior = np.where(np.arange(100) < 60, 0.02, 0)
    (names,) = (
        fit(TwoPieceBVS, features, y, prior_inclusion=prior).credible_sets().features
    )
    assert len(names) == 57
    assert max(int(name[1:]) for name in names) < 60
