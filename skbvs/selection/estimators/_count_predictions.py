"""A new count, as a mixture over posterior draws.

`means` has a row for each observation and a column for each draw. A draw whose
dispersion is zero is Poisson.
"""

import numpy as np
from scipy import special
from sklearn.metrics import d2_tweedie_score

from skbvs._kernels.arrays import column_ends, median
from skbvs._typing import Floats

_RESOLUTION = 1e-9  # of a quantile, relatively
# No draw's mean counts for more than this many times the median of the draws.
_MAX_RATIO = 10  # benchmarks/outcomes/selectors.py shows its effect.
_SURE = 0.95


def doubtful_range(X: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """The ends of each column whose slope may be zero. The others have none."""
    reach = np.where(probabilities < _SURE, 0, np.inf)
    low, high = column_ends(X)
    return low - reach, high + reach


def capped(means: Floats) -> Floats:
    return np.minimum(means, _MAX_RATIO * median(means)[:, None])


def count_std(means: Floats, dispersion: Floats) -> Floats:
    return np.sqrt(means.var(axis=1) + np.mean(means + dispersion * means**2, axis=1))


def deviance_explained(
    y: Floats, means: Floats, exposure: Floats, weights: Floats
) -> float:
    """Poisson's, against one rate for all rows. As R^2 does, it has no 0 / 0."""
    rows = weights > 0
    rates, predicted = y[rows] / exposure[rows], means[rows] / exposure[rows]
    if not rates.size or np.ptp(rates) <= 1e-12 * rates.max():
        return float(np.array_equal(rates, predicted))
    weights = weights[rows] * exposure[rows]
    given = weights if np.ptp(weights) else None
    return float(d2_tweedie_score(rates, predicted, sample_weight=given, power=1))


def count_cdf(counts: Floats, means: Floats, dispersion: Floats) -> Floats:
    """At a whole number for each row."""
    poisson, counts = dispersion == 0, counts[:, None]
    total = special.gammaincc(counts + 1, means[:, poisson]).sum(axis=1)
    odds = dispersion[~poisson] * means[:, ~poisson]
    others = special.betainc(1 / dispersion[~poisson], counts + 1, 1 / (1 + odds))
    return (total + others.sum(axis=1)) / len(dispersion)


def count_quantile(means: Floats, dispersion: Floats, level: float) -> Floats:
    """By bisection, between the bounds of Cantelli's inequality."""
    mean, std = means.mean(axis=1), count_std(means, dispersion)
    reach = np.sqrt(level / (1 - level))
    low = np.maximum(np.floor(mean - std / reach), 0) - 1
    high = np.ceil(mean + std * reach)
    while len(rows := np.flatnonzero(high - low > np.maximum(_RESOLUTION * high, 1))):
        # Halfway in the logarithm, since the upper bound may be far too high.
        middle = np.floor(np.sqrt(low[rows] + 2) * np.sqrt(high[rows] + 2) - 2)
        middle = np.clip(middle, low[rows] + 1, high[rows] - 1)
        enough = count_cdf(middle, means[rows], dispersion) >= level
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high
