"""Rewrite a normal regression with unequal variances as one with equal variances."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbvs._data.columns import Matrix, shifted, squared_norms, weighted
from skbvs._kernels.arrays import blocks, padded
from skbvs._typing import Floats
from skbvs.selection.likelihoods._rows import Rows, make_rows
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem

NULL = 1e-12  # An eigenvalue this far below the largest is only rounding.
_BLOCK = 2**20  # So many cells are processed at a time.


class Rewritten(NamedTuple):
    """A problem with centred X and y, and what restores the original intercept."""

    problem: Problem
    level: float
    center: Floats  # The means of the columns.
    factor: float = 1.0  # It multiplies the intercept's standard deviation.

    def restore(self, posterior: Posterior) -> Posterior:
        draws = posterior.draws
        intercept = self.factor * draws["intercept"] - draws["coef"] @ self.center
        intercept += self.level - np.sum(posterior.background * self.center)
        return posterior._replace(draws=draws | {"intercept": intercept})


def centered(problem: Problem) -> Rewritten:
    """Centre y. The columns must already be centred."""
    rows, y = problem.rows, problem.y
    problem = replace(problem, y=padded(rows.centered(y)))
    return Rewritten(problem, rows.level(y), np.zeros(len(problem.X)))


def reweighted(problem: Problem, weights: Floats) -> Rewritten:
    """Replace the problem's weights, and centre its data again."""
    rows = make_rows(weights, problem.rows.fit_intercept)
    ratios = rows.ones * problem.rows.inverse
    X, center = center_columns(weighted(problem.X, ratios), rows)
    return centered(with_data(problem, X, problem.y * ratios, rows))._replace(
        center=center
    )


def by_scores(
    problem: Problem, weights: Floats, scales: Floats, noise: float
) -> Rewritten:
    """Return a problem whose likelihood is that of X'r, the scores of least squares.

    If the errors have the standard deviations S, which are `noise` times the `scales`,
    the scores are normal with the covariance X'SSX. The full model then has the slopes
    of ordinary least squares, with their correct standard errors. Weighting the rows
    would be more precise, but would depend more on the mean and scales being correct.

    The result has a row for each score, and one more row that carries the residual
    variance. Only a sampler that integrates the slopes out can use it.
    """
    rows, n_samples = problem.rows, weights.sum()
    first = int(rows.fit_intercept)
    size = first + len(problem.X)
    ratios = np.sqrt(weights) * rows.inverse[: rows.n_rows]
    products, covariance = np.zeros((size + 1, size + 1)), np.zeros((size, size))
    for block in blocks(rows.n_rows, _BLOCK // size + 1):
        parts = [*[rows.ones[block]] * first, problem.X[:, block], problem.y[block]]
        values = np.vstack(parts) * ratios[block]
        products += values @ values.T
        values = values[:-1] * scales[block]
        covariance += values @ values.T
    units = covariance.diagonal() ** -0.5
    variances, axes = np.linalg.eigh(units * covariance * units[:, None])
    kept = variances > NULL * variances[-1]
    values = products[:, :-1] * units @ (axes[:, kept] / np.sqrt(variances[kept]))

    center, factor = np.zeros(len(values) - first), 1.0
    if first:
        ones, values = values[0], values[1:]
        center, factor = (
            values @ ones / (ones @ ones),
            np.sqrt(n_samples / (ones @ ones)),
        )
        values -= np.outer(center, ones)
    values = np.column_stack([values, np.zeros(len(values))])
    values[-1, -1] = noise * np.sqrt(max(n_samples - kept.sum(), 0))
    n_rows, problem = values.shape[1], replace(problem, n_scored_rows=rows.n_rows)
    rows = make_rows(np.full(n_rows, n_samples / n_rows), rows.fit_intercept)
    problem = with_data(problem, padded(values[:-1]), padded(values[-1]), rows)
    return Rewritten(problem, center[-1], center[:-1], factor)


def center_columns(X: Matrix, rows: Rows) -> tuple[Matrix, Floats]:
    """Centre the columns if there is an intercept, and also return their means.

    A dense X is overwritten.
    """
    center = rows.fit_intercept * (X @ rows.ones) / rows.n_samples
    return shifted(X, center, rows.ones), center


def with_data(problem: Problem, X: Matrix, y: Floats, rows: Rows) -> Problem:
    return replace(problem, X=X, y=y, rows=rows, squared_norms=squared_norms(X))
