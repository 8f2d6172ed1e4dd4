"""Warn where rows depend on their neighbours, as in a time series or in clusters."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special, stats

from skbvs._data.names import listing
from skbvs._data.sparse_table import cheap_columns, row_keys
from skbvs._data.statistics import tally
from skbvs._data.warn import warn
from skbvs._typing import Floats, Integers

_MAX_ROWS, _MAX_COLUMNS = 20_000, 30  # No more are needed to see it.
# benchmarks/data/data_warnings.py shows how seldom it fires on independent rows.
_MIN_ROWS = 40
_MAX_LAGS = 200
_LEVEL = 0.001  # of the test that the residuals alone are autocorrelated
_MIN_Z = 4.0
_MIN_INFLATION = 1.5  # of a slope's variance; a 95% interval then covers 89%
_MAX_KEYS, _TREND_DEGREE = 2, 5


def variance_inflation(
    X: Floats, columns: Integers, y: Floats, residual: Floats
) -> Floats:
    """For each column, the factor by which the rows' order raises its slope's variance.

    That is 1 + 2 sum(a_k b_k), over the autocorrelations a of the residuals and b of
    the column (Bartlett 1935). It is given as 1 unless the column is among the first of
    `columns`, and it is clearly larger. `y` has a column for each part of the outcome.
    """
    inflation, columns = np.ones(X.shape[1]), columns[:_MAX_COLUMNS]
    rows = np.flatnonzero(~_repeats(row_keys(X[:_MAX_ROWS]), y[:_MAX_ROWS]))
    n_rows, n_lags = len(rows), min(len(rows) // 10, _MAX_LAGS)
    if n_rows < _MIN_ROWS or not len(columns):
        return inflation
    residual = normal_scores(residual[rows, None])
    if not _is_autocorrelated(_autocorrelations(residual, n_lags)[:, 0], n_rows):
        return inflation

    # Sorting the rows by y or by a column gives a trend to all that is related to it.
    keys = _sorted(X[np.ix_(rows, cheap_columns(X))])[:, :_MAX_KEYS]
    keys = np.hstack([keys, _sorted(y[rows])])
    X, y = normal_scores(X[np.ix_(rows, columns)]), normal_scores(y[rows])
    if keys.size:
        ranks = stats.rankdata(np.column_stack([rows, keys]), axis=0)
        trends = np.polynomial.legendre.legvander(2 * ranks / n_rows - 1, _TREND_DEGREE)
        trends = np.hstack([trends.reshape(n_rows, -1), normal_scores(keys)])
        X, residual = residuals(trends, X), residuals(trends, residual)
    of_residual = _autocorrelations(residual, n_lags)

    def excess(columns: Floats) -> Floats:
        own = _autocorrelations(columns, n_lags)
        total = np.sum(of_residual * own, axis=0)
        error = np.sqrt(np.sum(of_residual**2 + own**2, axis=0) / n_rows)
        return np.where(total > _MIN_Z * error, 2 * total, 0)

    # Rows that are sorted by y only within blocks are still independent given y.
    inflation[columns] += np.minimum(excess(X), excess(residuals(y, X)))
    return np.where(inflation > _MIN_INFLATION, inflation, 1)


def warn_of_dependence(inflation: Floats, names: NDArray[np.object_]) -> None:
    order = np.argsort(-inflation, kind="stable")[: np.count_nonzero(inflation > 1)]
    if len(order):
        warn(
            f"Columns {listing(names[order])} and the residuals are both "
            "autocorrelated in the order of the rows, as in a time series or in "
            "clusters. The fit takes the rows as independent, so it counts the "
            f"evidence about {inflation.max():.1f} times over, and may find effects "
            "that are not there. For a time series, take differences or add lagged "
            "values. For clusters, name their column in clusters, which the BVS "
            "estimators have."
        )


def _repeats(X: Floats, y: Floats) -> NDArray[np.bool_]:
    """The rows that repeat the one before, and so stand for a weight.

    None does if equal rows of X often differ in y: they are then a cluster.
    """
    same_y = np.abs(np.diff(y / 2, axis=0)) <= 1e-6 * np.ptp(y / 2, axis=0)
    same_x = (X[1:] == X[:-1]).all(axis=1)
    repeats = same_x & same_y.all(axis=1)
    return np.append(False, repeats & (repeats.sum() > 0.95 * same_x.sum()))


def _sorted(columns: Floats) -> Floats:
    """Those that nearly always change in one direction, as they do in sorted blocks."""
    rises = np.sum(columns[1:] > columns[:-1], axis=0)
    falls = np.sum(columns[1:] < columns[:-1], axis=0)
    return columns[:, np.maximum(rises, falls) > 0.9 * (rises + falls)]


def normal_scores(columns: Floats) -> Floats:
    scores = np.empty(columns.shape, order="F")
    for j, column in enumerate(columns.T):
        counts, labels = tally(column)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        scores[:, j] = special.ndtri(ranks / (len(columns) + 1))[labels]
    return scores - scores.mean(axis=0)


def residuals(basis: Floats, columns: Floats) -> Floats:
    return columns - basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]


def _autocorrelations(columns: Floats, n_lags: int) -> Floats:
    """At lags 1 to `n_lags`, of centred columns; 0 for one that is only rounding."""
    length = fft.next_fast_len(len(columns) + n_lags, real=True)
    power = np.abs(fft.rfft(columns, length, axis=0)) ** 2
    sums = fft.irfft(power, length, axis=0)
    return sums[1 : n_lags + 1] / (sums[0] + 1e-9)


def _is_autocorrelated(correlations: Floats, n_rows: int) -> bool:
    """Whether their sum up to any lag is beyond chance, by Bonferroni's bound."""
    lags = np.arange(1, len(correlations) + 1)
    z = np.cumsum(correlations) * np.sqrt(n_rows / lags)
    return bool(special.ndtr(-z.max()) * np.log(2 * len(lags)) < _LEVEL)
