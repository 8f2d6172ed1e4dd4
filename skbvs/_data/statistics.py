"""Means, order statistics and counts of rows that have frequency weights."""

import numpy as np
from numpy.typing import ArrayLike

from skbvs._typing import Floats, Integers


def count_samples(values: Floats, weights: Floats | None) -> float:
    """Along the last axis. Here and below, None gives every row a weight of 1."""
    return float(values.shape[-1] if weights is None else weights.sum())


def weighted_mean(values: Floats, weights: Floats | None) -> Floats:
    """Along the last axis, in the precision of `values`, and without a copy of them."""
    if weights is None:
        return values.mean(axis=-1)
    sums = np.einsum("...i,i->...", values, weights)
    return (sums / weights.sum()).astype(values.dtype)


def order_statistics(
    values: Floats, weights: Floats | None, ranks: ArrayLike
) -> Floats:
    """What ``np.sort(values)[..., ranks]`` would be if the rows were repeated.

    With weights, which must be positive, a rank between two rows is interpolated.
    """
    if weights is None:
        return np.sort(values)[..., np.asarray(ranks, dtype=np.intp)]
    if values.ndim == 1 and (weights == 1).all():
        places = np.asarray(ranks, dtype=float)
        return np.asarray(np.interp(places, np.arange(len(values)), np.sort(values)))

    def of_one(line: Floats) -> Floats:
        order = np.argsort(line)
        ordered = weights[order]
        # A row holds every rank from the middle of its first copy to that of its last.
        ends, inset = np.cumsum(ordered), np.minimum(ordered, 1) / 2
        knots = np.column_stack([ends - ordered + inset, ends - inset]).ravel()
        np.maximum.accumulate(knots, out=knots)  # Rounding must not reverse two knots.
        return np.interp(np.add(ranks, 0.5), knots, np.repeat(line[order], 2))

    found = [of_one(line) for line in values.reshape(-1, len(weights))]
    return np.reshape(found, values.shape[:-1] + np.shape(ranks))


def tally(values: Floats, weights: Floats | None = None) -> tuple[Floats, Integers]:
    """The weight of each distinct value, in their order, and which each row has."""
    ordered = np.sort(values)
    rises = ordered[1:] > ordered[:-1]
    if np.count_nonzero(rises) < 16:  # as in a factor, and much quicker than argsort
        labels = np.searchsorted(ordered[:-1][rises], values)
    else:
        labels = np.empty(len(values), dtype=np.intp)
        labels[np.argsort(values)] = np.append(0, np.cumsum(rises))
    return np.bincount(labels, weights).astype(float), labels


def weighted_median(values: Floats, weights: Floats) -> float:
    return float(order_statistics(values, weights, (weights.sum() - 1) / 2))
