"""The result of a search, in the standardised units of its `Problem`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import Terms

N_KEPT_MODELS = 1000


class Models(NamedTuple):
    """The most probable models, in order."""

    columns: sparse.csr_array  # a row for each, which marks what it holds
    family: Integers
    probability: Floats


class Posterior(NamedTuple):
    """`probabilities` has an entry for each free group, then one for each family.

    `draws` holds "coef", "intercept", "prior_scale", "family" (a place in `families`)
    and that family's own "parameters". Any "widening" multiplies a new row's errors,
    and any "doubt" is the deviation that a background adds to its linear predictor.
    With clusters, they hold "cluster_scales", and "cluster_effects" by their codes.
    Draws from Markov chains have a "chain", and are in order within it.
    """

    probabilities: Floats
    std_errors: Floats
    chain_probabilities: Floats
    draws: Draws
    n_iter: int
    families: tuple[str, ...]
    models: Models | None = None  # if they are known better than from the draws
    counts: Floats | None = None  # those of any `Chains` that ran
    background: Floats | float = 0.0  # the mean of its slopes
    n_effects: float = 0.0  # the degrees of freedom that sampled random effects take
    residual_knots: Floats | None = None  # of the errors, in place of normal ones
    spread: "SpreadFit | None" = None
    row_scales: Floats | None = None  # as in `Standardized`
    # With a predictor for each class: theirs, and how they combine to give this one.
    classes: "tuple[Posterior, ...]" = ()
    direction: Floats | None = None
    power: float = 1.0  # that sharpens the predicted probabilities of classes

    @property
    def family_of_draws(self) -> NDArray[np.str_]:
        return np.array(self.families)[self.draws["family"]]

    @property
    def first_of_names(self) -> Integers:
        """For each family, the first that has its name. They are reported as one."""
        return np.array([self.families.index(name) for name in self.families])

    def in_columns_of(self, terms: Terms) -> "Posterior":
        """With the coefficients of the columns that the terms were made from."""
        background = np.broadcast_to(self.background, len(terms.X))
        background = terms.slopes_to_columns(background)
        draws = self.draws | {"coef": terms.to_columns(self.draws["coef"])}
        return self._replace(draws=draws, background=background)

    def top_models(self, terms: Terms) -> Models:
        """As sets of features, whichever of their optional parts they have."""
        if self.models:
            columns, family, weights = self.models
            return _most_probable(terms.to_features(columns), family, weights)
        family = self.first_of_names[self.draws["family"]]
        counted = _most_probable(terms.to_features(self.draws["coef"]), family, None)
        return counted._replace(probability=counted.probability / len(family))


class SpreadFit(NamedTuple):
    """Of the log scale. The fitted mean has a column before those of the `terms`."""

    terms: Terms
    space: ModelSpace
    posterior: Posterior
    pilot_slopes: Floats  # those of the fitted mean
    logs: Floats  # the posterior mean for each row
    log_variances: Floats  # and the posterior variance
    offsets: Floats  # what filled cells add to the `logs`
    scales: Floats  # for the mean's likelihood
    signal_to_noise: float  # the variance of `logs`, over the mean of `log_variances`

    @property
    def unequal(self) -> bool:
        return self.signal_to_noise > 1

    @property
    def bounds(self) -> Floats:
        """Predictions keep each log scale within these, which the rows support."""
        most = min(self.logs.max(), np.max(np.log(self.scales) - self.offsets))
        return np.array([self.logs.min(), most])

    def scaled(self, rows: Rows, power: int) -> "SpreadFit":
        """So that this power of the scales has a mean of 1.

        The power 0 stands for the logarithm, which then has a mean of 0.
        """
        if power:
            shift = np.log(np.average(self.scales**power, weights=rows.weights)) / power
        else:
            logs = self.logs.clip(*self.bounds) + self.offsets
            shift = np.average(logs, weights=rows.weights)
        draws = self.posterior.draws
        draws = draws | {"intercept": draws["intercept"] - shift}
        return self._replace(
            posterior=self.posterior._replace(draws=draws),
            logs=self.logs - shift,
            scales=self.scales * np.exp(-shift),
        )


def constant_posterior(problem: Problem, space: ModelSpace) -> Posterior:
    """For a constant y, which says nothing about the errors and needs no feature."""
    n_families = len(problem.families)
    family, shares = np.arange(n_families), np.full(n_families, 1 / n_families)
    probabilities = np.append(np.zeros(space.n_groups), shares)
    columns = np.zeros((n_families, len(problem.X)), dtype=bool)
    columns[:, space.forced] = True
    return Posterior(
        probabilities=probabilities,
        std_errors=np.zeros_like(probabilities),
        chain_probabilities=np.empty((0, len(probabilities))),
        models=Models(sparse.csr_array(columns), family, shares),
        draws={
            "coef": sparse.csr_array(columns.shape),
            "intercept": np.zeros(n_families),
            "prior_scale": np.full(n_families, problem.slab.scale),
            "family": family,
            "parameters": np.array([f.parameters(0.0) for f in problem.families]),
        },
        n_iter=1,
        families=problem.family_names,
    )


def _most_probable(
    included: sparse.csr_array, family: Integers, weights: Floats | None
) -> Models:
    """Of the distinct ones among these rows."""
    # A model is known by the sum of its columns' random 64-bit labels.
    labels = np.random.default_rng(0).integers(
        2**64, size=included.shape[1], dtype="u8"
    )
    keys = included @ labels + family.astype("u8")
    _, rows, which = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(which, weights).astype(float)
    best = np.lexsort((rows, -totals))[:N_KEPT_MODELS]
    return Models(included[rows[best]], family[rows[best]], totals[best])


def rows_by_chain(draws: Draws, n_chains: int) -> Integers:
    """The draws of each chain in order, less the first few of any that has more."""
    if not n_chains:
        return np.empty((0, 0), dtype=np.intc)
    chains = [np.flatnonzero(draws["chain"] == number) for number in range(n_chains)]
    length = min(map(len, chains))
    return np.array([rows[len(rows) - length :] for rows in chains], dtype=np.intc)
