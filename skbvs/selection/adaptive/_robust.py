"""Fit skewed or heavy-tailed errors, if they give the same mean as normal errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skbvs._data.scaling import excess, winsorize
from skbvs._kernels.arrays import column_means
from skbvs._mcmc.effort import Effort
from skbvs.selection.adaptive._evidence import weigh_errors
from skbvs.selection.adaptive._normal import (
    Residuals,
    drawn_means,
    row_variances,
    some_draws,
)
from skbvs.selection.likelihoods._noise import TwoPieceNoise
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior, SpreadFit
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import CURVE
from skbvs.selection.sampler._mcmc import start_chains
from skbvs.selection.sampler._steering import warm_up


def sample_if_better(
    problem: Problem,
    part: RandomPart,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    residuals: Residuals,
    spread: SpreadFit | None,
) -> Posterior | None:
    """Return the robust fit, or None if the normal fit should be used instead.

    A skewed family estimates the slopes of the mode. Those equal the slopes of the mean
    only if the columns have no effect on the spread, which is never assumed of a forced
    column.
    """
    weights = problem.rows.weights
    if np.average(residuals.leverages, weights=weights) > problem.tuning.most_leverage:
        return None  # Such residuals reflect the fit more than the errors.
    evidence = weigh_errors(residuals.errors, weights, problem.tuning)
    # Errors that are far from normal perturb the pilot fit, which can mimic a slightly
    # unequal spread. With a forced column, even a slight one would bias its slope.
    lenient = evidence.far_from_normal and not len(space.forced)
    if spread and spread.signal_to_noise > (problem.tuning.too_far if lenient else 1):
        return None
    # The robust fit gives normal errors the same prior probability as each of the three
    # other families, and is tried if those are likely to outweigh them.
    not_normal = evidence.not_normal(prior_odds=3)
    # It has no background, and is slow with clusters or curves. In those cases it is
    # tried only if the errors are far from normal.
    costly = residuals.background_probability >= not_normal
    costly |= bool(part.clusters or (space.kinds >= CURVE).any())
    if not_normal < 0.5 or (costly and not evidence.far_from_normal):
        return None
    if _is_heaped_at_a_bound(problem, residuals):
        return None
    families = tuple(
        family
        for family in problem.families
        if (evidence.heavy or not family.discounts_outliers)
        and not (family.has_modes and len(space.forced))
    )
    problem = replace(problem, families=families)
    if not evidence.far_from_normal:
        effort = effort._replace(patience=problem.tuning.patience)
    part = part if part.clusters else RandomPart()
    is_acceptable = partial(_agrees, problem, residuals)
    return sample_or_abandon(problem, part, space, effort, generator, is_acceptable)


def sample_or_abandon(
    problem: Problem,
    part: RandomPart,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    is_acceptable: Callable[[Posterior, bool], bool] = lambda *_: True,
) -> Posterior | None:
    """Sample, or return None as soon as the posterior so far is not acceptable.

    Chains that sample the slopes, and do not integrate them out, can stay in separate
    modes. So the run is also abandoned when it exhausts the effort's patience.
    """
    first_look = problem.tuning.enough.sweeps
    problem, start = warm_up(problem, part, space, effort, generator)
    with start_chains(problem, space, effort, generator, start=start) as chains:
        while not chains.is_done():
            goal = max(2 * chains.n_sweeps, chains.shortest_run())
            chains.finish(most=goal if chains.n_sweeps else first_look)
            found = part.read(problem, chains.posterior())
            is_settled = chains.is_done() or chains.n_sweeps >= chains.shortest_run()
            if not is_acceptable(found, is_settled):
                return None
    return None if chains.is_out_of_patience() else found


def _is_heaped_at_a_bound(problem: Problem, residuals: Residuals) -> bool:
    """Test whether the most frequent value of y is its least or its greatest.

    Such a bound is the same in every row, whereas a robust fit shifts the whole
    distribution of the errors. It would follow the tied rows and miss the effects.
    Outliers are not counted, since they may share a code for a missing value.
    """
    rows = problem.rows
    kept = excess(residuals.errors, rows.weights) == 0
    # Single precision absorbs the rounding error that the weights have caused.
    y = rows.plain(problem.y)[kept].astype(np.float32)
    _, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
    mode = np.bincount(labels, rows.weights[kept]).argmax()
    return mode in (0, len(counts) - 1) and counts[mode] > 1


def _agrees(
    problem: Problem, residuals: Residuals, found: Posterior, is_settled: bool
) -> bool:
    """Test whether the robust fit and the pilot fit differ by no more than chance.

    If both estimate the same mean and the robust fit is efficient, their expected
    squared distance is the difference of their variances, as in Hausman's test. So a
    robust fit that gains little precision may also move the mean only a little. The
    pilot's variance is taken to be at least that of least squares with as many slopes.
    The robust fit's counts only if its run `is_settled`, because chains that are still
    far from the mode inflate it.
    """
    rows, draws = problem.rows, found.draws
    scale, asymmetry, df = draws["parameters"].T
    size = draws["coef"].nnz / len(scale)
    # A skewed family can put its mode at a bound of y, which no column moves. It then
    # rules out every effect on the mean, and the distance is too blunt to show that.
    if np.mean(asymmetry != 0) > 0.5 and size < 0.5 < residuals.size:
        return False
    noise = TwoPieceNoise(found.family_of_draws, np.tanh(asymmetry), df)
    shifts = rows.plain((column_means(draws["coef"]) + found.background) @ problem.X)
    levels = draws["intercept"] + scale * noise.mean()
    shifts += levels.mean() - residuals.fitted
    if "cluster_effects" in draws or not rows.fit_intercept:
        # Only the slopes must agree.
        shifts -= np.average(shifts, weights=rows.weights)
        levels = np.zeros(len(levels))
    variance = 0.0
    if is_settled:
        some = some_draws(found._replace(draws=draws | {"intercept": levels}))
        variance = float(rows.weights @ row_variances(drawn_means(problem, some), rows))
    # The normal fit can follow an outlier through the difference of two correlated
    # columns, so the distance is winsorised.
    clipped = np.array([shifts, residuals.errors])
    winsorize(clipped, rows.weights)
    distance, squares = clipped**2 @ rows.weights
    # Outliers can also hide effects from the normal fit. So the distance is capped at
    # the squared error that the robust fit adds.
    errors = clipped[1] * np.sqrt(1 - residuals.leverages)
    distance -= 2 * max(rows.weights @ (clipped[0] * errors), 0)
    size = max(residuals.leverages @ rows.weights, 1 + size)
    saving = max(size * squares / rows.n_samples - variance, 0)
    return bool(distance <= problem.tuning.too_far * saving)
