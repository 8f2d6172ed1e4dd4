"""Predictive quantiles from the distribution function of every draw, with no tables."""

from copy import copy

import numpy as np

from skbvs import CountBVS


def exact_quantiles(model, X, levels):
    if isinstance(model, CountBVS):
        blocks = model._means(*model._new_exposed_rows(X, None))
        return np.vstack(
            [
                np.column_stack([noise.quantile(means, level) for level in levels])
                for _, means, noise in blocks
            ]
        )
    model = copy(model)
    model._exact_quantiles = True
    return model.predict_quantiles(X, levels)


def hard_rows(X):
    """A quarter each: as given, with a missing value, and 3 and 30 times as far out."""
    X = X.copy()
    X[1::4, 0] = np.nan
    X[2::4] *= 3
    X[3::4] *= 30
    return X


def relative_errors(model, found, exact):
    """As parts of the central intervals. The levels are symmetric about the median.

    The median is judged by the interval next to it, and a count may be off by one.
    """
    widths, middle = np.abs(exact - exact[:, ::-1]), exact.shape[1] // 2
    widths[:, middle] = widths[:, middle - 1]
    errors = np.maximum(np.abs(found - exact) - isinstance(model, CountBVS), 0)
    return errors / np.maximum(widths, 1e-300)
