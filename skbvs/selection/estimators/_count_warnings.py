"""Warn where y does not behave as the fitted counts do."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skbvs._data.names import listing
from skbvs._data.scaling import standardize_columns
from skbvs._data.statistics import order_statistics
from skbvs._data.warn import warn
from skbvs._data.weights import are_fractional
from skbvs._typing import Floats, Integers, Mask
from skbvs.selection.estimators._count_predictions import CountNoise, heavy_shapes
from skbvs.selection.estimators._outcomes import bounded_exp

# benchmarks/data/data_warnings.py shows how seldom these fire on clean counts.
_LEVEL = 1e-5  # of each test
_HEAVY_LEVEL = 1e-3  # under a tail that the outlier itself has made heavier
_RATIO = 3  # between a count and what is expected, before it is thought to matter
_GROSS_RATIO = 20  # the same, for an outlier that changes no selection, or a prediction
_MAX_SUSPECTS = 5  # from the fit; more would hide the dispersion of the rest
_N_QUANTILES = 8  # that stand for heavy-tailed counts
_MIN_SHARE = 0.25  # that outliers add to the variance of a slope's score


class Counts(NamedTuple):
    """The rows that have any weight, and the fit to them."""

    rows: Integers  # the user's numbers for them
    X: Floats  # the selected columns
    y: Floats
    exposure: Floats  # with any random effects
    weights: Floats
    means: Floats
    noise: CountNoise  # a typical draw of the most probable family


def are_weighted_rates(y: Floats, weights: Floats) -> bool:
    counted = weights > 0
    return are_fractional(y[counted]) and bool((weights[counted] != 1).any())


def warn_of_rates() -> None:
    warn(
        "y is not whole numbers and has weights, as if it were a rate weighted by its "
        "exposure. A weight repeats a row, which an exposure does not, so the "
        "probabilities can be far off. Pass the counts as y, and their exposure as "
        "exposure. If y is an amount, use TwoPieceBVS."
    )


def warn_of_counts(
    counts: Counts, tested: Mask, n_slopes: float, only_poisson: bool
) -> None:
    """At most once, for the likeliest cause. `tested` marks the unforced columns."""
    ratio, z = _pearson_ratio(counts, n_slopes)
    if ratio < 0.5 and z < -4:
        warn(
            f"y varies {ratio:.2g} times as much as Poisson counts would, so the fit "
            "is too cautious and may miss effects. If y is a rate, pass the counts and "
            "their exposure; otherwise use TwoPieceBVS, or LogisticBVS for two values."
        )
    elif are_fractional(counts.y):
        _warn_of_amounts("y is not whole numbers")
    elif len(outlying := _outliers(counts, tested)):
        warn(
            f"{_describe_outliers(counts.rows[outlying], counts.y[outlying])} "
            "It can hide effects, or bring in features that have none. If it is a code "
            "for 'missing', drop it; if it is real, cap it, or use TwoPieceBVS on "
            "log(1 + y)."
        )
    elif only_poisson and ratio > 1.5 and z > 4:
        warn(
            f"y varies {ratio:.2g} times as much as Poisson counts would, so features "
            "may be selected that have no effect. Use errors='auto'."
        )
    elif _lacks_small_counts(counts):
        _warn_of_amounts("y has many zeros, and far too few small values beside them")


def warn_of_left_out(rows: Integers, y: Floats) -> None:
    warn(
        f"{_describe_outliers(rows, y)} It may be a code for 'missing', and was left "
        "out of the fit. If it is real, predictions of the mean are too low. To keep "
        "it, name the families, as in errors='heavy_tailed'."
    )


def warn_of_overshoot(largest: float, ceiling: float) -> None:
    if largest > _RATIO * ceiling:
        warn(
            f"The fitted mean reaches {largest:.3g}, although no count is above "
            f"{ceiling:.3g} for each unit of exposure. So some effect is not linear in "
            "the log mean, and the slopes and probabilities may mislead. Predictions "
            "are capped at that rate. Set curves=True, or take the logarithms of "
            "skewed columns."
        )


def warn_of_extrapolation(means: Floats, exposure: Floats, largest_rate: float) -> None:
    """The log link can turn a row that is only unusual into an absurd prediction."""
    rates = means / np.where(exposure, exposure, 1)
    rows = np.flatnonzero(rates > _GROSS_RATIO * largest_rate)
    if len(rows) and largest_rate:
        warn(
            f"Rows {listing(rows, quote=False)} lie far outside the training data in "
            f"their predicted mean: {rates[rows[0]]:.3g} for each unit of exposure, "
            f"against counts of at most {largest_rate:.3g}. That holds only if the log "
            "mean stays linear so far. Set curves=True, or take the logarithms of "
            "skewed columns."
        )


def _describe_outliers(rows: Integers, y: Floats) -> str:
    return (
        f"The count in row{'s' * (len(rows) > 1)} {listing(rows, quote=False)} "
        f"(y = {y[0]:g}) is far above what the other rows allow."
    )


def _warn_of_amounts(sign: str) -> None:
    warn(
        f"{sign}, so it looks like an amount and not a count. The probabilities then "
        "depend on its unit, and effects may be missed. Use LogisticBVS for whether y "
        "is above zero, and TwoPieceBVS for the logarithm of those values. If y is a "
        "rate, pass the counts and their exposure."
    )


def _pearson_ratio(counts: Counts, n_slopes: float) -> tuple[float, float]:
    """Pearson's statistic over that of Poisson counts, and its z-score."""
    weights, means = counts.weights, counts.means
    n_samples = weights.sum()
    freedom = max(n_samples - n_slopes - 1, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = (counts.y - means) ** 2
        ratio = weights @ squares / (weights @ means) * n_samples / freedom
        variance = weights @ (means + 2 * means**2) / (weights @ means) ** 2
        return ratio, np.log(ratio + 1e-300) / np.sqrt(variance * n_samples / freedom)


def _cdf(values: Floats, means: Floats, noise: CountNoise) -> Floats:
    copies = _N_QUANTILES if noise.excess_variance.any() else 1
    noise = CountNoise(*(each.repeat(copies) for each in noise))
    return noise.cdf(values, means[:, None].repeat(copies, axis=1))


def _lacks_small_counts(counts: Counts) -> bool:
    """Below a tenth of the positive values, the fit expects far more than there are."""
    y, weights = counts.y, counts.weights
    if y.all() or not y.any():
        return False
    positive = weights[y > 0]
    limit = np.ceil(order_statistics(y[y > 0], positive, positive.sum() / 10)) - 1
    if limit < 1:
        return False
    up_to, zero = (
        _cdf(np.full(len(y), value), counts.means, counts.noise)
        for value in (limit, 0.0)
    )
    expected, seen = weights @ (up_to - zero), weights @ ((y > 0) & (y <= limit))
    chance = special.pdtr(np.floor(seen), expected)
    return bool(expected > _RATIO * seen and chance < _LEVEL)


def gross_outliers(counts: Counts) -> Integers:
    """The rows that are outliers by so much that the selection does not matter."""
    return _outliers(counts, tested=np.zeros(counts.X.shape[1], dtype=bool))


def _outliers(counts: Counts, tested: Mask) -> Integers:
    """The rows that are far above a fit to the others.

    A fit that has seen them is drawn to them. So the suspects are those that are high
    for that fit, and also those above any wide gap between the largest rates.
    """
    y, n_rows = counts.y, len(counts.y)
    high = np.flatnonzero(y > _RATIO * counts.means + 1)
    plain = counts.noise._replace(excess_variance=np.zeros(1))
    tails = 1 - _cdf(y[high] - 1, counts.means[high], plain)
    rates = (y + 1) / counts.exposure
    top = np.argsort(-rates, kind="stable")[
        : min(n_rows // 4, int(np.sum(y > 0)) // 2) + 2
    ]
    gaps = np.flatnonzero(rates[top[:-1]] > _RATIO * rates[top[1:]])
    high = high[np.lexsort((-y[high], tails))[: np.sum(tails < 1 / n_rows)]]
    suspects = np.union1d(high[:_MAX_SUSPECTS], top[: gaps.max(initial=-1) + 1])
    if not len(suspects) or n_rows < 2 * (len(suspects) + counts.X.shape[1] + 5):
        return suspects[:0]

    means, dispersions, z = _predict_left_out(counts, suspects)
    y = y[suspects]
    odds = dispersions * means
    tails = special.betainc(y, 1 / dispersions, odds / (1 + odds))
    ratio = _RATIO if (np.abs(z[tested]) < 2).any() else _GROSS_RATIO
    outlying = (tails < _LEVEL / n_rows) & (y > ratio * means)
    if counts.noise.excess_variance.any():
        # A real heavy tail has such counts, but not the same one again and again.
        _, places, repeats = np.unique(y, return_inverse=True, return_counts=True)
        chances = np.minimum(n_rows * _heavy_tails(y, means, counts.noise), 1)
        outlying &= (chances < _HEAVY_LEVEL) | (repeats[places] > 2)
    squares = (y - means) ** 2 / (means * (1 + odds))
    share = counts.weights[suspects] @ (squares * outlying) / counts.weights.sum()
    return suspects[outlying & (share > _MIN_SHARE)]


def _heavy_tails(y: Floats, means: Floats, noise: CountNoise) -> Floats:
    """About the chance of a count so high, from its own and the tail's power."""
    alpha, beta = heavy_shapes(noise.dispersion, noise.excess_variance)
    sizes = means * (alpha - 1) / beta
    logs = special.betaln(sizes + y, alpha + beta) - special.betaln(sizes, alpha)
    return np.exp(logs - special.betaln(y + 1, beta)) / alpha


def _predict_left_out(counts: Counts, rows: Integers) -> tuple[Floats, Floats, Floats]:
    """Their means and dispersions, which allow for the slopes' errors; and z-scores.

    The other rows are fitted by scoring, with the dispersion found from its moments.
    """
    y, offsets, weights = counts.y, np.log(counts.exposure), counts.weights.copy()
    weights[rows] = 0
    X = np.vstack([np.ones(len(y)), standardize_columns(counts.X).values])
    means, dispersion = y + 0.5, 1.0
    for _ in range(10):
        precisions = weights / (1 / means + dispersion)
        inverse = np.linalg.pinv(X * precisions @ X.T + 0.1 * np.eye(len(X)))
        guess = np.log(means) - offsets + np.clip(y / means - 1, -1, 10)
        level = np.average(guess, weights=precisions)
        coef = inverse @ (X @ (precisions * (guess - level)))
        means = bounded_exp(level + coef @ X + offsets).clip(1e-10, 1e20)
        shares = weights * (means / (1 + dispersion * means)) ** 2
        excess = np.average(((y - means) ** 2 - y) / means**2, weights=shares)
        dispersion = float(np.clip(excess, 1e-8, 1e8))
    variances = np.sum(X[:, rows] * (inverse @ X[:, rows]), axis=0).clip(max=50)
    dispersions = dispersion + (1 + dispersion) * np.expm1(variances)
    z = coef / np.sqrt(inverse.diagonal().clip(1e-300))
    return means[rows] * np.exp(variances / 2), dispersions, z[1:]
