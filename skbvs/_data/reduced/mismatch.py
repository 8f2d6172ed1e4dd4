"""Allow for correlations that come from other rows than the z-scores do.

With R the columns' correlations and r those with y, the scores s = sqrt(n - 1) r are
normal about R b. Along an eigenvector of R with the eigenvalue d, what the clear
effects leave of them has the variance

    ridge + inflation * d + background * d^2.

If R is that of the same rows, the ridge is only rounding, and the inflation is the
errors' variance. If it is from m other rows, and the effects explain the share h of y,
the inflation is 1 + h n / m, which is taken to be at least 1 + h.
doc/methods/summaries.md derives the terms.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skbvs._data.reduced.moments import root_of_scores
from skbvs._typing import Floats

# benchmarks/twopiece/summaries.py shows how often each test errs.
_LEVEL, _FLIP_LEVEL = 0.01, 0.001  # of the tests for other rows, and for a flipped sign
_ROUNDING = 1e-4  # the variance that statistics with two or three decimals can add
_LEAST = 1e-12  # of any component
_MAX_EFFECTS, _MAX_FLIPS = 50, 10
_ROUNDS, _STEPS = 3, 60


class Agreement(NamedTuple):
    """How well the correlations explain the scores."""

    components: Floats  # the ridge, the inflation and the background
    residual: Floats  # of the clear effects, along the eigenvectors
    noise: float  # the variance of y that they leave
    log_likelihood: float  # less the cost of those effects
    same_rows: bool


class Panel:
    """A correlation matrix, by its eigenvalues and a row for each eigenvector."""

    def __init__(self, sizes: Floats, axes: Floats, n_samples: float) -> None:
        self._sizes, self._axes, self._n_samples = sizes, axes, n_samples
        self._powers = sizes ** np.arange(3)[:, None]
        self._squared_axes = axes**2

    def explain(self, scores: Floats) -> Agreement:
        """The rows are taken to be the same, unless a likelihood ratio rejects that."""
        rotated = self._axes @ scores
        same, other = (self._fit(rotated, same_rows) for same_rows in (True, False))
        gain = other.log_likelihood - same.log_likelihood
        return other if 2 * gain > special.chdtri(2, _LEVEL) else same

    def flipped(self, scores: Floats, found: Agreement) -> list[int]:
        """The scores that are far more probable with the other sign.

        A likelihood ratio has the mean 1 where the sign is right, so by Markov's
        inequality one of p exceeds p / level with a probability below the level.
        """
        needed = np.log(len(scores) / _FLIP_LEVEL)
        flips: list[int] = []
        variances, density = self._fit_whole(scores)
        while len(flips) < _MAX_FLIPS:
            gains, sure_gains = self._gains_of_flips(scores, variances, found)
            best = int((sure_gains if sure_gains.max() > needed else gains).argmax())
            mended = np.where(np.arange(len(scores)) == best, -scores, scores)
            variances, mended_density = self._fit_whole(mended)
            if mended_density - density < needed:
                break
            # Effects that cancel can look like a flip. It must be the better account
            # once it has paid, as they do, for its choice among the features.
            other = self.explain(mended)
            if other.log_likelihood - np.log(len(scores)) < found.log_likelihood:
                break
            _, sure_gains = self._gains_of_flips(scores, variances, other)
            if not other.same_rows and sure_gains[best] < needed:
                break
            scores, density, found = mended, mended_density, other
            flips.append(best)
        return flips

    def root(self, scores: Floats, found: Agreement) -> Floats:
        """That of a regression with the likelihood of the scores."""
        count = min(np.count_nonzero(self._sizes), int(self._n_samples) - 1)
        kept = np.argsort(-self._sizes, kind="stable")[:count]
        units = self._variances(found.components, found.noise)[kept] ** -0.5
        gains = np.sqrt(self._n_samples - 1) * self._sizes[kept] * units
        return root_of_scores(
            gains[:, None] * self._axes[kept],
            units * (self._axes @ scores)[kept],
            units * found.residual[kept],
            np.sqrt(found.noise),
            self._n_samples,
        )

    def _fit(self, rotated: Floats, same_rows: bool) -> Agreement:
        """Find the clear effects and the components of variance, in turn."""
        residual, noise = rotated, 1.0
        components = self._components(residual, *_bounds(same_rows, noise))
        for _ in range(_ROUNDS):
            variances = self._variances(components, noise)
            residual, cost = self._set_aside(rotated, variances)
            left = 1 - self._explained(rotated - residual)
            noise = max(left, 1 / self._n_samples)
            components = self._components(residual, *_bounds(same_rows, noise))
        fit = _log_density(residual, components @ self._powers) - cost
        if same_rows and left < -_ROUNDING:  # No rows explain more than all of y.
            fit = -np.inf
        return Agreement(components, residual, noise, fit, same_rows)

    def _fit_whole(self, scores: Floats) -> tuple[Floats, float]:
        """The variances and the log density, with all the effects in the background."""
        rotated = self._axes @ scores
        variances = self._components(rotated) @ self._powers
        return variances, _log_density(rotated, variances)

    def _gains_of_flips(
        self, scores: Floats, variances: Floats, found: Agreement
    ) -> tuple[Floats, Floats]:
        """In the log density of each score given the others; and its sure part.

        Other rows can be quite wrong about a rare variant. At worst, the others then
        leave its score all the variance that it has alone.
        """
        precisions = (1 / variances) @ self._squared_axes
        errors = (self._axes @ scores / variances) @ self._axes / precisions
        least = 1 / (found.components[0] + max(found.components[1], found.noise))
        flipped, given, doubted = (
            (np.log(precision) - precision * error**2) / 2
            for precision, error in [
                (precisions, errors - 2 * scores),
                (precisions, errors),
                (least, errors),
            ]
        )
        return flipped - given, flipped - np.maximum(given, doubted)

    def _variances(self, components: Floats, noise: float) -> Floats:
        """Without the background, which belongs to the model and not to its errors."""
        return components[0] + max(components[1], noise) * self._sizes

    def _explained(self, fitted: Floats) -> float:
        """As a share of the variance of y."""
        spanned = self._sizes > 0
        squares = np.sum(fitted[spanned] ** 2 / self._sizes[spanned])
        return float(squares / (self._n_samples - 1))

    def _components(
        self, residual: Floats, least: ArrayLike = _LEAST, most: ArrayLike = np.inf
    ) -> Floats:
        """By maximum likelihood. Each step maximises a bound, so none lowers it."""
        components: Floats = np.clip(np.ones(3), least, most)
        for _ in range(_STEPS):
            precisions = 1 / (components @ self._powers)
            seen = self._powers @ (residual * precisions) ** 2
            components = components * np.sqrt(seen / (self._powers @ precisions))
            components = np.clip(components, least, most)
        return components

    def _set_aside(self, rotated: Floats, variances: Floats) -> tuple[Floats, float]:
        """The residual of a forward selection by weighted least squares, and its cost.

        That is minus the log of the Beta-Binomial prior of the model, and of the Occam
        factor of each effect under the normal prior that suits it best.
        """
        deviations = np.sqrt(variances)
        gains, residual = self._sizes / deviations, rotated / deviations
        left = gains**2 @ self._squared_axes  # of each column, beyond those chosen
        least, basis, cost = 1e-9 * left, np.empty((0, len(left))), 0.0
        while len(basis) < min(_MAX_EFFECTS, len(left)):
            squares = ((gains * residual) @ self._axes) ** 2 / np.maximum(left, least)
            best = squares.argmax()
            if squares[best] <= max(2 * np.log(len(left)), 1):
                break
            column = gains * self._axes[:, best]
            column -= basis @ column @ basis
            column /= np.linalg.norm(column)
            residual -= (column @ residual) * column
            left -= ((gains * column) @ self._axes) ** 2
            basis = np.vstack([basis, column])
            cost += (1 + np.log(squares[best])) / 2
        cost -= special.betaln(1 + len(basis), 1 + len(left) - len(basis))
        return residual * deviations, cost


def _log_density(values: Floats, variances: Floats) -> float:
    return float(-np.sum(np.log(variances) + values**2 / variances) / 2)


def _bounds(same_rows: bool, noise: float) -> tuple[ArrayLike, ArrayLike]:
    """On the components of variance."""
    if same_rows:
        return [_LEAST, noise, _LEAST], [_ROUNDING, noise, np.inf]
    return [_LEAST, 2 - noise, _LEAST], np.inf
