"""The random part of a model: from its description to terms, and back from draws."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skbvs._data.columns import squared_norms, weighted
from skbvs._data.scaling import Standardized
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._rows import make_rows
from skbvs.selection.likelihoods.rowwise._classes import CLASS_FAMILIES
from skbvs.selection.model._background import Background, widening
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._random import (
    RandomTerm,
    cluster_term,
    split_effects,
    whiten,
)
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.priors._shares import CLUSTER_PRIOR, SharePrior


def cluster_log_odds(
    data: Standardized, space: ModelSpace, fit_intercept: bool
) -> Floats:
    """For each column, what its group's prior log odds lose because of the clusters.

    They divide its information by the design effect, which is large if it varies only
    between them. That is found at the prior's median for their variance.
    """
    rows, scale = make_rows(data.weights, fit_intercept), CLUSTER_PRIOR.scale(0.5, 1)
    X = weighted(data.X, rows.ones)[:]
    terms = [
        cluster_term(codes, rows)._replace(scale=scale)
        for codes in sorted(data.clusters, key=np.ptp)
    ]
    return space.leveling_log_odds(squared_norms(X), squared_norms(whiten(X, terms)))


def _cluster_prior(problem: Problem) -> SharePrior:
    """For classes, the flat prior of a forced slope is on the population's average.

    A slope within clusters is about sqrt(1 + t^2 / unit) times that one. Were it flat
    itself, each would multiply the posterior of t by that factor, and inflate t.
    """
    if problem.family_names[0] not in CLASS_FAMILIES:
        return CLUSTER_PRIOR
    return CLUSTER_PRIOR._replace(damping=problem.n_forced / 2)


class RandomPart(NamedTuple):
    """`clusters` has each row's code, for each feature. No two features share one."""

    clusters: tuple[Integers, ...] = ()
    background: Background | None = None

    def terms(self, problem: Problem) -> tuple[RandomTerm, ...]:
        """The coarsest first, as each follows what those before it leave."""
        prior, rows = _cluster_prior(problem), problem.rows
        terms = [cluster_term(self.clusters[k], rows, prior) for k in self._order()]
        if self.background:
            return self.background.term(problem), *terms
        return tuple(terms)

    def read(self, problem: Problem, posterior: Posterior) -> Posterior:
        """Put the parts that `Posterior` describes in place of the recorded effects."""
        draws, terms = dict(posterior.draws), problem.random_terms
        if not terms:
            return posterior
        scales, effects = split_effects(draws.pop("effects"), terms)
        n_effects = sum(map(RandomTerm.freedom, terms, np.median(scales, axis=0)))
        if self.background:
            term = terms[0]
            mean = effects.pop(0).mean(axis=0, dtype=float)
            slopes = self.background.slopes(problem.X, term, mean)
            posterior = posterior._replace(background=slopes)
            ratios, scales = scales[:, 0] ** 2 * term.precision, scales[:, 1:]
            factors = widening(term, ratios, self.background.freedom)
            draws["doubt"] = np.sqrt((factors - 1) / term.precision)
        if self.clusters:
            order = self._order()
            codes = np.concatenate([pd.unique(self.clusters[k]) for k in order])
            draws["cluster_scales"] = scales[:, np.argsort(order)]
            draws["cluster_effects"] = np.hstack(effects)[:, np.argsort(codes)]
        return posterior._replace(draws=draws, n_effects=n_effects)

    def _order(self) -> Integers:
        return np.argsort([np.ptp(codes) for codes in self.clusters], kind="stable")
