"""Sample a likelihood whose rows differ in their information, as under a link.

Births and Hamiltonian steps take their directions from X'X. So short runs first find
each row's information, and X is weighted by that, centred again, and given the prior's
ridge. Those only steer the moves: the posterior stays as it is. The same runs guide any
random effects, which need that under every likelihood.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbvs._data.columns import Matrix, shifted, squared_norms, weighted
from skbvs._data.weights import LEFT_OUT
from skbvs._kernels.arrays import padded
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.batches import Draws
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers
from skbvs.selection._tuning import Tuning
from skbvs.selection.likelihoods._rows import make_rows
from skbvs.selection.likelihoods.rowwise._outcomes import LinkFamily, Outcome
from skbvs.selection.model._background import make_background
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._stack import Stack
from skbvs.selection.priors._slabs import Slab
from skbvs.selection.sampler._guides import Guide, guided, measure_guide, some_residuals
from skbvs.selection.sampler._mcmc import Handover, run_pilot, start_chains
from skbvs.selection.sampler._quickening import run_quickest
from skbvs.selection.sampler._sharpening import find_power
from skbvs.selection.sampler._start import ChainState, with_new_effects

_LEAST_SHARE = 0.02  # of the mean information: any row may come to matter


class Task(NamedTuple):
    """`X` has a row for each standardised column."""

    X: Matrix
    weights: Floats
    outcome: Outcome
    slab: Slab
    fit_intercept: bool
    tuning: Tuning
    intercept_precision: float = 0.0  # as in `Problem`
    clusters: tuple[Integers, ...] = ()  # as in `RandomPart`
    dense: bool = False  # whether there can be a background
    sharpens: bool = False  # whether the probabilities of classes can be sharpened
    stack: Stack | None = None  # If so, all but X are for its rows.

    def stacked(self, stack: Stack) -> "Task":
        """Copies of the last observation, all but weightless, pad each class's rows."""
        n_rows, n_classes = len(self.weights), len(stack.contrasts)
        rows = np.arange(len(padded(self.weights)))
        factors, rows = np.where(rows < n_rows, 1, LEFT_OUT), rows.clip(max=n_rows - 1)
        places = np.ravel(rows + n_rows * np.arange(n_classes)[:, None])
        (family,), guess, precisions, contrasts = self.outcome
        assert isinstance(family, LinkFamily)
        weights = padded(self.weights[rows] * factors)
        family = replace(
            family,
            weights=weights,
            y=padded(family.y[places]),
            origins=padded(family.origins[places]),
        )
        return self._replace(
            X=self.X[:][:, rows],  # dense, once
            weights=np.tile(weights, n_classes) * precisions[places],
            outcome=Outcome((family,), guess[places], np.ones(len(places)), contrasts),
            fit_intercept=False,
            clusters=tuple(stack.clusters(codes[rows]) for codes in self.clusters),
            stack=stack,
        )


class _Steered(NamedTuple):
    """The task's intercept is the problem's, plus `level`, less `center` @ slopes."""

    problem: Problem
    level: float
    center: Floats

    def offset(self, state: ChainState) -> float:
        return float(self.level - self.center[state.columns] @ state.coef)


def sample_steered(
    task: Task, space: ModelSpace, effort: Effort, generator: np.random.Generator
) -> Posterior:
    with serial_blas:
        # A background is judged with each predictor of a row as one observation.
        weights = task.weights * (task.stack.width if task.stack else 1)
        forced = _steer(task._replace(weights=weights), weights).problem
        forced = forced.adjusting_for(space.forced)
        forced.check_groups(space)
        prior = forced.n_forced, forced.forced_precision
        background = (
            make_background(forced, space, sampled=True) if task.dense else None
        )
        part = RandomPart(task.clusters, background)
        del forced
        task = task._replace(X=task.X[:]) if background else task

        def steer(found: tuple[Floats, float, float], guide: Guide | None) -> _Steered:
            steered = _steer(task, *found, *prior)
            problem = guided(steered.problem, part.terms(steered.problem), guide)
            return steered._replace(problem=problem)

        informations = task.weights * task.outcome.precisions
        steered, start = steer((informations, 1.0, task.slab.scale), None), Handover()
        mixed, tuning = bool(steered.problem.random_terms), task.tuning
        plain = (
            tuning.dear_pilots if steered.problem.is_dear else tuning.steering_pilots
        )
        for n_sweeps in tuning.effect_pilots if mixed else plain:
            before, problem = steered, steered.problem
            draws, start = run_pilot(problem, space, effort, generator, n_sweeps, start)
            guide = measure_guide(problem, draws) if mixed else None
            task = task._replace(outcome=_with_plans(task.outcome, problem, draws))
            steered = steer(_measure(problem, draws), guide)
            states = [_carry(state, before, steered) for state in start.states]
            start = start._replace(states=states)
            del before, problem  # They hold a copy of X.
        chains = run_quickest(steered.problem, space, effort, generator, start)
        posterior = chains.posterior()
        if task.sharpens:
            no_longer = effort._replace(max_iter=chains.n_sweeps)
            power = find_power(chains.problem, space, no_longer, posterior.draws)
            posterior = posterior._replace(power=power)
        posterior = part.read(steered.problem, posterior)
    draws = posterior.draws
    intercept = draws["intercept"] + steered.level - draws["coef"] @ steered.center
    intercept -= np.sum(posterior.background * steered.center)
    return posterior._replace(draws=draws | {"intercept": intercept})


def sample_mixed(
    problem: Problem,
    part: RandomPart,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
) -> Posterior:
    """With any random terms, where the rows need no other weights."""
    problem, start = warm_up(problem, part, space, effort, generator)
    with start_chains(problem, space, effort, generator, start=start) as chains:
        chains.finish()
    return part.read(problem, chains.posterior())


def warm_up(
    problem: Problem,
    part: RandomPart,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
) -> tuple[Problem, Handover]:
    """Add guided random terms to a problem whose rows need no other weights."""
    terms, start = part.terms(problem), Handover()
    problem = guided(problem, terms)
    for n_sweeps in problem.tuning.effect_pilots if terms else ():
        draws, start = run_pilot(problem, space, effort, generator, n_sweeps, start)
        ridge = problem.slab.density.gaussian / np.median(draws["prior_scale"])
        guide = measure_guide(problem, draws)
        problem = guided(replace(problem, ridge=ridge), terms, guide)
        start = start._replace(states=[_restart(s, problem) for s in start.states])
    return problem, start


def _steer(
    task: Task,
    informations: Floats,
    information: float = 1.0,
    prior_scale: float = np.inf,
    n_forced: int = 0,
    forced_precision: float = 0.0,
) -> _Steered:
    """`informations` has each row's, up to a factor. `information` is a family's."""
    weights, n_samples = task.weights, task.weights.sum()
    ridge = 0.0
    if not task.slab.reads_columns:  # Or the prior would change with the weights.
        weights = informations / informations.sum() + _LEAST_SHARE * weights / n_samples
        weights *= n_samples / weights.sum()
        ridge = task.slab.density.gaussian / (prior_scale * information)
    rows = make_rows(weights, task.fit_intercept)
    guess, factors = task.outcome.guess, None
    X: Matrix
    if stack := task.stack:
        factors = stack.factors(task.X[:], rows)
        X = stack.columns(factors)
        y = stack.centered(guess.reshape(len(stack.contrasts), -1), rows)
        level, center = 0.0, np.zeros(len(X))
    else:  # Under a flat prior, the intercept can take up any shift.
        is_flat = task.fit_intercept and not task.intercept_precision
        shares = weights / n_samples * is_flat
        level, center = shares @ guess, task.X @ shares
        X = shifted(weighted(task.X, rows.ones), center, rows.ones)
        y = padded((guess - level) * np.sqrt(weights))
    problem = Problem(
        X=X,
        y=y,
        rows=rows,
        squared_norms=squared_norms(X),
        families=tuple(
            replace(family, information=information) for family in task.outcome.families
        ),
        slab=task.slab,
        intercept_precision=task.intercept_precision,
        n_forced=n_forced,
        forced_precision=forced_precision,
        ridge=ridge,
        information=information,
        factors=factors,
        level=float(level),
        tuning=task.tuning,
    )
    return _Steered(problem, float(level), center)


def _measure(problem: Problem, draws: Draws) -> tuple[Floats, float, float]:
    """The rows' informations, the families' own, and the prior's scale."""
    rows = problem.rows
    kernels = [family.likelihood(rows) for family in problem.families]
    shares, means = np.zeros(rows.n_rows), []
    for family, parameters, errors, _ in some_residuals(problem, draws):
        hessians, unit = kernels[family].informations(errors, parameters)
        # A chain that is still far out must not outweigh the others, nor overflow.
        hessians = np.nan_to_num(hessians).clip(1e-100, 1e100)
        shares += hessians / hessians.sum()
        means.append(unit * hessians.sum() / rows.n_samples)
    scale = np.median(draws["prior_scale"])
    return shares, float(np.median(means)), float(scale)


def _with_plans(outcome: Outcome, problem: Problem, draws: Draws) -> Outcome:
    last = {name: values[-1:] for name, values in draws.items()}
    errors = next(some_residuals(problem, last)).errors
    families = (family.steered(problem.rows, errors) for family in outcome.families)
    return outcome._replace(families=tuple(families))


def _carry(state: ChainState, before: _Steered, after: _Steered) -> ChainState:
    intercept = state.intercept + before.offset(state) - after.offset(state)
    return _restart(state._replace(intercept=intercept), after.problem)


def _restart(state: ChainState, problem: Problem) -> ChainState:
    state = state._replace(leap_size=1.0, n_updates=0, counts=0.0)
    return with_new_effects(state, problem)
