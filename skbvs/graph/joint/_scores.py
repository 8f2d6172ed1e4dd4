"""Normal scores, which for a tied or a missing cell are known only to an interval."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from skbvs._typing import Floats, Mask
from skbvs.graph._margins import mean_between

_NARROW = 0.1  # The middle of such an interval is off by under 0.1% of the variance.
# Liu, Lafferty and Wasserman (2009) winsorise at 1/4. benchmarks/graph/constants.py
# shows what twice that gains against outlying cells, and what it costs.
_TAIL = 0.5
_MOST_HIDDEN_FOR_WEIGHTS = 0.5
_MOST_ALIKE_FOR_WEIGHTS = 0.8
_WORST_HIDDEN = 0.7  # Beyond it, a column has too few known cells to slow the others.
_CORRELATION = -0.5  # See benchmarks/graph/constants.py.


class Cells(NamedTuple):
    """The latent cells. Those of column j run from `starts[j]` to `starts[j + 1]`."""

    starts: NDArray[np.intp]
    rows: NDArray[np.intp]
    low: Floats
    high: Floats
    columns: NDArray[np.intp]

    @property
    def places(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return self.columns, self.rows

    @property
    def missing(self) -> Mask:
        return np.isinf(self.low) & np.isinf(self.high)


class ScoreTable(NamedTuple):
    """What the chains share."""

    scores: Floats  # a row for each node, with the latent cells at their means
    cells: Cells
    hidden: Floats  # the share of each column's variance that is in its latent cells
    commonest: float  # the greatest share of any level that is not latent
    has_ties: Mask  # whether a column has a latent cell that is not missing

    @property
    def is_weighted(self) -> bool:
        """Mostly latent rows cannot show their size, and their weights would wander.

        If most rows share a known level, the others would be taken for outliers.
        """
        mostly_known = self.hidden.mean() < _MOST_HIDDEN_FOR_WEIGHTS
        return bool(mostly_known and self.commonest < _MOST_ALIKE_FOR_WEIGHTS)

    @property
    def bound(self) -> float:
        """Where the known scores are winsorised."""
        return float(-special.ndtri(_tail(self.scores.shape[1])))

    @property
    def correlation(self) -> float:
        """That of a missing cell's new error with its last, so that they partly cancel.

        This is the over-relaxation of Adler (1981). Columns with ties have none.
        """
        return _CORRELATION

    @property
    def work(self) -> float:
        """The cost of drawing what is latent, and of forming the products again."""
        per_cell = 6 + len(self.scores) / 16
        return 4e3 + self.scores.size * per_cell + 50 * len(self.cells.rows)

    @property
    def slowness(self) -> float:
        """About how many draws of the latent cells are worth an independent one.

        That is the inverse of the share of the information that is observed. For a pair
        that share is about the product of its columns' shares, and it counts twice, as
        the cells also hold the pair in or out of the graph. Over-relaxation lengthens
        each step by 1 - `correlation`.
        """
        worst = min(self.hidden.max(initial=0), _WORST_HIDDEN)
        usual = min(self.hidden.mean(), _WORST_HIDDEN)
        step = 1 if self.has_ties.any() else 1 - self.correlation
        return max(float((1 - worst) * (1 - usual)) ** -2 / step, 1)

    def tied(self) -> Mask:
        """Whether each cell is latent and not missing."""
        mask = np.zeros(self.scores.shape, dtype=bool)
        mask[self.cells.places] = ~self.cells.missing
        return mask

    def completed(self, cells: Floats) -> Floats:
        scores = self.scores.copy()
        scores.ravel()[self.cells.columns * scores.shape[1] + self.cells.rows] = cells
        return scores


class Ranks(NamedTuple):
    """A row for each column: the shares of its values below a cell, and up to it."""

    below: Floats
    up_to: Floats
    shared: NDArray[np.bool_]  # whether the cell is tied or missing

    def take(self, columns: NDArray[np.intp]) -> "Ranks":
        return Ranks(self.below[columns], self.up_to[columns], self.shared[columns])

    def information(self) -> Floats:
        """About minus the log of the chance that a column is in its order."""
        return -np.log(self.up_to - self.below).sum(axis=1)

    def scores(self) -> Floats:
        """Those of the middles of the ranks, winsorised less as the rows grow."""
        tail = _tail(self.below.shape[1])
        return special.ndtri(np.clip((self.below + self.up_to) / 2, tail, 1 - tail))

    def table(self, direct: Mask | None = None) -> ScoreTable:
        """The tied cells of the `direct` columns are known, and equal their means."""
        scores = self.scores()
        columns, rows = np.nonzero(self.shared)
        low, high = (special.ndtri(end[columns, rows]) for end in self[:2])
        wide = high - low > _NARROW
        columns, rows, low, high = columns[wide], rows[wide], low[wide], high[wide]
        scores[columns, rows] = mean_between(low, high)
        commonest = 0.0
        if direct is not None and direct.any():
            kept = ~direct[columns] | (np.isinf(low) & np.isinf(high))
            commonest = np.max(
                special.ndtr(high[~kept]) - special.ndtr(low[~kept]), initial=0
            )
            columns, rows, low, high = columns[kept], rows[kept], low[kept], high[kept]
        # By Stein's identity, the mean square in an interval follows from its ends.
        ends = np.clip([low, high], -40, 40)
        drop = np.subtract(*(ends * np.exp(-(ends**2) / 2))) / np.sqrt(2 * np.pi)
        masses = (self.up_to - self.below)[columns, rows]
        variances = 1 + drop / masses - scores[columns, rows] ** 2
        starts = np.searchsorted(columns, np.arange(len(scores) + 1))
        hidden = np.bincount(columns, variances, len(scores)) / scores.shape[1]
        cells = Cells(starts, np.ascontiguousarray(rows), low, high, columns)
        has_ties = np.bincount(columns, ~cells.missing, len(scores)) > 0
        return ScoreTable(scores, cells, hidden, commonest, has_ties)


def _tail(n_rows: int) -> float:
    return _TAIL / (n_rows**0.25 * np.sqrt(np.pi * np.log(n_rows)))


def rank(columns: Floats) -> Ranks:
    """`columns` has a row for each column of the data, and none is all NaN."""
    order = np.argsort(np.fmin(columns, np.inf))  # NaN would make the sort slow.
    order += np.arange(0, columns.size, columns.shape[1])[:, None]
    ordered, places = columns.take(order), np.arange(columns.shape[1])
    borders = np.ones((len(columns), len(places) + 1), dtype=bool)
    borders[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(places * borders[:, :-1], axis=1)
    stop = np.where(borders[:, 1:], places + 1, len(places))
    stop = np.minimum.accumulate(stop[:, ::-1], axis=1)[:, ::-1]

    missing = np.isnan(ordered)
    counts = np.sum(~missing, axis=1, keepdims=True)
    parts: tuple[NDArray, ...] = (
        np.where(missing, 0, first / counts),
        np.where(missing, 1, stop / counts),
        missing | (stop - first > 1),
    )
    back = np.empty(order.size, dtype=np.intp)
    back[order.ravel()] = np.arange(order.size)
    return Ranks(*(part.take(back).reshape(order.shape) for part in parts))
