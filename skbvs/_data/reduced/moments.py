"""A few rows that stand for many, under normal errors.

That likelihood reads only the number of rows, and the means and covariances of the
columns and y. So any weighted rows that have those give the same posterior.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from skbvs._data.encoding.encoder import plain_encoder
from skbvs._data.table import Table
from skbvs._typing import Floats

_ROUNDING = 1e-8  # in a correlation that a root should give back


class Moments(NamedTuple):
    """Of the columns, and last of y."""

    n_samples: float
    means: Floats
    root: Floats  # ``root.T @ root`` is their covariance matrix, with ddof = 1


class Reduction(NamedTuple):
    """All that a fit is told of the rows."""

    moments: Moments
    low: Floats  # of each column
    high: Floats
    # If the errors differ in spread, the moments whose likelihood allows for that.
    adjusted: Moments | None = None


class StandIns(Table):
    """Rows that have the moments of the user's, and say nothing else about those."""


def stand_ins(moments: Moments) -> StandIns:
    """The rows of the root become the sizes of orthogonal cosines, whose means are 0.

    There are as many rows as least squares needs, if the user had so many. With fewer,
    the columns would seem to outnumber them.
    """
    n_samples, means, root = moments
    n_rows = max(len(root) + 1, min(math.ceil(n_samples), len(means) + 2))
    sizes = np.zeros((n_rows, len(means)))
    sizes[1 : len(root) + 1] = root * np.sqrt(n_rows * (1 - 1 / n_samples))
    rows = fft.idct(sizes, axis=0, norm="ortho", overwrite_x=True) + means
    weights = np.full(n_rows, n_samples / n_rows)
    encoder = plain_encoder(len(means) - 1)
    return StandIns(rows[:, :-1], rows[:, -1], weights, encoder=encoder)


def square_root(correlations: Floats) -> tuple[Floats, bool]:
    """A row for each dimension; and whether the matrix is positive semidefinite.

    Cholesky's method with pivoting finds both in a fraction of the time that the
    eigenvalues take.
    """
    factor, pivots, rank, _ = lapack.dpstrf(correlations)
    root, rest = np.empty((rank, len(factor))), pivots[rank:] - 1
    root[:, pivots - 1] = np.triu(factor[:rank])
    left = correlations[np.ix_(rest, rest)] - root[:, rest].T @ root[:, rest]
    return root, bool(np.abs(left).max(initial=0) < _ROUNDING)


def root_of_scores(
    slopes: Floats, scores: Floats, residual: Floats, noise: float, n_samples: float
) -> Floats:
    """For `scores` that are ``slopes @ coef`` plus independent standard normal errors.

    They become so many rows of a regression whose errors have the deviation `noise`.
    One more row tells that: it makes up the squares that the `residual` of a good fit
    to the scores lacks.
    """
    root = np.zeros((len(scores) + 1, slopes.shape[1] + 1))
    root[:-1, :-1], root[:-1, -1] = slopes, scores
    root[-1, -1] = np.sqrt(max(n_samples - 1 - float(residual @ residual), 0))
    return root * (noise / np.sqrt(n_samples - 1))
