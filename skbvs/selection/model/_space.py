"""The set of models, and the prior over it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special, stats

from skbvs._data.scaling import Standardized
from skbvs._data.validation import listing
from skbvs._data.warn import warn
from skbvs._typing import Floats, Integers
from skbvs.selection.model._parents import find_ancestors, positions

# Kernels keep dense square matrices of this order.
MAX_MODEL_SIZE = 2000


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


@dataclass(frozen=True)
class ModelSpace:
    """A model is the forced columns and some free groups, within `max_size` columns.

    Group g is ``members[starts[g]:starts[g + 1]]``. A model with m groups has log
    prior ``size_log_prior[m]`` plus the sum of their `log_odds`, if it holds all their
    `ancestors`, and otherwise none.
    """

    forced: Integers
    starts: Integers
    members: Integers
    tied: Integers  # for each column, whether it may be unable to leave on its own
    log_odds: Floats
    size_log_prior: Floats
    max_size: int
    ancestors: sparse.csr_array  # a row for each group, which marks those it needs

    @property
    def n_groups(self) -> int:
        return len(self.log_odds)

    @property
    def group_sizes(self) -> Integers:
        return np.diff(self.starts)

    def columns(self, groups: Any) -> list[int]:
        chosen = (self.members[self.starts[g] : self.starts[g + 1]] for g in groups)
        return [*self.forced, *(column for group in chosen for column in group)]

    def ancestors_of(self, group: int) -> Integers:
        starts = self.ancestors.indptr
        return self.ancestors.indices[starts[group] : starts[group + 1]]

    def by_column(self, by_group: NDArray, forced: float) -> Floats:
        """Give each column its group's value."""
        values = np.zeros(len(self.tied))
        values[self.members] = np.repeat(by_group[: self.n_groups], self.group_sizes)
        values[self.forced] = forced
        return values

    def column_log_odds(self) -> Floats:
        """Infinite for the columns that are forced or barred."""
        log_odds = np.full(len(self.tied), -np.inf)
        log_odds[self.members] = np.repeat(self.log_odds, self.group_sizes)
        log_odds[self.forced] = np.inf
        return log_odds


def make_space(
    data: Standardized,
    names: NDArray[np.object_],
    *,
    prior_inclusion: Any,
    max_features: int | None,
    always_include: Any,
    feature_groups: Any,
    feature_parents: Any = None,
    size_prior: SizePrior = UNIFORM_SIZES,
) -> ModelSpace:
    labels = _group_labels(feature_groups, len(names))
    inclusion = _prior_inclusion(prior_inclusion, labels, names)
    listed = () if always_include is None else always_include
    inclusion[np.isin(labels, labels[positions(listed, names, "always_include")])] = 1
    ancestors = find_ancestors(feature_parents, labels, names)
    inclusion = _inherit(inclusion, ancestors, labels, names)
    labels, inclusion = labels[data.varying], inclusion[data.varying]

    forced = np.flatnonzero(inclusion == 1)
    free = np.flatnonzero((inclusion > 0) & (inclusion < 1))
    members = free[np.argsort(labels[free], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[members], prepend=-1, append=-1))
    starts = starts if len(members) else np.zeros(1, dtype=int)
    sizes, first = np.diff(starts), members[starts[:-1]]
    # Forced and constant ancestors hold no group back.
    ancestors = ancestors[labels[first]][:, labels[first]].sorted_indices()

    limit = round(data.n_samples) // 2 if max_features is None else max_features
    if max_features is None:
        limit = max(limit, len(forced))
    # The kernels size their buffers from this number, so it is the one to check.
    max_size = min(limit, len(forced) + len(free), MAX_MODEL_SIZE)
    if len(forced) > max_size:
        bound = (
            f"max_features ({limit}) allows"
            if len(forced) <= MAX_MODEL_SIZE
            else f"the {MAX_MODEL_SIZE:,} that a model can hold, whatever max_features "
            "is. Force fewer, or replace them by their leading principal components"
        )
        raise ValueError(
            f"always_include and prior_inclusion force {len(forced)} features into "
            f"every model, more than {bound}."
        )
    too_large = np.repeat(sizes + ancestors @ sizes > max_size - len(forced), sizes)
    if max_features is None and too_large.any():
        warn(
            f"Features {listing(names[data.varying[members[too_large]]])} cannot enter "
            f"a model of at most {max_size} features. Raise max_features."
        )

    tied = np.ones(len(labels), dtype=np.intc)
    tied[first[sizes == 1]] = 0
    tied[first[ancestors.indices]] = 1
    return ModelSpace(
        forced=forced.astype(np.intc),
        starts=starts.astype(np.intc),
        members=members.astype(np.intc),
        tied=tied,
        log_odds=special.logit(inclusion[first]),
        size_log_prior=(
            size_prior.logs(len(sizes), data.n_samples)
            if prior_inclusion is None
            else np.zeros(len(sizes) + 1)
        ),
        max_size=int(max_size),
        ancestors=ancestors,
    )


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
