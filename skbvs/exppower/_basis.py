"""Orthonormal columns in which to integrate, and the way back to the user's."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from skbvs._common.scaling import Integers, Standardized
from skbvs._common.validation import Floats

_COLLINEAR = 1e-7  # the part of a column that those before it must leave
_EXACT = 1e-10  # the same for y


class Basis(NamedTuple):
    """The design, with any intercept first, is Q R; y is Q fit + spread * residual."""

    Q: Floats
    R: Floats
    kept: Integers  # of the standardised columns
    fit: Floats
    spread: float  # 0 in a perfect fit
    residual: Floats

    def coefficients(self, coef: Floats) -> Floats:
        """From rows of coefficients of `residual` on Q, to those of y on the design."""
        if not len(self.R):
            return coef
        return linalg.solve_triangular(self.R, (self.fit + self.spread * coef).T).T


def make_basis(data: Standardized, fit_intercept: bool) -> Basis:
    n_rows, size = len(data.y), len(data.X) + fit_intercept
    if n_rows <= size:
        raise ValueError(
            f"With {size} coefficients, the posterior is proper only from {size + 1} "
            f"rows; got {n_rows}. Use fewer features, or TwoPieceBVS, which selects."
        )
    kept = np.arange(len(data.X))
    while True:
        design = np.vstack([np.ones((int(fit_intercept), n_rows)), data.X[kept]]).T
        norms = np.sqrt(np.einsum("ij,ij->j", design, design))
        Q, R = design, np.empty((0, 0))
        if len(norms):
            Q, R = linalg.qr(design, mode="economic", overwrite_a=True)
        independent = np.abs(np.diag(R)) > _COLLINEAR * norms
        if independent.all():
            break
        kept = kept[independent[int(fit_intercept) :]]
    fit = data.y @ Q
    residual = data.y - Q @ fit
    spread = float(np.sqrt(np.mean(residual**2)))
    if spread <= _EXACT * np.sqrt(np.mean(data.y**2)):
        return Basis(Q, R, kept, fit, 0.0, 0 * residual)
    return Basis(np.ascontiguousarray(Q), R, kept, fit, spread, residual / spread)
