"""Margins for columns whose cells are missing by the values of other columns.

The known cells of such a column are not a fair sample of it, so their ranks among
themselves give the wrong scores. They are ranked among the filled cells too.
"""

import numpy as np
from scipy import special

from skbvs._typing import Floats, Mask
from skbvs.graph.joint._scores import Ranks, ScoreTable

_LEVEL = 0.01  # of the test that no column's filled cells differ from its known ones


class FilledCells:
    """Draws of the scores of the missing cells."""

    def __init__(self, table: ScoreTable) -> None:
        self._missing = table.cells.missing
        self._n_nodes, self._n_rows = table.scores.shape
        self._columns = table.cells.columns[self._missing]
        self._draws: list[Floats] = []

    def add(self, cells: Floats) -> None:
        self._draws.append(cells[self._missing].astype(np.float32))

    def biased(self) -> Mask:
        """The columns whose filled cells have a mean or a variance beyond chance."""
        if not (self._draws and len(self._columns)):
            return np.zeros(self._n_nodes, dtype=bool)
        counts = np.bincount(self._columns, minlength=self._n_nodes).clip(1)
        draws = np.array(self._draws)
        mean, square = (
            np.bincount(self._columns, terms.mean(axis=0), self._n_nodes)
            for terms in (draws, (draws**2 - 1) / np.sqrt(2))
        )
        errors = np.sqrt(counts / (1 - counts / self._n_rows))
        bound = -special.ndtri(_LEVEL / 4 / self._n_nodes) * errors
        return (np.abs(mean) > bound) | (np.abs(square) > bound)

    def rank_among_all(self, known: Ranks, current: Ranks, columns: Mask) -> Ranks:
        """`known` ranks the known cells alone; the draws were made under `current`."""
        if not columns.any():
            return current
        below, up_to, draws = known.below.copy(), known.up_to.copy(), self._draws
        for j in np.flatnonzero(columns):
            cells = slice(*np.searchsorted(self._columns, [j, j + 1]))
            filled = np.sort([draw[cells] for draw in draws], axis=None)
            share = len(filled) / len(draws) / self._n_rows
            # A cell without ties is a point, and so has no filled cell within it.
            middle = (current.below[j] + current.up_to[j]) / 2
            for new, old in ((below, current.below), (up_to, current.up_to)):
                scores = special.ndtri(np.where(known.shared[j], old[j], middle))
                new[j] += share * (filled.searchsorted(scores) / len(filled) - new[j])
        return Ranks(below, up_to, known.shared)
