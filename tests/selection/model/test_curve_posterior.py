"""The probabilities of curves and interactions, and the bands of their effects."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skbvs import LogisticBVS, TwoPieceBVS
from skbvs._data.encoding.basis import Filled
from skbvs._inference.curvature import find_stand_ins
from skbvs._inference.influence import measure_influence
from tests.estimators import OUTCOMES, each
from tests.selection.calibration import draw_unit
from tests.selection.model.oracle import log_marginal_likelihoods, prior_scale
from tests.simulations import outcome, with_pair

N_ROWS, PAIRS = 100, [(0, 1), (1, 2)]
SETTINGS = {"curves": True, "interactions": PAIRS, "prior_inclusion": 0.5}
SEARCHING = [TwoPieceBVS, *OUTCOMES]


def make_columns():
    """X, and the columns of its three lines, three curves and two pairs."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_ROWS, 3)) + 0.7 * rng.normal(size=(N_ROWS, 1))
    X[:, 2] = np.exp(X[:, 2] / 2)
    y = (
        np.sin(2 * X).sum(axis=1)
        + X[:, 1] * (X[:, 0] + X[:, 2])
        + rng.normal(size=N_ROWS)
    )
    expansion = TwoPieceBVS(random_state=0, **SETTINGS).fit(X, y)._expansion
    assert len(expansion.widths) == 5
    columns = np.hsplit(expansion.columns(Filled(X)), np.cumsum(expansion.widths)[:-1])
    return X, [*np.hsplit(stats.zscore(X, ddof=1), 3), *columns]


def model_space():
    """The models that heredity allows, and the log of their prior."""
    models = np.array(list(product([0, 1], repeat=8)))
    lines, curves, pairs = np.hsplit(models, [3, 6])
    allowed = (curves <= lines).all(axis=1) & (
        pairs <= lines[:, PAIRS].min(axis=2)
    ).all(axis=1)
    lines, curves, pairs = (
        each[allowed].sum(axis=1) for each in (lines, curves, pairs)
    )
    logs = special.betaln(1 + curves, 1 + lines - curves)
    return models[allowed], logs + special.betaln(1 + pairs, 3 - pairs)


def probabilities(model):
    pairs = dict(model.top_interactions().to_numpy())
    return np.r_[
        model.inclusion_probabilities_,
        model.curve_probabilities_,
        [pairs["x0", "x1"], pairs["x1", "x2"]],
    ]


def test_each_term_is_centered_scaled_and_apart_from_its_lines():
    _, roots = make_columns()
    for root, lines in zip(roots[3:], [[0], [1], [2], *PAIRS], strict=True):
        assert_allclose(root.mean(axis=0), 0, atol=1e-8)
        assert root.var(axis=0).sum() == pytest.approx(1)
        assert_allclose(root.T @ root, np.diag(np.sum(root**2, axis=0)), atol=1e-6)
        for line in lines:  # A pair's lines are clipped.
            assert np.abs(roots[line].T @ root).max() / N_ROWS < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_probabilities_match_enumeration(seed):
    X, roots = make_columns()
    y = 0.3 * X[:, 0] + 0.4 * np.abs(X[:, 1]) + 0.15 * X[:, 0] * X[:, 1] + 0.2 * X[:, 2]
    y += np.random.default_rng(seed).normal(size=N_ROWS)
    models, logs = model_space()
    exact = special.softmax(logs + log_marginal_likelihoods(roots, y, models)) @ models
    assert np.sum((exact[3:] > 0.1) & (exact[3:] < 0.9)) >= 2
    model = TwoPieceBVS(errors="normal", spread=False, tol=0.003, **SETTINGS)
    model.set_params(random_state=0)
    assert_allclose(probabilities(model.fit(X, y)), exact, atol=0.01)


def draw_from_the_prior(slab, roots, rng):
    """A model, and each of its terms' effects on the rows."""
    models, logs = model_space()
    model = rng.choice(models, p=special.softmax(logs))
    slopes = rng.normal(size=3) if slab == "normal" else draw_unit(slab, 3, rng)
    effects = [
        root[:, 0] * slopes[j]
        if j < 3
        else root @ rng.normal(0, np.exp(0.75 * rng.normal()), root.shape[1])
        for j, root in enumerate(roots)
    ]
    return model, model[:, None] * effects * np.sqrt(prior_scale(rng.random(), N_ROWS))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("errors", ["normal", "laplace", "logistic"])
def test_simulation_based_calibration(errors):
    """The priors on the intercept and the scale are flat, so any value serves."""
    X, roots = make_columns()
    rng, scores = np.random.default_rng(0), []
    slab = {"normal": "cauchy", "laplace": "imom", "logistic": "normal"}[errors]
    # Under Laplace errors, the first 400 data sets alone give a z of 3.8 by chance.
    for seed in range(800 if errors == "laplace" else 400):
        truth, effects = draw_from_the_prior(slab, roots, rng)
        effects *= {"normal": 1, "laplace": 2, "logistic": 4}[errors] ** 0.5  # the unit
        noise = getattr(rng, errors)(size=N_ROWS)
        y = effects.sum(axis=0) + noise
        model = (
            LogisticBVS()
            if errors == "logistic"
            else TwoPieceBVS(errors=errors, sandwich=False, spread=False)
        ).set_params(max_iter=200, n_chains=2, random_state=seed, **SETTINGS)
        p = probabilities(model.fit(X, y > 0 if errors == "logistic" else y))

        ranks = []
        for features, true in ((0, 0), effects[3, 0]), ((0, 1), effects[6, 0]):
            term, draws = model._nonlinear_term(*features)
            drawn = draws @ term.columns(Filled(X[:1]))[0]
            ranks.append(np.mean(drawn < true) + rng.random() * np.mean(drawn == true))
        ranks = np.array(ranks) - 0.5
        # Each has the mean zero: the errors, their trend, and the moments of the ranks.
        scores.append(
            [*(truth - p), *(truth - p) * (p - 0.5), *ranks, *ranks**2 - 1 / 12]
        )
    assert np.abs(stats.ttest_1samp(scores, 0).statistic).max() < 3.7


@each(SEARCHING)
def test_a_correlated_feature_does_not_stand_in_for_a_curve(kind):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 800)
    X = np.column_stack([x, x**2 + rng.normal(size=800), rng.normal(size=(800, 4))])
    y = outcome(kind, 0.8 * (x**2 - 4 / 3) + 0.5 * X[:, 2], rng)
    with pytest.warns(
        UserWarning, match="'x1' may be.*of 'x0' are curved.*curves=True"
    ):
        assert kind(random_state=0).fit(X, y).inclusion_probabilities_[1] > 0.95
    model = kind(curves=True, random_state=0).fit(X, y)
    assert list(model.get_feature_names_out()) == ["x0", "x2"]
    assert model.curve_probabilities_[0] > 0.99
    assert model.curve_probabilities_[1:].max() < 0.5


def test_a_column_of_two_values_is_not_called_curved():
    rng = np.random.default_rng(0)
    dummy, noise = np.arange(400) % 2, rng.normal(size=(2, 400))
    X = np.c_[dummy + noise[0], dummy]
    residuals = 2 * dummy + noise[1] - X[:, 0] / 2
    influence = measure_influence(residuals - residuals.mean(), np.ones(400))
    coef, probabilities, lines = np.array([[0.5, 0], [0.9, 0.1], [1, 1]])
    found = find_stand_ins(X, coef, probabilities, lines > 0, influence)
    assert not np.concatenate(found).size


@pytest.mark.slow
@each(SEARCHING)
def test_a_planted_pair_is_found_and_no_other(kind):
    found = [
        kind(curves=True, interactions=True, random_state=0)
        .fit(*with_pair(kind, 0, size))
        .top_interactions()
        .query("probability > 0.5")
        for size in (0, 0.6)
    ]
    assert [list(each.features) for each in found] == [[], [("x0", "x2")]]


@pytest.mark.parametrize("curves", [False, True])
def test_a_pair_with_no_main_effects_is_found(curves):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 20))
    y = X[:, 4] * X[:, 9] + X[:, 0] + rng.normal(size=600)
    model = TwoPieceBVS(curves=curves, interactions=True, random_state=0).fit(X, y)
    assert model.top_interactions(1).to_numpy().tolist() == [
        [("x4", "x9"), pytest.approx(1)]
    ]
    assert list(model.get_feature_names_out()) == ["x0", "x4", "x9"]


@pytest.mark.slow
@pytest.mark.parametrize(("n_rows", "scale"), [(300, 1), (1000, 0.3)])
def test_bands_cover_the_true_curve(n_rows, scale):
    covered, grid = [], np.linspace(-1.8, 1.8, 20)
    for seed in range(90):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n_rows, 3))
        curve = np.sin(2 * X[:, 0])
        model = TwoPieceBVS(curves=True, random_state=0)
        band = model.fit(X, curve + rng.normal(0, scale, n_rows)).effects(0, grid)
        true = np.sin(2 * grid) - curve.mean()
        covered.append(np.mean((band.low < true) & (true < band.high)))
    assert 0.9 < np.mean(covered) < 0.99


def test_a_neighbor_does_not_stand_in_for_an_incomplete_curved_cause():
    selected = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(600, 6))
        X[:, 1] = 0.7 * (X[:, 0] + X[:, 1])
        y = 0.5 * X[:, 0] ** 2 + rng.normal(size=600)
        X[rng.random(600) < 0.25, 0] = np.nan
        selected.append(
            TwoPieceBVS(curves=True, random_state=0).fit(X, y).get_support()
        )
    assert np.sum(selected, axis=0)[0] == 10
    assert np.sum(selected, axis=0)[1] <= 1
