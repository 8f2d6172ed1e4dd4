"""The set of models, and the prior over it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special

from skbvs._data.names import listing
from skbvs._data.warn import warn
from skbvs._typing import Floats, Integers, Mask
from skbvs.selection.model._features import FeaturePrior
from skbvs.selection.model._terms import MAIN, PAIR, Terms

# Kernels keep dense square matrices of this order.
MAX_MODEL_SIZE = 2000


@dataclass(frozen=True)
class ModelSpace:
    """A model is the forced columns and some free groups, within `max_size` columns.

    Group g is ``members[starts[g]:starts[g + 1]]``. A model needs all the `ancestors`
    of its groups, and has at most `max_features` free features.

    A group of the kind `MAIN` is a set of features. A group of another kind is an
    optional part of one, which that feature offers. Pairs are always on offer, and are
    only barred without their features.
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

    @cached_property
    def group_of(self) -> Integers:
        """For each column; -1 if it is in no free group."""
        groups = np.full(len(self.tied), -1, dtype=np.intc)
        groups[self.members] = np.repeat(np.arange(self.n_groups), self.group_sizes)
        return groups

    @cached_property
    def group_sizes(self) -> Integers:
        return np.diff(self.starts)

    @cached_property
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

    def favoring(self, log_odds: Floats) -> "ModelSpace":
        """Add to each group's prior log odds those of its first column."""
        firsts = self.members[self.starts[:-1]]
        return replace(self, log_odds=self.log_odds + log_odds[firsts])

    def leveling_log_odds(self, before: Floats, after: Floats) -> Floats:
        """For each column, what keeps its group's z-score as convincing as it was.

        A Bayes factor for no effect grows with the root of the information. So where a
        column's falls from `before` to `after`, a smaller z-score would select it. A
        rise is left to make it stricter.
        """
        before, after = (
            np.add.reduceat(x[self.members], self.starts[:-1]) for x in (before, after)
        )
        return self.by_column(np.log(np.minimum(after / before, 1)) / 2, 0)

    def column_log_odds(self) -> Floats:
        """Infinite for the columns that are forced or barred."""
        log_odds = np.full(len(self.tied), -np.inf)
        log_odds[self.members] = np.repeat(self.log_odds, self.group_sizes)
        log_odds[self.forced] = np.inf
        return log_odds


def make_space(
    terms: Terms,
    prior: FeaturePrior,
    n_samples: float,
    max_features: int | None = None,
    n_predictors: int = 1,
) -> ModelSpace:
    """With several predictors, each column and the intercept will count for as many."""
    max_columns = MAX_MODEL_SIZE // n_predictors - (n_predictors > 1)
    present = terms.columns >= 0
    by_feature, is_part = prior.inclusion * present, terms.kinds != MAIN
    inclusion = np.minimum(by_feature[terms.features], by_feature[terms.partners])
    inclusion[is_part & (inclusion > 0)] = 0.5
    forced = np.flatnonzero(inclusion == 1)
    free = np.flatnonzero((inclusion > 0) & (inclusion < 1))
    labels = np.where(
        is_part, len(prior.labels) + terms.parts, prior.labels[terms.features]
    )
    members = free[np.argsort(labels[free], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[members], prepend=-1, append=-1))
    starts = starts if len(members) else np.zeros(1, dtype=int)
    sizes, first = np.diff(starts), members[starts[:-1]]

    optional, labels = is_part[first], prior.labels[terms.features[first]]
    kinds, partners = terms.kinds[first], prior.labels[terms.partners[first]]
    ancestors, offers = _link(prior.ancestors, labels, partners, kinds, terms.n_pairs)
    n_features = np.bincount(prior.labels, present).astype(int)[labels] * ~optional
    n_forced = int(np.sum(present & (prior.inclusion == 1)))
    most = (
        max(round(n_samples) // 2, n_forced) if max_features is None else max_features
    )
    _check_forced(n_forced, most, len(forced), max_columns)
    # Only where each column has a slope of its own do the rows limit the columns too.
    counts_columns = max_features is None and not terms.pooled
    extra = 0 if counts_columns else int(np.maximum(sizes - n_features, 0).sum())
    room = min(most - n_forced, int(n_features.sum()))
    max_size = len(forced) + min(most - n_forced + extra, len(free))
    max_size = min(max_size, max_columns)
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
        kinds=kinds.astype(np.intc),
        n_features=n_features.astype(np.intc),
        max_features=room,
        offers=offers,
    )


def _link(
    ancestors: sparse.csr_array,
    labels: Integers,
    partners: Integers,
    kinds: Integers,
    n_pairs: int,
) -> tuple[sparse.csr_array, Integers]:
    """The groups' ancestors and offers. An optional one has its features' labels.

    Forced and constant ancestors hold no group back.
    """
    main, parts = np.flatnonzero(kinds == MAIN), np.flatnonzero(kinds != MAIN)
    offers = np.zeros((len(labels) + 1, 1 + kinds.max(initial=0)), dtype=np.intc)
    if not (len(parts) or ancestors.nnz):
        return sparse.csr_array((len(labels), len(labels)), dtype=bool), offers
    ancestors = (
        ancestors[labels] + ancestors[partners] if len(parts) else ancestors[labels]
    )
    ancestors = ancestors[:, labels[main]]
    ancestors.resize(len(labels), len(labels))  # The optional groups come last.
    for owners in (partners, labels) if len(parts) else ():
        parents = pd.Index(labels[main]).get_indexer(owners[parts])
        links = parts[parents >= 0], parents[parents >= 0]
        marks = np.ones(len(links[0]), dtype=bool)
        ancestors += sparse.csr_array((marks, links), ancestors.shape)
    if len(parts):
        np.add.at(
            offers, (np.where(kinds[parts] == PAIR, -1, parents), kinds[parts]), 1
        )
        offers[-1, PAIR:] = np.maximum(offers[-1, PAIR:], n_pairs)
    return ancestors.sorted_indices(), offers


def _check_forced(
    n_features: int, limit: int, n_columns: int, max_columns: int
) -> None:
    start = f"always_include and prior_inclusion force {n_features} features into"
    if n_columns > max_columns:
        columns = f" with {n_columns} columns," * (n_columns != n_features)
        raise ValueError(
            f"{start} every model,{columns} more than the {max_columns:,} that a "
            "model can hold, whatever max_features is. Force fewer, or replace them by "
            "their leading principal components."
        )
    if n_features > limit:
        raise ValueError(
            f"{start} every model, more than max_features ({limit}) allows."
        )
