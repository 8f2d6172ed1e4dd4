"""Two classes, counts and times, from SciPy's densities, integrated the slow way."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from sklearn.utils import gen_batches

from tests.selection.oracle import SKEW_SCALES, SLOPE_SCALES, log_prior

# "boosted" is the form of extra zeros whose odds fall with the mean.
COUNT_FORMS = (
    "poisson",
    "negative_binomial",
    "zero_inflated",
    "boosted",
    "heavy_tailed",
)
SHAPED = COUNT_FORMS[2:]


def count_parameters(form, mean, scale, shape):
    """As the kernels save them, from the shape that is logistic a priori."""
    values = [special.expit(shape), np.exp(shape), mean * np.exp(shape)]
    places = ["zero_inflated", "heavy_tailed", "boosted"]
    return [scale * (form != "poisson"), *(np.equal(places, form) * values)]


def half_distribution(family, df):
    """The log density and log tail above zero, without the slow checks of `stats`."""
    if family.endswith("student"):
        return stats.t(df).logpdf, stats.t(df).logsf
    if family.endswith("normal"):
        return lambda z: -(z * z + np.log(2 * np.pi)) / 2, lambda z: special.log_ndtr(
            -z
        )
    return (lambda z: -z - np.log(2),) * 2


def log_likelihoods(family, y, linear, scale=1.0, asymmetry=0.0, df=np.inf, mean=1.0):
    """Of each row. For times, y is the pair of the log time and the event.

    For counts, `asymmetry` is the shape, and `mean` is that of y.
    """
    if family == "heavy_tailed":
        b = scale**-2
        a = 2 + (1 + b) / np.exp(asymmetry)
        size = np.exp(linear) * (a - 1) / b
        ways = -special.betaln(b, y + 1) - np.log(b + y)
        return ways + special.betaln(size + y, a + b) - special.betaln(size, a)
    if family in SHAPED:
        odds = asymmetry + (np.log(mean) - linear) * (family == "boosted")
        own = special.log_expit(-odds)
        own = own + log_likelihoods("negative_binomial", y, linear - own, scale)
        return np.where(y, own, np.logaddexp(own, special.log_expit(odds)))
    if family == "bernoulli":
        return special.log_expit(np.where(y, linear, -linear))
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(linear))
    if family == "negative_binomial":
        # SciPy's own form loses every digit as the dispersion vanishes.
        size, odds = scale**-2, scale**2 * np.exp(linear)
        ways = -special.betaln(size, y + 1) - np.log(size + y)
        return ways + y * np.log(odds) - (size + y) * np.log1p(odds)
    log_time, event = y
    error, alpha = log_time - linear, np.tanh(asymmetry) * ("twopiece" in family)
    side = np.where(error < 0, 1 + alpha, 1 - alpha)
    z = np.abs(error) / (scale * side)
    logs = np.empty_like(z)
    log_pdf, log_tail = half_distribution(family, df)
    logs[..., event] = log_pdf(z[..., event]) - np.log(scale)
    tail = np.log(side[..., ~event]) + log_tail(z[..., ~event])
    below = error[..., ~event] < 0
    tail[below] = np.log1p(-np.exp(tail[below]))
    logs[..., ~event] = tail
    return logs


def log_own_prior(family, scale=1.0, asymmetry=0.0, df=np.inf):
    """The density of the log scale, the asymmetry and log(df - 2)."""
    if family in ("bernoulli", "poisson"):
        return 0.0
    if family == "negative_binomial":
        return stats.expon.logpdf(scale) + np.log(scale)
    if family in SHAPED:
        total = (
            stats.expon.logpdf(scale) + np.log(scale) + stats.logistic.logpdf(asymmetry)
        )
        if family != "heavy_tailed":
            return total
        total -= stats.expon.logsf(0.003) + stats.logistic.logsf(np.log(0.01))
        return np.where((scale > 0.003) & (asymmetry > np.log(0.01)), total, -np.inf)
    total = stats.norm.logpdf(np.log(unit_of(family, None, scale)) / 2, scale=1.5)
    if "twopiece" in family:
        total = total + log_prior("mom", asymmetry, SKEW_SCALES["mom"])
    if "student" in family:
        total = total + stats.gamma.logpdf(df - 2, 2, scale=10) + np.log(df - 2)
    return total


def unit_of(family, mean, scale, shape=0.0):
    """What stands for the variance of the errors in the prior on slopes."""
    if family == "bernoulli":
        return 1 / (mean * (1 - mean))
    if family in ("poisson", "negative_binomial"):
        return 1 / mean + scale**2 * (family != "poisson")
    if family == "zero_inflated":
        return 1 / mean + scale**2 / special.expit(-shape)
    if family == "boosted":
        return 1 / mean + scale**2 + np.exp(shape)
    if family == "heavy_tailed":
        ratio = 1 / (2 / (1 + scale**-2) + np.exp(-shape))
        return (1 / mean + scale**2) * (1 + ratio)
    return scale**2 * (2 if "laplace" in family else 1)


@cache
def learned_scales(n):
    centre = max(0.133, 9 / n)
    distribution = stats.truncnorm(np.log(9 / n / centre) / 1.5, np.inf, scale=1.5)
    return centre * np.exp(distribution.ppf((np.arange(60) + 0.5) / 60))


class Oracle:
    """Parameters: the intercept, the slopes, and those of the family."""

    def __init__(self, X, y, family, prior, weights, exposure):
        self.n, self.weights = weights.sum(), weights
        X = X - weights @ X / self.n
        self.units = np.sqrt(weights @ X**2 / (self.n - 1))
        self.design = np.c_[np.ones(len(X)), X / self.units]
        self.family, self.prior, self.offset = family, prior, np.log(exposure)
        if isinstance(y, pd.DataFrame):
            self.y, self.mean = (np.log(y.time.to_numpy()), y.event.to_numpy()), None
        else:
            self.y, self.mean = y, np.average(y, weights=weights)
        self.width = self.design.shape[1]
        self.n_own = (family not in ("bernoulli", "poisson")) + ("twopiece" in family)
        self.n_own += family in SHAPED

    def log_density(self, points):
        coef, own = points[:, : self.width], points[:, self.width :]
        scale = np.exp(own[:, :1].sum(axis=1, keepdims=True))
        asymmetry = own[:, 1:].sum(axis=1, keepdims=True)
        total = np.zeros(len(points))
        for k in gen_batches(len(points), 200):  # Small arrays stay in the cache.
            linear = coef[k] @ self.design.T + self.offset
            rows = log_likelihoods(
                self.family, self.y, linear, scale[k], asymmetry[k], mean=self.mean
            )
            total[k] = rows @ self.weights
        total += np.ravel(log_own_prior(self.family, scale, asymmetry))
        unit = unit_of(self.family, self.mean, scale, asymmetry) * np.ones_like(scale)
        return total + self.log_slope_prior(coef[:, 1:], unit)

    def log_slope_prior(self, slopes, unit):
        size = slopes.shape[1]
        if self.prior in SLOPE_SCALES:
            tau = SLOPE_SCALES[self.prior] * unit
            return log_prior(self.prior, slopes, tau).sum(axis=1)
        if self.prior == "zellner":
            X, tau = self.design[:, 1:], self.n * unit[:, 0]
            gram = X.T * self.weights @ X
            squares = np.sum(slopes @ gram * slopes, axis=1) / tau
            determinant = np.linalg.slogdet(gram)[1] - size * np.log(2 * np.pi * tau)
            return (determinant - squares) / 2
        # The learned scale is integrated out over quantiles of its prior.
        tau = unit * learned_scales(self.n)
        squares = np.sum(slopes**2, axis=1, keepdims=True)
        terms = -(squares / tau + size * np.log(2 * np.pi * tau)) / 2
        return special.logsumexp(terms, axis=1) - np.log(60)

    def integrate(self, n_draws=12_000):
        """Importance sampling from a t that adapts: the log integral and the slopes."""
        rng, dimension = np.random.default_rng(0), self.width + self.n_own
        with np.errstate(all="ignore"):
            mean = optimize.minimize(
                lambda point: -self.log_density(point[None])[0],
                np.full(dimension, 0.2),
                options={
                    "maxiter": 10 if "laplace" in self.family else 100
                },  # It has kinks.
            ).x
        covariance = 8 / self.n * np.eye(dimension)
        for size in [n_draws // 4] * 3 + [n_draws]:
            proposal = stats.multivariate_t(mean, covariance, df=4, seed=rng)
            points = proposal.rvs(size).reshape(size, -1)
            with np.errstate(all="ignore"):
                log_weights = self.log_density(points) - proposal.logpdf(points)
            log_weights[np.isnan(log_weights)] = -np.inf
            weights = special.softmax(log_weights)
            mean = weights @ points
            covariance = 1.2 * np.atleast_2d(np.cov(points.T, aweights=weights))
        slopes = mean[1 : self.width] / self.units
        return special.logsumexp(log_weights) - np.log(size), slopes


def exact_posterior(X, y, families, prior, weights, exposure=1.0, allowed=None):
    """Inclusion and family probabilities, and mean slopes, over every model."""
    n_features, rows = X.shape[1], []
    for included in filter(
        allowed, itertools.product([False, True], repeat=n_features)
    ):
        size, included = sum(included), np.array(included)
        for family in families:
            oracle = Oracle(X[:, included], y, family, prior, weights, exposure)
            slopes = np.zeros(n_features)
            value, slopes[included] = oracle.integrate()
            value -= np.log(special.comb(n_features, size))
            value -= 4 * size * np.log(n_features) / oracle.n * (prior == "auto")
            rows.append((value, included, np.equal(families, family), slopes))
    values, *quantities = map(np.array, zip(*rows, strict=True))
    return tuple(special.softmax(values) @ q for q in quantities)
