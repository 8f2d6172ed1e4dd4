"""Orthonormal columns in which to integrate, and the way back to the user's."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from skbvs._data.scaling import Standardized
from skbvs._data.statistics import weighted_mean
from skbvs._data.weights import ROUNDING, are_fractional
from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats, Integers, Mask

_COLLINEAR = 1e-7  # the part of a column that those before it must leave
_EXACT = 1e-10  # the same for y
_WELL_CONDITIONED = 1e6  # for X'X, whose factor is then orthonormal to 1e-10
# A row's rounding error is multiplied by its weight. Beyond this sum of their squares,
# the errors of single precision would show in the log posterior.
_MAX_SINGLE = 1e7
_BLOCK = 64  # columns at a time, so that most of the work is in matrix products


class Basis(NamedTuple):
    """The design, with any intercept first, is Q R; y is Q fit + spread * residual.

    Q is orthonormal, and `residual` has a mean square of 1, under the sample weights.
    """

    Q: Floats
    R: Floats
    kept: Integers  # of the standardised columns
    fit: Floats
    spread: float  # 0 in a perfect fit
    residual: Floats
    sample_weight: Floats
    single: Floats | None  # Q in single precision, where that is enough

    @property
    def n_samples(self) -> float:
        return float(self.sample_weight.sum())

    def coefficients(self, coef: Floats) -> Floats:
        """From rows of coefficients of `residual` on Q, to those of y on the design."""
        if not len(self.R):
            return coef
        return linalg.solve_triangular(self.R, (self.fit + self.spread * coef).T).T


def make_basis(data: Standardized, fit_intercept: bool, imputed: Mask) -> Basis:
    """Leave out redundant columns. `imputed` marks those that had missing values."""
    n_rows, roots = len(data.y), np.sqrt(data.weights)
    design = np.vstack([np.ones((int(fit_intercept), n_rows)), data.X])
    if weighted := (roots != 1).any():
        design *= roots
    # R has the columns' lengths and angles, in less space unless the design is wide.
    factors = _factor(design) if len(design) <= n_rows else None
    independent = _independent(design if factors is None else factors[1].T)
    _require_enough_rows(data, independent, len(design))
    if factors is None or len(independent) < len(design):
        factors = _factor(design[independent])
    imputed = np.append(np.zeros(int(fit_intercept), dtype=bool), imputed)
    while len(lost := _lost_in_imputation(factors[1], imputed[independent], data)):
        independent = np.delete(independent, lost[0])
        factors = _factor(design[independent])
    Q, R = factors
    kept = independent[int(fit_intercept) :] - int(fit_intercept)

    fit = (data.y * roots) @ Q
    fit += (data.y * roots - Q @ fit) @ Q  # what rounding left
    Q = np.ascontiguousarray(Q)
    if weighted:
        Q /= roots[:, None]
    residual = data.y - Q @ fit
    spread = float(np.sqrt(weighted_mean(residual**2, data.weights)))
    single = (
        Q.astype(np.float32) if data.weights @ data.weights <= _MAX_SINGLE else None
    )
    if spread <= _EXACT * np.sqrt(weighted_mean(data.y**2, data.weights)):
        return Basis(Q, R, kept, fit, 0.0, 0 * residual, data.weights, single)
    return Basis(Q, R, kept, fit, spread, residual / spread, data.weights, single)


def _factor(columns: Floats) -> tuple[Floats, Floats]:
    if not len(columns):
        return columns.T, np.empty((0, 0))
    gram = columns @ columns.T
    least, greatest = np.linalg.eigvalsh(gram)[[0, -1]]
    if greatest < _WELL_CONDITIONED * least:  # Cholesky's way is several times faster.
        R = linalg.cholesky(gram)
        return columns.T @ linalg.solve_triangular(R, np.eye(len(R))), R
    return linalg.qr(columns.T, mode="economic")


def _independent(columns: Floats) -> Integers:
    """Which rows of `columns` add a direction to those before them, by Gram-Schmidt.

    The diagonal of R cannot tell: QR gives a redundant column an arbitrary direction,
    which a later column may then seem to repeat.
    """
    axes = np.empty((min(columns.shape), columns.shape[1]))
    found: list[int] = []
    for block in blocks(len(columns), _BLOCK):
        first = len(found)
        limits = _COLLINEAR * np.linalg.norm(columns[block], axis=1)
        for j, part in enumerate(_project_out(columns[block], axes[:first])):
            left = _project_out(part, axes[first : len(found)])
            if (length := np.linalg.norm(left)) > limits[j]:
                axes[len(found)] = left / length
                found.append(block.start + j)
            if len(found) == len(axes):
                return np.array(found)
    return np.array(found, dtype=int)


def _lost_in_imputation(R: Floats, imputed: Mask, data: Standardized) -> Integers:
    """Find the columns that are collinear to within the accuracy of imputed values.

    Imputation does not keep an exact relation, such as that of a total and its parts.
    It gives each standardised value an error variance of at least 1 / (n + 1). Column j
    of the inverse of R holds the errors that column j adds to the slopes, in units of
    the noise. Together, those must not add more to an imputed row than its own noise.
    """
    if not imputed.any():
        return np.empty(0, dtype=int)
    errors = linalg.solve_triangular(R, np.eye(len(R)))[imputed]
    return np.flatnonzero(np.sum(errors**2, axis=0) > data.n_samples + 1)


def _project_out(vectors: Floats, axes: Floats) -> Floats:
    for _ in range(2):  # The second pass takes out what rounding left in the first.
        vectors = vectors - (vectors @ axes.T) @ axes
    return vectors


def _require_enough_rows(data: Standardized, independent: Integers, size: int) -> None:
    if data.n_samples >= len(independent) + 1 - ROUNDING:
        return
    # Once the rows are used up every column seems redundant, but more rows may need it.
    unjudged = size - 1 - independent[-1] if len(independent) == len(data.y) else 0
    size = len(independent) + unjudged
    got = f"{data.n_samples:g}"
    if are_fractional(data.weights):
        got = f"sample_weight with an effective sample size of {got}"
        got += " (weight_type='frequency' takes their sum)"
    raise ValueError(
        f"With {size} coefficients, the posterior is proper only from {size + 1} "
        f"rows; got {got}. Use fewer features, or TwoPieceBVS, which selects."
    )
