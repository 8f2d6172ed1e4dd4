"""Choose how to search the models."""

from dataclasses import replace

import numpy as np

from skbvs._mcmc.effort import Effort
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.paper._enumeration import count_models, enumerate_models
from skbvs.selection.paper._integrated import IntegratedWalker
from skbvs.selection.sampler._mcmc import sample_models


def search_models(
    problem: Problem,
    space: ModelSpace,
    search: str,
    effort: Effort,
    generator: np.random.Generator,
) -> Posterior:
    problem.check_groups(space)
    problem = problem.adjusting_for(space.forced)
    if search == "auto":
        # The joint sampler beats one integral for each model, however few they are.
        few = problem.integration != "auto" and count_models(space) <= 2**12
        search = "enumerate" if few else "mcmc"
    if (search, problem.integration) == ("mcmc", "auto"):
        return sample_models(problem, space, effort, generator)
    problem = problem.dense()
    if problem.slab.scale_spread:
        # Only the joint sampler can move the prior scale: the others take its answer.
        pilot = sample_models(problem, space, effort, generator)
        learned = float(np.median(pilot.draws["prior_scale"]))
        slab = replace(problem.slab, scale=learned, scale_spread=0.0)
        problem = replace(problem, slab=slab)
    if search == "enumerate":
        return enumerate_models(problem, space, effort, generator)
    return sample_models(problem, space, effort, generator, IntegratedWalker)
