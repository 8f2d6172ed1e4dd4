"""Run Markov chains until their Monte Carlo error is small, in bounded memory."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from skbvs._kernels.arrays import evenly_spaced
from skbvs._typing import Floats, Integers

Draws = dict[str, Any]  # arrays with a row for each draw; "coef" is `SparseRows` or CSR

N_KEPT_DRAWS = 4000
_MIN_BATCHES = 5
_DRAWS_PER_BATCH = 512


class SparseRows(NamedTuple):
    """The parts of a CSR array, which would take as long to make as several sweeps."""

    data: Floats
    indices: Integers
    indptr: Integers
    shape: tuple[int, int]


def sparse_rows(
    values: Floats, columns: Integers, sizes: Floats | Integers, n_columns: int
) -> SparseRows:
    """From a kernel's flat record of the slopes of its draws."""
    starts = np.zeros(len(sizes) + 1, dtype=np.intc)
    starts[1:] = sizes.cumsum()
    return SparseRows(values, columns, starts, (len(sizes), n_columns))


def join_draws(parts: list[Draws], most: int) -> Draws:
    """Concatenate draws, and thin them evenly."""
    if not parts[0]:
        return {}
    kept = np.zeros(sum(len(part["intercept"]) for part in parts), dtype=bool)
    kept[evenly_spaced(len(kept), most)] = True
    joined = {}
    for name in parts[0]:
        values = [part[name] for part in parts]
        if name == "coef":
            joined[name] = _join_rows(values, kept)
        else:
            joined[name] = np.concatenate(values)[kept]
    return joined


def _join_rows(parts: list[SparseRows], kept: NDArray[np.bool_]) -> sparse.csr_array:
    sizes = np.concatenate([part.indptr[1:] - part.indptr[:-1] for part in parts])
    entries = np.repeat(kept, sizes)
    rows = sparse_rows(
        np.concatenate([part.data for part in parts])[entries],
        np.concatenate([part.indices for part in parts])[entries],
        sizes[kept],
        parts[0].shape[1],
    )
    return sparse.csr_array(rows[:3], shape=rows.shape)


def widening(freedom: int) -> float:
    """For a standard error that is itself estimated, with those degrees of freedom.

    By Student's distribution, three such errors then cover as often as three exact ones
    would.
    """
    return float(special.stdtrit(freedom, special.ndtr(3))) / 3


@dataclass
class _Batch:
    n_sweeps: int
    sums: Floats  # a row for each chain
    draws: list[Draws]


class Batches:
    """Sums of probabilities over consecutive stretches of several chains.

    Neighbours merge when there are too many, so the batches lengthen with the run.
    The first is warm-up, and so a tenth to a fifth of the run is always left out.
    They start with `length` sweeps, unless `max_sweeps` is too few for that. Rounds are
    short at first, while proposals adapt: the first has `first_round` sweeps, and each
    later one multiplies the length of the run by at most `growth`.
    """

    def __init__(
        self,
        n_chains: int,
        max_sweeps: float,
        length: int,
        first_round: int = 4,
        growth: int = 4,
    ) -> None:
        self.n_sweeps = 0
        self._first_round, self._growth = first_round, growth
        self._n_chains = n_chains
        self._max_sweeps = int(min(max_sweeps, sys.maxsize))
        self._length = int(np.clip(self._max_sweeps // _MIN_BATCHES, 1, length))
        self._first_length = self._length
        self._batches: list[_Batch] = []
        self.chain_means: Floats = np.empty((n_chains, 0))

    @property
    def exhausted(self) -> bool:
        return self.n_sweeps >= self._max_sweeps

    @property
    def is_ready(self) -> bool:
        """Whether there are enough batches to judge the error by."""
        return len(self._batches) >= _MIN_BATCHES

    @property
    def sweeps_to_be_ready(self) -> int:
        return _MIN_BATCHES * self._length

    def next_round(self, goal: float) -> list[tuple[int, int]]:
        """The runs that bring each chain to `goal` sweeps, or some way towards it.

        Each run lies within one batch. It is a number of sweeps, and how many of them
        go to a draw.
        """
        goal = min(max(goal, self.n_sweeps + 1), self._max_sweeps)
        while 2 * _MIN_BATCHES * self._length < goal and self._can_lengthen():
            self._lengthen()
        length = self._length
        stop = min(
            math.ceil(goal / length) * length,
            2 * _MIN_BATCHES * length,
            max(self._growth * self.n_sweeps, self._first_round),
            self._max_sweeps,
        )
        first_end = (self.n_sweeps // length + 1) * length
        ends = [self.n_sweeps, *range(first_end, stop, length), stop]
        thinning = min(max(length * self._n_chains // _DRAWS_PER_BATCH, 1), length)
        return [(end - start, thinning) for start, end in pairwise(ends)]

    def _can_lengthen(self) -> bool:
        """Not after the first sweeps, which say little of how many more are due."""
        if self.n_sweeps < 2 * self._first_length:
            return False
        return len(self._batches) == 1 or self.n_sweeps % (2 * self._length) == 0

    def _lengthen(self) -> None:
        if len(self._batches) > 1:
            self._merge_pairs()
        else:
            self._length *= 2

    def add_round(
        self,
        runs: list[tuple[int, int]],
        chains: Sequence[Sequence[tuple[Floats, Draws]]],
    ) -> None:
        """Take each chain's sums and draws, from each of the runs."""
        for (n_sweeps, _), *records in zip(runs, *chains, strict=True):
            sums = np.array([record[0] for record in records])
            draws = [record[1] for record in records]
            if self.n_sweeps % self._length:
                self._batches[-1].n_sweeps += n_sweeps
                self._batches[-1].sums += sums
                self._batches[-1].draws += draws
            else:
                self._batches.append(_Batch(n_sweeps, sums, draws))
            self.n_sweeps += n_sweeps
        kept = self._kept()
        total = np.zeros_like(kept[0].sums)
        for batch in kept:
            total += batch.sums
        total /= sum(batch.n_sweeps for batch in kept)
        self.chain_means = total.clip(0, 1, out=total)

    def means(self) -> Floats:
        return self.chain_means.mean(axis=0)

    def std_errors(self) -> Floats:
        if not self.is_ready:
            return np.full(self.chain_means.shape[1], 0.5)
        kept, chains = self._kept(), self.chain_means
        means, freedom = chains.mean(axis=0), len(kept) * len(chains) - 1
        variance, gaps = np.zeros_like(means), np.empty_like(chains)
        for batch in kept:
            np.subtract(batch.sums, batch.n_sweeps * means, out=gaps)
            variance += np.einsum("ij,ij->j", gaps, gaps) / batch.n_sweeps
        variance /= freedom * sum(batch.n_sweeps for batch in kept)
        if len(chains) > 1:
            variance = self._chain_variance(variance, chains.var(axis=0, ddof=1))
        return np.sqrt(variance / len(chains)) * widening(freedom)

    def _chain_variance(self, from_batches: Floats, between: Floats) -> Floats:
        """From the batches, unless whole chains disagree by more than they explain.

        So few chains give a variance that is off by its own size by chance.
        """
        return np.maximum(from_batches, between - from_batches)

    def draws(self, most: int) -> Draws:
        return join_draws([part for b in self._kept() for part in b.draws], most)

    def _kept(self) -> list[_Batch]:
        return self._batches[1:] or self._batches

    def _merge_pairs(self) -> None:
        self._batches = [
            _Batch(
                first.n_sweeps + second.n_sweeps,
                first.sums + second.sums,
                [join_draws(first.draws + second.draws, _DRAWS_PER_BATCH)],
            )
            for first, second in zip(
                self._batches[::2], self._batches[1::2], strict=True
            )
        ]
        self._length *= 2
