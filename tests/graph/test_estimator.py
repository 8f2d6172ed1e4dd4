import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import squareform
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import f1_score
from sklearn.model_selection import GridSearchCV

from skbvs import QuantileGraphicalModel
from skbvs.datasets import make_graph_data, make_quantile_graph_example
from tests.graph.simulations import fit
from tests.shared import read_table

X, TRUTH = make_graph_data(500, 6, random_state=0)
# huge's best mean F1 on 100 rows, less two standard errors of a difference
HUGE = [("chain", 0.92), ("hub", 0.76), ("random", 0.66)]
PAPER = {
    "method": "mean_field",
    "loss_weight": 1.0,
    "slab_variance": 1.0,
    "marginals": "standardize",
}


@pytest.mark.parametrize(
    ("settings", "transform", "floor"),
    [
        ({"graph": "hub"}, np.asarray, 0.97),
        ({"graph": "band"}, np.asarray, 0.97),
        ({}, np.asarray, 0.99),
        ({"degrees_of_freedom": 3}, np.asarray, 0.98),
        ({"outlier_fraction": 0.05}, np.asarray, 0.97),
        ({}, np.round, 0.97),
        ({}, np.exp, 0.99),
    ],
)
@pytest.mark.parametrize("method", ["joint", "vb"])
@pytest.mark.slow
def test_recovers_simulated_graphs(method, settings, transform, floor):
    scores = []
    for seed in range(20):
        data, truth = make_graph_data(random_state=seed, **settings)
        found = fit(transform(data), method=method).adjacency_
        scores.append(f1_score(truth.ravel(), found.ravel()))
    assert np.mean(scores) >= floor


@pytest.mark.slow
@pytest.mark.parametrize(("graph", "huge"), HUGE)
def test_with_few_rows_vb_is_as_good_as_huge(graph, huge):
    scores = []
    for seed in range(20):
        data, truth = make_graph_data(100, graph=graph, random_state=seed)
        found = fit(data, method="vb").adjacency_
        scores.append(f1_score(truth.ravel(), found.ravel()))
    assert np.mean(scores) >= huge


@pytest.mark.slow
@pytest.mark.parametrize(("graph", "huge"), HUGE)
def test_with_few_rows_the_default_is_as_good_as_huge(graph, huge):
    """huge has the better of its two criteria, so the default has the better of two.

    A threshold of 1/2 minimises the expected number of errors, and another maximises
    the expected F1. Neither looks at the truth.
    """
    scores = []
    for seed in range(20):
        data, truth = make_graph_data(100, graph=graph, random_state=seed)
        found = squareform(fit(data).edge_probabilities_)
        ordered = np.sort(found)[::-1]
        expected = ordered.cumsum() / (np.arange(1, len(found) + 1) + found.sum())
        chosen = found > 0.5, found >= ordered[expected.argmax()]
        scores.append([f1_score(squareform(truth), each) for each in chosen])
    assert np.mean(scores, axis=0).max() >= huge


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_recovers_example_1a(method):
    scores = []
    for seed in range(20):
        data, truth = make_quantile_graph_example("1a", random_state=seed)
        found = fit(data, method=method).adjacency_
        scores.append(f1_score(truth[:29, :29].ravel(), found[:29, :29].ravel()))
    assert np.mean(scores) >= 0.95


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_noise_has_few_edges(method):
    noise = np.random.default_rng(0).standard_t(3, size=(20, 200, 50))
    assert np.mean([len(fit(data, method=method).edges()) for data in noise]) <= 0.7


@pytest.mark.slow
@pytest.mark.parametrize("n_nodes", [2, 5, 20])
@pytest.mark.parametrize("method", ["joint", "vb"])
def test_small_graphs_of_noise_are_mostly_empty(method, n_nodes):
    noise = np.random.default_rng(0).normal(size=(40, 100, n_nodes))
    degrees = [fit(data, method=method).adjacency_.sum(axis=1) for data in noise]
    assert np.mean(degrees) <= 0.05  # what the prior expects of a graph of noise


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_a_constant_column_leaves_the_ties_of_the_others_alone(method):
    data = make_graph_data(100, 30, random_state=0)[0].round()
    plain, padded = (fit(x, method=method) for x in (data, np.c_[np.ones(100), data]))
    assert_array_equal(padded.edge_probabilities_[1:, 1:], plain.edge_probabilities_)


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_a_duplicated_column_keeps_its_neighbours(method):
    data, _ = make_graph_data(200, 10, random_state=0)
    found = fit(data[:, [0, 1, 1, 2, 3]], method=method).adjacency_
    assert found[1, 2]
    assert found[1, [0, 3]].all()


@pytest.mark.slow
def test_the_papers_setting_reproduces_its_example():
    false, missed = [], []
    for seed in range(40):
        data, truth = make_quantile_graph_example("1a", random_state=seed)
        found = fit(data, quantiles=0.5, **PAPER).adjacency_
        false.append(np.sum(found & ~truth) / 2)
        missed.append(np.sum(~found[[0, 0, 3, 8, 1], [1, 5, 5, 5, 6]]))
    assert np.mean(false) <= 0.6
    assert np.mean(missed) <= 0.33


@pytest.mark.slow
def test_finds_edges_that_show_in_the_tails_only():
    data, _ = make_quantile_graph_example("3a_ii", random_state=0)
    settings = {"method": "mcmc", "loss_weight": "calibrated", "slab_variance": 0.1}
    sampled = fit(data, quantiles=(0.2, 0.8), tol=0.05, **settings)
    assert sampled.adjacency_[-1, :10].sum() >= 8
    assert fit(data, method="vb", quantiles=(0.2, 0.8)).adjacency_[-1, :10].sum() >= 8
    assert fit(data, method="vb", quantiles=0.5).adjacency_[-1, :10].sum() <= 2


@pytest.mark.parametrize(
    ("method", "least", "most"), [("joint", 26, 1000), ("vb", 23, 600)]
)
def test_protein_network(method, least, most):
    edges = fit(read_table("data/lusc_rppa.csv"), method=method).edges()
    found = set(map(frozenset, edges[["source", "target"]].values))
    published = set(map(frozenset, read_table("data/lusc_paper_edges.csv").values))
    assert len(found & published) >= least
    assert len(found) <= most


@pytest.mark.slow
def test_protein_edges_beyond_the_first_600_predict_new_rows():
    """So the bound of "vb" on their number would be wrong for the default."""
    data = read_table("data/lusc_rppa.csv").sample(frac=1, random_state=0)
    model = fit(data[:246])
    least = model.edges().probability[600]
    fewer = fit(data[:246], prior_inclusion=1.0 * (model.edge_probabilities_ > least))
    assert model.score(data[246:]) > fewer.score(data[246:]) + 0.005


@pytest.mark.parametrize("method", ["joint", "vb", "mean_field", "mcmc"])
def test_the_views_of_the_graph_agree(method):
    frame = pd.DataFrame(X * [1, -1, 1, 1, 1, 1], columns=list("abcdef"))
    rule = "or" if method == "joint" else "and"
    model = fit(frame, method=method, rule=rule, threshold=0.9)
    assert_array_equal(model.adjacency_, TRUTH)
    assert_array_equal(model.edge_probabilities_, model.edge_probabilities_.T)
    assert_array_equal(np.diag(model.edge_signs_, 1), [1, 1, -1, -1, -1])

    edges = model.edges().sort_values("source")
    assert (edges.source + edges.target).tolist() == ["ab", "bc", "cd", "de", "ef"]
    assert_array_equal(edges.sign, [1, 1, -1, -1, -1])
    assert_array_equal(edges.probability, np.diag(model.edge_probabilities_, 1))
    assert set(edges.quantiles) == {(0.3, 0.5, 0.7)}
    assert model.edges(threshold=1).empty

    graph = model.to_networkx()
    assert list(graph) == list("abcdef")
    assert graph.number_of_edges() == 5
    assert graph.edges["c", "d"]["sign"] == -1


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_an_edge_whose_slopes_disagree_has_no_sign(method):
    rng = np.random.default_rng(0)
    spread = rng.normal(size=1000)
    data = np.column_stack([spread, np.exp(spread) * rng.normal(size=1000)])
    (edge,) = fit(data, method=method, quantiles=(0.1, 0.5, 0.9)).edges().itertuples()
    assert (edge.sign, edge.quantiles) == (0, (0.1, 0.9))


@pytest.mark.parametrize("method", ["vb", "mean_field", "mcmc"])
def test_the_prior_can_force_and_forbid_edges(method):
    prior = np.full((6, 6), 0.01)
    prior[0, 1] = prior[1, 0] = 0
    prior[0, 5] = 1
    either = fit(X, prior_inclusion=prior, method=method)
    assert either.edge_probabilities_[0, [1, 5]].tolist() == [0, 1]
    assert not fit(X, prior_inclusion=prior, method=method, rule="and").adjacency_[0, 5]


@pytest.mark.parametrize("marginals", ["rank", "standardize"])
def test_predictions_are_the_conditional_quantiles(marginals):
    covariance = np.array([[4, 1.6], [1.6, 1]])
    data = np.random.default_rng(0).multivariate_normal([10, -5], covariance, 5000)
    model = fit(data, marginals=marginals)
    rows = np.array([[9, -5.5], [11, -4]])
    median = [10, -5] + (rows - [10, -5])[:, ::-1] * [1.6, 0.4]
    assert_allclose(model.predict(rows), median, atol=0.08)
    upper = median + stats.norm.ppf(0.7) * np.array([1.2, 0.6])
    assert_allclose(model.predict(rows, quantile=0.7), upper, atol=0.08)
    assert model.score(data) == pytest.approx(1 - 0.6, abs=0.02)
    with pytest.raises(ValueError, match="quantile must be one of the fitted"):
        model.predict(rows, quantile=0.9)


def test_grid_search_needs_no_y():
    grid = {"prior_inclusion": [0, None], "marginals": ["rank", "standardize"]}
    search = GridSearchCV(QuantileGraphicalModel(random_state=0), grid, cv=3).fit(X)
    assert search.best_params_["prior_inclusion"] is None
    assert abs(search.cv_results_["mean_test_score"].min()) < 0.01


@pytest.mark.parametrize("method", ["joint", "vb"])
def test_stopping_early_names_the_nodes(method):
    with pytest.warns(ConvergenceWarning, match="'x0'.*Raise max_iter"):
        model = fit(X, method=method, max_iter=1)
    assert not model.converged_
    assert not model.node_converged_.any()


@pytest.mark.parametrize("quantiles", [(0, 0.5), (0.5, 1), (), (0.5, 0.5)])
def test_bad_quantiles_are_named(quantiles):
    with pytest.raises(ValueError, match="quantiles must be"):
        fit(X, quantiles=quantiles)


def test_one_column_is_no_graph():
    with pytest.raises(ValueError, match=r"1 feature\(s\).*minimum of 2"):
        fit(X[:, :1])


@pytest.mark.parametrize("graph", ["chain", "band", "hub", "random"])
def test_simulated_data_have_their_graph(graph):
    data, truth = make_graph_data(50_000, 12, graph=graph, random_state=0)
    assert_allclose(data.std(axis=0), 1, atol=0.02)
    precision = np.abs(np.linalg.inv(np.cov(data.T)))
    assert_array_equal(precision > 0.1, truth | np.eye(12, dtype=bool))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "n_edges"),
    [("1a", 27), ("1b", 20), ("3a_i", 6), ("3a_ii", 19), ("3b", 17)],
)
def test_the_papers_examples_are_mostly_recovered_from_many_rows(example, n_edges):
    data, truth = make_quantile_graph_example(example, 2000, random_state=0)
    assert truth.sum() == 2 * n_edges
    found = fit(data, quantiles=(0.1, 0.5, 0.9)).adjacency_
    assert f1_score(truth.ravel(), found.ravel()) > 0.7
