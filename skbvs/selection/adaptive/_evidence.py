"""Assess the distribution of the errors from residuals, to choose which fit to make."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skbvs._typing import Floats
from skbvs.selection._tuning import TUNING, Tuning

_N_MODES = 199


class Evidence(NamedTuple):
    # The log Bayes factor against normal errors, averaged over the Laplace, two-piece
    # normal and two-piece Laplace families.
    log_bayes_factor: float
    heavy: bool  # True if the tails are heavier than Laplace's.
    far_from_normal: bool  # True if another family gains `efficiency_gain` or more.

    def not_normal(self, prior_odds: float = 1) -> float:
        """Return the posterior probability of the three other families."""
        return float(special.expit(self.log_bayes_factor + np.log(prior_odds)))


def weigh_errors(
    residual: Floats, weights: Floats, tuning: Tuning = TUNING
) -> Evidence:
    """Compare the families by the Bayesian information criterion (BIC).

    Given the mode, the best scale and skew follow from the sums of |r|^power below and
    above it. The mode is tried at the residuals' quantiles, from 5% to 95%.
    """
    n_samples, order = weights.sum(), np.argsort(residual)
    r, w = residual[order], weights[order] / n_samples
    r = r - w @ r
    r /= np.sqrt(w @ r**2) + 1e-300
    mass, first, second = np.cumsum([w, w * r, w * r * r], axis=1)
    rows = np.searchsorted(mass[:-1], np.linspace(0.05, 0.95, _N_MODES))
    mode, mass, first, second = r[rows], mass[rows], first[rows], second[rows]

    below = mode * mass - first
    distances = np.maximum([below, below - mode], 1e-300)
    below = second - 2 * mode * first + mode**2 * mass
    squares = np.maximum([below, 1 + mode**2 - below], 1e-300)

    normal = -np.log(2 * np.pi * np.e) / 2
    laplace = -np.log(2 * np.e * distances.sum(axis=0).min())
    twopiece_normal = (
        normal - 1.5 * np.log(np.cbrt(squares).sum(axis=0).min()) + np.log(2)
    )
    twopiece_laplace = -1 - 2 * np.log(np.sqrt(distances).sum(axis=0).min())
    gains = n_samples * (
        np.array([laplace, twopiece_normal, twopiece_laplace]) - normal
    )
    gains[1:] -= np.log(n_samples) / 2
    student = _student_log_likelihood(r - mode[_N_MODES // 2], w, tuning.heavy_df)
    # Twice a gain in mean log likelihood is the log of a ratio of effective variances.
    return Evidence(
        log_bayes_factor=float(np.logaddexp.reduce(gains) - np.log(len(gains))),
        heavy=student > max(normal, laplace),
        far_from_normal=2 * (max(student, twopiece_laplace) - normal)
        > np.log(tuning.efficiency_gain),
    )


def _student_log_likelihood(r: Floats, w: Floats, df: float) -> float:
    """Return its mean over rows, with the scale fitted by a few EM steps."""
    squares = r * r
    # The iteration starts from the geometric mean, which outliers hardly affect.
    variance = np.exp(w @ np.log(squares + 1e-30)) * 3
    for _ in range(6):
        variance = (df + 1) * variance * (w @ (squares / (df * variance + squares)))
        variance += 1e-300
    log_peak = -special.betaln(df / 2, 0.5) - np.log(df * variance) / 2
    return float(log_peak - (df + 1) / 2 * w @ np.log1p(squares / (df * variance)))
