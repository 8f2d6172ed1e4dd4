"""Skewed or heavy-tailed errors, where they fit the same mean as normal ones."""

from dataclasses import replace

import numpy as np

from skbvs._data.scaling import winsorize
from skbvs._mcmc.effort import Effort
from skbvs.selection.adaptive._evidence import weigh_errors
from skbvs.selection.adaptive._normal import Residuals
from skbvs.selection.likelihoods._noise import TwoPieceNoise
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import CURVE
from skbvs.selection.sampler._mcmc import start_chains, work_at
from skbvs.selection.sampler._steering import sample_mixed, warm_up


def sample_if_better(
    problem: Problem,
    part: RandomPart,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    residuals: Residuals,
) -> Posterior | None:
    """The errors must have one distribution, for all that the `residuals` show.

    A skewed family finds a slope at the mode. That is the mean's only if the column
    leaves the spread exactly as it is, which no forced column is assumed to do.
    """
    weights = problem.rows.weights
    if np.average(residuals.leverages, weights=weights) > problem.tuning.most_leverage:
        return None  # Such residuals say more of the fit than of the errors.
    evidence = weigh_errors(residuals.errors, weights, problem.tuning)
    # If it would lose a background that is as well supported, or cost several normal
    # fits, then it must promise much.
    costly = residuals.dense >= evidence.not_normal
    costly |= bool(part.clusters or (space.kinds >= CURVE).any())
    if evidence.not_normal < 0.5 or (costly and not evidence.far_from_normal):
        return None
    families = tuple(
        family
        for family in problem.families
        if family.name != "normal"
        and (evidence.heavy or not family.discounts_outliers)
        and not (family.has_modes and len(space.forced))
    )
    problem = replace(problem, families=families)
    sample = sample_mixed if evidence.far_from_normal else sample_patiently
    found = sample(
        problem, part if part.clusters else RandomPart(), space, effort, generator
    )
    return found if found and _agrees(problem, found, residuals) else None


def sample_patiently(
    problem: Problem,
    part: RandomPart,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
) -> Posterior | None:
    """None if the chains stay in separate modes, as those that carry slopes can."""
    patience = work_at(effort.tol, problem.tuning.patience)
    problem, start = warm_up(problem, part, space, effort, generator)
    with start_chains(problem, space, effort, generator, start=start) as chains:
        while not chains.is_done():
            shortest = chains.shortest_run()
            if chains.n_sweeps >= patience * shortest and not chains.is_precise():
                return None
            chains.finish(most=max(2 * chains.n_sweeps, shortest))
    return part.read(problem, chains.posterior())


def _agrees(problem: Problem, found: Posterior, residuals: Residuals) -> bool:
    """Whether the two fits differ by no more than chance.

    If both estimate the same mean and this one is the more precise, their squared
    distance is expected to be below the other's variance, as in Hausman's test. That is
    taken to be at least what least squares would have with as many slopes.
    """
    rows, draws = problem.rows, found.draws
    scale, asymmetry, df = draws["parameters"].T
    noise = TwoPieceNoise(found.family_of_draws, np.tanh(asymmetry), df)
    gaps = rows.plain((draws["coef"].mean(axis=0) + found.background) @ problem.X)
    gaps += np.mean(draws["intercept"] + scale * noise.mean()) - residuals.fitted
    if "cluster_effects" in draws or not rows.fit_intercept:
        gaps -= np.average(gaps, weights=rows.weights)  # Their levels need not agree.
    # With the difference of two like columns, the normal fit can follow an outlier.
    clipped = np.array([gaps, residuals.errors])
    winsorize(clipped, rows.weights)
    distance, squares = clipped**2 @ rows.weights
    # Outliers can hide effects from it. So the distance is at most the added error.
    errors = clipped[1] * np.sqrt(1 - residuals.leverages)
    distance -= 2 * max(rows.weights @ (clipped[0] * errors), 0)
    size = max(residuals.leverages @ rows.weights, 1 + draws["coef"].nnz / len(scale))
    return bool(distance <= problem.tuning.too_far * size * squares / rows.n_samples)
