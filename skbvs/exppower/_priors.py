"""The Fisher information, and the objective priors that follow from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, linalg, special
from sklearn.utils import check_array

from skbvs._base.parameters import (
    INDEX,
    NONE,
    POSITIVE,
    check_parameters,
    number,
    one_of,
)
from skbvs._typing import Floats

ALLOWED = {
    "prior": one_of("jeffreys", "uniform", "jeffreys_joint", "jeffreys_rule"),
    "max_shape": NONE
    | number("a number from 1.001 to 1e8", lambda x: 1.001 <= x <= 1e8),
}


class ShapePrior(NamedTuple):
    """With the prior ``scale ** -scale_power``, and a flat one on the coefficients."""

    name: str
    max_shape: float
    n_coefficients: int

    @property
    def scale_power(self) -> int:
        return 1 + self.n_coefficients * (self.name == "jeffreys_rule")

    def log_density(self, shape: Floats) -> Floats:
        """Up to a constant."""
        if self.name == "uniform":
            return np.zeros_like(shape)
        if self.name == "jeffreys":
            return np.log(_shape_information(shape)) / 2 - 1.5 * np.log(shape)
        joint = np.log(_shape_information(shape) - 1) / 2 - np.log(shape)
        return joint + (self.scale_power - 1) / 2 * np.log(_location_information(shape))

    def log_root_density(self, root: Floats) -> Floats:
        """The same for ``root = shape ** -0.5``, whose range is finite."""
        return self.log_density(root**-2.0) + np.log(2) - 3 * np.log(root)

    def log_normalizer(self) -> float:
        # Over the log shape. Beyond e^60, the Jeffreys prior has 1e-13 of its mass.
        grid = np.linspace(0, min(np.log(self.max_shape), 60), 2001)
        values = self.log_density(np.exp(grid)) + grid
        area = integrate.simpson(np.exp(values - values.max()), x=grid)
        return float(np.log(area) + values.max())


def make_prior(name: str, max_shape: float | None, n_coefficients: int) -> ShapePrior:
    if max_shape is None and name not in ("jeffreys", "uniform"):
        raise ValueError(
            f"prior={name!r} gives an improper posterior unless the shape is bounded. "
            "Set max_shape, or use prior='jeffreys'."
        )
    default = 10.0 if name == "uniform" else np.inf
    return ShapePrior(name, max_shape or default, n_coefficients)


def _location_information(shape: Floats | float) -> Floats:
    return special.gamma(1 / shape) * special.gamma(2 - 1 / shape)


def _shape_information(shape: Floats | float) -> Floats:
    """For one row, and without its factor of ``shape ** -3``."""
    return (1 + 1 / shape) * special.zeta(2, 1 + 1 / shape)


def ep_fisher_information(X: ArrayLike, *, scale: float, shape: float) -> Floats:
    """Compute the Fisher information of a regression with exponential-power errors.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_coefficients)
        The design, with a column of ones if there is an intercept.
    scale : float
        The scale of the errors, as in :class:`EPRegressor`.
    shape : float
        Their shape, at least 1.

    Returns
    -------
    ndarray of shape (n_coefficients + 2, n_coefficients + 2)
        For the coefficients, then the scale, then the shape.
    """
    POSITIVE.check("scale", scale)
    number("a number of at least 1", lambda x: x >= 1).check("shape", shape)
    design = check_array(X, dtype=np.float64, input_name="X")
    cross = -1 / (scale * shape)
    errors = [[shape / scale**2, cross], [cross, _shape_information(shape) / shape**3]]
    return linalg.block_diag(
        _location_information(shape) / scale**2 * design.T @ design,
        len(design) * np.array(errors),
    )


def ep_prior_density(
    shape: ArrayLike,
    *,
    prior: str = "jeffreys",
    max_shape: float | None = None,
    n_coefficients: int = 1,
) -> Floats:
    """Evaluate the normalised prior density of the shape of exponential-power errors.

    Parameters
    ----------
    shape : float or array-like
        Where to evaluate it. It is zero below 1 and above `max_shape`.
    prior : str, default="jeffreys"
        As in :class:`EPRegressor`.
    max_shape : float, default=None
        As in :class:`EPRegressor`.
    n_coefficients : int, default=1
        Their number, with the intercept. Only ``"jeffreys_rule"`` depends on it.

    Returns
    -------
    ndarray
        The density.

    Examples
    --------
    >>> from skbvs import ep_prior_density
    >>> ep_prior_density([1, 2]).round(3)
    array([0.466, 0.172])
    """
    check_parameters(ALLOWED | {"n_coefficients": INDEX}, locals())
    points = np.asarray(shape, dtype=float)
    if np.isnan(points).any():
        raise ValueError("shape contains NaN.")
    distribution = make_prior(prior, max_shape, n_coefficients)
    inside = (points >= 1) & (points <= distribution.max_shape)
    log_density = (
        distribution.log_density(np.where(inside, points, 1))
        - distribution.log_normalizer()
    )
    return np.exp(log_density) * inside
