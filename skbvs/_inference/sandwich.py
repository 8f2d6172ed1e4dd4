"""Widen a posterior to the sandwich covariance where the errors' spread depends on X.

With H the curvature of the log likelihood and J the variance of its score, a model's
coefficients have the posterior covariance H^-1, but vary over samples by H^-1 J H^-1.
Each draw therefore moves by H^-1 g within its own model, where g has the covariance
J - H in the directions in which that is positive. See doc/methods/sandwich.md.

The rows of `X` are the columns, standardised, as in `Standardized`.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from skbvs._data.names import listing
from skbvs._data.scaling import Standardized
from skbvs._data.statistics import order_statistics, weighted_mean
from skbvs._data.warn import warn
from skbvs._data.weights import LEFT_OUT
from skbvs._inference.heteroscedasticity import (
    _MAX_SHAPES,
    EXACT,
    fit_scales,
    spread_p_values,
)
from skbvs._inference.submodels import affordable, solve_in_models
from skbvs._kernels.arrays import column_means
from skbvs._kernels.blas import serial_blas
from skbvs._typing import Floats, Integers, Mask

# The derivative of minus a row's log likelihood in its residual, with y standardised.
Score = Callable[[Floats], Floats]

# benchmarks/data/sandwich.py shows the effect of these four. The widening rises from
# none to all of it between these p-values of the test of equal spread.
_DOUBTFUL = (0.1, 0.03)
_CLEAR = 0.001  # A warning needs this p-value,
_TOO_NARROW = 1.25  # and this factor, at which a 95% interval covers 88%.
_MODEL_ROWS = 10  # The fitted spread counts as so many rows in a slope's curvature.

_MIN_DF = 2  # Below this, Student's intervals grow without bound.
_SPARE_ROWS = 15  # With fewer beyond the coefficients, no spread can be judged.
_RARE = 0.01  # A column in fewer of the draws has no part in a 95% interval.
_MAX_COLUMNS = 500
_MAX_LEVERAGE = 0.9


class Widened(NamedTuple):
    draws: dict[str, Any]
    factors: Floats  # by which deviations grew: the intercept's, then each slope's
    too_narrow: Integers  # the columns to warn of


def apply(
    setting: bool | str,
    data: Standardized,
    draws: dict[str, Any],
    scores: Iterable[tuple[Mask | slice, Score]],
    *,
    exact: bool = False,
    misspecified: bool = False,
    fit_intercept: bool = True,
    background: Floats | float = 0.0,
    terms: Integers | None = None,
) -> Widened:
    """Do what the parameter `sandwich` asks, to draws in the user's units.

    `scores` pairs the draws of each family of errors with its score. Under "auto", an
    `exact` posterior is only judged. `background` is a part of every draw's slopes.
    A likelihood that is known to be `misspecified` is widened whatever the spread.
    `terms` labels the columns that share the variance of their prior, and is else -1.
    """
    unchanged = Widened(draws, np.ones(data.n_columns + 1), np.empty(0, dtype=int))
    if not (setting and draws["scale"].all()):
        return unchanged
    judge, scales = exact and isinstance(setting, str), data.row_scales
    if scales is not None:
        data = replace(
            data, weights=data.weights * np.where(np.isinf(scales), LEFT_OUT, 1)
        )
    coef = draws["coef"]
    inclusion = np.bincount(coef.indices, minlength=data.n_columns) / coef.shape[0]
    columns = _likely_columns(data, inclusion[data.varying])
    residual = _residual(data, coef, draws["intercept"], background)
    if not len(columns) or np.abs(residual).max() < EXACT:
        return unchanged

    with serial_blas:
        tested = [data.y - residual, *(data.X[j] for j in columns)]
        residual = _recentered(data.X[columns], residual, data.weights)
        shares = np.append(1, inclusion[data.varying[columns]])
        p_values = spread_p_values(tested, shares, residual, data.weights, strict=judge)
        strength = np.interp(p_values.min(), _DOUBTFUL[::-1], (1, 0))
        strength = max(strength, misspecified)
        if not strength or (judge and p_values.min() > _CLEAR):
            return unchanged
        suspects = [
            tested[j] for j in np.argsort(p_values, kind="stable")[:_MAX_SHAPES]
        ]
        spread = fit_scales(suspects, residual, data.weights)

        present = coef[:, data.varying[columns]].toarray() != 0
        columns = columns[: affordable(present)]
        first = int(fit_intercept)
        X = np.vstack([np.ones((first, len(data.y))), data.X[columns]])
        present = np.insert(present[:, : len(columns)], [0] * first, True, axis=1)
        ridge = _weak_precision(data, coef) * (np.arange(len(X)) >= first)
        shrinkage = np.zeros(len(X))
        if terms is not None:
            shrinkage[first:] = _term_precisions(data, coef, terms)[columns]
        # A fixed stream makes the moves a function of the draws.
        moves = np.random.default_rng(0).standard_normal(present.shape)
        for family, score in scores:
            own = _residual(data, coef[family], draws["intercept"][family], background)
            rows = _Rows(X, data.weights, own, spread)
            shares = present[family].mean(axis=0)
            H, J = _bread_and_meat(rows, score, shares, ridge, shrinkage)
            assumed = H
            if scales is not None:  # The posterior already has their part of J.
                assumed = rows.gram(score(np.nan_to_num(scales, posinf=0)) ** 2)
                assumed += np.diag(ridge + shrinkage + 1e-12 * np.diag(assumed))
            excess = _root(
                J, assumed, lambda ratio: strength * np.maximum(ratio - 1, 0)
            )
            moves[family] = solve_in_models(
                H, present[family], moves[family] @ excess.T
            )
        widened = _moved(data, draws, columns, moves)

    if widened is None:
        return unchanged
    factors, used = unchanged.factors.copy(), data.varying[columns]
    factors[0] = _growth(draws["intercept"], widened["intercept"])
    factors[1 + used] = _growth(
        *(d["coef"][:, used].toarray() for d in (draws, widened))
    )
    if judge:
        narrow = (factors[1:] > _TOO_NARROW) & (inclusion > 0.5)
        return unchanged._replace(too_narrow=np.flatnonzero(narrow))
    return unchanged._replace(draws=widened, factors=factors)


def warn_of_unequal_spread(names: NDArray[np.object_]) -> None:
    if len(names):
        warn(
            "The spread of the errors depends on X, so the intervals for columns "
            f"{listing(names)} are too narrow, and overstate how well those slopes are "
            "known. Set sandwich=True to widen them, or sandwich=False to keep the "
            "exact posterior without this warning."
        )


def _likely_columns(data: Standardized, inclusion: Floats) -> Integers:
    """The most probable first, and none if the rows are too few."""
    size, n_samples = inclusion.sum() + 1, data.n_samples
    if n_samples < size + max(size, _SPARE_ROWS) or len(data.y) <= size + 1:
        return np.empty(0, dtype=int)
    # Every further column adds noise to J, of which only the excess would be kept.
    most = max(np.count_nonzero(inclusion > 0.5), int(n_samples) // 10)
    most = min(most, np.count_nonzero(inclusion >= _RARE), _MAX_COLUMNS)
    return np.argsort(-inclusion, kind="stable")[:most]


def _residual(
    data: Standardized,
    coef: sparse.csr_array,
    intercept: Floats,
    background: Floats | float,
) -> Floats:
    """Of the standardised y, at the mean of these draws."""
    slopes = (column_means(coef) + background)[data.varying]
    slopes = slopes * data.x_scale / data.y_scale
    level = np.mean(intercept - data.y_center) / data.y_scale
    return data.y - slopes @ data.X - (level + slopes @ (data.x_center / data.x_scale))


def _weak_precision(data: Standardized, coef: sparse.csr_array) -> float:
    """Of a prior wider than any slope. It bounds the moves of collinear columns."""
    units = data.expand(data.x_scale)[coef.indices]
    return 1 / (np.abs(coef.data * units / data.y_scale).max() ** 2 * 10 + EXACT**2)


def _term_precisions(
    data: Standardized, coef: sparse.csr_array, terms: Integers
) -> Floats:
    """Of the prior on each standardised slope, from the mean square of its term."""
    if terms.max() < 0:
        return np.zeros(len(data.varying))
    labels, size = terms[coef.indices] + 1, terms.max() + 2
    effects = np.where(labels, coef.data, 0) / data.y_scale
    squares = np.bincount(labels, effects**2, size) + EXACT**2
    precisions = np.bincount(labels, minlength=size) / squares
    labels = terms[data.varying] + 1
    return (
        np.where(labels, precisions[labels], 0) / np.where(labels, data.x_scale, 1) ** 2
    )


def _recentered(X: Floats, residual: Floats, weights: Floats) -> Floats:
    """The residuals of Huber's regression, about their median. It overwrites `X`.

    Under skewed errors, a chance tilt of the fitted mean would pass for a spread.
    """
    roots, middle = np.sqrt(weights / weights.sum()), (weights.sum() - 1) / 2
    X -= weighted_mean(X, weights)[:, None]
    X *= roots
    inverse = np.linalg.inv(X @ X.T + EXACT * np.eye(len(X)))
    for _ in range(3):
        residual = residual - order_statistics(residual, weights, middle)
        bound = order_statistics(np.abs(residual), weights, middle)
        for _ in range(3):  # Half the rows are clipped, so a step goes half the way.
            winsorized = np.clip(residual, -bound, bound)
            residual = residual - inverse @ (X @ (roots * winsorized)) @ X / roots
    return residual


class _Rows(NamedTuple):
    X: Floats  # with any intercept's ones
    weights: Floats
    residual: Floats
    spread: Floats

    def gram(self, values: Floats) -> Floats:
        """The sum over the rows of x x' times their `values`."""
        return self.X * (self.weights * values) @ self.X.T


def _bread_and_meat(
    rows: _Rows, score: Score, inclusion: Floats, ridge: Floats, shrinkage: Floats
) -> tuple[Floats, Floats]:
    """H and J, from the residuals, steadied by the fitted spread if rows are few.

    The precisions in `shrinkage` count in both, as a rare level's error is mostly that
    of its prior.
    """
    X, weights, residual, spread = rows
    errors = residual / spread
    width = _bandwidth(errors, weights) * spread
    curvature, variance = _expectations(score, rows, width)
    expected = rows.gram(curvature)
    prior = np.diag(ridge + shrinkage + 1e-12 * np.diag(expected))
    expected += prior

    # This penalty gives a column the part of its leverage that its probability does.
    penalty = np.diag(expected) * (1 / np.maximum(inclusion, _RARE) - 1)
    inverse = np.linalg.inv(expected + np.diag(penalty))
    influence = inverse @ X
    reach = np.einsum("ji,ji->i", X, influence) * np.minimum(weights, 1)
    leverage = np.minimum(reach * curvature, _MAX_LEVERAGE)
    # The residual that a row would have if it were left out, as in HC3.
    left_out = residual + score(residual) / curvature * leverage / (1 - leverage)
    # A log-linear spread can overshoot by orders of magnitude where residuals are tied
    # or very skewed. The expected squares may not total more than the observed ones.
    squares = score(left_out) ** 2
    variance *= np.minimum(weights @ squares / (weights @ variance), 1)

    # Each row's share in the variance of each coefficient gives Satterthwaite's degrees
    # of freedom. The rows add, in those shares, what Student's 95% interval calls for.
    shares = influence**2 * variance
    shares /= (shares @ weights + inverse**2 @ shrinkage)[:, None] + 1e-300
    df = np.maximum(1 / (shares**2 @ weights + 1e-6), _MIN_DF)
    student = df * ((special.stdtrit(df, 0.975) / special.ndtri(0.975)) ** 2 - 1)
    added = (student[:, None] * shares).max(axis=0) * variance
    J = rows.gram(squares + added) + np.diag(shrinkage)

    trust = 1 / (1 + _MODEL_ROWS * shares.max(axis=0))
    own = _secant(score, left_out, width)
    H = rows.gram(trust * own + (1 - trust) * curvature) + prior
    # Student's score falls in the tails, so chance could leave H with no inverse.
    root = _root(H, expected, lambda ratio: np.maximum(ratio, 0.25))
    return root @ root.T, J


def _bandwidth(errors: Floats, weights: Floats) -> float:
    """The distance from zero that holds Bofinger's share of the errors."""
    n_samples = weights.sum()
    z = special.ndtri((weights @ (errors < 0) + 0.5) / (n_samples + 1))
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    share = 2 * (4.5 * density**4 / (2 * z * z + 1) ** 2 / n_samples) ** 0.2
    width = order_statistics(np.abs(errors), weights, share * n_samples)
    return max(float(width), 1e-3)


def _secant(score: Score, residual: Floats, width: Floats) -> Floats:
    """The curvature. Under absolute loss it is Powell's estimate of the density."""
    return (score(residual + width) - score(residual - width)) / (2 * width)


def _expectations(score: Score, rows: _Rows, width: Floats) -> tuple[Floats, Floats]:
    """Each row's curvature and squared score, if errors differ in their scale alone."""
    ranks = (np.arange(256) + 0.5) / 256 * rows.weights.sum() - 0.5
    errors = order_statistics(rows.residual / rows.spread, rows.weights, ranks)
    logs = np.log(rows.spread)
    grid = np.linspace(logs.min(), logs.max() + EXACT, 16)
    scales = np.exp(grid)[:, None]
    residual, widths = scales * errors, scales * (width[0] / rows.spread[0])
    variance = np.mean(score(residual) ** 2, axis=1) + EXACT**2
    curvature = _secant(score, residual, widths).mean(axis=1)
    curvature = np.maximum(curvature, 1e-3 * np.sqrt(variance) / scales[:, 0])
    return (
        np.exp(np.interp(logs, grid, np.log(curvature))),
        np.exp(np.interp(logs, grid, np.log(variance))),
    )


def _root(matrix: Floats, metric: Floats, change: Callable[[Floats], Floats]) -> Floats:
    """R, where R R' is `matrix` with a `change` to its eigenvalues in that metric."""
    lower = np.linalg.cholesky(metric)
    half = linalg.solve_triangular(lower, matrix, lower=True)
    ratios, axes = np.linalg.eigh(linalg.solve_triangular(lower, half.T, lower=True))
    return lower @ (axes * np.sqrt(change(ratios))) @ axes.T


def _moved(
    data: Standardized, draws: dict[str, Any], columns: Integers, moves: Floats
) -> dict[str, Any] | None:
    """Add the moves of any intercept and of those columns; None if that overflows."""
    coef, n_draws = draws["coef"].copy(), len(moves)
    level, slopes = np.hsplit(moves, [moves.shape[1] - len(columns)])
    place = np.full(data.n_columns, -1)
    place[data.varying[columns]] = np.arange(len(columns))
    row, place = (
        np.repeat(np.arange(n_draws), np.diff(coef.indptr)),
        place[coef.indices],
    )
    with np.errstate(over="ignore", invalid="ignore"):
        shift = level.sum(axis=1) - slopes @ (data.x_center / data.x_scale)[columns]
        intercept = draws["intercept"] + data.y_scale * shift
        slopes = slopes * (data.y_scale / data.x_scale[columns])
        coef.data += np.where(place < 0, 0, slopes[row, place])
        if not np.isfinite(np.abs(coef.data).sum() + np.abs(intercept).sum()):
            return None
    return draws | {"coef": coef, "intercept": intercept}


def _growth(before: Floats, after: Floats) -> Floats:
    """The ratio of the standard deviations of draws, in any units."""
    unit = np.ptp(before, axis=0)
    old, new = (
        np.std(x / np.where(unit, unit, np.inf), axis=0) for x in (before, after)
    )
    return np.maximum(new / np.where(old, old, 1), 1)
