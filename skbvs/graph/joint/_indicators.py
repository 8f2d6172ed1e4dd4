"""Combine a pair's three indicators: a shift, and a spread in either direction.

They are independent, and an edge is absent if all three are.
"""

from typing import NamedTuple

import numpy as np

from skbvs._typing import Floats, Integers, Mask
from skbvs.graph.joint._pairs import Pairs


class Estimates(NamedTuple):
    probabilities: Floats
    std_errors: Floats


class Indicators:
    """`ends` lists every pair that has an indicator, beginning with the shifts'."""

    def __init__(self, shifted: Pairs, shifts: Estimates, directed: Integers) -> None:
        places = shifted.find(directed)
        others = np.sort(directed[places < 0])
        if len(others):
            others, labels = np.unique(others, axis=0, return_inverse=True)
            places[places < 0] = len(shifted.ends) + labels.ravel()
        self.ends = np.vstack([shifted.ends, others])
        self._shifts = shifts
        is_reversed = directed[:, 0] > directed[:, 1]
        self._places = places + len(self.ends) * (1 + is_reversed)

    def edges(self, spreads: Estimates) -> Estimates:
        absent = 1 - self._probabilities(spreads)
        variances = self.variances(spreads).sum(axis=0)
        return Estimates(1 - absent.prod(axis=0), np.sqrt(variances))

    def variances(self, spreads: Estimates) -> Floats:
        """Return each indicator's part of an edge's, by the delta method."""
        absent = 1 - self._probabilities(spreads)
        errors = self._table(self._shifts.std_errors, spreads.std_errors)
        return (absent[[1, 2, 0]] * absent[[2, 0, 1]] * errors) ** 2

    def signed(self, spreads: Estimates) -> Mask:
        """Mark the edges that are probably shifts, or more probably than spreads."""
        shift, *spread = self._probabilities(spreads)
        return shift > np.minimum(1 - (1 - spread[0]) * (1 - spread[1]), 0.5)

    def _probabilities(self, spreads: Estimates) -> Floats:
        return self._table(self._shifts.probabilities, spreads.probabilities)

    def _table(self, of_shifts: Floats, of_spreads: Floats) -> Floats:
        """Return a row for the shifts, and one for each direction of the spreads."""
        table = np.zeros(3 * len(self.ends))
        table[: len(of_shifts)], table[self._places] = of_shifts, of_spreads
        return table.reshape(3, -1)
