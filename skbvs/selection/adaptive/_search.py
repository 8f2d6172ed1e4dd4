"""Choose the default's likelihood with pilot runs, and sample from it.

The manual's page on TwoPieceBVS states the model and the rules of the choice.
"""

from dataclasses import replace

import numpy as np

from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.effort import Effort
from skbvs._typing import Integers
from skbvs.selection.adaptive._mean import MeanFit
from skbvs.selection.adaptive._robust import sample_if_better, sample_or_abandon
from skbvs.selection.adaptive._spread import SpreadTerms, fit_spread
from skbvs.selection.model._background import make_background
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.priors._slabs import robust_slab
from skbvs.selection.sampler._steering import sample_mixed


def search_adaptively(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    *,
    named: bool,
    dense: bool,
    clusters: tuple[Integers, ...] = (),
    candidates: SpreadTerms | None = None,
) -> Posterior:
    """Sample the default model.

    If the user `named` the families, they are used as given. There can be a background
    only if `dense` is true. Without `candidates` for the spread, it is constant.
    """
    problem = replace(problem, slab=robust_slab(problem.rows.n_samples, problem.tuning))
    problem, run = problem.adjusting_for(space.forced), (space, effort, generator)
    normal = not named or problem.family_names == ("normal",)
    with serial_blas:
        background = None
        if dense and normal:
            background = make_background(problem, space, sampled=bool(clusters))
        part = RandomPart(clusters, background)
        problem = problem.dense() if background else problem
        if not (normal or candidates):
            return sample_mixed(problem, part, *run)

        mean = MeanFit(problem, part, space, effort)
        residuals, spread, found = mean.residuals, None, None
        if not normal:
            # Other families may fit a quantile, whose features are not the mean's. So
            # the spread must name its own.
            residuals = residuals._replace(has_signal=False)
        if candidates and not residuals.nearly_exact:
            spread = fit_spread(problem, candidates, residuals, effort)
        if not normal:
            found = sample_mixed(problem, part, *run)
        elif residuals.nearly_exact:
            # This sampler needs no ridge, which would bias so small a variance. With
            # clusters, the normal fit uses it already. Its chains cannot pass between
            # two exact formulas, so they are judged after the normal fit's length.
            length = problem.tuning.ample_collapsed
            tuning = problem.tuning._replace(ample_nonlocal=length)
            exact = replace(problem, families=problem.families[:1], tuning=tuning)
            if not clusters:
                brief = effort._replace(patience=1)
                found = sample_or_abandon(exact, RandomPart(), space, brief, generator)
        elif not named:
            found = sample_if_better(problem, part, *run, residuals, spread)
        if found:
            # A robust scale follows the typical row, and not the noisiest ones.
            return found._replace(spread=spread and spread.scaled(problem.rows, 0))
        fixed_odds = bool(candidates and candidates.prior.size_prior is None)
        return mean.sample(spread, generator, named=named, fixed_odds=fixed_odds)
