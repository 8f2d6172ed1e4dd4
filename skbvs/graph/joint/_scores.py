"""Normal scores, which for a tied or a missing cell are known only to an interval."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from skbvs._typing import Floats
from skbvs.graph._margins import mean_between

_NARROW = 0.1  # The middle of such an interval is off by under 0.1% of the variance.
# Liu, Lafferty and Wasserman (2009) winsorise at 1/4. benchmarks/graph/constants.py
# shows what twice that gains against outlying cells, and what it costs.
_TAIL = 0.5


class Cells(NamedTuple):
    """The latent cells. Those of column j run from `starts[j]` to `starts[j + 1]`."""

    starts: NDArray[np.intp]
    rows: NDArray[np.intp]
    low: Floats
    high: Floats

    def tied(self, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        """A mask, of that shape, of the latent cells that are tied and not missing."""
        mask = np.zeros(shape, dtype=bool)
        columns = np.repeat(np.arange(len(mask)), np.diff(self.starts))
        mask[columns, self.rows] = np.isfinite(self.low) | np.isfinite(self.high)
        return mask


class ScoreTable(NamedTuple):
    """What the chains share."""

    scores: Floats  # a row for each node, with the latent cells at their means
    cells: Cells
    latent_share: (
        float  # the part of the scores' variance that ties and missing values hide
    )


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

    def table(self) -> ScoreTable:
        """Known scores are winsorised, the less the more rows there are."""
        n_rows = self.below.shape[1]
        tail = _TAIL / (n_rows**0.25 * np.sqrt(np.pi * np.log(n_rows)))
        scores = special.ndtri(np.clip((self.below + self.up_to) / 2, tail, 1 - tail))
        columns, rows = np.nonzero(self.shared)
        low, high = (special.ndtri(end[columns, rows]) for end in self[:2])
        wide = high - low > _NARROW
        columns, rows, low, high = columns[wide], rows[wide], low[wide], high[wide]
        scores[columns, rows] = means = mean_between(low, high)
        # By Stein's identity, the mean square in an interval follows from its ends.
        ends = np.clip([low, high], -40, 40)
        drop = np.subtract(*(ends * stats.norm.pdf(ends)))
        variances = 1 + drop / (special.ndtr(high) - special.ndtr(low)) - means**2
        starts = np.searchsorted(columns, np.arange(len(scores) + 1))
        cells = Cells(starts, rows, low, high)
        return ScoreTable(scores, cells, variances.sum() / max(scores.size, 1))


def rank(columns: Floats) -> Ranks:
    """`columns` has a row for each column of the data, and none is all NaN."""
    order = np.argsort(columns, axis=1)  # NaN comes last.
    ordered = np.take_along_axis(columns, order, axis=1)
    places = np.arange(columns.shape[1])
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
    back = np.empty_like(order)
    np.put_along_axis(back, order, places, axis=1)
    return Ranks(*(np.take_along_axis(part, back, axis=1) for part in parts))
