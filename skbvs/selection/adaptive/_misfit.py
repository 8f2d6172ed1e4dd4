"""Move a weighted fit towards least squares, as far as that predicts better.

Weights make a fit precise if its mean is right. If that is only near the truth, they
give up on the noisy rows, which hold most of the squared error.
"""

import numpy as np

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

    Each draw takes on its sampling error too, for errors of those `deviations`.
    """
    rows, draws = problem.rows, posterior.draws
    coef, intercept = draws["coef"].copy(), draws["intercept"]
    shares = np.bincount(coef.indices, minlength=coef.shape[1]) / len(intercept)
    columns = np.flatnonzero(shares > 0.5)
    slopes = coef.mean(axis=0) + posterior.background
    errors = rows.plain(problem.y - slopes @ problem.X) - intercept.mean()
    X, averaging = rows.plain(problem.X[columns]), weights / weights.sum()
    level, center = (rows.fit_intercept * (x @ averaging) for x in (errors, X))
    influence = _ridge(X - center[:, None], errors - level, weights)

    roots = influence * (np.sqrt(weights) * deviations)
    variances, axes = np.linalg.eigh(roots @ roots.T)
    noise = generator.standard_normal((len(intercept), len(columns)))
    noise = (noise - noise.mean(axis=0)) @ (axes * np.sqrt(variances.clip(0)) @ axes.T)
    moves = (influence @ (weights * (errors - level)) + noise) / shares[columns]

    entries = np.flatnonzero(shares[coef.indices] > 0.5)
    owners = np.searchsorted(coef.indptr, entries, side="right") - 1
    places = np.searchsorted(columns, coef.indices[entries])
    coef.data[entries] += moves[owners, places]
    shifts = np.bincount(owners, moves[owners, places] * center[places], len(intercept))
    intercept = intercept + level - shifts
    return posterior._replace(draws=draws | {"coef": coef, "intercept": intercept})


def _ridge(X: Floats, y: Floats, weights: Floats) -> Floats:
    """(X'X + penalty)^-1 X', at the penalty with the least leave-one-out error.

    So it vanishes where the columns say nothing of y.
    """
    sizes, axes = np.linalg.eigh(X * weights @ X.T)
    components = axes.T @ X
    gains = 1 / (sizes.clip(0) + weights.sum() * _PENALTIES[:, None])
    errors = y - (gains * (components @ (weights * y))) @ components
    errors /= 1 - gains @ components**2 * np.minimum(weights, 1)
    return axes * gains[np.argmin(errors**2 @ weights)] @ components
