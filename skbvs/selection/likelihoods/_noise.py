"""The errors of each posterior draw, whose families may differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from skbvs._common.validation import Floats


class TwoPieceNoise:
    """Errors of scale 1. Draws run along the last axis of every argument."""

    def __init__(self, errors: NDArray[np.str_], alpha: Floats) -> None:
        self._normal = np.char.endswith(errors, "normal")
        self._alpha = alpha

    def _side(self, below: Any) -> Floats:
        """The scale of the lower or the upper piece, which is twice its mass."""
        return np.where(below, 1 + self._alpha, 1 - self._alpha)

    def pdf(self, x: Floats) -> Floats:
        z = np.abs(x) / self._side(x < 0)
        exponent = np.where(self._normal, (z * z + np.log(np.pi / 2)) / 2, z)
        return np.exp(-exponent) / 2

    def cdf(self, x: Floats) -> Floats:
        side = self._side(x < 0)
        z = -np.abs(x) / side
        tail = np.exp(z) / 2
        tail[..., self._normal] = special.ndtr(z[..., self._normal])
        return np.where(x < 0, side * tail, 1 - side * tail)

    def ppf(self, q: float) -> Floats:
        below = q < (1 + self._alpha) / 2
        side = self._side(below)
        tail = np.where(below, q, 1 - q) / side
        z = np.where(self._normal, special.ndtri(tail), np.log(2 * tail))
        return np.where(below, side, -side) * z

    def mean(self) -> Floats:
        return -2 * self._alpha * np.where(self._normal, np.sqrt(2 / np.pi), 1)

    def var(self) -> Floats:
        second_moment = np.where(self._normal, 1, 2) * (1 + 3 * self._alpha**2)
        return second_moment - self.mean() ** 2
