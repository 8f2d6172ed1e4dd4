"""The strengths of the edges, and the comparison of two groups."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.spatial.distance import squareform

from skbvs import DataWarning, compare_graphs
from skbvs.graph._differences import difference_probabilities
from tests.graph.simulations import (
    at_ends,
    chain,
    fit,
    five_points,
    from_partial_correlations,
)
from tests.shared import read_table

CHAIN = 0.35 * (np.eye(20, k=1) + np.eye(20, k=-1))
BROKEN = CHAIN * ~np.isin(np.minimum.outer(range(20), range(20)), [2, 7, 11, 16])


@pytest.mark.parametrize("transform", [np.asarray, np.exp, five_points])
def test_intervals_cover_the_partial_correlations_of_true_edges(transform):
    covered, widths = [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        entries = rng.uniform(0.15, 1, 190) * rng.choice([-1, 1], 190)
        entries = squareform(entries * (rng.random(190) < 0.13))
        partial = entries / (0.25 + np.linalg.eigvalsh(entries)[-1])
        edges = fit(transform(from_partial_correlations(partial, 400, rng))).edges(0)
        edges = edges.assign(true=at_ends(partial, edges)).query("true != 0")
        covered += list((edges.low < edges.true) & (edges.true < edges.high))
        widths += list(edges.high - edges.low)
    assert np.mean(covered) >= 0.9
    assert np.mean(widths) < 1.3 * 2 * 1.96 / np.sqrt(400)


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_strengths_in_a_complete_graph_are_those_of_the_inverse_matrix(method):
    X = chain(2000, 5, 0.6)[0] * [1, -1, 1, 1, 1]
    precision = np.linalg.inv(np.corrcoef(X.T))
    partial = -precision / np.sqrt(np.outer(*2 * [precision.diagonal()]))
    model = fit(X, prior_inclusion=1, method=method)
    edges = model.edges()
    exact = at_ends(partial, edges)
    assert_allclose(edges.strength, exact, atol=0.015)
    half = stats.norm.ppf(0.975) / np.sqrt(2000 - 6)
    assert_allclose(np.arctanh(edges.high) - np.arctanh(edges.low), 2 * half, rtol=0.05)
    first = model.to_networkx().edges["x0", "x1"]
    assert first["low"] < first["strength"] < first["high"] < 0


def test_every_listed_pair_has_a_strength():
    """With a constant, a copy, and so many columns that not all are candidates."""
    X = np.random.default_rng(0).normal(size=(40, 300))
    X[:, 0], X[:, 2] = 1, -X[:, 1]
    edges = fit(X, tol=0.5).edges(0)
    assert (edges.low <= edges.strength).all()
    assert (edges.strength <= edges.high).all()
    copy = edges.iloc[0]
    assert (copy.source, copy.target, copy.low, copy.high) == ("x1", "x2", -1, -1)
    scores = special.ndtri(stats.rankdata(X, axis=0) / 41)
    marginal = at_ends(scores.T @ scores / np.sum(scores[:, 1] ** 2), edges)
    assert np.quantile(np.abs(edges.strength - marginal), 0.9) < 0.1


def test_difference_probabilities_are_near_those_of_enumeration():
    estimates = np.array([[0.3, 0.02, 0.25, -0.2, 0.1], [0.28, -0.05, 0.05, 0, 0.0]])
    variances, slab = np.repeat([[0.002], [0.004]], 5, axis=1), 0.06
    shapes = [0, 1, np.diag([1, 0]), np.diag([0, 1]), [[1, 0.5], [0.5, 1]]]
    densities = np.array(
        [
            stats.multivariate_normal(
                cov=slab * np.array(shape) + np.diag([0.002, 0.004])
            ).pdf(estimates.T)
            for shape in shapes
        ]
    )
    cases = np.array(list(product(range(5), repeat=5)))
    counts = (cases[:, :, None] == range(5)).sum(axis=1)
    weights = special.poch([1, 1, 1 / 3, 1 / 3, 1 / 3], counts).prod(axis=1)
    weights *= densities[cases, range(5)].prod(axis=1)
    exact = weights @ (cases >= 2) / weights.sum()
    assert np.sum((exact > 0.1) & (exact < 0.9)) >= 2
    found = difference_probabilities(estimates, variances, slab)
    assert_allclose(found, exact, atol=0.04)


def test_removed_edges_are_found_and_measured():
    found, false, covered = [], [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a = from_partial_correlations(CHAIN, 700, rng)
        b = np.exp(from_partial_correlations(BROKEN, 400, rng))
        table = compare_graphs(a, b, random_state=seed)
        true, chosen = at_ends(CHAIN - BROKEN, table), table.probability > 0.5
        found.append(np.sum(chosen & (true != 0)))
        false.append(np.sum(chosen & (true == 0)))
        covered.append(np.mean((table.low < true) & (true < table.high)))
    assert list(table) == [
        "source",
        "target",
        "probability",
        "difference",
        "low",
        "high",
    ]
    assert len(table) == 190
    assert np.mean(found) >= 3.4
    assert np.mean(false) <= 0.6
    assert np.mean(covered) >= 0.93


def test_groups_that_differ_only_in_how_they_are_recorded_have_no_differences():
    rng = np.random.default_rng(0)
    a, b = (from_partial_correlations(CHAIN[:10, :10], n, rng) for n in (1500, 1000))
    b = np.where(rng.random(b.shape) < 0.1, np.nan, five_points(b + 0.5))
    assert compare_graphs(a, b, random_state=0).probability.max() < 0.5


def test_a_factor_in_one_group_is_held_fixed():
    rng = np.random.default_rng(0)
    a, b = (from_partial_correlations(CHAIN, 1000, rng) for _ in range(2))
    a += rng.normal(size=(1000, 1)) * rng.uniform(0.5, 1.5, 20)
    b += rng.normal(size=(1000, 1)) * rng.uniform(-1.5, 1.5, 20)
    counts = [
        np.sum(compare_graphs(a, b, n_factors=n, random_state=0).probability > 0.5)
        for n in (0, 1)
    ]
    assert counts[0] > 5
    assert counts[1] == 0


@pytest.mark.slow
def test_shuffled_labels_show_no_differences_in_a_questionnaire():
    answers, counts = read_table("data/graph/bfi.csv.gz"), []
    for seed in range(4):
        rows = answers.sample(frac=1, random_state=seed)
        table = compare_graphs(rows[:919], rows[919:], random_state=seed)
        counts.append(np.sum(table.probability > 0.5))
    assert np.mean(counts) <= 1


def test_columns_are_matched_by_name_and_jobs_change_nothing():
    a, b = (pd.DataFrame(chain(200, 4, r)[0], columns=list("wxyz")) for r in (0.2, 0.8))
    a["w"], b["w"] = (np.where(each.w > 0, "yes", "no") for each in (a, b))
    table = compare_graphs(a, b, random_state=0)
    other = compare_graphs(a, b[list("zyxw")], random_state=0, n_jobs=2)
    pd.testing.assert_frame_equal(table, other)
    assert (table.query("probability > 0.9").difference < 0).sum() >= 2


def test_bad_groups_are_named():
    a = pd.DataFrame(chain(100, 4, 0.5)[0], columns=list("wxyz"))
    with pytest.raises(ValueError, match="'z', 'v' are in only one of the groups"):
        compare_graphs(a, a.rename(columns={"z": "v"}))
    with pytest.raises(ValueError, match="3 features"):
        compare_graphs(a.to_numpy(), a.to_numpy()[:, :3])
    with pytest.raises(ValueError, match="2 rows"):
        compare_graphs(a, a[:2])
    with pytest.raises(ValueError, match="needs the joint method"):
        compare_graphs(a, a, method="vb")
    with pytest.raises(ValueError, match="tol must be"):
        compare_graphs(a, a, tol=-1)
    with pytest.raises(ValueError, match="Fewer than two columns vary"):
        compare_graphs(a, a * [1, 0, 0, 0])
    with pytest.warns(DataWarning, match="'x' are constant or all missing"):
        table = compare_graphs(a, a.assign(x=np.nan), random_state=0)
    assert_array_equal(np.unique(table[["source", "target"]]), list("wyz"))


def strong_pairs(n_rows, rng):
    """Three of them, each with a correlation of 0.9."""
    return from_partial_correlations(
        np.kron(np.eye(3), [[0, 0.9], [0.9, 0]]), n_rows, rng
    )


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_strong_edges_are_not_shrunk_by_few_rows(method):
    rng = np.random.default_rng(0)
    fits = [fit(strong_pairs(75, rng), method=method) for _ in range(20)]
    edges = pd.concat([model.edges().nlargest(3, "strength") for model in fits])
    assert edges.strength.mean() == pytest.approx(0.9, abs=0.02)
    assert np.mean((edges.low < 0.9) & (edges.high > 0.9)) >= 0.85


def test_groups_of_unequal_size_have_equal_strengths():
    rng = np.random.default_rng(0)
    tables = [
        compare_graphs(strong_pairs(75, rng), strong_pairs(1000, rng), random_state=0)
        for _ in range(8)
    ]
    assert np.sum(pd.concat(tables).probability > 0.5) <= 2


def test_a_duplicate_and_the_column_of_the_groups_hide_no_difference():
    rows = np.random.default_rng(0).normal(size=(1000, 3))
    rows[:500, 1] += 0.8 * rows[:500, 0]
    table = pd.DataFrame(rows, columns=["age", "b", "c"])
    table = table.assign(born=-table.age, sex=np.repeat(["m", "f"], 500))
    with (
        pytest.warns(DataWarning, match="'born' are in the same order"),
        pytest.warns(DataWarning, match="'sex' are constant"),
    ):
        first = compare_graphs(table[:500], table[500:], random_state=0).iloc[0]
    assert (first.source, first.target) == ("age", "b")
    assert first.probability > 0.99
