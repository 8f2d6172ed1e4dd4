"""The joint method as users meet it: ties, missing values, factors, probabilities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import squareform
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import average_precision_score, f1_score
from sklearn.model_selection import cross_val_score
from sklearn.utils import get_tags

from skbvs import DataWarning, QuantileGraphicalModel
from skbvs.datasets import make_graph_data, make_quantile_graph_example
from skbvs.quantile._settings import graph_settings
from tests.graph.simulations import fit, spread_of_a_difference
from tests.shared import read_table

X, TRUTH = make_graph_data(400, 8, random_state=0)


def f1(model, truth):
    return f1_score(truth.ravel(), model.adjacency_.ravel())


def with_missing(X, share):
    return np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)


@pytest.mark.slow
def test_probabilities_come_true_as_often_as_they_say():
    found, true = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        true.append(rng.random(435) < 0.09)
        precision = squareform(
            true[-1] * rng.uniform(0.15, 1, 435) * rng.choice([-1, 1], 435)
        )
        np.fill_diagonal(precision, 0.25 - np.linalg.eigvalsh(precision)[0])
        data = rng.multivariate_normal(np.zeros(30), np.linalg.inv(precision), 200)
        found.append(squareform(fit(data).edge_probabilities_))
    found, true = np.concatenate(found), np.concatenate(true)
    assert true[found > 0.5].mean() == pytest.approx(
        found[found > 0.5].mean(), abs=0.05
    )
    for low, high in [(0, 0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 0.9)]:
        within = (found > low) & (found <= high)
        # The floor on the slab makes doubtful edges somewhat too improbable.
        assert -0.03 < true[within].mean() - found[within].mean() < 0.2
    assert average_precision_score(true, found) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_rows", "n_items", "cuts"),
    [(800, 10, [1.28]), (1000, 6, [-1.5]), (500, 8, [1, 1.8]), (300, 8, [0])],
)
def test_finds_the_chain_among_rare_items(n_rows, n_items, cuts):
    lags = np.abs(np.subtract.outer(range(n_items), range(n_items)))
    rng = np.random.default_rng(0)
    normal = rng.multivariate_normal(np.zeros(n_items), 0.6**lags, n_rows)
    model = fit(np.digitize(normal, cuts))
    assert model.adjacency_[lags == 1].mean() >= 0.85
    assert f1(model, lags == 1) > 0.8


@pytest.mark.slow
def test_many_rows_of_few_levels_give_no_false_edges():
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    normal = np.random.default_rng(0).multivariate_normal(np.zeros(6), 0.7**lags, 4000)
    assert_array_equal(fit(np.digitize(normal, [-0.5, 0.7])).adjacency_, lags == 1)


def test_cells_that_are_missing_by_a_neighbours_value_hide_no_edge():
    data = with_missing(X, 0.1)
    data[X[:, 2] > 0.5, 3] = np.nan
    assert_array_equal(fit(data).adjacency_, TRUTH)


def test_missing_values_may_come_as_nullable_columns_and_whole_rows():
    data = with_missing(X[:100], 0.1)
    padded = pd.DataFrame(np.r_[data, np.full((5, 8), np.nan)]).astype("Float64")
    assert_array_equal(fit(padded).edge_probabilities_, fit(data).edge_probabilities_)
    with pytest.raises(ValueError, match="2 rows that are not all NaN"):
        fit(padded[98:])


def test_an_all_missing_column_is_alone():
    data = np.c_[np.full(len(X), np.nan), X]
    with pytest.warns(DataWarning, match="'x0' are all missing"):
        model = fit(data)
    assert not model.edge_probabilities_[0].any()
    assert_array_equal(model.edge_probabilities_[1:, 1:], fit(X).edge_probabilities_)
    assert model.score(data) == pytest.approx(fit(X).score(X))


def test_only_the_joint_method_takes_missing_values():
    assert get_tags(QuantileGraphicalModel()).input_tags.allow_nan
    assert not get_tags(QuantileGraphicalModel(rule="and")).input_tags.allow_nan
    with pytest.raises(ValueError, match="infinity in columns 'x8'"):
        fit(np.c_[X, np.full(len(X), np.inf)])
    with pytest.raises(ValueError, match="NaN or infinity in columns"):
        fit(with_missing(X, 0.1), method="vb")
    with pytest.raises(ValueError, match="NaN or infinity in columns"):
        fit(X, method="vb").predict(with_missing(X, 0.1))


@pytest.mark.parametrize("n_factors", [0, 1])
def test_no_cell_helps_to_predict_itself(n_factors):
    data = make_graph_data(300, 12, random_state=0)[0]
    data += n_factors * np.random.default_rng(1).normal(size=(300, 1))
    model, rows = fit(data, n_factors=n_factors), with_missing(data[:30], 0.3)
    changed = rows.copy()
    changed[:, 3] = np.where(np.isnan(rows[:, 3]), np.nan, 2.0)
    assert_allclose(model.predict(changed)[:, 3], model.predict(rows)[:, 3], atol=1e-9)
    assert 0 < model.score(with_missing(data, 0.3)) < model.score(data)


@pytest.mark.parametrize(("n_nodes", "n_factors"), [(25, 1), (25, 2), (11, 1)])
def test_factors_are_held_fixed(n_nodes, n_factors):
    data, truth = make_graph_data(500, n_nodes, random_state=0)
    rng = np.random.default_rng(1)
    data += rng.normal(size=(500, n_factors)) @ rng.normal(size=(n_factors, n_nodes))
    models = [fit(data[:400], n_factors=count) for count in (0, n_factors)]
    assert f1(models[0], truth) < 0.75
    assert f1(models[1], truth) > 0.9
    assert models[1].score(data[400:]) > models[0].score(data[400:])


@pytest.mark.parametrize(("rows", "n_factors"), [(400, 5), (11, 3), (400, 2**70)])
def test_too_many_factors_are_refused(rows, n_factors):
    with pytest.raises(ValueError, match=f"n_factors={n_factors} is too large"):
        fit(X[:rows], n_factors=n_factors)


def test_edges_to_a_scale_are_found_at_the_default_quantiles():
    for seed in range(3):
        data, truth = make_quantile_graph_example("3a_ii", random_state=seed)
        model = fit(data)
        assert model.adjacency_[-1, :10].sum() >= 8
        assert not model.edge_signs_[-1].any()
        assert f1(model, truth) > 0.9


@pytest.mark.parametrize("fdr", [0, 0.02, 0.1, 0.5, 1])
def test_fdr_lists_the_most_edges_within_it(fdr):
    model = fit(X[:50])
    listed, every = model.edges(fdr=fdr), model.edges(0)
    pd.testing.assert_frame_equal(listed, every[: len(listed)], check_dtype=False)
    shares = (1 - every.probability).expanding().mean()
    assert (shares[: len(listed)] <= fdr).all()
    assert (shares[len(listed) :] > fdr).all()


def test_fdr_is_checked():
    with pytest.raises(ValueError, match="threshold or fdr"):
        fit(X).edges(0.5, fdr=0.1)
    with pytest.raises(ValueError, match="fdr must be"):
        fit(X).edges(fdr=2)


def test_another_threshold_needs_no_new_fit():
    low = fit(X[:50], threshold=0.1)
    pd.testing.assert_frame_equal(fit(X[:50]).edges(0.1), low.edges())
    assert len(low.edges()) > len(low.edges(0.5))


def test_a_lower_tol_gives_smaller_errors():
    rough, fine = (fit(X[:50], tol=tol, random_state=1) for tol in (None, 0.003))
    assert fine.edge_std_errors_.max() < 0.003 < rough.edge_std_errors_.max()
    gaps = np.abs(rough.edge_probabilities_ - fine.edge_probabilities_)
    assert (gaps <= 4 * (rough.edge_std_errors_ + fine.edge_std_errors_) + 1e-3).all()
    assert_array_equal(fine.edge_std_errors_, fine.edge_std_errors_.T)
    assert fine.set_params(method="vb", tol=None).fit(X).edge_std_errors_ is None


def test_a_symmetric_prior_forces_and_forbids_edges():
    prior = np.full((8, 8), 0.05)
    prior[0, 1] = prior[1, 0] = 0
    prior[0, 5] = prior[5, 0] = 1
    model = fit(X, prior_inclusion=prior)
    assert model.edge_probabilities_[0, [1, 5]].tolist() == [0, 1]
    assert model.edge_std_errors_[0, [1, 5]].tolist() == [0, 0]
    assert fit(X[:5], prior_inclusion=1).adjacency_.sum() == 8 * 7
    assert not fit(X, prior_inclusion=0).edge_probabilities_.any()


@pytest.mark.parametrize(
    "settings",
    [
        {"rule": "and"},
        {"loss_weight": 1.0},
        {"slab_variance": 1.0},
        {"marginals": "standardize"},
        {"prior_inclusion": np.triu(np.full((8, 8), 0.2))},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_a_node_wise_setting_asks_for_vb(settings):
    assert_array_equal(
        fit(X, **settings).edge_probabilities_,
        fit(X, method="vb", **settings).edge_probabilities_,
    )
    (name,) = settings
    with pytest.raises(ValueError, match=f"no use for .*{name}"):
        fit(X, method="joint", **settings)
    with pytest.raises(ValueError, match=f"n_factors needs .*{name}"):
        fit(X, n_factors=1, **settings)


def test_columns_that_are_all_but_alike_keep_their_chain():
    lags = np.abs(np.subtract.outer(range(30), range(30)))
    data = np.random.default_rng(0).multivariate_normal(np.zeros(30), 0.99**lags, 200)
    assert f1(fit(data), lags == 1) > 0.98


def test_a_reversed_copy_is_joined_to_its_original_alone():
    data = np.c_[X, -np.exp(X[:, 3])]
    model = fit(data)
    assert_array_equal(model.edge_probabilities_[:8, :8], fit(X).edge_probabilities_)
    assert model.edge_signs_[8].tolist() == [0, 0, 0, -1, 0, 0, 0, 0, 0]
    assert np.corrcoef(model.predict(data)[:, 8], data[:, 8])[0, 1] > 0.95


@pytest.mark.slow
def test_a_large_graph_keeps_its_hubs_among_the_candidates():
    data, truth = make_graph_data(500, 320, graph="hub", n_hubs=8, random_state=0)
    assert f1(fit(data), truth) > 0.9


@pytest.mark.slow
def test_a_questionnaire_fits_with_its_missing_values():
    answers = read_table("data/graph/bfi.csv.gz")
    model = fit(answers)
    traits = answers.columns.str[0].to_numpy(str)
    alike = (traits == traits[:, None]) & ~np.eye(25, dtype=bool)
    assert model.adjacency_[alike].mean() > 2 * model.adjacency_[~alike].mean()
    assert cross_val_score(model, answers[:600], cv=2).min() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("path", ["data/graph/bfi.csv.gz", "data/lusc_rppa.csv"])
def test_the_errors_describe_the_variation_between_seeds(path):
    models = [fit(read_table(path), random_state=seed) for seed in range(10)]
    found = np.array([squareform(model.edge_probabilities_) for model in models])
    errors = np.array([squareform(model.edge_std_errors_) for model in models])
    uncertain = np.abs(found.mean(axis=0) - 0.5) < 0.45
    within = found.std(axis=0, ddof=1) <= 1.5 * errors.mean(axis=0)
    assert np.ptp(found, axis=0).max() <= 0.4
    assert within[uncertain].mean() >= 0.95


def test_a_final_refit_that_stops_short_warns(monkeypatch):
    settings = graph_settings(shares_prior=False)._replace(max_iter=1)
    monkeypatch.setattr(
        "skbvs.graph._neighborhoods.graph_settings", lambda **_: settings
    )
    with pytest.warns(
        ConvergenceWarning, match="final quantile regressions of columns"
    ):
        model = fit(X)
    assert not model.converged_
    assert_array_equal(model.adjacency_, TRUTH)


@pytest.mark.parametrize("noise", [0.25, 1])
@pytest.mark.parametrize("n_nodes", [6, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_spread_may_follow_the_difference_of_two_columns(seed, n_nodes, noise):
    model = fit(spread_of_a_difference(seed, noise, n_nodes), random_state=seed)
    assert model.edge_probabilities_[2, :2].min() > 0.9
