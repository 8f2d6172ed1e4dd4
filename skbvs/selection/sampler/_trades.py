"""Choose the pairs of correlated columns that a chain tries to trade."""

import numpy as np

from skbvs._data.columns import products_with
from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats, Integers
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace

_N_PAIRS, _MAX_PRODUCTS = 1024, 2**22


class Trades:
    """A birth seldom draws a large slope, or the wide prior that it needs.

    So a large effect moves to a correlated column only by a trade, which hands those
    over. Columns are tried in proportion to their slopes, each with its nearest few.
    """

    def __init__(self, problem: Problem, space: ModelSpace) -> None:
        self._X, self._tuning = problem.X, problem.tuning
        self._groups = np.flatnonzero((space.group_sizes == 1) & (space.kinds == 0))
        self._columns = space.members[space.starts[self._groups]]
        self._norms = np.sqrt(problem.squared_norms[self._columns])
        self._slopes = np.zeros(len(problem.X))
        # Places in `_groups`, or -1; and whether they have been looked for.
        self._neighbors = np.full((len(self._groups), self._tuning.trade_neighbors), -1)
        self._searched = np.zeros(len(self._groups), dtype=bool)

    def observe(self, columns: Integers, slopes: Floats) -> None:
        if len(self._groups):
            self._slopes += np.bincount(columns, np.abs(slopes), len(self._slopes))

    def pairs(
        self, inclusion: Floats, generator: np.random.Generator
    ) -> tuple[Integers, int]:
        """Pairs of groups, and how many a sweep should try."""
        inclusion, slopes = inclusion[self._groups], self._slopes[self._columns]
        new = np.flatnonzero((inclusion > 0.05) & (slopes > 0) & ~self._searched)
        for block in blocks(len(new), _MAX_PRODUCTS // max(len(self._X), 1) + 1):
            self._search(new[block])
        places, ranks = np.nonzero(self._neighbors >= 0)
        if not len(places):
            return np.empty((0, 2), dtype=np.intc), 0
        weights = slopes[places]
        picks = generator.choice(len(places), _N_PAIRS, p=weights / weights.sum())
        pairs = np.c_[places, self._neighbors[places, ranks]][picks]
        n_members = inclusion[np.unique(places)].sum()
        n_trades = int(np.ceil(self._tuning.trades_per_member * n_members))
        return self._groups[pairs].astype(np.intc), n_trades

    def _search(self, places: Integers) -> None:
        self._searched[places] = True
        products = products_with(self._X, self._columns[places])[self._columns].T
        similarity = np.abs(products) / np.outer(self._norms[places], self._norms)
        rows = np.arange(len(places))
        similarity[rows, places] = 0
        for rank in range(self._tuning.trade_neighbors):
            nearest = similarity.argmax(axis=1)
            close = similarity[rows, nearest] > self._tuning.trade_correlation
            if not close.any():
                break
            self._neighbors[places[close], rank] = nearest[close]
            similarity[rows, nearest] = 0
