"""Solve one linear system for each draw, cut down to the columns of its model.

`present` has a row for each draw, which marks those columns.
"""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from skbvs._typing import Floats, Integers, Mask

_MAX_WORK = 2.5e8  # the sum of the cubed sizes of the models to invert


def _models(present: Mask) -> tuple[Integers, Integers, Integers]:
    """For each distinct row its size and its count, and for each row which it is."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, labels, counts = np.unique(keys, True, True, True)
    return present[first].sum(axis=1), counts, labels


def affordable(present: Mask) -> int:
    """How many of the leading columns give models that can all be inverted."""

    def too_many(n_columns: int) -> bool:
        return bool(np.sum(_models(present[:, :n_columns])[0] ** 3.0) > _MAX_WORK)

    if np.sum(present.sum(axis=1) ** 3.0) <= _MAX_WORK:
        return present.shape[1]
    return bisect_left(range(1, present.shape[1] + 1), True, key=too_many)


def _batches(present: Mask) -> Iterator[tuple[Integers, Integers]]:
    """The draws and the columns of models that are similar in size and in count."""
    sizes, counts, labels = _models(present)
    kinds = (sizes * (len(present) + 1) + counts)[labels]
    order = np.lexsort((labels, kinds))
    for draws in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        draws = draws.reshape(-1, counts[labels[draws[0]]])
        yield draws, np.nonzero(present[draws[:, 0]])[1].reshape(len(draws), -1)


def solve_in_models(
    H: Floats, present: Mask, g: Floats, mean: Floats | float = 0.0
) -> Floats:
    """H^-1 (g - c) in each draw's model, with the one c that gives that `mean`.

    Centring the result instead would upset slopes that must cancel each other.
    """
    total, parts = np.zeros(H.shape), []
    for draws, columns in _batches(present):
        block = columns[:, :, None] * len(H) + columns[:, None]
        inverses = np.linalg.inv(H.take(block))
        np.add.at(total.ravel(), block.ravel(), draws.shape[1] * inverses.ravel())
        parts.append((draws[:, :, None] * len(H) + columns[:, None], inverses))

    def solve(g: Floats) -> Floats:
        moves = np.zeros(g.size)
        for entries, inverses in parts:
            moves[entries] = g.ravel()[entries] @ inverses
        return moves.reshape(g.shape)

    total[np.diag_indices_from(H)] += ~present.any(axis=0)
    moves = solve(g - np.linalg.solve(total, (solve(g) - mean).sum(axis=0)))
    rounding = (moves - mean).sum(axis=0)
    return moves - present * rounding / np.maximum(present.sum(axis=0), 1)
