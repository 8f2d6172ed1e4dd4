"""Sample each of the two fits for as long as its weight calls for."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from skbvs._common.empirical import blend_with_normal, residual_knots
from skbvs._common.parallel import progress_bar, serial_blas
from skbvs._common.vectors import padded
from skbvs.selection._problem import Effort, Problem
from skbvs.selection.adaptive import _blend
from skbvs.selection.adaptive._background import MAX_ROWS, Background
from skbvs.selection.adaptive._evidence import Evidence, weigh_errors
from skbvs.selection.likelihoods._families import ConjugateFamily
from skbvs.selection.posterior._posterior import Posterior, most_visited
from skbvs.selection.priors._models import ModelSpace
from skbvs.selection.priors._slabs import mixture_slab, robust_slab
from skbvs.selection.sampler._mcmc import Chains, start_chains, work_at

# Enough sweeps to weigh a fit, and the fewest from which one is reported.
_PILOT_SWEEPS = 128
_MIN_SWEEPS = 640
_MIN_WORK = 4e8
# A robust fit is given up if it is short of `tol` after so many sweeps and such work.
_PATIENT_SWEEPS = 1280
_PATIENT_WORK = 3e9
# The ridge that keeps collinear models invertible adds 1e-10 of the squared slopes to
# the mean fit's variance. Where they are this many times as large, that would show.
_MAX_SIGNAL = 1e8


def search_adaptively(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    *,
    named: bool,
    dense: bool,
) -> Posterior:
    """`named` families make one fit. Only if `dense` can there be a background."""
    problem = replace(problem, slab=robust_slab(problem.rows.n_samples))
    with ExitStack() as stack:
        stack.enter_context(serial_blas)
        progress = stack.enter_context(progress_bar(effort.verbose, "sweeps"))
        runner = _Runner(space, effort, generator, stack, progress)
        if named and problem.family_names != ("normal",):
            return runner.finish(runner.start(problem)).posterior()

        mean = _MeanFit(problem, space, dense, runner)
        if mean.is_nearly_exact():  # Normal errors again, with no ridge in the model.
            chains = runner.start(replace(problem, families=problem.families[:1]))
            return runner.finish(chains).posterior()
        if named:
            runner.finish(mean.chains)
            return mean.posterior()
        return _blend_fits(problem, mean, runner)


class _Runner:
    """Starts chains and runs them on, under one progress bar."""

    def __init__(
        self,
        space: ModelSpace,
        effort: Effort,
        generator: np.random.Generator,
        stack: ExitStack,
        progress: tqdm,
    ) -> None:
        self.tol = effort.tol
        self._space, self._effort = space, effort
        self._generator = generator
        self._stack, self._progress = stack, progress

    def start(self, problem: Problem) -> Chains:
        (generator,) = self._generator.spawn(1)
        chains = self._stack.enter_context(
            start_chains(problem, self._space, self._effort, generator)
        )
        return self.extend(chains, _PILOT_SWEEPS)

    def extend(self, chains: Chains, n_sweeps: float) -> Chains:
        while chains.batches.n_sweeps < n_sweeps and not chains.exhausted:
            self._progress.update(chains.advance())
        return chains

    def is_done(self, chains: Chains, weight: float = 1.0) -> bool:
        """Whether that share of its errors is within that share of tol^2."""
        short = chains.batches.n_sweeps < _MIN_SWEEPS and chains.work < _MIN_WORK
        return chains.exhausted or (
            np.sqrt(weight) * chains.std_errors.max() < self.tol
            and not (short and weight >= 0.5)
        )

    def finish(
        self, chains: Chains, weight: float = 1.0, most: float = np.inf
    ) -> Chains:
        """Run on until it is done, or has made `most` sweeps."""
        while not self.is_done(chains, weight) and chains.batches.n_sweeps < most:
            self._progress.update(chains.advance())
        return chains


class _MeanFit:
    """Normal errors, under which the slopes are those of the mean of any errors."""

    def __init__(
        self, problem: Problem, space: ModelSpace, dense: bool, runner: _Runner
    ) -> None:
        # It needs y centred on its mean, which gross outliers were left out of.
        rows = problem.rows
        self._level = rows.fit_intercept * (problem.y @ rows.ones) / rows.n_samples
        self.problem = replace(
            problem,
            y=padded(problem.y - self._level * rows.ones),
            families=(ConjugateFamily(problem.families[0].noise_prior),),
            slab=mixture_slab(problem.rows.n_samples),
        )
        self.background = None
        # With fewer columns than rows, a background would only hide their effects.
        wide = len(space.members) > problem.rows.n_samples
        if dense and wide and problem.rows.n_rows <= MAX_ROWS:
            self.background = Background(self.problem, space.members)
        self.chains = runner.start((self.background or self).problem)

    def is_nearly_exact(self) -> bool:
        draws = self.chains.posterior().draws
        norms = self.problem.squared_norms / self.problem.rows.n_samples
        signal = draws["coef"] ** 2 @ norms / draws["parameters"][:, 0] ** 2
        return bool(np.median(signal) > _MAX_SIGNAL)

    def summary(self) -> _blend.Fit:
        fit = _blend.summarize_fit(
            self.problem, self.chains.posterior(), self.background
        )
        return fit._replace(fitted=fit.fitted + self._level * self.problem.rows.ones)

    def posterior(self) -> Posterior:
        """With one family, whether or not a draw has a background."""
        found = self.chains.posterior()
        n_groups, old = len(found.probabilities) - len(found.families), found.draws
        draws = old | {
            "intercept": old["intercept"] + self._level,
            "family": 0 * old["family"],
            "parameters": old["parameters"] * [1, 0, 0] + [0, 0, np.inf],
        }
        if self.background:
            draws["spread"] = self.background.spreads(old)
        return Posterior(
            probabilities=np.append(found.probabilities[:n_groups], 1),
            std_errors=np.append(found.std_errors[:n_groups], 0),
            chain_probabilities=np.insert(
                found.chain_probabilities[:, :n_groups], n_groups, 1, axis=1
            ),
            models=most_visited(draws),
            draws=draws,
            n_iter=found.n_iter,
            families=("normal",),
            background=self.background.mean(old) if self.background else 0.0,
        )


class _RobustFit:
    """The other families; Student's only if the tails are heavy."""

    def __init__(self, problem: Problem, evidence: Evidence, runner: _Runner) -> None:
        self._wild, self._tol = evidence.wild, runner.tol
        families = tuple(
            family
            for family in problem.families
            if family.name != "normal"
            and (evidence.heavy or not family.discounts_outliers)
        )
        self.chains = runner.start(replace(problem, families=families))

    def is_hopeless(self, weight: float) -> bool:
        """Its chains can stay in separate modes, where the mean fit's do not.

        With wild errors, an unfinished robust fit is still the better answer.
        """
        chains = self.chains
        return (
            not (self._wild and weight > 0.5)
            and np.sqrt(weight) * chains.std_errors.max() >= self._tol
            and chains.batches.n_sweeps >= _PATIENT_SWEEPS
            and chains.work > work_at(self._tol, _PATIENT_WORK)
        )


def _blend_fits(problem: Problem, mean: _MeanFit, runner: _Runner) -> Posterior:
    """The weight is found again as the runs grow, until the blend is within `tol`."""
    sample_weight = problem.rows.ones[: problem.rows.n_rows] ** 2
    robust, given_up = None, False
    while True:
        mean_fit, posterior = mean.summary(), mean.posterior()
        residuals = _blend.residuals(problem, mean_fit)
        evidence = [weigh_errors(residual, sample_weight) for residual in residuals]
        wanted = _blend.demand(np.array([found.not_normal for found in evidence]))
        if robust is None and wanted[0]:
            robust = _RobustFit(problem, evidence[0], runner)

        weight, runs = 0.0, [(mean.chains, 1.0)]
        if robust and not given_up:
            other = robust.chains.posterior()
            robust_fit = _blend.summarize_fit(robust.chains.problem, other)
            weights = wanted * _blend.agreement(problem, mean_fit, robust_fit)
            weight, error = weights[0], _blend.jackknife_error(weights)
            given_up = robust.is_hopeless(weight)
            if given_up:
                continue
            posterior = _blend.mix(posterior, other, weight, error)
            runs = [(mean.chains, 1 - weight), (robust.chains, weight)]

        if not all(runner.is_done(*run) for run in runs):
            for chains, share in runs:
                runner.finish(
                    chains, share, max(2 * chains.batches.n_sweeps, _MIN_SWEEPS)
                )
        elif posterior.std_errors.max() < runner.tol or any(
            c.exhausted for c, _ in runs
        ):
            break
        else:  # The weight itself is in doubt.
            for chains, _ in runs:
                runner.extend(chains, 1.5 * chains.batches.n_sweeps)

    if wanted[0] == weight:
        return posterior
    # The mean fit has this part of its weight although the errors are not normal.
    misfit = (wanted[0] - weight) / (1 - weight)
    spread = np.sqrt(np.average(residuals[0] ** 2, weights=sample_weight))
    knots = residual_knots(residuals[0] / spread, sample_weight)
    return posterior._replace(residual_knots=blend_with_normal(knots, misfit))
