"""The joint method's kernels, against slow oracles."""

from functools import cache, reduce
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

from skbvs import QuantileGraphicalModel
from skbvs._mcmc.effort import Effort
from skbvs.graph._margins import column_quantiles
from skbvs.graph.joint._chains import Model, slab
from skbvs.graph.joint._conditionals import Conditionals
from skbvs.graph.joint._latent import normals, row_weights, truncated_quantiles
from skbvs.graph.joint._pairs import make_pairs
from skbvs.graph.joint._scores import rank
from skbvs.graph.joint._shift_chains import ShiftChains
from skbvs.graph.joint._spread import make_spread_model
from skbvs.graph.joint._spread_chains import SpreadChains
from skbvs.graph.joint._start import find_start

N_ROWS = 60
WIDTHS = [1, 2, 4, 8]


def simulate(seed):
    """Weak edges, and two columns so alike that swaps matter."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(5, N_ROWS))
    Z[1] = Z[0] + 0.3 * Z[1]
    Z[2] += 0.9 * Z[0]
    Z[3] += 0.35 * Z[2] - 0.5 * Z[4]
    return stats.zscore(Z, axis=1)


def log_evidence(y, columns, width):
    """From the n by n covariance of y, which the kernels never form."""
    covariance = np.eye(N_ROWS) + width * slab(N_ROWS - 1) * columns.T @ columns
    squares = y @ np.linalg.solve(covariance, y)
    return -(np.linalg.slogdet(covariance)[1] + (N_ROWS - 1) * np.log(squares)) / 2


def size_log_prior(n_edges, n_pairs):
    before = np.arange(n_edges)
    return np.log(np.minimum((before + 1) / (n_pairs - before), 1)).sum()


def learned_log_prior(degrees):
    n_edges, evenness = sum(degrees) // 2, np.array([1, 4, 16, 256])
    urn = special.poch(evenness[:, None], degrees).prod(axis=1)
    urn /= [np.prod(a + 2 * np.arange(n_edges) / 5) ** 2 for a in evenness]
    return size_log_prior(n_edges, 66) + np.log(urn.sum())


def enumerate_graphs(Z, log_odds=None):
    of_node = cache(lambda j, members, w: log_evidence(Z[j], Z[list(members)], w))
    graphs, weights = np.array(list(product([False, True], repeat=10))), []
    for graph in graphs:
        joined = np.zeros((5, 5), dtype=bool)
        joined[np.triu_indices(5, 1)] = graph
        joined |= joined.T
        weight = special.logsumexp(
            [sum(of_node(j, tuple(joined[j]), w) for j in range(5)) / 2 for w in WIDTHS]
        )
        if log_odds is None:
            weights.append(weight + learned_log_prior(joined.sum(axis=0)))
        else:
            weights.append(weight + log_odds[joined].sum() / 2)
    return special.softmax(weights) @ graphs


class KnownRows:
    """Rows in which nothing is latent."""

    freedom, latent = N_ROWS - 1, None

    def __init__(self, Z):
        self.gram = Z @ Z.T

    def products(self):
        return self.gram

    def renew(self, regressions, generator):
        pass


def sample(Z, log_odds=None, seed=0, tol=0.003):
    rows, every = KnownRows(Z), np.ones((5, 5), dtype=bool)
    pairs = make_pairs(every, rows.gram / N_ROWS, log_odds=log_odds)
    chains = ShiftChains(
        Model(pairs, lambda _: rows, doubt=1e-9, renewal_work=0, least_renewals=0),
        np.full(len(pairs.ends), 0.3),
        1.0,
        None,
        Effort(4, None, tol, None, False),
        np.random.default_rng(seed),
    )
    chains._ample_work = 0
    chains.sample(tol)
    return chains.batches


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("learned", [True, False])
def test_shifts_match_enumeration(seed, learned):
    Z, log_odds = simulate(seed), np.random.default_rng(seed).normal(-0.4, 0.6, (5, 5))
    log_odds = None if learned else log_odds + log_odds.T
    exact = enumerate_graphs(Z, log_odds)
    assert np.sum((exact > 0.05) & (exact < 0.95)) >= 2
    assert_allclose(sample(Z, log_odds=log_odds).means(), exact, atol=0.01)


def enumerate_spreads(Z, responses):
    # Given the slab, only the prior on their number ties the nodes' models together.
    models = np.array(list(product([False, True], repeat=4)))
    sizes, prior = (
        models.sum(axis=1),
        np.exp([size_log_prior(k, 132) for k in range(21)]),
    )
    exact, total = np.zeros((5, 4)), 0
    for width in WIDTHS:
        weights = np.exp(
            [
                [log_evidence(y, np.delete(Z, j, 0)[m], width) + 120 for m in models]
                for j, y in enumerate(responses)
            ]
        )
        by_size = [np.bincount(sizes, row) for row in weights]
        total += reduce(np.convolve, by_size) @ prior
        for j in range(5):
            rest = reduce(np.convolve, by_size[:j] + by_size[j + 1 :])
            exact[j] += (weights[j] * np.correlate(prior, rest)[sizes]) @ models
    return exact.ravel() / total


def sample_spreads(Z, responses, seed=0, tol=0.003):
    model = make_spread_model(Z @ Z.T, responses @ Z.T, N_ROWS - 1)
    effort = Effort(4, None, tol, None, False)
    chains = SpreadChains(model, effort, np.random.default_rng(seed))
    chains.sample(tol)
    return chains


@pytest.mark.parametrize("least_score", [0, 2, np.inf])
def test_spreads_match_enumeration(least_score, monkeypatch):
    """With every pair of columns as a couple, with the usual ones, and with none."""
    monkeypatch.setattr("skbvs.graph.joint._spread._LEAST_PARTIAL_SCORE", least_score)
    Z, rng = simulate(0), np.random.default_rng(1)
    responses = 0.55 * Z[[2, 4, 0, 0, 3]] + rng.normal(size=Z.shape)
    responses[3] += 2.5 * (Z[1] - Z[0])
    responses = stats.zscore(responses, axis=1)
    exact, chains = enumerate_spreads(Z, responses), sample_spreads(Z, responses)
    assert np.sum((exact > 0.05) & (exact < 0.95)) >= 4
    assert bool(len(chains.model.couples)) == (least_score < np.inf)
    assert_allclose(chains.estimates.probabilities, exact, atol=0.01)


def test_spreads_pass_between_two_differences_that_explain_alike():
    """Every model between the two modes is far less probable than either."""
    rng = np.random.default_rng(0)
    Z, noise = rng.normal(size=(2, 5, N_ROWS))
    gap = Z[4]
    Z[1], Z[3] = Z[0] + 0.5 * gap, Z[2] + 0.5 * gap
    Z[4] = gap + 0.4 * noise[0]
    Z[:4] += 0.02 * noise[1:]
    responses = stats.zscore(np.vstack([rng.normal(size=(4, N_ROWS)), Z[4]]), axis=1)
    Z = stats.zscore(np.vstack([Z[:4], rng.normal(size=N_ROWS)]), axis=1)
    exact = enumerate_spreads(Z, responses)
    assert ((exact[-4:] > 0.2) & (exact[-4:] < 0.9)).all()
    for seed in range(10):
        found = sample_spreads(Z, responses, seed, tol=0.1).estimates
        assert (np.abs(found.probabilities - exact) < 4 * found.std_errors + 0.01).all()


def test_the_pilot_finds_the_slabs_width_and_every_probable_pair():
    """These slopes need far more than the least variance, which is 1/6."""
    X = np.random.default_rng(0).normal(size=(100, 100))
    X[1::2] += 1.5 * X[::2]
    effort = Effort(4, None, 0.1, None, False)
    start = find_start(rank(X), 0, None, effort)
    assert start.width >= 4
    chains = ShiftChains(
        start.model,
        start.probabilities,
        start.width,
        start.latent,
        effort,
        np.random.default_rng(0),
    )
    chains.sample(0.1)
    assert all(state.graph.width >= 4 for state in chains.states)
    assert start.probabilities[chains.estimates.probabilities > 0.2].min() > 0.02


def test_standard_errors_are_the_spread_over_seeds():
    runs = [sample(simulate(0), seed=seed, tol=0.1) for seed in range(40)]
    spread = np.std([run.means() for run in runs], axis=0)
    reported = np.mean([run.std_errors() for run in runs], axis=0)
    assert 0.6 < np.linalg.norm(spread) / np.linalg.norm(reported) < 1.1


def test_the_estimator_matches_enumeration(monkeypatch):
    monkeypatch.setattr("skbvs.graph.joint._scores._MOST_HIDDEN_FOR_WEIGHTS", 0)
    monkeypatch.setattr("skbvs.graph.joint._start._WELL_EXPLAINED", 1e-4)
    X = simulate(1).T
    model = QuantileGraphicalModel(tol=0.004, random_state=0).fit(X)
    scores = rank(X.T).table().scores
    shifts = enumerate_graphs(scores - scores.mean(axis=1, keepdims=True))
    found = model.edge_probabilities_[np.triu_indices(5, 1)]
    spreads = (found - shifts) / np.maximum(1 - shifts, 0.5)
    assert (spreads > -0.02).all()
    assert np.median(spreads) < 0.05  # These data have no effect on a spread.


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-np.inf, np.inf),
        (-np.inf, 1.3),
        (-np.inf, -2),
        (-0.5, 0.8),
        (-1, 1.5),
        (0.2, 0.9),
        (1, 3),
        (-30.01, -30),
        (40, np.inf),
        (-300, 0),
        (2.5, 2.51),
    ],
)
def test_truncated_quantiles_are_those_of_scipy(low, high):
    levels = np.r_[1e-9, np.linspace(0.001, 0.999, 999), 1 - 1e-9]
    bounds = (np.full(len(levels), np.clip(end, -1e3, 1e3)) for end in (low, high))
    exact = stats.truncnorm(low, high)
    found = truncated_quantiles(levels, *bounds)
    assert_allclose(found, exact.ppf(levels), rtol=0, atol=5e-5)


@pytest.mark.parametrize("size", [1, 16, 37])
def test_normal_draws_are_standard_and_independent(size):
    rng = np.random.default_rng(0)
    draws = np.array([normals(size, rng) for _ in range(20_000)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert_allclose(np.mean(draws**4), 3, atol=0.2)
    for values in (draws, (draws**2 - 1) / np.sqrt(2)):
        assert_allclose(values.T @ values / len(draws), np.eye(size), atol=0.1)


def test_column_quantiles_are_numpys():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((41, 6)) < 0.3, np.nan, rng.normal(size=(41, 6)))
    levels = np.array([0.9, 0.01, 0.5])
    assert_allclose(column_quantiles(X, levels), np.nanquantile(X, levels, axis=0))


def test_ranks_give_ties_and_missing_values_their_intervals():
    table = rank(np.array([[5, 1, np.nan, 1, 3]])).table()
    assert table.cells.rows.tolist() == [1, 2, 3]
    assert table.cells.low.tolist() == 3 * [-np.inf]
    assert table.cells.high.tolist() == [0, np.inf, 0]
    half = stats.halfnorm()
    assert_allclose(table.scores[0, 1:4], [-half.mean(), 0, -half.mean()])
    assert table.hidden == pytest.approx([(2 * half.var() + 1) / 5])


@pytest.mark.parametrize("dimension", [2, 3, 5, 8, 25])
def test_normal_rows_get_next_to_equal_weights(dimension):
    rng = np.random.default_rng(0)
    assert row_weights(rng.chisquare(dimension, 20_000), dimension, rng).std() < 0.15


def test_weights_follow_the_scale_of_heavy_rows_and_leave_normal_ones_alone():
    rng = np.random.default_rng(0)
    distances, true = rng.chisquare(30, 4000), rng.chisquare(4, 4000) / 4
    assert (row_weights(7 * distances, 30, rng) == 1).all()
    weights = row_weights(7 * distances / true, 30, rng)
    # This is the exact posterior, which knows the scale and the degrees of freedom.
    second = rng.chisquare(34, 4000) / (4 + distances / true)
    assert stats.ks_2samp(weights, true).statistic < 0.03
    assert np.corrcoef(weights, true)[0, 1] == pytest.approx(
        np.corrcoef(second, true)[0, 1], abs=0.02
    )


@pytest.mark.parametrize("n_factors", [0, 2])
def test_predictions_with_missing_values_match_the_normal_distribution(n_factors):
    rng = np.random.default_rng(0)
    precision = 4 * (np.eye(6) - 0.4 * (np.eye(6, k=1) + np.eye(6, k=-1)))
    loadings = rng.uniform(-0.4, 0.4, (n_factors, 6))
    covariance = np.linalg.inv(precision) + loadings.T @ loadings
    slopes = sparse.csr_array(np.eye(6) - precision / 4)
    scores = np.where(rng.random((20, 6)) < 0.3, np.nan, rng.normal(size=(20, 6)))
    levels = np.array([0.5, 0.9])
    intercepts = np.outer(stats.norm.ppf(levels), np.full(6, 0.5))
    found = Conditionals(slopes, np.full(6, 0.25), loadings).predict(
        scores, [slopes, slopes], intercepts, levels
    )
    for (row, node), _ in np.ndenumerate(scores):
        known = ~np.isnan(scores[row]) & (np.arange(6) != node)
        gains = np.linalg.solve(covariance[known][:, known], covariance[known, node])
        variance = covariance[node, node] - gains @ covariance[known, node]
        exact = stats.norm.ppf(levels, gains @ scores[row, known], np.sqrt(variance))
        assert_allclose(found[:, row, node], exact, atol=1e-9)
