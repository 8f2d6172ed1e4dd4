"""Weigh the fit of the mean against the robust fit, and mix their posteriors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skbvs._data.scaling import winsorize
from skbvs._kernels.arrays import evenly_spaced
from skbvs._mcmc.batches import N_KEPT_DRAWS, Draws, join_draws, widening
from skbvs._typing import Floats
from skbvs.selection.adaptive._evidence import Evidence, weigh_errors
from skbvs.selection.adaptive._fitted import N_STRETCHES, FittedValues, leveraged_square
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem


class Share(NamedTuple):
    """A number from 0 to 1, and its Monte Carlo error."""

    value: float
    error: float

    def times(self, other: "Share") -> "Share":
        terms = np.outer(self, other).ravel()
        return Share(float(terms[0]), float(np.linalg.norm(terms[1:])))


def residuals(problem: Problem, fit: FittedValues) -> Floats:
    n_rows = problem.rows.n_rows
    return (problem.y - fit.fitted)[:, :n_rows] / problem.rows.ones[:n_rows]


def demand(problem: Problem, evidence: Evidence, residuals: Floats) -> Share:
    """The weight that the robust fit would have if it agreed with the mean fit.

    `evidence` is that of the first row of `residuals`.
    """
    not_normal, weights = [evidence.not_normal], problem.rows.weights
    if 0.01 < evidence.not_normal < 0.999:  # Or no Monte Carlo error could matter.
        not_normal += [weigh_errors(row, weights).not_normal for row in residuals[1:]]
    return _ramp(np.array(not_normal), problem.tuning.doubtful, (0, 1))


def agreement(
    problem: Problem,
    mean_fit: FittedValues,
    mean_draws: Draws,
    robust_fit: FittedValues,
) -> Share:
    """1 while the fits differ by no more than chance, falling to 0 beyond that.

    If both estimate the same mean and the robust fit is the more precise, their squared
    distance is expected to be below the other's variance, as in Hausman's test.
    """
    rows, weights, tuning = problem.rows, problem.rows.weights, problem.tuning
    plain, robust = residuals(problem, mean_fit), residuals(problem, robust_fit)
    bias: Floats | float = 0.0
    if rows.fit_intercept:
        # Gross outliers move the mean of y, and the robust fit is right to ignore that.
        tamed = np.array(robust if robust_fit.errors is None else robust_fit.errors)
        winsorize(tamed, weights)
        bias = (tamed @ weights) ** 2 / rows.n_samples
        plain, robust = (
            r - r @ weights[:, None] / rows.n_samples for r in (plain, robust)
        )

    # Where the mean fit is too noisy to see effects, it leaves them out. The distance
    # is then its own fault, and its variance is less than it would be with them.
    squares = plain**2 @ weights
    distance = np.minimum(
        (robust - plain) ** 2 @ weights, robust**2 @ weights - squares
    )
    noise = squares / rows.n_samples
    distance = np.maximum(distance, 0) + bias
    chance = np.maximum(mean_fit.variance, robust_fit.size * noise)
    share = _ramp(distance / (chance + 1e-300), (1, tuning.too_far), (1, 0))
    if share == (1, 0):
        return share
    # With the difference of two correlated columns, the mean fit can follow a single
    # outlier. Its gain is then in very few rows, and within its variance by the
    # sandwich.
    gains = robust**2 - plain**2
    largest = np.sort(gains * np.minimum(weights, 1))[:, -tuning.outlying_rows :]
    rest = gains @ weights - largest.sum(axis=1)
    sandwich = mean_fit.variance * leveraged_square(problem, mean_draws, robust[0])
    ratio = np.maximum(distance * noise / (sandwich + 1e-300), rest / (chance + 1e-300))
    other = _ramp(ratio, (1, tuning.too_far_by_sandwich), (1, 0))
    return other if other.value > share.value else share


def _ramp(values: Floats, ends: Sequence[float], shares: Sequence[float]) -> Share:
    """Interpolate at a statistic, which has a value for each row of a `FittedValues`.

    The ramp is flat beyond its ends, so the error is taken from three of the
    statistic's own errors to each side, and not from the slope at its value.
    """
    logs = np.log1p(values)  # The error of a large ratio grows with it.
    jackknife = np.std(logs[1:]) * np.sqrt(len(logs) - 2) if len(logs) > 1 else 0
    reach = 3 * jackknife * widening(N_STRETCHES - 1) * np.array([-1, 0, 1])
    low, value, high = np.interp(np.expm1(np.minimum(logs[0] + reach, 9)), ends, shares)
    return Share(float(value), float(max(abs(low - value), abs(high - value)) / 3))


def mix(first: Posterior, second: Posterior, share: Share) -> Posterior:
    """`share` is that of the second."""
    weight, error = share
    n_first, n_second = len(first.families), len(second.families)

    def spread(values: Floats, is_second: bool) -> Floats:
        """Make room for the other's families."""
        place = values.shape[-1] - n_second * is_second
        return np.insert(values, [place] * (n_first if is_second else n_second), 0, -1)

    def average(name: str) -> Floats:
        mine, other = getattr(first, name), getattr(second, name)
        return (1 - weight) * spread(mine, False) + weight * spread(other, True)

    gap = spread(first.probabilities, False) - spread(second.probabilities, True)
    gap[len(gap) - n_first - n_second :] = 0  # The families share out a given weight.
    variance = (
        ((1 - weight) * spread(first.std_errors, False)) ** 2
        + (weight * spread(second.std_errors, True)) ** 2
        + (error * gap) ** 2
    )
    draws = _mix_draws(
        first.draws, second.draws | {"family": second.draws["family"] + n_first}, weight
    )
    return Posterior(
        probabilities=np.minimum(average("probabilities"), 1),
        std_errors=np.sqrt(variance),
        chain_probabilities=average("chain_probabilities"),
        draws=draws,
        n_iter=max(first.n_iter, second.n_iter),
        families=first.families + second.families,
        background=(1 - weight) * first.background + weight * second.background,
    )


def _mix_draws(first: Draws, second: Draws, weight: float) -> Draws:
    """As many as there can be, in the right proportion."""
    parts = [(d, w) for d, w in [(first, 1 - weight), (second, weight)] if w]
    if len(parts) == 1:
        return parts[0][0]
    total = min(N_KEPT_DRAWS, *(len(d["family"]) / w for d, w in parts))
    picked = []
    for draws, share in parts:
        rows = evenly_spaced(len(draws["family"]), round(share * total))
        picked.append({name: values[rows] for name, values in draws.items()})
        picked[-1].setdefault("spread", np.ones(len(rows)))
    return join_draws(picked, N_KEPT_DRAWS)
