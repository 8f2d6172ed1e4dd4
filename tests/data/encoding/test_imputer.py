import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from skbvs._data.encoding.imputer import learn_imputer

MEAN = np.array([10.0, -3, 0, 100])
COVARIANCE = (0.6 + 0.4 * np.eye(4)) * np.outer([1, 2, 3, 4], [1, 2, 3, 4])


def incomplete(n_rows):
    """Two columns lack cells by the value of a third, so their means are biased."""
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal(MEAN, COVARIANCE, n_rows)
    X[:, :2][X[:, 2:3] + 3 * rng.normal(size=(n_rows, 2)) > 2] = np.nan
    return X


def test_cells_get_their_conditional_mean_and_variance():
    imputer = learn_imputer(incomplete(50_000), np.ones(50_000), np.ones(4, dtype=bool))
    row, slopes = np.array([np.nan, np.nan, 3, 102]), np.array([1.0, 2, 5, 5])
    (filled, deviations), errors = imputer.fill(row[None].copy(), slopes)

    regression = COVARIANCE[:2, 2:] @ np.linalg.inv(COVARIANCE[2:, 2:])
    left = COVARIANCE[:2, :2] - regression @ COVARIANCE[2:, :2]
    assert_allclose(filled[0, :2], MEAN[:2] + regression @ (row - MEAN)[2:], atol=0.03)
    assert_array_equal(filled[0, 2:], row[2:])
    assert_allclose(deviations[0], [*np.sqrt(left.diagonal()), 0, 0], rtol=0.02)
    assert_allclose(errors, np.sqrt(slopes[:2] @ left @ slopes[:2]), rtol=0.02)


def test_weights_count_rows():
    X, counts = incomplete(200), np.arange(200) % 3
    weighted, repeated = (
        learn_imputer(rows, weights, np.ones(4, dtype=bool)).fill(X.copy(), np.ones(4))
        for rows, weights in [
            (X, 1.0 * counts),
            (X.repeat(counts, axis=0), np.ones(counts.sum())),
        ]
    )
    assert_allclose(weighted[0], repeated[0], atol=1e-4)
    assert_allclose(weighted[1], repeated[1], atol=1e-4)
