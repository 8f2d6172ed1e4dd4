"""The marginal likelihood of the default model under normal errors, by brute force."""

import numpy as np
from scipy import special, stats


def prior_scale(quantiles, n_rows):
    cut = np.log(9 / n_rows / 0.133) / 1.5
    return 0.133 * np.exp(1.5 * stats.truncnorm.ppf(quantiles, cut, np.inf))


def log_marginal_likelihoods(roots, y, models):
    """Under the prior of doc/methods/terms.md, with variances from Sobol' points.

    Each term adds ``root @ z`` to y, for a normal z with one variance.
    """
    roots = [root - root.mean(axis=0) for root in roots]
    roots = [root / np.sqrt(root.var(axis=0, ddof=1).sum()) for root in roots]
    y, n = (y - y.mean()) / y.std(ddof=1), len(y)
    points = stats.qmc.Sobol(1 + len(roots), seed=0).random(2048)
    scale = prior_scale(points[:, 0], n)
    variances = [
        scale / stats.chi2.ppf(u, 1)
        if np.linalg.matrix_rank(root) == 1
        else scale * np.exp(1.5 * stats.norm.ppf(u))
        for root, u in zip(roots, points.T[1:], strict=True)
    ]

    X, widths = np.hstack(roots), [root.shape[1] for root in roots]
    logs = []
    for model in models:
        deviations = np.sqrt(np.transpose(variances) * model).repeat(widths, axis=1)
        precision = np.eye(X.shape[1]) + X.T @ X * (
            deviations[:, None] * deviations[:, :, None]
        )
        gradient = (deviations * (y @ X))[:, :, None]
        squares = y @ y - np.sum(
            gradient * np.linalg.solve(precision, gradient), axis=(1, 2)
        )
        each_point = -np.linalg.slogdet(precision)[1] - (n - 0.99) * np.log(
            squares + 0.01
        )
        logs.append(special.logsumexp(each_point / 2))
    return np.array(logs)
