"""A new count, as a mixture over posterior draws; and whether old ones fit that law.

`means` has a row for each observation and a column for each draw. A draw whose
dispersion is zero is Poisson.
"""

import numpy as np
from scipy import special

from skbvs._common.validation import Floats
from skbvs._common.warn import warn

_RESOLUTION = 1e-9  # of a quantile, relatively


def count_std(means: Floats, dispersion: Floats) -> Floats:
    return np.sqrt(means.var(axis=1) + np.mean(means + dispersion * means**2, axis=1))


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


def warn_of_dispersion(
    y: Floats, means: Floats, weights: Floats, n_slopes: float, only_poisson: bool
) -> None:
    """Where Pearson's statistic is far, and significantly, from a Poisson count's."""
    n_samples = weights.sum()
    freedom = max(n_samples - n_slopes - 1, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = (y - means) ** 2
        ratio = weights @ squares / (weights @ means) * n_samples / freedom
        variance = weights @ (means + 2 * means**2) / (weights @ means) ** 2
        z = np.log(ratio + 1e-300) / np.sqrt(variance * n_samples / freedom)
    if ratio < 0.5 and z < -4:
        warn(
            f"y varies {ratio:.2g} times as much as Poisson counts would, so the fit "
            "is too cautious and may miss effects. If y is a rate, pass the counts and "
            "their exposure; otherwise use TwoPieceBVS, or LogisticBVS for two values."
        )
    elif only_poisson and ratio > 1.5 and z > 4:
        warn(
            f"y varies {ratio:.2g} times as much as Poisson counts would, so features "
            "may be selected that have no effect. Use errors='auto'."
        )
