"""What the workers add up over their rows, in each of two passes.

A chunk holds the columns, then y, and last the weights.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from skbvs._data.weights import are_fractional
from skbvs._kernels.arrays import blocks, column_ends
from skbvs._typing import Floats, Mask

_BLOCK = 2**18  # cells at a time, so that a chunk is never copied whole
_LEAST_ROWS = 1024  # in a block, lest merging cost more than the products


class Totals(NamedTuple):
    """Of the rows that have any weight. The arrays cover the columns and y."""

    n_rows: int
    weight: float
    concentration: float  # the sum of the rows' squared shares of the weight
    fractional: bool  # whether some weight is not a whole number
    low: Floats
    high: Floats
    means: Floats
    covariance: Floats  # in `units`, so that no square overflows; with ddof = 0

    @property
    def units(self) -> Floats:
        return self.high / 2 - self.low / 2


class Faults(NamedTuple):
    """Which of a chunk's columns hold values that cannot be added up."""

    missing: Mask
    infinite: Mask  # For the weights, this includes negative ones.


class FullFit(NamedTuple):
    """Least squares on all the columns, for the second pass."""

    means: Floats
    deviations: Floats  # infinite for a constant
    slopes: Floats  # standardised, as the next two are
    signal: float  # the deviation of the fitted values
    noise: float  # and that of the residuals
    weight: float
    kish: float  # the effective sample size of importances; 0 for frequencies


class ResidualSums(NamedTuple):
    """With e the scaled residuals, u the standardised columns, and h the shapes.

    The shapes are u and the fitted mean, and then their squares less 1. A row has the
    share s of the weight, and the share a of a mean's variance. Those are equal unless
    the weights are importances.
    """

    meat: Floats  # the sum of a e^2 u u'
    effect: float  # of a e^2: the design effect
    variance: float  # of a (e^2 - 1)^2
    trends: Floats  # of s (e^2 - 1) h
    sizes: Floats  # of a h^2
    variances: Floats  # of a (e^2 - 1)^2 h^2
    largest: float  # the most that one copy of a row adds to the sum of s e^2


def first_pass(chunk: Floats) -> Totals | Faults | None:
    """None if no row has any weight."""
    return merge_totals(map(_totals, _blocks(chunk)))


def merge_totals(parts: Iterable[Totals | Faults | None]) -> Totals | Faults | None:
    return reduce(_merge, parts, None)


def second_pass(chunk: Floats, fit: FullFit) -> ResidualSums | None:
    return merge_residual_sums(_residual_sums(block, fit) for block in _blocks(chunk))


def merge_residual_sums(parts: Iterable[ResidualSums | None]) -> ResidualSums | None:
    return reduce(_add, parts, None)


def _blocks(chunk: Floats) -> Iterator[Floats]:
    for rows in blocks(len(chunk), max(_BLOCK // chunk.shape[1], _LEAST_ROWS)):
        yield np.ascontiguousarray(chunk[rows], dtype=np.float64)


def _counted(block: Floats) -> tuple[Floats, Floats]:
    """The values and the weights of the rows that have any."""
    counted = block[:, -1] > 0
    block = block if counted.all() else block[counted]
    return block[:, :-1], block[:, -1]


def _divisors(units: Floats) -> Floats:
    return np.where(units > 0, units, np.inf)


def _totals(block: Floats) -> Totals | Faults | None:
    low, high = column_ends(block)
    if not np.isfinite([low, high]).all() or low[-1] < 0:
        infinite = np.asarray(np.isinf(block).any(axis=0))
        infinite[-1] |= low[-1] < 0
        return Faults(np.isnan(low), infinite)
    values, weights = _counted(block)
    if not len(weights):
        return None
    low, high = (
        (low[:-1], high[:-1]) if len(values) == len(block) else column_ends(values)
    )
    shares, units = weights / weights.sum(), high / 2 - low / 2
    middle = low / 2 + high / 2  # Taken off first, so that an offset costs no digits.
    values = values - middle
    values /= _divisors(units)
    means = shares @ values
    values -= means
    values *= np.sqrt(shares)[:, None]
    counts = len(weights), weights.sum(), shares @ shares, are_fractional(weights)
    return Totals(*counts, low, high, middle + units * means, values.T @ values)


def _merge(
    first: Totals | Faults | None, second: Totals | Faults | None
) -> Totals | Faults | None:
    """The covariance is the mean of the two, plus that of their means."""
    if isinstance(first, Faults) and isinstance(second, Faults):
        return Faults(*np.logical_or(first, second))
    if first is None or isinstance(second, Faults):
        return second
    if second is None or isinstance(first, Faults):
        return first
    weight = first.weight + second.weight
    a, b = first.weight / weight, second.weight / weight
    low, high = np.minimum(first.low, second.low), np.maximum(first.high, second.high)
    units = _divisors(high / 2 - low / 2)
    half_difference = second.means / 2 - first.means / 2
    difference = 2 * (half_difference / units)
    covariance = a * b * np.outer(difference, difference)
    for share, part in [(a, first), (b, second)]:
        ratios = part.units / units
        covariance += part.covariance * np.outer(share * ratios, ratios)
    return Totals(
        first.n_rows + second.n_rows,
        weight,
        a**2 * first.concentration + b**2 * second.concentration,
        first.fractional or second.fractional,
        low,
        high,
        first.means + 2 * b * half_difference,
        covariance,
    )


def _residual_sums(block: Floats, fit: FullFit) -> ResidualSums | None:
    values, weights = _counted(block)
    if not len(weights):
        return None
    shares = weights / fit.weight
    parts = fit.kish * shares**2 if fit.kish else shares
    u = values - fit.means
    u /= fit.deviations
    fitted = u[:, :-1] @ fit.slopes
    squares = ((u[:, -1] - fitted) / fit.noise) ** 2
    u[:, -1] = fitted / (fit.signal or np.inf)
    scores = u[:, :-1] * np.sqrt(parts * squares)[:, None]
    excess, u_squared = squares - 1, u**2
    quadratics, both = u_squared - 1, np.array([parts, parts * excess**2])
    sizes, variances = np.hstack([both @ u_squared, both @ quadratics**2])
    return ResidualSums(
        meat=scores.T @ scores,
        effect=float(parts @ squares),
        variance=both[1].sum(),
        trends=np.append((shares * excess) @ u, (shares * excess) @ quadratics),
        sizes=sizes,
        variances=variances,
        largest=np.max(shares * squares / (1 if fit.kish else np.maximum(weights, 1))),
    )


def _add(
    first: ResidualSums | None, second: ResidualSums | None
) -> ResidualSums | None:
    if first is None or second is None:
        return first or second
    total = ResidualSums._make(map(add, first, second))
    return total._replace(largest=max(first.largest, second.largest))
