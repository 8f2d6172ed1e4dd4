"""Choose the default's likelihood with short runs, and sample it.

doc/twopiece.md states the model, and the rules of the choice.
"""

from dataclasses import replace

import numpy as np

from skbvs._data.scaling import winsorize
from skbvs._inference.empirical import blend_with_normal, residual_knots
from skbvs._kernels.arrays import padded
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers
from skbvs.selection.adaptive import _robust
from skbvs.selection.adaptive._evidence import weigh_errors
from skbvs.selection.adaptive._normal import NormalModel, Residuals
from skbvs.selection.adaptive._spread import Candidates, fit_spread
from skbvs.selection.adaptive._weighting import (
    Rewritten,
    by_scores,
    centered,
    reweighted,
)
from skbvs.selection.model._background import make_background
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior, SpreadFit
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import MAX_MODEL_SIZE, ModelSpace
from skbvs.selection.priors._slabs import robust_slab
from skbvs.selection.sampler._steering import sample_mixed

_LEFT_OUT = 1e-24  # A row's weight is multiplied by this, so that it stays positive.


def search_adaptively(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    *,
    named: bool,
    dense: bool,
    clusters: tuple[Integers, ...] = (),
    candidates: Candidates | None = None,
) -> Posterior:
    """`named` families are obeyed, and only if `dense` can there be a background.

    Without `candidates` for its predictor, the spread is constant.
    """
    problem = replace(problem, slab=robust_slab(problem.rows.n_samples, problem.tuning))
    problem, tuning = problem.adjusting_for(space.forced), problem.tuning
    normal = not named or problem.family_names == ("normal",)
    with serial_blas:
        background = None
        if dense and normal:
            background = make_background(problem, space, sampled=bool(clusters))
        part = RandomPart(clusters, background)
        if not (normal or candidates):
            return sample_mixed(problem, part, space, effort, generator)

        fixed = effort._replace(n_chains=tuning.pilot_chains, verbose=False)
        pilot = fixed._replace(max_iter=tuning.pilot_sweeps)
        model = NormalModel(centered(problem), space, part)
        residuals = _residuals(problem, model, space, part, pilot)
        if residuals.nearly_exact and not clusters:
            if not normal:
                return sample_mixed(problem, part, space, effort, generator)
            # Normal errors again, with no ridge in the model.
            exact = replace(problem, families=problem.families[:1])
            found = _robust.sample_patiently(
                exact, RandomPart(), space, effort, generator
            )
            return found or model.sample(effort, generator)

        spread = candidates and fit_spread(problem, candidates, residuals, pilot, fixed)
        unequal = bool(spread and spread.unequal)
        found = None
        if not normal:
            found = sample_mixed(problem, part, space, effort, generator)
        elif not (named or unequal):
            found = _robust.sample_if_better(
                problem, part, space, effort, generator, residuals
            )
        if found:
            return found._replace(spread=spread and spread.scaled(problem.rows, 1))

        # If the rows are weighted, their precisions must average 1.
        power = -2 if unequal and not _has_scores(problem, part) else 2
        spread = spread and spread.scaled(problem.rows, power)
        rewritten, knots = _for_the_mean(problem, part, residuals, spread, named)
        if rewritten:
            model = NormalModel(rewritten, space, part)
        return model.sample(effort, generator)._replace(
            spread=spread, residual_knots=knots, heeds_spread=unequal
        )


def _residuals(
    problem: Problem,
    model: NormalModel,
    space: ModelSpace,
    part: RandomPart,
    pilot: Effort,
) -> Residuals:
    """Gross outliers would tilt the fit, and that would pass for unequal spread."""
    residuals, weights = model.residuals(problem, pilot), problem.rows.weights
    gross = _excess(residuals.errors, weights) != 0
    if residuals.nearly_exact or not gross.any():
        return residuals
    rest = reweighted(problem, np.where(gross, _LEFT_OUT * weights, weights))
    residuals = NormalModel(rest, space, part).residuals(problem, pilot)
    errors = residuals.errors * np.sqrt(1 - gross * residuals.leverages)
    return residuals._replace(errors=errors, nearly_exact=False)


def _for_the_mean(
    problem: Problem,
    part: RandomPart,
    residuals: Residuals,
    spread: SpreadFit | None,
    named: bool,
) -> tuple[Rewritten | None, Floats | None]:
    """The normal problem, if it is no longer the pilot's; and the law of its errors.

    Unless normal errors were `named`, gross ones are pulled in. What is taken from them
    is shared out in proportion to the scales, so the mean stays as it was. But those
    that no law with a variance would give are left out.
    """
    rows, weights = problem.rows, problem.rows.weights
    unequal = bool(spread and spread.unequal)
    scales = spread.scales if spread and unequal else np.ones(rows.n_rows)
    errors = residuals.errors / scales
    excess = np.zeros(rows.n_rows) if named else _excess(errors, weights)
    if gross := excess.any():
        variance = np.average(errors**2, weights=weights * (excess == 0))
        wild = (excess != 0) & (errors**2 > 2 * rows.n_samples * variance)
        weights = np.where(wild, _LEFT_OUT * weights, weights)
        errors = errors - np.average(errors, weights=weights)
        excess -= np.average(excess, weights=weights)
        shifts = excess * scales * np.sqrt(1 - residuals.leverages)
        problem = replace(problem, y=padded(problem.y - padded(shifts) * rows.ones))
    noise = float(np.sqrt(np.average((errors - excess) ** 2, weights=weights)))

    knots = None
    if not named and noise:
        share = weigh_errors(errors, rows.weights).not_normal
        knots = blend_with_normal(residual_knots(errors / noise, rows.weights), share)
    if not unequal:
        return reweighted(problem, weights) if gross else None, knots
    if _has_scores(problem, part):
        return by_scores(problem, weights, scales, noise), knots
    precisions = weights / scales**2
    return reweighted(problem, precisions * weights.sum() / precisions.sum()), knots


def _has_scores(problem: Problem, part: RandomPart) -> bool:
    """With as many columns as rows, the scores' likelihood is the weighted one."""
    most = min(problem.rows.n_rows - 1, MAX_MODEL_SIZE)
    return not part.clusters and len(problem.X) < most


def _excess(errors: Floats, weights: Floats) -> Floats:
    return winsorize(np.array([errors]), weights)[0]
