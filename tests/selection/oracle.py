"""The model written out with SciPy's densities, and integrated the slow way."""

import itertools

import numpy as np
from scipy import optimize, special, stats

from skbvs import TwoPieceBVS
from skbvs._data.scaling import standardize
from skbvs.selection.likelihoods._families import make_families
from skbvs.selection.model._problem import make_problem

FAMILIES = ["normal", "twopiece_normal", "laplace", "twopiece_laplace"]
PRIORS = ["imom", "mom", "emom", "zellner"]
SLOPE_SCALES = {"imom": 0.133, "mom": 0.348, "emom": 0.119}
SKEW_SCALES = {"imom": 0.136, "mom": 0.357, "emom": 0.122}


def kernel_problem(X, y, weights=None, **settings):
    settings = TwoPieceBVS(**settings).get_params()
    return make_problem(
        standardize(X, y, settings["fit_intercept"], weights=weights),
        make_families(settings),
        settings,
    )


def log_size_prior(sizes, n_features):
    """The default's, for one model: the rate is uniform up to 1/2."""
    shapes, cap = (1 + sizes, 1 + n_features - sizes), 0.5
    return special.betaln(*shapes) + stats.beta.logcdf(cap, *shapes)


def base_distribution(errors, df=None):
    if errors.endswith("student"):
        return stats.t(df)
    return stats.norm if errors.endswith("normal") else stats.laplace


def log_prior(name, x, tau):
    if name == "imom":
        return np.log(np.sqrt(tau / np.pi) / x**2) - tau / x**2
    normal = stats.norm.logpdf(x, scale=np.sqrt(tau))
    return normal + (np.log(x**2 / tau) if name == "mom" else np.sqrt(2) - tau / x**2)


class Oracle:
    """Parameters: log scale, atanh(alpha), log(df - 2), intercept and slopes."""

    def __init__(
        self,
        X,
        y,
        errors,
        prior,
        quantile=None,
        fit_intercept=True,
        skew_prior="mom",
        weights=None,
    ):
        self.weights = np.ones(len(y)) if weights is None else weights
        self.n = self.weights.sum()
        data = np.column_stack([y, X])
        mean = self.weights @ data / self.n
        self.units = np.sqrt(self.weights @ (data - mean) ** 2 / (self.n - 1))
        data = (data - fit_intercept * mean) / self.units
        self.y, self.X = data[:, 0], data[:, 1:]
        self.design = np.column_stack([np.ones((len(y), int(fit_intercept))), self.X])
        self.errors, self.quantile = errors, quantile
        self.prior, self.skew_prior = prior, skew_prior
        self.free = errors.startswith("twopiece") and quantile is None
        self.student = errors.endswith("student")
        self.first = 1 + self.free + self.student  # the place of the first coefficient
        self.dimension = self.first + self.design.shape[1]

    def log_density(self, points):
        points = np.atleast_2d(points)
        n, size = self.n, self.X.shape[1]
        scale, kappa = np.exp(points[:, :1]), 2 if "laplace" in self.errors else 1
        alpha = np.tanh(points[:, 1:2]) if self.free else 2 * (self.quantile or 0.5) - 1
        excess = np.exp(points[:, self.first - 1])
        r = self.y - points[:, self.first :] @ self.design.T
        z = r / (scale * np.where(r < 0, 1 + alpha, 1 - alpha))
        if self.student:  # SciPy would find the constant again for every row.
            df = 2 + excess[:, None]
            rows = stats.t.logpdf(0, df) - (df + 1) / 2 * np.log1p(z**2 / df)
        else:
            rows = base_distribution(self.errors).logpdf(z)
        total = (rows - np.log(scale)) @ self.weights
        if self.student:
            total += stats.gamma.logpdf(excess, 2, scale=10) + np.log(excess)

        variance = scale[:, 0] ** 2
        total += stats.invgamma.logpdf(variance, 0.005, scale=kappa * 1e-10 / 2)
        total += np.log(2 * variance)
        slopes = points[:, self.dimension - size :]
        tau = SLOPE_SCALES.get(self.prior, n) * kappa * scale**2
        if self.prior != "zellner":
            total += log_prior(self.prior, slopes, tau).sum(axis=1)
        elif size:
            gram = self.X.T * self.weights @ self.X
            unit = stats.multivariate_normal(cov=np.linalg.inv(gram))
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
        mean = np.concatenate(
            [[np.log(spread)], [0.0] * self.free, [2.0] * self.student, fit]
        )
        covariance = 4 / len(self.y) * np.eye(self.dimension)
        if self.student:
            covariance[self.first - 1, self.first - 1] = 1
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


def exact_posterior(X, y, prior, families=FAMILIES, weights=None, allowed=None):
    """Inclusion and family probabilities, and mean slopes, over every model."""
    n_features = X.shape[1]
    rows = []
    for included in filter(
        allowed, itertools.product([False, True], repeat=n_features)
    ):
        size, included = sum(included), np.array(included)
        for family in families:
            oracle = Oracle(X[:, included], y, family, prior, weights=weights)
            hard = oracle.student and oracle.free  # Skew and tails trade off.
            value, mean = oracle.integrate(*(150_000, 3) * hard)
            slopes = np.zeros(n_features)
            slopes[included] = (
                mean[len(mean) - size :] * oracle.units[0] / oracle.units[1:]
            )
            value -= np.log(special.comb(n_features, size))
            rows.append((value, included, np.equal(families, family), slopes))
    values, *quantities = map(np.array, zip(*rows, strict=True))
    return tuple(special.softmax(values) @ q for q in quantities)
