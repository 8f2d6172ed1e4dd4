"""Data whose graph is known."""

import numpy as np

from skbvs import QuantileGraphicalModel


def fit(X, **settings):
    return QuantileGraphicalModel(**{"random_state": 0, **settings}).fit(X)


def chain(n_rows, n_nodes, correlation, seed=0):
    """Standard normal columns, each correlated with the one before, and their graph."""
    lags = np.abs(np.subtract.outer(range(n_nodes), range(n_nodes)))
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal(np.zeros(n_nodes), correlation**lags, n_rows)
    return X, lags == 1


def from_partial_correlations(partial, n_rows, rng):
    """Standard normal columns. `partial` has a diagonal of zeros."""
    covariance = np.linalg.inv(np.eye(len(partial)) - partial)
    X = rng.normal(size=(n_rows, len(partial))) @ np.linalg.cholesky(covariance).T
    return X / np.sqrt(covariance.diagonal())


def five_points(X):
    return np.digitize(X + np.linspace(-0.5, 0.5, X.shape[1]), [-1.2, -0.4, 0.4, 1.2])


def at_ends(matrix, table):
    """For a table of pairs whose columns are named x0, x1 and so on."""
    first, second = (table[end].str[1:].astype(int) for end in ("source", "target"))
    return matrix[first, second]


def spread_of_a_difference(seed, noise, n_nodes=30):
    """Columns 0 and 1 differ by `noise`, and that difference scales column 2."""
    X = np.random.default_rng(seed).normal(size=(400, n_nodes))
    X[:, 2] *= np.exp(X[:, 1] / 2)
    X[:, 1] = X[:, 0] + noise * X[:, 1]
    return X
