"""The set of models, and the prior over it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special

from skbvs._data.validation import listing
from skbvs._data.warn import warn
from skbvs._typing import Floats, Integers, Mask
from skbvs.selection.model._features import FeaturePrior
from skbvs.selection.model._terms import Terms

# Kernels keep dense square matrices of this order.
MAX_MODEL_SIZE = 2000


@dataclass(frozen=True)
class ModelSpace:
    """A model is the forced columns and some free groups, within `max_size` columns.

    Group g is ``members[starts[g]:starts[g + 1]]``. A model needs all the `ancestors`
    of its groups, and has at most `max_features` free features.

    A group of kind 0 is a set of features. A group of another kind is an optional part
    of one, which that feature offers: kind 1 is its missing-value indicator.
    """

    forced: Integers
    starts: Integers
    members: Integers
    tied: Integers  # for each column, whether it may be unable to leave on its own
    log_odds: Floats
    size_log_prior: Floats
    max_size: int
    ancestors: sparse.csr_array  # a row for each group, which marks those it needs
    leaders: Integers  # for each column, the first of its term; -1 if it has a slope
    kinds: Integers
    n_features: Integers  # in each group
    max_features: int
    # How many of each kind a group offers. The last row is for the forced columns.
    offers: Integers

    @property
    def n_groups(self) -> int:
        return len(self.log_odds)

    @property
    def group_sizes(self) -> Integers:
        return np.diff(self.starts)

    @property
    def is_term(self) -> Mask:
        return self.leaders[self.members[self.starts[:-1]]] >= 0

    def has_room(self, groups: Any) -> bool:
        groups = list(groups)
        return bool(
            self.group_sizes[groups].sum() <= self.max_size - len(self.forced)
            and self.n_features[groups].sum() <= self.max_features
        )

    def log_priors(self, models: Integers) -> Floats:
        """Of rows of groups, padded with -1, which are taken to be in the space.

        Of the parts of one kind that a model's features offer, each is in with one
        probability, which is uniform.
        """
        kinds = np.append(self.kinds, -1)[models]
        logs = self.size_log_prior[np.sum(kinds == 0, axis=1)]
        logs += np.append(self.log_odds, 0)[models].sum(axis=1)
        for kind, offers in enumerate(self.offers.T[1:], start=1):
            offered = offers[-1] + np.sum(offers[models] * (models >= 0), axis=1)
            present = np.sum(kinds == kind, axis=1)
            logs += special.betaln(1 + present, 1 + offered - present)
        return logs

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
    terms: Terms, prior: FeaturePrior, n_samples: float, max_features: int | None = None
) -> ModelSpace:
    present = terms.columns >= 0
    inclusion = (prior.inclusion * present)[terms.features]
    inclusion[terms.optional & (inclusion > 0)] = 0.5
    forced = np.flatnonzero(inclusion == 1)
    free = np.flatnonzero((inclusion > 0) & (inclusion < 1))
    own_labels = len(prior.labels) + np.arange(len(inclusion))
    labels = np.where(terms.optional, own_labels, prior.labels[terms.features])
    members = free[np.argsort(labels[free], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[members], prepend=-1, append=-1))
    starts = starts if len(members) else np.zeros(1, dtype=int)
    sizes, first = np.diff(starts), members[starts[:-1]]

    optional, labels = terms.optional[first], prior.labels[terms.features[first]]
    ancestors, offers = _link(prior.ancestors, labels, optional)
    n_features = np.bincount(prior.labels, present).astype(int)[labels] * ~optional
    n_forced = int(np.sum(present & (prior.inclusion == 1)))
    most = (
        max(round(n_samples) // 2, n_forced) if max_features is None else max_features
    )
    _check_forced(n_forced, most, len(forced))
    # Only where each column has a slope of its own do the rows limit the columns too.
    counts_columns = max_features is None and not terms.pooled
    extra = 0 if counts_columns else int(np.maximum(sizes - n_features, 0).sum())
    room = min(most - n_forced, int(n_features.sum()))
    max_size = len(forced) + min(most - n_forced + extra, len(free))
    max_size = min(max_size, MAX_MODEL_SIZE)
    too_large = (sizes + ancestors @ sizes > max_size - len(forced)) | (
        n_features + ancestors @ n_features > room
    )
    if max_features is None and too_large.any():
        left_out = present & np.isin(prior.labels, labels[too_large & ~optional])
        if left_out.any():
            warn(
                f"Features {listing(prior.names[left_out])} cannot enter a model: it "
                f"has at most {max_size} coefficients, and features for half the rows. "
                "Raise max_features."
            )

    tied = np.ones(len(inclusion), dtype=np.intc)
    tied[first[sizes == 1]] = 0
    tied[first[ancestors.indices]] = 1
    leaders = np.full(len(inclusion), -1, dtype=np.intc)
    leaders[members] = np.where(terms.pooled & (sizes > 1), first, -1).repeat(sizes)
    n_main = int(np.sum(~optional))
    return ModelSpace(
        forced=forced.astype(np.intc),
        starts=starts.astype(np.intc),
        members=members.astype(np.intc),
        tied=tied,
        log_odds=special.logit(inclusion[first]),
        size_log_prior=(
            np.zeros(n_main + 1)
            if prior.size_prior is None
            else prior.size_prior.logs(n_main, n_samples)
        ),
        max_size=max_size,
        ancestors=ancestors,
        leaders=leaders,
        kinds=optional.astype(np.intc),
        n_features=n_features.astype(np.intc),
        max_features=room,
        offers=offers,
    )


def _link(
    ancestors: sparse.csr_array, labels: Integers, optional: Mask
) -> tuple[sparse.csr_array, Integers]:
    """The groups' ancestors and offers. An optional one has its feature's label.

    Forced and constant ancestors hold no group back.
    """
    main, parts = np.flatnonzero(~optional), np.flatnonzero(optional)
    offers = np.zeros((len(labels) + 1, 1 + bool(len(parts))), dtype=np.intc)
    ancestors = ancestors[labels][:, labels[main]]
    ancestors.resize(len(labels), len(labels))  # The optional groups come last.
    if len(parts):
        parents = pd.Index(labels[main]).get_indexer(labels[parts])
        np.add.at(offers[:, 1], parents, 1)
        links = parts[parents >= 0], parents[parents >= 0]
        marks = np.ones(len(links[0]), dtype=bool)
        ancestors += sparse.csr_array((marks, links), ancestors.shape)
    return ancestors.sorted_indices(), offers


def _check_forced(n_features: int, limit: int, n_columns: int) -> None:
    start = f"always_include and prior_inclusion force {n_features} features into"
    if n_columns > MAX_MODEL_SIZE:
        columns = f" with {n_columns} columns," * (n_columns != n_features)
        raise ValueError(
            f"{start} every model,{columns} more than the {MAX_MODEL_SIZE:,} that a "
            "model can hold, whatever max_features is. Force fewer, or replace them by "
            "their leading principal components."
        )
    if n_features > limit:
        raise ValueError(
            f"{start} every model, more than max_features ({limit}) allows."
        )
