"""Choose how to search the models."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skbvs.selection._problem import FAMILIES, Effort, Models, Posterior, Problem
from skbvs.selection.evidence._enumeration import count_models, enumerate_models
from skbvs.selection.priors._models import ModelSpace
from skbvs.selection.sampler._mcmc import sample_models
from skbvs.selection.sampler._start import is_ruled_out


def search_models(
    problem: Problem,
    space: ModelSpace,
    search: str,
    effort: Effort,
    generator: np.random.Generator,
) -> Posterior:
    _check_zellner(problem, space)
    if search == "auto":
        # The joint sampler beats one integral for each model, however few they are.
        few = problem.integration != "auto" and count_models(space) <= 2**12
        search = "enumerate" if few else "mcmc"
    if problem.prior_scale_spread and (search, problem.integration) != ("mcmc", "auto"):
        # Only the joint sampler can move the prior scale: the others take its answer.
        pilot = sample_models(
            replace(problem, integration="auto"), space, effort, generator
        )
        learned = float(np.median(pilot.draws["prior_scale"]))
        problem = replace(problem, prior_scale=learned, prior_scale_spread=0.0)
    method = enumerate_models if search == "enumerate" else sample_models
    return method(problem, space, effort, generator)


def constant_posterior(problem: Problem, space: ModelSpace) -> Posterior:
    """For a constant y, which says nothing about the errors and needs no feature."""
    probabilities = np.zeros(space.n_groups + len(FAMILIES))
    probabilities[space.n_groups :][list(problem.families)] = 1 / len(problem.families)
    family = np.array(problem.families)
    columns = np.zeros((len(family), len(problem.X)), dtype=bool)
    columns[:, space.forced] = True
    zeros = np.zeros(len(family))
    return Posterior(
        probabilities=probabilities,
        std_errors=np.zeros_like(probabilities),
        chain_probabilities=np.empty((0, len(probabilities))),
        models=Models(sparse.csr_array(columns), family, zeros + 1 / len(family)),
        draws={
            "coef": sparse.csr_array(columns.shape),
            "intercept": zeros,
            "scale": zeros,
            "skew": zeros + problem.fixed_skew,
            "family": family,
            "prior_scale": zeros + problem.prior_scale,
        },
        n_iter=1,
    )


def _check_zellner(problem: Problem, space: ModelSpace) -> None:
    large_groups = np.flatnonzero(space.group_sizes > 1)
    for groups in [(), *zip(large_groups, strict=True)]:
        if is_ruled_out(problem, space.columns(groups)):
            raise ValueError(
                "prior='zellner' does not exist for collinear columns, and "
                "always_include or feature_groups holds some together. Drop one dummy "
                "of each factor with OneHotEncoder(drop='first'), or use another prior."
            )
