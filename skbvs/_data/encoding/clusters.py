"""Features whose labels name clusters of rows, each with an intercept of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skbvs._data.encoding.frames import Factor, Label, factor_of_numbers, label_key
from skbvs._data.names import listing
from skbvs._typing import Floats, Integers, Mask

_EXACT = 2.0**53  # Beyond this, neighbouring whole numbers are one float.


class Clusters(NamedTuple):
    """The clusters of all the features are numbered in one run, by their codes."""

    features: Integers
    labels: list[list[Label | None]]  # None is a training row that had no label
    # Of their intercepts, once they are fitted.
    means: Floats
    draws: Floats  # in single precision, and to be multiplied by `unit`
    unit: float = 1.0

    def codes(self, values: Floats, factors: dict[int, Factor]) -> Integers:
        """A column for each feature, with -1 for a new or a missing label."""
        codes = np.empty((len(values), len(self.features)), dtype=np.intp)
        for k, feature in enumerate(self.features):
            factor = factors.get(feature) or factor_of_numbers(values[:, feature])
            codes[:, k] = self.codes_of(k, factor)
        return codes

    def codes_of(self, k: int, factor: Factor) -> Integers:
        """For the rows of the k-th of the features."""
        first = sum(map(len, self.labels[:k]))
        known = {
            label_key(label): code
            for code, label in enumerate(self.labels[k], first)
            if label is not None
        }
        codes = [known.get(label_key(label), -1) for label in factor.labels]
        return np.array([*codes, -1])[factor.codes]

    def fitted(self, codes: Integers) -> Floats:
        """The sum of each row's mean intercepts. A new cluster adds nothing."""
        return np.append(self.means, 0)[codes].sum(axis=1)

    def drawn(self, codes: Integers, unknown: Floats) -> Floats:
        """That sum in each of the `draws`. `unknown` has a column for each feature."""
        total = np.zeros((len(codes), len(self.draws)))
        for column, new in zip(codes.T, unknown.T, strict=True):
            own = self.draws[:, column].T.astype(float) * self.unit
            total += np.where(column[:, None] < 0, new, own)
        return total


def no_clusters() -> Clusters:
    return Clusters(np.empty(0, dtype=np.intp), [], np.empty(0), np.empty((0, 0)))


def learn_clusters(
    features: Integers,
    values: Floats,
    factors: dict[int, Factor],
    counted: Mask,
    names: NDArray[np.object_],
) -> tuple[Clusters, Integers]:
    """And the rows' codes. A `counted` row with no label is a cluster to itself."""
    codes = np.full((len(values), len(features)), -1)
    labels: list[list[Label | None]] = []
    for k, feature in enumerate(features):
        if feature not in factors and (np.abs(values[:, feature]) > _EXACT).any():
            raise ValueError(
                f"The cluster labels in column {listing([names[feature]])} are numbers "
                "too large to tell apart. Convert them to text, with .astype(str)."
            )
        factor = factors.get(feature) or factor_of_numbers(values[:, feature])
        own = factor.codes[counted].astype(np.intp)
        own[own < 0] = len(factor.labels) + np.arange(np.sum(own < 0))
        used, own = np.unique(own, return_inverse=True)
        codes[counted, k] = sum(map(len, labels)) + own
        known = len(factor.labels)
        labels.append([factor.labels[j] if j < known else None for j in used])
    return no_clusters()._replace(features=features, labels=labels), codes


def order_ties(keys: Sequence[Floats], clusters: Integers, weights: Floats) -> Integers:
    """An order for sorted rows, in which the names of the clusters break no tie.

    Rows with equal `keys` go by a sum that depends only on what their clusters hold.
    """
    changes = [key[1:] != key[:-1] for key in keys]
    ties = np.append(0, np.cumsum(np.column_stack(changes).any(axis=1)))
    marks = np.random.default_rng(0).random(ties[-1] + 1)[ties] * weights
    sums = [np.bincount(codes, marks)[codes] for codes in clusters.T]
    return np.lexsort([*sums, ties])
