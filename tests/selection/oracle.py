"""The model written out with SciPy's densities, and integrated the slow way."""

import itertools

import numpy as np
from scipy import optimize, special, stats

from skbvs import TwoPieceBVS
from skbvs._common.scaling import standardize
from skbvs.selection._problem import make_problem

FAMILIES = ["normal", "twopiece_normal", "laplace", "twopiece_laplace"]
PRIORS = ["imom", "mom", "emom", "zellner"]
SLOPE_SCALES = {"imom": 0.133, "mom": 0.348, "emom": 0.119}
SKEW_SCALES = {"imom": 0.136, "mom": 0.357, "emom": 0.122}


def kernel_problem(X, y, **settings):
    settings = TwoPieceBVS(**settings).get_params()
    return make_problem(standardize(X, y, settings["fit_intercept"]), settings)


def log_prior(name, x, tau):
    if name == "imom":
        return np.log(np.sqrt(tau / np.pi) / x**2) - tau / x**2
    normal = stats.norm.logpdf(x, scale=np.sqrt(tau))
    return normal + (np.log(x**2 / tau) if name == "mom" else np.sqrt(2) - tau / x**2)


class Oracle:
    """Parameters are the log scale, atanh(alpha), the intercept and the slopes."""

    def __init__(
        self, X, y, errors, prior, quantile=None, fit_intercept=True, skew_prior="mom"
    ):
        data = np.column_stack([y, X])
        data = (data - fit_intercept * data.mean(axis=0)) / data.std(axis=0, ddof=1)
        self.y, self.X = data[:, 0], data[:, 1:]
        self.design = np.column_stack([np.ones((len(y), int(fit_intercept))), self.X])
        self.prior, self.skew_prior, self.quantile = prior, skew_prior, quantile
        self.free = errors.startswith("twopiece") and quantile is None
        self.base = stats.norm if errors.endswith("normal") else stats.laplace
        self.dimension = 1 + self.free + self.design.shape[1]

    def log_density(self, points):
        points = np.atleast_2d(points)
        n, size = self.X.shape
        scale, kappa = np.exp(points[:, :1]), self.base.var()
        alpha = np.tanh(points[:, 1:2]) if self.free else 2 * (self.quantile or 0.5) - 1
        r = self.y - points[:, 1 + self.free :] @ self.design.T
        z = r / (scale * np.where(r < 0, 1 + alpha, 1 - alpha))
        total = (self.base.logpdf(z) - np.log(scale)).sum(axis=1)

        variance = scale[:, 0] ** 2
        total += stats.invgamma.logpdf(variance, 0.005, scale=kappa * 1e-10 / 2)
        total += np.log(2 * variance)
        slopes = points[:, self.dimension - size :]
        tau = SLOPE_SCALES.get(self.prior, n) * kappa * scale**2
        if self.prior != "zellner":
            total += log_prior(self.prior, slopes, tau).sum(axis=1)
        elif size:
            unit = stats.multivariate_normal(cov=np.linalg.inv(self.X.T @ self.X))
            total += unit.logpdf(slopes / np.sqrt(tau)) - size * np.log(tau[:, 0]) / 2
        if self.free:
            scale = SKEW_SCALES[self.skew_prior]
            total += log_prior(self.skew_prior, points[:, 1], scale)
        return total

    def integrate(self, n_draws=30_000, n_rounds=2):
        """Importance sampling from a t that adapts: the log integral and the means."""
        rng = np.random.default_rng(0)
        fit = np.linalg.lstsq(self.design, self.y, rcond=None)[0]
        spread = np.std(self.y - self.design @ fit)
        mean = np.concatenate([[np.log(spread)], [0.0] * self.free, fit])
        covariance = 4 / len(self.y) * np.eye(self.dimension)
        for size in [n_draws // 5] * n_rounds + [n_draws]:
            proposal = stats.multivariate_t(mean, covariance, df=5, seed=rng)
            points = proposal.rvs(size).reshape(size, -1)
            with np.errstate(all="ignore"):
                log_weights = self.log_density(points) - proposal.logpdf(points)
            log_weights[np.isnan(log_weights)] = -np.inf
            weights = special.softmax(log_weights)
            mean = weights @ points
            covariance = np.atleast_2d(np.cov(points.T, aweights=weights))
        return special.logsumexp(log_weights) - np.log(size), mean

    def polish(self, start):
        return optimize.minimize(
            lambda point: -self.log_density(point)[0],
            start,
            method="Nelder-Mead",
            options={"xatol": 1e-4, "fatol": 1e-7, "maxfev": 5000},
        ).x


def exact_posterior(X, y, prior):
    """Inclusion and family probabilities, and mean slopes, over every model."""
    n_features = X.shape[1]
    rows = []
    for included in itertools.product([False, True], repeat=n_features):
        size, included = sum(included), np.array(included)
        for family in FAMILIES:
            value, mean = Oracle(X[:, included], y, family, prior).integrate()
            slopes = np.zeros(n_features)
            slopes[included] = mean[len(mean) - size :]
            value -= np.log(special.comb(n_features, size))
            rows.append((value, included, np.equal(FAMILIES, family), slopes))
    values, *quantities = map(np.array, zip(*rows, strict=True))
    inclusion, families, slopes = (special.softmax(values) @ q for q in quantities)
    return inclusion, families, slopes * y.std() / X.std(axis=0)
