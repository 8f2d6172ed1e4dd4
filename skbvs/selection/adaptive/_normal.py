"""Sample under normal errors, whose slopes estimate the mean for any true errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbvs._data.columns import combine
from skbvs._kernels.arrays import column_means, evenly_spaced, padded
from skbvs._mcmc.batches import Draws
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers
from skbvs.selection.adaptive._closed_form import IntegratedBackground
from skbvs.selection.adaptive._weighting import Rewritten
from skbvs.selection.likelihoods._families import ConjugateFamily
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.priors._slabs import mixture_slab, normal_slab
from skbvs.selection.sampler._mcmc import sample_models
from skbvs.selection.sampler._steering import sample_mixed

_N_ROW_DRAWS = 64
MAX_LEVERAGE = 0.9  # This guards the division of a residual by sqrt(1 - leverage).
# The sampler finds the residual variance from X'X, with a small ridge that keeps
# collinear models invertible. Above this ratio of signal to noise, the rounding errors
# and the ridge would both bias that variance.
_MAX_SIGNAL = 1e8


class Residuals(NamedTuple):
    """The residuals of a pilot run, and the fit that they come from."""

    slopes: Floats
    columns: Integers | None  # The probable ones, or None if there are random effects.
    fitted: Floats  # These exclude the clusters' intercepts.
    errors: Floats  # The residuals, divided by sqrt(1 - leverage).
    leverages: Floats
    size: float  # The mean number of slopes that are not zero.
    has_signal: bool  # True if `fitted` varies by more than its posterior variance.
    background_probability: float
    nearly_exact: bool


def mean_fit(
    problem: Problem, posterior: Posterior, clusters: tuple[Integers, ...]
) -> tuple[Floats, Floats, Floats]:
    """Return the mean slopes, the fitted values without clusters, and the residuals."""
    rows, draws = problem.rows, posterior.draws
    slopes = column_means(draws["coef"]) + posterior.background
    fitted = rows.plain(slopes @ problem.X) + draws["intercept"].mean()
    errors = rows.plain(problem.y) - fitted
    for codes in clusters:
        errors -= draws["cluster_effects"].mean(axis=0, dtype=float)[codes]
    return slopes, fitted, errors


def some_draws(posterior: Posterior) -> Draws:
    """Return a few draws, for a quantity that has a value in each row."""
    picks = evenly_spaced(len(posterior.draws["intercept"]), _N_ROW_DRAWS)
    return {name: values[picks] for name, values in posterior.draws.items()}


def drawn_means(problem: Problem, draws: Draws) -> Floats:
    """Return each draw's fitted values, which are weighted like the columns."""
    means = combine(draws["coef"], problem.X)
    means += np.outer(draws["intercept"], problem.rows.ones)
    return means


def row_variances(values: Floats, rows: Rows) -> Floats:
    """Return each row's variance over weighted draws, which are centred in place."""
    values -= values.mean(axis=0)
    squares = np.einsum("ij,ij->j", values, values) / len(values)
    return rows.plain(squares * rows.inverse)


class NormalErrors:
    """A normal regression. Without clusters, all its slopes are integrated out."""

    def __init__(
        self, rewritten: Rewritten, space: ModelSpace, part: RandomPart
    ) -> None:
        self._rewritten, self._space, self._part = rewritten, space, part
        self._background = None
        problem = rewritten.problem
        n_samples, family = problem.rows.n_samples, problem.families[0]
        if part.clusters:
            normal = replace(family, name="normal", asymmetry=0.0)
            slab = normal_slab(n_samples, problem.tuning)
            self._problem = replace(problem, families=(normal,), slab=slab)
            return
        self._problem = replace(
            problem,
            families=(ConjugateFamily(family.noise_prior),),
            slab=mixture_slab(n_samples, problem.tuning),
        )
        if part.background:
            self._background = IntegratedBackground(self._problem, part.background)
            self._problem = self._background.problem

    def sample(self, effort: Effort, generator: np.random.Generator) -> Posterior:
        """Return a posterior that has one family, with or without a background."""
        found, n_groups = self._run(effort, generator), self._space.n_groups
        if self._part.clusters:
            return found
        draws = found.draws | {
            "family": 0 * found.draws["family"],
            "parameters": found.draws["parameters"] * [1, 0, 0] + [0, 0, np.inf],
        }
        if self._background:
            draws["widening"] = self._background.widenings(found.draws)
        return found._replace(
            probabilities=np.append(found.probabilities[:n_groups], 1),
            std_errors=np.append(found.std_errors[:n_groups], 0),
            chain_probabilities=np.insert(
                found.chain_probabilities[:, :n_groups], n_groups, 1, axis=1
            ),
            draws=draws,
            families=("normal",),
        )

    def residuals(self, problem: Problem, effort: Effort) -> Residuals:
        """Return the residuals of the original `problem`, from a pilot run.

        The run has a fixed seed, so that `random_state` cannot change the model that
        the residuals choose. A row's leverage is the posterior variance of its mean
        divided by the variance of its error.
        """
        found = self._run(effort, np.random.default_rng(0))
        rows, draws = problem.rows, found.draws
        slopes, fitted, errors = mean_fit(problem, found, self._part.clusters)

        some = some_draws(found)
        means = drawn_means(problem, some)
        leverages, presence = np.zeros(rows.n_rows), 0.0
        if self._background:
            presence = float(draws["family"].mean())
            means += self._background.slopes(some) @ problem.X
            leverages += self._background.leverages(some)
        variances = row_variances(means, rows)
        signal = (fitted - np.average(fitted, weights=rows.weights)) ** 2
        has_signal = rows.weights @ (signal - variances) > 0
        for codes in self._part.clusters:
            means += padded(some["cluster_effects"][:, codes]) * rows.ones
            variances = row_variances(means, rows)
        noise = some["parameters"][:, 0] ** 2
        # Uncertainty about a background's variance moves each fitted value in
        # proportion to its residual. That would inflate the large residuals and mimic
        # heavy tails, so the variances are averaged over the rows.
        average = np.average(variances, weights=rows.weights)
        variances += presence * (average - variances)
        leverages += variances / noise.mean()
        leverages = np.minimum(leverages, MAX_LEVERAGE)

        sizes = some["coef"].power(2) @ problem.squared_norms / rows.n_samples
        # With clusters the variance is sampled, and falls step by step. A pilot run
        # ends long before that of an exact fit has reached its floor.
        exact = np.median(sizes / noise) > _MAX_SIGNAL ** (
            0.5 if self._part.clusters else 1
        )
        errors /= np.sqrt(1 - leverages)
        flags = bool(has_signal), presence, bool(exact)
        counts = np.bincount(some["coef"].indices, minlength=len(slopes))
        is_mixed = self._part.clusters or presence > 0.5
        columns = None if is_mixed else np.flatnonzero(2 * counts > len(noise))
        size = draws["coef"].nnz / len(draws["intercept"])
        return Residuals(slopes, columns, fitted, errors, leverages, size, *flags)

    def _run(self, effort: Effort, generator: np.random.Generator) -> Posterior:
        problem, space = self._problem, self._space
        if self._part.clusters:
            found = sample_mixed(problem, self._part, space, effort, generator)
        else:
            found = sample_models(problem, space, effort, generator)
        if self._background:
            found = found._replace(background=self._background.mean(found.draws))
        return self._rewritten.restore(found)
