"""Yes/no causes, ordered categories, and cells that are missing for a reason."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.graph.simulations import chain, fit

WORDS = ["never", "seldom", "often", "always"]


@pytest.mark.parametrize(
    ("n_rows", "n_causes", "n_trials", "chance", "shift"),
    [
        (1000, 1, 1, 0.5, 1),
        (5000, 1, 1, 0.5, 1),
        (1000, 1, 1, 0.5, 3),
        (1000, 1, 1, 0.1, 1.5),
        (1000, 1, 2, 0.3, 1),
        (1000, 2, 1, 0.5, 1),
    ],
)
def test_a_discrete_cause_gives_its_effects_no_edges(
    n_rows, n_causes, n_trials, chance, shift
):
    rng = np.random.default_rng(0)
    X, effects = rng.normal(size=(n_rows, 8)), slice(n_causes, n_causes + 4)
    X[:, :n_causes] = rng.binomial(n_trials, chance, (n_rows, n_causes))
    X[:, effects] += shift * X[:, :n_causes].sum(axis=1, keepdims=True)
    model = fit(X)
    assert model.adjacency_[0, effects].all()
    assert not model.adjacency_[effects, effects].any()
    assert (
        np.corrcoef(model.predict(X)[:, 1 + n_causes], X[:, 1 + n_causes])[0, 1] > 0.3
    )


def test_a_cause_and_a_cut_off_score_are_told_apart_in_one_table():
    X, truth = chain(3000, 5, 0.7)
    X[:, 2] = X[:, 2] > 0.5
    rng = np.random.default_rng(1)
    coin = rng.integers(2, size=(3000, 1))
    model = fit(np.c_[X, coin, coin + rng.normal(size=(3000, 3))])
    assert_array_equal(model.adjacency_[:5, :5], truth)
    assert not model.adjacency_[6:, 6:].any()
    assert (
        np.mean(model.predict(np.c_[X, coin, coin.repeat(3, 1)])[:, [5]] == coin) > 0.9
    )


@pytest.mark.parametrize(
    ("correlation", "transform"),
    [(0.7, np.asarray), (0.7, np.exp), (0.9, np.asarray)],
)
@pytest.mark.slow
def test_cells_missing_by_a_neighbours_value_are_filled_without_bias(
    correlation, transform
):
    """Least squares on the complete rows, before the transformation, is unbiased."""
    errors = []
    for seed in range(8):
        Z, truth = chain(1000, 8, correlation, seed)
        X, missing = np.array(transform(Z)), Z[:, 3] < 0
        X[missing, 4:] = np.nan
        model = fit(X)
        line = np.polyfit(Z[~missing, 3], Z[~missing, 4], 1)
        exact = transform(np.polyval(line, Z[missing, 3]))
        errors.append(np.mean(model.predict(X)[missing, 4] - exact))
        assert model.adjacency_[truth].all()
    assert abs(np.mean(errors)) < 0.06


def test_zeros_that_are_marked_as_missing_leave_the_chain():
    Z, truth = chain(600, 15, 0.7)
    X = np.exp(Z) * (np.random.default_rng(1).random(Z.shape) > 0.3)
    assert np.sum(fit(X).adjacency_ & ~truth) > 10
    assert_array_equal(fit(np.where(X == 0, np.nan, X)).adjacency_, truth)


def questionnaire():
    Z = chain(300, 4, 0.6)[0]
    codes = np.c_[np.digitize(Z[:, :2], [-1, 0, 1]), Z[:, 2] > 0]
    codes[::9, 1] = -1
    table = {
        name: pd.Categorical.from_codes(column, WORDS, ordered=True)
        for name, column in zip("ab", codes.T, strict=False)
    }
    table |= {"c": np.where(codes[:, 2], "yes", "no"), "d": Z[:, 3]}
    numbers = np.c_[np.where(codes < 0, np.nan, codes), Z[:, 3]]
    return pd.DataFrame(table), pd.DataFrame(numbers, columns=list("abcd"))


def as_polars(table):
    cells = table.astype(object).where(table.notna(), None).to_dict("list")
    return pl.DataFrame(cells, schema_overrides=dict.fromkeys("ab", pl.Enum(WORDS)))


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.Table.from_pandas, as_polars])
def test_ordered_categories_and_two_words_are_read_as_their_codes(convert):
    table, numbers = questionnaire()
    model, plain = pickle.loads(pickle.dumps(fit(convert(table)))), fit(numbers)
    assert_array_equal(model.edge_probabilities_, plain.edge_probabilities_)
    assert_array_equal(np.diag(model.edge_signs_, 1), [1, 1, 1])
    assert_allclose(model.predict(convert(table)), plain.predict(numbers))


def test_new_rows_are_read_by_their_labels():
    table, numbers = questionnaire()
    model, rows = fit(table), table[table.c == "yes"].astype({"a": object, "b": object})
    assert_allclose(model.predict(rows), fit(numbers).predict(numbers.loc[rows.index]))
    with pytest.raises(ValueError, match=r"'c' has the values 'maybe'.*'no', 'yes'"):
        model.predict(table.assign(c="maybe"))
    with pytest.raises(
        ValueError, match="columns 'd', where the first data had numbers"
    ):
        model.predict(table.assign(d="yes"))


def test_levels_that_are_numbers_keep_their_units():
    numbers = questionnaire()[1].dropna() * 10
    table = numbers.astype({"a": pd.CategoricalDtype([0, 10, 20, 30], ordered=True)})
    for method in ("joint", "vb"):
        expected = fit(numbers, method=method).predict(numbers)
        assert_allclose(fit(table, method=method).predict(numbers), expected)


def test_categories_without_an_order_are_refused_with_both_remedies():
    table = questionnaire()[0]
    with pytest.raises(ValueError, match=r"columns 'a'.*ordered=True.*OneHotEncoder"):
        fit(table.astype({"a": object}))
    with pytest.raises(ValueError, match="dates or times in column 'd'"):
        fit(table.assign(d=pd.date_range("2020", periods=len(table))))
    with pytest.raises(ValueError, match="missing values in columns 'b'"):
        fit(table, method="vb")


@pytest.mark.parametrize("n_known", [3, 10, 30])
def test_columns_that_are_nearly_all_missing_leave_the_rest_alone(n_known):
    X, truth = chain(300, 12, 0.6)
    rng = np.random.default_rng(1)
    for j in (9, 10, 11):
        X[rng.permutation(300)[n_known:], j] = np.nan
    model = fit(X)
    assert_array_equal(model.adjacency_[:9, :9], truth[:9, :9])
    assert np.sum(model.adjacency_ & ~truth) <= 2
    assert np.abs(model.predict(X)).max() < 5


def test_the_rows_of_a_rare_cause_are_not_taken_for_outliers():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 8))
    X[:, 0] = rng.random(1000) < 0.05
    X[:, 1:5] += 1.5 * X[:, :1]
    precision = np.linalg.inv(np.cov(X.T))
    exact = -precision[0, 1:5] / np.sqrt(precision[0, 0] * precision.diagonal()[1:5])
    edges = fit(X).edges().query("source == 'x0'").sort_values("target")
    assert_allclose(edges.strength, exact, atol=0.04)


@pytest.mark.slow
def test_a_missing_upper_tail_of_a_skewed_column_is_continued():
    ratios = []
    for seed in range(4):
        Z = chain(1000, 6, 0.9, seed)[0]
        X, missing = np.exp(Z), Z[:, 3] > 0
        X[missing, 4:] = np.nan
        line = np.polyfit(Z[~missing, 3], Z[~missing, 4], 1)
        filled = np.log(fit(X).predict(X)[missing, 4])
        ratios.append(np.mean(filled - np.polyval(line, Z[missing, 3])))
    assert abs(np.mean(ratios)) < 0.1


def test_filled_grades_stay_on_their_scale():
    X = chain(1000, 6, 0.8)[0]
    X[:, 4] = np.digitize(X[:, 4], [-1.2, -0.4, 0.4, 1.2])
    X[X[:, 3] < 0, 4:] = np.nan
    filled = fit(X).predict(X)[:, 4]
    assert (filled.min(), filled.max()) == (0, 4)
