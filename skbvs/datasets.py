"""Generators of the simulated data in the papers."""

import numpy as np
from numpy.typing import ArrayLike

from skbvs._common import parameters as _parameters
from skbvs._common.parallel import RandomState, make_generator
from skbvs._common.validation import Floats

__all__ = ["make_twopiece_regression"]

_REAL = _parameters.number("a finite number", lambda x: True)
_ALLOWED = _parameters.COMMON | {
    "n_samples": _parameters.COUNT,
    "n_features": _parameters.COUNT,
    "coef": _parameters.array_of(_REAL),
    "errors": _parameters.one_of(
        "normal", "twopiece_normal", "laplace", "twopiece_laplace"
    ),
    "skew": _parameters.number("strictly between -1 and 1", lambda x: abs(x) < 1),
    "scale": _parameters.POSITIVE,
    "correlation": _parameters.PROBABILITY,
}


def make_twopiece_regression(
    n_samples: int = 100,
    n_features: int = 6,
    *,
    coef: ArrayLike = (0.5, 1.0, 1.5),
    errors: str = "twopiece_laplace",
    skew: float = -0.5,
    scale: float = 1.0,
    correlation: float = 0.5,
    random_state: RandomState = None,
) -> tuple[Floats, Floats]:
    """Simulate a regression with two-piece errors, as in Rossell and Rubio (2018).

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    n_features : int, default=6
        The number of columns, which are standard normal.
    coef : array-like, default=(0.5, 1.0, 1.5)
        The slopes of the first columns. The rest are zero.
    errors : str, default="twopiece_laplace"
        ``"normal"``, ``"twopiece_normal"``, ``"laplace"`` or ``"twopiece_laplace"``.
        The mode of the errors is zero.
    skew : float, default=-0.5
        The paper's alpha, for the two-piece families.
    scale : float, default=1.0
        The scale of the errors: the square root of the paper's vartheta.
    correlation : float, default=0.5
        The correlation of every pair of columns.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same data in every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The features.
    y : ndarray of shape (n_samples,)
        The response.
    """
    _parameters.check_parameters(_ALLOWED, locals())
    slopes = np.asarray(coef, dtype=float)
    if len(slopes) > n_features:
        raise ValueError(
            f"coef has {len(slopes)} slopes, more than n_features={n_features}."
        )
    generator = make_generator(random_state)
    X = np.sqrt(1 - correlation) * generator.normal(size=(n_samples, n_features))
    X += np.sqrt(correlation) * generator.normal(size=(n_samples, 1))

    alpha = skew if errors.startswith("twopiece") else 0.0
    base = generator.normal if errors.endswith("normal") else generator.laplace
    below = generator.random(n_samples) < (1 + alpha) / 2
    noise = np.abs(base(size=n_samples)) * np.where(below, -1 - alpha, 1 - alpha)
    return X, X[:, : len(slopes)] @ slopes + scale * noise
