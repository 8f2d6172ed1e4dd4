"""A new count, as a mixture over posterior draws.

`means` has a row for each observation and a column for each draw.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.metrics import d2_tweedie_score

from skbvs._data.sparse_table import ends_of
from skbvs._kernels.arrays import median
from skbvs._typing import Floats

_RESOLUTION = 1e-9  # of a quantile, relatively
# No draw's mean counts for more than this many times the median of the draws.
_MAX_RATIO = 10  # benchmarks/outcomes/selectors.py shows its effect.
_SURE = 0.95


def doubtful_range(X: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """The ends of each column whose slope may be zero. The others have none."""
    reach = np.where(probabilities < _SURE, 0, np.inf)
    low, high = ends_of(X)
    return low - reach, high + reach


def rate_ceiling(
    largest: float, y: Floats, means: Floats, exposure: Floats, weights: Floats
) -> float:
    """The `largest` observed rate, if the fit overshoots it, or else infinity.

    An overdispersed likelihood hardly penalises a mean that is far too large, so the
    line through most rows can explode in the tail of a skewed column. The ceiling is
    a parameter, so it must lower the Poisson deviance by the penalty of the quasi-BIC.
    """
    free, bounded = (
        weights @ special.kl_div(y, each)
        for each in (means, np.minimum(means, largest * exposure))
    )
    penalty = np.log(weights.sum()) * max(bounded / weights.sum(), 0.5)
    return largest if largest and free - bounded > penalty else np.inf


def capped(means: Floats) -> Floats:
    return np.minimum(means, _MAX_RATIO * median(means)[:, None])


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


class CountNoise(NamedTuple):
    """The parameters of each draw. With all of them at zero, it is Poisson."""

    dispersion: Floats
    zero_probability: Floats  # of an extra zero, where that is the same in every row
    excess_variance: Floats  # of heavy-tailed counts
    zero_boost: Floats  # or else its odds, times the row's mean

    @classmethod
    def of(cls, draws: dict[str, Any]) -> "CountNoise":
        absent = np.zeros(len(draws["dispersion"]))
        return cls(*(draws.get(name, absent) for name in cls._fields))

    def zero_odds(self, means: Floats) -> Floats:
        constant = self.zero_probability / (1 - self.zero_probability)
        return constant + self.zero_boost / np.maximum(means, 1e-150)

    def std(self, means: Floats) -> Floats:
        dispersion, odds = self.dispersion, self.zero_odds(means)
        variances = means + (dispersion + (1 + dispersion) * odds) * means**2
        variances *= 1 + self.excess_variance
        return np.sqrt(means.var(axis=1) + variances.mean(axis=1))

    def cdf(self, counts: Floats, means: Floats) -> Floats:
        """At a whole number for each row."""
        dispersion, excess, counts = (
            self.dispersion,
            self.excess_variance,
            counts[:, None],
        )
        poisson, heavy = dispersion == 0, excess > 0
        total = special.gammaincc(counts + 1, means[:, poisson]).sum(axis=1)
        own = ~poisson & ~heavy
        extra = self.zero_odds(means)[:, own]
        odds = dispersion[own] * means[:, own] * (1 + extra)
        found = special.betainc(1 / dispersion[own], counts + 1, 1 / (1 + odds))
        total += np.sum((extra + found) / (extra + 1), axis=1)
        alpha, beta, chances = self._heavy_draws()
        sizes = np.maximum(means[:, heavy] * (alpha - 1) / beta, 1e-300)
        total += special.betainc(sizes, counts + 1, chances).sum(axis=1)
        return total / len(dispersion)

    def forms(self) -> Floats:
        """Five rows, which describe each draw as extra zeros and a negative binomial.

        The first two are `zero_odds`, as a constant and a multiple of 1 / mean. The
        other counts have the mean m that makes up for those zeros, times the third.
        Their variance is m (1 + the fourth * m + the fifth).
        """
        heavy = self.excess_variance > 0
        alpha, beta, chances = self._heavy_draws()
        factor, odds = np.ones(len(heavy)), np.zeros(len(heavy))
        odds[heavy] = (1 - chances) / chances
        factor[heavy] = odds[heavy] * (alpha - 1) / beta
        constant = self.zero_probability / (1 - self.zero_probability)
        dispersion = self.dispersion * ~heavy
        return np.array([constant, self.zero_boost, factor, dispersion, odds])

    def _heavy_draws(self) -> tuple[Floats, Floats, Floats]:
        """They are negative binomial, given a beta variable. Each takes a quantile."""
        heavy = self.excess_variance > 0
        alpha, beta = heavy_shapes(self.dispersion[heavy], self.excess_variance[heavy])
        levels = (np.arange(len(beta)) + 0.5) / len(beta)
        return alpha, beta, special.betaincinv(alpha, beta, levels)

    def quantile(self, means: Floats, level: float) -> Floats:
        """By bisection, between the bounds of Cantelli's inequality."""
        mean, std = means.mean(axis=1), self.std(means)
        reach = np.sqrt(level / (1 - level))
        low = np.maximum(np.floor(mean - std / reach), 0) - 1
        high = np.ceil(mean + std * reach)
        while len(
            rows := np.flatnonzero(high - low > np.maximum(_RESOLUTION * high, 1))
        ):
            # Halfway in the logarithm, since the upper bound may be far too high.
            middle = np.floor(np.sqrt(low[rows] + 2) * np.sqrt(high[rows] + 2) - 2)
            middle = np.clip(middle, low[rows] + 1, high[rows] - 1)
            enough = self.cdf(middle, means[rows]) >= level
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
        return high

    def scores(self, y: Floats, means: Floats) -> Floats:
        """Of a single draw: the derivative of each log likelihood in the log mean."""
        (dispersion,), (zero,), (excess,), (boost,) = self
        if excess:
            alpha, beta = heavy_shapes(dispersion, excess)
            sizes = np.minimum(means * (alpha - 1) / beta, 1e12)
            ends = [sizes + alpha, sizes + y, sizes + 1, sizes + y + alpha + beta]
            # digamma(size) is digamma(size + 1) - 1 / size, which cannot overflow here.
            ends[1] = np.where(y, ends[1], ends[2])
            return sizes * ([1, 1, -1, -1] @ special.digamma(ends)) + (y > 0)
        extra = self.zero_odds(means)
        own = means * (1 + extra)
        scores = (y - own) / (1 + dispersion * own)
        if not (zero or boost):
            return scores
        # The derivatives in the log odds of an extra zero, and in the others' log mean.
        none = np.exp(-np.log1p(dispersion * own) / dispersion)
        shares = np.where(y, 0, extra / (extra + none))
        of_odds, scores = shares - extra / (1 + extra), scores * (1 - shares)
        return scores / (1 + extra) - of_odds if boost else scores


def heavy_shapes(dispersion: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """Those of the beta variable. The tail falls as the power of the first."""
    return 2 + (1 + 1 / dispersion) / excess, 1 / dispersion
