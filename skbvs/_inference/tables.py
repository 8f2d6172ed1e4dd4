"""Distribution functions as tables, in which a compiled loop can look them up."""

from typing import NamedTuple

import numpy as np

from skbvs._inference._mixture import cell_edges
from skbvs._typing import Floats, Integers

EDGES = cell_edges()


class Tables(NamedTuple):
    """The errors of each draw. Draws whose errors have like shapes share a table."""

    lines: Floats  # for each table, as `tabulate` gives them
    shape: Integers  # the table of each draw
    skew: Floats  # The table's halves are stretched by 1 + skew and 1 - skew.
    unit: Floats  # The errors are this multiple of the table's.

    @classmethod
    def unskewed(cls, lines: Floats, shape: Integers, unit: float = 1.0) -> "Tables":
        ones = np.ones(shape.shape[-1])
        return cls(lines, shape.astype(np.intc, copy=False), 0 * ones, unit * ones)


def tabulate(cdf: Floats) -> Floats:
    """The intercept and the slope in each cell, from the values at the `EDGES`."""
    slopes = np.diff(cdf) / np.diff(EDGES)
    slopes[..., [0, -1]] = 0  # These cells reach to infinity.
    lines = np.stack([cdf[..., :-1] - slopes * EDGES[:-1], slopes], axis=-1)
    return np.ascontiguousarray(lines, dtype=np.float32)


def dither(n_draws: int) -> Floats:
    """Offsets from 0 to 1. Added before shapes are rounded down, they leave no bias."""
    return (np.arange(n_draws) * (np.sqrt(5) - 1) / 2 + 0.5) % 1
