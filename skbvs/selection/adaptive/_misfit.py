"""Move a weighted fit towards least squares, as far as that predicts better.

Weights make a fit precise if its mean is right. If that is only near the truth, they
give up on the noisy rows, which hold most of the squared error.
"""

import numpy as np
from scipy import sparse

from skbvs._inference.submodels import affordable, solve_in_models
from skbvs._typing import Floats
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem

_PENALTIES = np.geomspace(1e6, 1e-6, 25)  # for each row


def correct_misfit(
    problem: Problem,
    weights: Floats,
    deviations: Floats,
    posterior: Posterior,
    generator: np.random.Generator,
) -> Posterior:
    """Add a ridge regression of the residuals on the probable columns.

    Each draw takes on its sampling error too, for errors of those `deviations`. It
    moves within its own model, so that slopes that must cancel each other still do.
    """
    rows, draws = problem.rows, posterior.draws
    coef, intercept = draws["coef"], draws["intercept"]
    shares = np.bincount(coef.indices, minlength=coef.shape[1]) / len(intercept)
    columns = np.argsort(-shares, kind="stable")[: np.sum(shares > 0.5)]
    present = coef[:, columns].toarray() != 0
    columns = columns[: affordable(present)]

    slopes = coef.mean(axis=0) + posterior.background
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
    """X'X plus the ridge penalty with the least leave-one-out error.

    That is very large where the columns say nothing of y.
    """
    gram, penalties = X * weights @ X.T, weights.sum() * _PENALTIES
    sizes, axes = np.linalg.eigh(gram)
    components, gains = axes.T @ X, 1 / (sizes.clip(0) + penalties[:, None])
    errors = y - (gains * (components @ (weights * y))) @ components
    errors /= 1 - gains @ components**2 * np.minimum(weights, 1)
    return gram + penalties[np.argmin(errors**2 @ weights)] * np.eye(len(X))
