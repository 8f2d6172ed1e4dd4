"""The columns of curves and interactions, which are made from the encoder's.

They are many, so they are made a block of rows at a time. They are not in `coef_`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skbvs._data.encoding.basis import FeatureBasis, Filled
from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats, Integers, Mask

BLOCK = 8192  # rows


class Margin(NamedTuple):
    """One feature's side of its interactions: a constant, and some functions of it."""

    basis: FeatureBasis
    bound: float  # at which they are clipped

    def evaluate(self, rows: Filled) -> Floats:
        values = self.basis.evaluate(rows).clip(-self.bound, self.bound)
        return np.column_stack([np.ones(len(values)), values])


class Pair(NamedTuple):
    first: int
    second: int
    coef: Floats  # a row for each of the `products` of their margins


class Expansion(NamedTuple):
    """Its terms are the curves and then the pairs."""

    curves: list[FeatureBasis]
    pairs: list[Pair]
    margins: dict[int, Margin]  # by feature
    reach: Floats | None = None  # the ends of each column, beyond which it is flat

    @property
    def widths(self) -> Integers:
        return np.array([t.coef.shape[1] for t in self._terms], dtype=int)

    @property
    def features(self) -> Integers:
        """The two of each term. Those of a curve are the same."""
        curves = [(curve.feature,) * 2 for curve in self.curves]
        return np.array([*curves, *(p[:2] for p in self.pairs)], int).reshape(-1, 2)

    @property
    def _terms(self) -> list[FeatureBasis | Pair]:
        return [*self.curves, *self.pairs]

    def only(self, terms: Mask) -> "Expansion":
        curves = [t for t, kept in zip(self.curves, terms, strict=False) if kept]
        pairs = [self.pairs[k] for k in np.flatnonzero(terms[len(self.curves) :])]
        margins = {j: self.margins[j] for pair in pairs for j in pair[:2]}
        return Expansion(curves, pairs, margins, self.reach)

    def clip(self, X: Floats) -> Floats:
        return X if self.reach is None else X.clip(*self.reach)

    def fill(self, rows: Filled, out: Floats) -> Floats:
        """`out` has a row for each column."""
        ends = np.cumsum(self.widths)
        for block in blocks(len(rows.X), BLOCK):
            for end, values in zip(ends, self._values(rows.take(block)), strict=True):
                out[end - values.shape[1] : end, block] = values.T
        return out

    def columns(self, rows: Filled) -> Floats:
        return self.fill(rows, np.empty((self.widths.sum(), len(rows.X)))).T

    def in_blocks(self, rows: Filled, size: int) -> Iterator[tuple[slice, Floats]]:
        for block in blocks(len(rows.X), BLOCK):
            columns = self.columns(rows.take(block))
            for part in blocks(len(columns), size):
                yield (
                    slice(block.start + part.start, block.start + part.stop),
                    columns[part],
                )

    def combine(self, rows: Filled, coef: Floats) -> Floats:
        """``columns(rows) @ coef``, without the columns."""
        parts = iter(np.split(coef[:, None], np.cumsum(self.widths)))
        single = self._replace(
            curves=[
                term._replace(coef=term.coef @ next(parts)) for term in self.curves
            ],
            pairs=[term._replace(coef=term.coef @ next(parts)) for term in self.pairs],
        )
        total = np.zeros(len(rows.X))
        for block in blocks(len(total), BLOCK):
            for values in single._values(rows.take(block)):
                total[block] += values[:, 0]
        return total

    def _values(self, rows: Filled) -> Iterator[Floats]:
        for curve in self.curves:
            yield curve.evaluate(rows)
        margins = {j: margin.evaluate(rows) for j, margin in self.margins.items()}
        for first, second, coef in self.pairs:
            yield products(margins[first], margins[second]) @ coef


def products(first: Floats, second: Floats) -> Floats:
    """Of each column of the one with each of the other."""
    return np.einsum("ij,ik->jki", first, second, order="C").reshape(-1, len(first)).T


def no_expansion() -> Expansion:
    return Expansion([], [], {})
