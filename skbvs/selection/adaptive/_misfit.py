"""Move a weighted fit towards least squares, as far as that predicts better.

Weighting makes a fit precise if the model of the mean is correct. If that model is only
an approximation, weighting neglects the noisy rows, which hold most of the squared
error.
"""

import numpy as np
from scipy import sparse

from skbvs._inference.submodels import affordable, solve_in_models
from skbvs._kernels.arrays import column_means
from skbvs._typing import Floats
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem

_PENALTIES = np.geomspace(1e6, 1e-6, 25)  # They are multiplied by the sample size.


def correct_misfit(
    problem: Problem,
    weights: Floats,
    deviations: Floats,
    posterior: Posterior,
    generator: np.random.Generator,
) -> Posterior:
    """Add a ridge regression of the residuals on the probable columns.

    Each draw also receives the sampling error of that regression, for errors with the
    given standard `deviations`. A draw changes only the slopes in its own model, so
    that slopes of correlated columns that cancel each other continue to do so.
    """
    rows, draws = problem.rows, posterior.draws
    coef, intercept = draws["coef"], draws["intercept"]
    shares = np.bincount(coef.indices, minlength=coef.shape[1]) / len(intercept)
    columns = np.argsort(-shares, kind="stable")[: np.sum(shares > 0.5)]
    present = coef[:, columns].toarray() != 0
    columns = columns[: affordable(present)]

    slopes = column_means(coef) + posterior.background
    errors = rows.plain(problem.y - slopes @ problem.X) - intercept.mean()
    X, averaging = rows.plain(problem.X[columns]), weights / weights.sum()
    level, center = (rows.fit_intercept * (x @ averaging) for x in (errors, X))
    moves: Floats = np.zeros((len(intercept), len(columns)))
    if len(columns):
        X, errors = X - center[:, None], errors - level
        H = _penalized_gram(X, errors, weights)
        variances, axes = np.linalg.eigh(X * (weights * deviations**2) @ X.T)
        root = axes * np.sqrt(variances.clip(0)) @ axes.T
        noise = generator.standard_normal(moves.shape) @ root
        mean = np.linalg.solve(H, X @ (weights * errors))
        moves = solve_in_models(H, present[:, : len(columns)], noise, mean)

    places = sparse.eye_array(coef.shape[1], format="csr")[columns]
    moved = {
        "coef": coef + sparse.csr_array(moves) @ places,
        "intercept": intercept + level - moves @ center,
    }
    return posterior._replace(draws=draws | moved)


def _penalized_gram(X: Floats, y: Floats, weights: Floats) -> Floats:
    """Return X'X plus the ridge penalty that has the least leave-one-out error.

    The penalty is very large if the columns do not predict y.
    """
    gram, penalties = X * weights @ X.T, weights.sum() * _PENALTIES
    sizes, axes = np.linalg.eigh(gram)
    components, gains = axes.T @ X, 1 / (sizes.clip(0) + penalties[:, None])
    errors = y - (gains * (components @ (weights * y))) @ components
    errors /= 1 - gains @ components**2 * np.minimum(weights, 1)
    return gram + penalties[np.argmin(errors**2 @ weights)] * np.eye(len(X))
