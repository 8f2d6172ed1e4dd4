"""Sample each of the two fits for as long as its weight calls for."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from skbvs._common.empirical import blend_with_normal, residual_knots
from skbvs._common.parallel import progress_bar, serial_blas
from skbvs.selection._problem import Effort, Problem
from skbvs.selection.adaptive import _blend
from skbvs.selection.adaptive._background import MAX_ROWS, Background
from skbvs.selection.adaptive._evidence import weigh_errors
from skbvs.selection.likelihoods._families import ConjugateFamily
from skbvs.selection.posterior._posterior import Posterior, most_visited
from skbvs.selection.priors._models import ModelSpace
from skbvs.selection.priors._slabs import mixture_slab, robust_slab
from skbvs.selection.sampler._mcmc import Chains, start_chains

# Enough sweeps to weigh a fit, and the fewest from which one is reported.
_PILOT_SWEEPS = 128
_MIN_SWEEPS = 640
_MIN_WORK = 4e8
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
        if mean.is_nearly_exact():
            families = tuple(f for f in problem.families if not f.discounts_outliers)
            chains = runner.start(replace(problem, families=families))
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
        while chains.batches.n_sweeps < n_sweeps and not chains.batches.exhausted:
            self._progress.update(chains.advance())
        return chains

    def finish(self, chains: Chains, weight: float = 1.0) -> Chains:
        """Run on, until that share of its errors is within that share of tol^2."""
        while not chains.batches.exhausted and (
            np.sqrt(weight) * chains.std_errors.max() >= self.tol
            or (weight >= 0.5 and _is_short(chains))
        ):
            self._progress.update(chains.advance())
        return chains


def _is_short(chains: Chains) -> bool:
    return chains.batches.n_sweeps < _MIN_SWEEPS and chains.work < _MIN_WORK


class _MeanFit:
    """Normal errors, under which the slopes are those of the mean of any errors."""

    def __init__(
        self, problem: Problem, space: ModelSpace, dense: bool, runner: _Runner
    ) -> None:
        self.problem = replace(
            problem,
            families=(ConjugateFamily(problem.families[0].noise_prior),),
            slab=mixture_slab(problem.rows.n_samples),
        )
        self.background = None
        # Where a model can hold every column, a background would only hide effects.
        wide = len(space.members) > problem.rows.n_samples / 2
        if dense and wide and problem.rows.n_rows <= MAX_ROWS:
            self.background = Background(self.problem, space.members)
        self.chains = runner.start((self.background or self).problem)

    def is_nearly_exact(self) -> bool:
        draws = self.chains.posterior().draws
        signal = (draws["coef"] ** 2).sum(axis=1) / draws["parameters"][:, 0] ** 2
        return bool(np.median(signal) > _MAX_SIGNAL)

    def summary(self) -> _blend.Fit:
        return _blend.summarize_fit(
            self.problem, self.chains.posterior(), self.background
        )

    def posterior(self) -> Posterior:
        """With one family, whether or not a draw has a background."""
        found = self.chains.posterior()
        n_groups, old = len(found.probabilities) - len(found.families), found.draws
        draws = old | {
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


def _blend_fits(problem: Problem, mean: _MeanFit, runner: _Runner) -> Posterior:
    """The weight is found again as the runs grow, until the blend is within `tol`."""
    sample_weight = problem.rows.ones[: problem.rows.n_rows] ** 2
    robust: Chains | None = None
    while True:
        mean_fit = mean.summary()
        residual = _blend.residuals(problem, mean_fit)[0]
        not_normal = _blend.weigh_residuals(problem, mean_fit)
        weights = _blend.rounded(not_normal)
        if robust is None and weights.any():
            heavy = weigh_errors(residual, sample_weight).heavy
            families = tuple(
                family
                for family in problem.families
                if family.name != "normal" and (heavy or not family.discounts_outliers)
            )
            robust = runner.start(replace(problem, families=families))
        runs = [(mean.chains, 1.0)]
        posterior = mean.posterior()
        if robust:
            other = robust.posterior()
            robust_fit = _blend.summarize_fit(robust.problem, other)
            weights = _blend.rounded(
                not_normal * _blend.agreement(mean_fit, robust_fit)
            )
            error = _blend.jackknife_error(weights)
            posterior = _blend.mix(posterior, other, weights[0], error)
            runs = [(mean.chains, 1 - weights[0]), (robust, weights[0])]

        before = [chains.batches.n_sweeps for chains, _ in runs]
        for chains, weight in runs:
            runner.finish(chains, weight)
        if before == [chains.batches.n_sweeps for chains, _ in runs]:
            if posterior.std_errors.max() < runner.tol or all(
                chains.batches.exhausted for chains, _ in runs
            ):
                break
            for chains, _ in runs:  # The weight itself is in doubt.
                runner.extend(chains, 1.5 * chains.batches.n_sweeps)

    # The part of the mean fit's weight that it has although the errors are not normal.
    misfit = (_blend.rounded(not_normal)[0] - weights[0]) / max(1 - weights[0], 1e-9)
    if not misfit > 0:
        return posterior
    spread = np.sqrt(np.average(residual**2, weights=sample_weight))
    knots = residual_knots(residual / spread, sample_weight)
    return posterior._replace(residual_knots=blend_with_normal(knots, misfit))
