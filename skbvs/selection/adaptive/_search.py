"""Sample each of the two fits for as long as its weight calls for."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from skbvs._inference.empirical import blend_with_normal, residual_knots
from skbvs._kernels.arrays import padded
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.batches import Draws
from skbvs._mcmc.effort import Effort
from skbvs._typing import Integers
from skbvs.selection.adaptive import _blend
from skbvs.selection.adaptive._closed_form import IntegratedBackground
from skbvs.selection.adaptive._evidence import Evidence, weigh_errors
from skbvs.selection.adaptive._fitted import (
    FittedValues,
    RunningFit,
    summarize_fit,
    summarize_mixed_fit,
)
from skbvs.selection.likelihoods._families import ConjugateFamily
from skbvs.selection.model._background import Background, make_background
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import CURVE
from skbvs.selection.priors._slabs import mixture_slab, normal_slab, robust_slab
from skbvs.selection.sampler._mcmc import Chains, start_chains, work_at
from skbvs.selection.sampler._steering import warm_up

Start = Callable[[Problem], Chains]

# The mean fit finds its variance from X'X, and with a ridge that keeps collinear models
# invertible. Where the squared slopes are this many times as large, both would show.
_MAX_SIGNAL = 1e8


def search_adaptively(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    *,
    named: bool,
    dense: bool,
    clusters: tuple[Integers, ...] = (),
) -> Posterior:
    """`named` families make one fit. Only if `dense` can there be a background."""
    problem = replace(problem, slab=robust_slab(problem.rows.n_samples, problem.tuning))
    problem = problem.adjusting_for(space.forced)
    with serial_blas, ExitStack() as stack:
        one_fit = named and problem.family_names != ("normal",)
        background = None
        if dense and not one_fit:
            background = make_background(problem, space, sampled=bool(clusters))
        # With clusters, nothing integrates out, and a background is sampled with them.
        part = RandomPart(clusters, background if clusters else None)

        def start(problem: Problem) -> Chains:
            (stream,) = generator.spawn(1)
            problem, states = warm_up(problem, part, space, effort, stream)
            chains = start_chains(problem, space, effort, stream, states=states)
            return stack.enter_context(chains)

        if one_fit:
            chains = start(problem)
            chains.finish()
            return part.read(chains.problem, chains.posterior())
        if clusters:
            mixed = _MixedMeanFit(problem, part, start)
            if not named:
                return _blend_fits(problem, mixed, start, effort.tol, dear=True)
            mixed.chains.finish()
            return mixed.posterior()

        mean = _CollapsedMeanFit(problem, background, start)
        if mean.is_nearly_exact():  # Normal errors again, with no ridge in the model.
            chains = start(replace(problem, families=problem.families[:1]))
            while not (chains.is_done() or _is_stuck(chains, 1, effort.tol)):
                chains.finish(most=2 * chains.n_sweeps + problem.tuning.patience.sweeps)
            if chains.is_done():
                return chains.posterior()
        elif not named:
            nonlinear = bool((space.kinds >= CURVE).any())
            return _blend_fits(problem, mean, start, effort.tol, dear=nonlinear)
        mean.chains.finish()
        return mean.posterior()


def _is_stuck(chains: Chains, weight: float, tol: float) -> bool:
    """Chains that carry slopes can stay in separate modes. The mean fit's do not."""
    return not chains.is_precise(weight) and _is_long(chains, tol)


def _is_long(chains: Chains, tol: float) -> bool:
    sweeps, work = chains.problem.tuning.patience
    return chains.work > work_at(tol, work) and chains.n_sweeps >= sweeps


class _MeanFit(RunningFit):
    """Normal errors, under which the slopes are those of the mean of any errors."""

    part = RandomPart()

    def center(self, problem: Problem) -> Problem:
        """It needs y centred on its mean, which gross outliers were left out of."""
        self._level = problem.rows.level(problem.y)
        return replace(problem, y=padded(problem.rows.centered(problem.y)))

    def compared(self, problem: Problem) -> Problem:
        """The form of the problem in which the two fits are compared."""
        return problem

    def posterior(self) -> Posterior:
        found = self.part.read(self.chains.problem, self.chains.posterior())
        intercept = found.draws["intercept"] + self._level
        return found._replace(draws=found.draws | {"intercept": intercept})


class _MixedMeanFit(_MeanFit):
    """It carries its slopes, and has the prior of the other outcomes."""

    def __init__(self, problem: Problem, part: RandomPart, start: Start) -> None:
        slab = normal_slab(problem.rows.n_samples, problem.tuning)
        problem = replace(problem, families=problem.families[:1], slab=slab)
        self.part, chains = part, start(self.center(problem))
        problem = chains.problem
        super().__init__(
            chains, partial(summarize_mixed_fit, problem, problem.whitened)
        )
        chains.finish(most=problem.tuning.first_look)

    def compared(self, problem: Problem) -> Problem:
        return replace(self.chains.problem.whitened, families=problem.families)


class _CollapsedMeanFit(_MeanFit):
    def __init__(
        self, problem: Problem, background: Background | None, start: Start
    ) -> None:
        self.problem = replace(
            self.center(problem),
            families=(ConjugateFamily(problem.families[0].noise_prior),),
            slab=mixture_slab(problem.rows.n_samples, problem.tuning),
        )
        self.background = None
        if background:
            self.background = IntegratedBackground(self.problem, background)
        super().__init__(start((self.background or self).problem), self._summary)
        self.chains.finish(most=problem.tuning.first_look)

    def is_nearly_exact(self) -> bool:
        draws = self.chains.posterior().draws
        norms = self.problem.squared_norms / self.problem.rows.n_samples
        signal = draws["coef"].power(2) @ norms / draws["parameters"][:, 0] ** 2
        return bool(np.median(signal) > _MAX_SIGNAL)

    def _summary(self, draws: Draws) -> FittedValues:
        fit = summarize_fit(self.problem, draws, self.background)
        return fit._replace(fitted=fit.fitted + self._level * self.problem.rows.ones)

    def posterior(self) -> Posterior:
        """With one family, whether or not a draw has a background."""
        found = super().posterior()
        n_groups, old = len(found.probabilities) - len(found.families), found.draws
        draws = old | {
            "family": 0 * old["family"],
            "parameters": old["parameters"] * [1, 0, 0] + [0, 0, np.inf],
        }
        if self.background:
            draws["spread"] = self.background.spreads(old)
            found = found._replace(background=self.background.mean(old))
        return found._replace(
            probabilities=np.append(found.probabilities[:n_groups], 1),
            std_errors=np.append(found.std_errors[:n_groups], 0),
            chain_probabilities=np.insert(
                found.chain_probabilities[:, :n_groups], n_groups, 1, axis=1
            ),
            draws=draws,
            families=("normal",),
        )


class _RobustFit(RunningFit):
    """The other families; Student's only if the tails are heavy."""

    def __init__(
        self, problem: Problem, compared: Problem, evidence: Evidence, start: Start
    ) -> None:
        self._far_from_normal = evidence.far_from_normal
        families = tuple(
            family
            for family in problem.families
            if family.name != "normal"
            and (evidence.heavy or not family.discounts_outliers)
        )
        self._compared = replace(compared, families=families)
        chains = start(replace(problem, families=families))
        summarize = partial(summarize_fit, self._compared)
        if chains.problem.random_terms:
            summarize = partial(summarize_mixed_fit, chains.problem, self._compared)
        super().__init__(chains, summarize)

    def agreement(self, mean_fit: FittedValues, mean_draws: Draws) -> _blend.Share:
        """The chains start from least squares, and drift away from the mean fit.

        So a distance that is clearly too great after a few sweeps ends the run.
        """
        problem, tuning = self._compared, self._compared.tuning
        self.chains.extend(tuning.robust_glance)
        share = _blend.agreement(problem, mean_fit, mean_draws, self.fit())
        if any(share) and self.chains.n_sweeps < tuning.robust_pilot:
            self.chains.extend(tuning.robust_pilot)
            return _blend.agreement(problem, mean_fit, mean_draws, self.fit())
        return share

    def is_hopeless(self, weight: float, tol: float) -> bool:
        """Far from normal errors, an unfinished robust fit is still the better one."""
        return not (self._far_from_normal and weight > 0.5) and _is_stuck(
            self.chains, weight, tol
        )


def _blend_fits(
    problem: Problem, mean: _MeanFit, start: Start, tol: float, *, dear: bool
) -> Posterior:
    """The weight is found again as the runs grow, until the blend is within `tol`.

    A `dear` robust fit costs several mean fits, so it must promise as much.
    """
    robust, given_up, summarized, tuning = None, False, 0, problem.tuning
    compared = mean.compared(problem)
    while True:
        if summarized < mean.chains.n_sweeps:
            summarized = mean.chains.n_sweeps
            mean_fit, mean_posterior = mean.fit(), mean.posterior()
            residuals = _blend.residuals(compared, mean_fit)
            evidence = weigh_errors(residuals[0], problem.rows.weights)
            wanted = _blend.demand(problem, evidence, residuals)
        worthwhile = evidence.far_from_normal or not dear
        if robust is None and any(wanted) and worthwhile:
            robust = _RobustFit(problem, compared, evidence, start)

        posterior, weight, error = mean_posterior, 0.0, 0.0
        parts: dict[RunningFit, float] = {mean: 1.0}
        if robust and not given_up:
            share = wanted.times(robust.agreement(mean_fit, mean_posterior.draws))
            given_up = robust.is_hopeless(share.value, tol)
            if not given_up:
                found = mean.part.read(robust.chains.problem, robust.chains.posterior())
                posterior = _blend.mix(posterior, found, share)
                weight, error = share
                parts = {mean: 1 - weight, robust: weight}

        if not all(fit.chains.is_done(part) for fit, part in parts.items()):
            for fit, part in parts.items():
                fit.chains.finish(
                    part, most=max(2 * fit.chains.n_sweeps, tuning.first_look)
                )
            continue
        # Any further error is that of the weight, and due mostly to the shorter run.
        shorter = min(parts, key=lambda fit: fit.chains.n_sweeps)
        settled = error < tuning.weight_tols * tol or _is_long(shorter.chains, tol)
        if shorter.chains.exhausted or (settled and posterior.std_errors.max() < tol):
            break
        shorter.refine()

    if robust:
        posterior = posterior._replace(
            counts=(mean.chains.counts, robust.chains.counts)
        )
    if wanted.value == weight:
        return posterior
    # The mean fit has this part of its weight although the errors are not normal.
    misfit = (wanted.value - weight) / (1 - weight)
    spread = np.sqrt(np.average(residuals[0] ** 2, weights=problem.rows.weights))
    knots = residual_knots(residuals[0] / spread, problem.rows.weights)
    return posterior._replace(residual_knots=blend_with_normal(knots, misfit))
