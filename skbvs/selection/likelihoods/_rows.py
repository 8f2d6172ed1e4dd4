"""The weights of the rows, in the form that the likelihoods take."""

from typing import NamedTuple

import numpy as np

from skbvs._kernels.arrays import padded
from skbvs._typing import Floats


class Rows(NamedTuple):
    """What every likelihood is told of the data."""

    ones: Floats
    n_rows: int
    n_samples: float
    fit_intercept: bool
    inverse: Floats  # of `ones`, and 0 in the padding

    @property
    def weights(self) -> Floats:
        return self.ones[: self.n_rows] ** 2

    def plain(self, values: Floats) -> Floats:
        """Weighted and padded values as they were before, along the last axis."""
        return values[..., : self.n_rows] * self.inverse[: self.n_rows]

    def level(self, values: Floats) -> float:
        """The part of weighted values that an intercept takes up, if there is one."""
        return float(self.fit_intercept * (values @ self.ones) / self.n_samples)

    def centered(self, values: Floats) -> Floats:
        return values - self.level(values) * self.ones


def make_rows(weights: Floats, fit_intercept: bool) -> Rows:
    roots = np.sqrt(weights)
    sizes = len(weights), float(weights.sum())
    return Rows(padded(roots), *sizes, bool(fit_intercept), padded(1 / roots))
