"""Read the parameters that concern the user's features, one by one or in groups."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special, stats

from skbvs._data.names import listing, positions
from skbvs._typing import Floats, Integers


class SizePrior(NamedTuple):
    """Each group is in with one probability, which is uniform.

    The default models cap it, at half the groups and `spare_groups` more. Their slabs
    allow small slopes, and with no cap a column could be selected on no evidence of its
    own, just because most others are.

    Where nothing else tells many effects in few rows from noise, a model with k of p
    groups is also made less probable by the factor p^(`complexity` k / n).
    """

    spare_groups: float = np.inf
    complexity: float = 0.0

    def logs(self, n_groups: int, n_samples: float) -> Floats:
        """For one model of each size, up to a constant."""
        counts = np.arange(n_groups + 1)
        logs = special.betaln(1 + counts, 1 + counts[::-1])
        logs -= self.complexity * counts * np.log(max(n_groups, 1)) / n_samples
        if n_groups <= 2 * self.spare_groups:
            return logs
        # Below the cap, Beta(1 + k, 1 + p - k) has P(Binomial(p + 1, cap) > k).
        cap = 0.5 + self.spare_groups / n_groups
        terms = stats.binom.logpmf(1 + counts[::-1], n_groups + 1, cap)
        return logs + np.logaddexp.accumulate(terms)[::-1]


UNIFORM_SIZES = SizePrior()


class FeaturePrior(NamedTuple):
    """What the parameters say of each of the user's features."""

    names: NDArray[np.object_]
    labels: Integers  # of their groups
    inclusion: Floats  # 1 if forced, and 0 if barred
    ancestors: sparse.csr_array  # among the labels
    size_prior: SizePrior | None  # None if the features are independent

    @property
    def blocks(self) -> Integers:
        """Labels for the features that enter together. A forced one stands alone."""
        alone = len(self.labels) + np.arange(len(self.labels))
        return np.where(self.inclusion == 1, alone, self.labels)


def make_feature_prior(
    names: NDArray[np.object_],
    *,
    prior_inclusion: Any = None,
    always_include: Any = None,
    feature_groups: Any = None,
    feature_parents: Any = None,
    size_prior: SizePrior = UNIFORM_SIZES,
) -> FeaturePrior:
    labels = _group_labels(feature_groups, len(names))
    inclusion = _prior_inclusion(prior_inclusion, labels, names)
    listed = () if always_include is None else always_include
    inclusion[np.isin(labels, labels[positions(listed, names, "always_include")])] = 1
    ancestors = _find_ancestors(feature_parents, labels, names)
    return FeaturePrior(
        names,
        labels,
        _inherit(inclusion, ancestors, labels, names),
        ancestors,
        size_prior if prior_inclusion is None else None,
    )


def _find_ancestors(
    feature_parents: Mapping[Any, Any] | None,
    labels: Integers,
    names: NDArray[np.object_],
) -> sparse.csr_array:
    """Row a marks each label that label a needs, directly or through others."""
    shape = (labels.max() + 1,) * 2
    if not feature_parents:
        return sparse.csr_array(shape, dtype=bool)
    children = list(feature_parents)
    parents = [[p] if np.isscalar(p) else list(p) for p in feature_parents.values()]
    dependents = positions(children, names, "feature_parents").repeat(
        [*map(len, parents)]
    )
    needed = positions((p for each in parents for p in each), names, "feature_parents")
    _refuse_cycles(names[dependents], names[needed])

    edges = np.ones(len(dependents), dtype=bool), (labels[dependents], labels[needed])
    ancestors = sparse.csr_array(edges, shape=shape)
    while (farther := ancestors + ancestors @ ancestors).nnz > ancestors.nnz:
        ancestors = farther
    return ancestors > sparse.eye(shape[0], dtype=bool)  # None needs itself.


def _refuse_cycles(
    dependents: NDArray[np.object_], needed: NDArray[np.object_]
) -> None:
    graph: TopologicalSorter[str] = TopologicalSorter()
    for child, parent in zip(dependents, needed, strict=True):
        graph.add(child, parent)
    try:
        graph.prepare()
    except CycleError as error:
        raise ValueError(
            f"feature_parents has a cycle, through {listing(error.args[1][1:])}: no "
            "column may need itself. Columns that enter together are feature_groups."
        ) from None


def _inherit(
    inclusion: Floats, ancestors: sparse.csr_array, labels: Integers, names: NDArray
) -> Floats:
    """Force what a forced column needs, and bar what needs a barred column."""
    forced, barred = (np.bincount(labels, inclusion == value) for value in (1, 0))
    needed, orphaned = (
        (forced @ ancestors)[labels] > 0,
        (ancestors @ barred)[labels] > 0,
    )
    if (conflicts := orphaned & (inclusion == 1)).any():
        raise ValueError(
            f"Columns {listing(names[conflicts])} are forced into every model, but by "
            "feature_parents they need a column whose prior_inclusion is 0."
        )
    return np.select([needed, orphaned], [1.0, 0.0], inclusion)


def _group_labels(feature_groups: Any, n_features: int) -> Integers:
    if feature_groups is None:
        return np.arange(n_features)
    labels, _ = pd.factorize(pd.Series(list(feature_groups), dtype=object))
    if len(labels) != n_features or (labels < 0).any():
        raise ValueError(
            f"feature_groups must have a label for each of the {n_features} columns; "
            f"got {np.count_nonzero(labels >= 0)}."
        )
    return labels


def _prior_inclusion(given: Any, labels: Integers, names: NDArray) -> Floats:
    """For each column; 1/2 stands for no preference."""
    if np.ndim(given) == 0:
        return np.full(len(labels), 0.5 if given is None else float(given))
    inclusion = np.array(given, dtype=float)
    if len(inclusion) != len(labels):
        raise ValueError(
            f"prior_inclusion must have a probability for each of the {len(labels)} "
            f"columns; got {len(inclusion)}."
        )
    differs = inclusion != inclusion[np.unique(labels, return_index=True)[1]][labels]
    if differs.any():
        raise ValueError(
            "prior_inclusion must be the same throughout each of the feature_groups; "
            f"it differs at {listing(names[differs])}."
        )
    return inclusion
