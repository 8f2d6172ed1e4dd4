"""Find the power that calibrates the predicted probabilities of separated classes.

Once the features separate the classes, the likelihood cannot tell a wide margin from a
narrow one. Real classes often have a wide one, and the posterior then predicts too
cautiously. doc/methods/outcomes.md gives the method.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, sparse, special

from skbvs._data.columns import combine
from skbvs._data.weights import LEFT_OUT
from skbvs._kernels.arrays import padded
from skbvs._mcmc.batches import Draws
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._random import split_effects
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.sampler._mcmc import Handover, run_pilot

_PARTS = "coef", "intercept", "effects"  # of the draws of a linear predictor


def find_power(
    problem: Problem, space: ModelSpace, effort: Effort, draws: Draws
) -> float:
    """Return 1 unless the mean of the `draws` classifies every row correctly."""
    tuning, (family,) = problem.tuning, problem.families
    means = {name: draws[name].mean(axis=0)[None] for name in _PARTS if name in draws}
    logs = _log_probabilities(
        problem, means | {"coef": sparse.csr_array(means["coef"])}
    )
    weights = family.weights[: logs.shape[1]]
    labels = _by_class(problem, family.y, 0.5).argmax(axis=0)
    rows = np.flatnonzero(weights > LEFT_OUT * weights.max())
    sizes = np.bincount(labels[rows], minlength=len(logs))
    if sizes.min() < tuning.folds or (logs.argmax(axis=0) != labels)[rows].any():
        return 1.0

    rows = rows[np.argsort(labels[rows], kind="stable")]  # The folds are stratified.
    effort = effort._replace(n_chains=1, n_jobs=None)
    problem = replace(problem, n_passes=min(problem.n_passes, tuning.fold_passes))
    n_sweeps = tuning.quick_fold_sweeps if problem.n_passes else tuning.fold_sweeps
    for fold in range(tuning.folds):
        left_out, kept = rows[fold :: tuning.folds], padded(family.weights)
        kept[left_out] = 0
        rest = replace(problem, families=(replace(family, weights=kept),))
        generator = np.random.default_rng(fold)
        draws, _ = run_pilot(rest, space, effort, generator, n_sweeps, Handover())
        logs[:, left_out] = _log_probabilities(problem, draws)[:, left_out]
    return _best_power(logs[:, rows], labels[rows], weights[rows], tuning.power_spread)


def _best_power(
    logs: Floats, labels: Integers, weights: Floats, spread: float
) -> float:
    """Return its posterior mode, if its logarithm has a half-normal prior."""

    def loss(log_power: float) -> float:
        sharpened = special.log_softmax(np.exp(log_power) * logs, axis=0)
        own = sharpened[labels, np.arange(len(labels))]
        return (log_power / spread) ** 2 / 2 - weights @ own

    best = optimize.minimize_scalar(loss, bounds=(0, 6 * spread), method="bounded")
    return float(np.exp(best.x)) if best.fun < loss(0) else 1.0


def _log_probabilities(problem: Problem, draws: Draws) -> Floats:
    """Return the posterior predictive ones, for each class and training row."""
    fitted = combine(draws["coef"], problem.X)
    fitted += np.outer(draws["intercept"], problem.rows.ones)
    if terms := problem.random_terms:
        effects = split_effects(draws["effects"], terms)[1]
        fitted += sum(u @ term.Z for u, term in zip(effects, terms, strict=True))
    logits = problem.families[0].origins + (fitted - problem.y) * problem.rows.inverse
    logs = special.log_softmax(_by_class(problem, logits, 0), axis=1)
    return special.logsumexp(logs, axis=0) - np.log(len(logs))


def _by_class(problem: Problem, values: Floats, first: float) -> Floats:
    """Split the last axis by class. Of two classes, the first gets that constant."""
    values = values[..., : problem.rows.n_rows]
    if problem.factors:
        return values.reshape(*values.shape[:-1], problem.n_predictors + 1, -1)
    return np.stack([np.full_like(values, first), values], axis=-2)
