"""Normal errors, under which the slopes are those of the mean of any errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbvs._data.columns import combine
from skbvs._kernels.arrays import evenly_spaced, padded
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers
from skbvs.selection.adaptive._closed_form import IntegratedBackground
from skbvs.selection.adaptive._weighting import Rewritten
from skbvs.selection.likelihoods._families import ConjugateFamily, Rows
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.priors._slabs import mixture_slab, normal_slab
from skbvs.selection.sampler._mcmc import sample_models
from skbvs.selection.sampler._steering import sample_mixed

N_ROW_DRAWS = 64  # of a value for each row
MAX_LEVERAGE = 0.9  # A residual is divided by the root of 1 less that.
# The variance is found from X'X, and with a ridge that keeps collinear models
# invertible. Where the squared slopes are this many times as large, both would show.
_MAX_SIGNAL = 1e8


class Residuals(NamedTuple):
    """What a short run leaves of each row."""

    slopes: Floats
    columns: Integers | None  # the probable ones, unless there are random effects too
    fitted: Floats  # with no cluster's intercept
    errors: Floats  # enlarged to have the variance of the true ones
    leverages: Floats
    explains: bool  # whether the `fitted` values vary by more than they are in doubt
    dense: float  # the probability of a background
    nearly_exact: bool


def row_variances(values: Floats, rows: Rows) -> Floats:
    """Over draws of weighted values, which it centres in place."""
    values -= values.mean(axis=0)
    squares = np.einsum("ij,ij->j", values, values) / len(values)
    return rows.plain(squares * rows.inverse)


class NormalErrors:
    """Its slopes and any background are integrated out, unless there are clusters."""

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
        """It has one family, whether or not a draw has a background."""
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
        """Of the `problem` that was rewritten. No seed may change what they choose.

        A row's leverage is the posterior variance of its mean, over that of its error.
        """
        found = self._run(effort, np.random.default_rng(0))
        rows, draws = problem.rows, found.draws
        slopes = draws["coef"].mean(axis=0) + found.background
        fitted = rows.plain(slopes @ problem.X) + draws["intercept"].mean()
        errors = rows.plain(problem.y) - fitted

        picks = evenly_spaced(len(draws["intercept"]), N_ROW_DRAWS)
        some = {name: values[picks] for name, values in draws.items()}
        means = combine(some["coef"], problem.X)  # weighted, as the columns are
        means += np.outer(some["intercept"], rows.ones)
        leverages, dense = np.zeros(rows.n_rows), 0.0
        if self._background:
            dense = float(draws["family"].mean())
            means += self._background.slopes(some) @ problem.X
            leverages += self._background.leverages(some)
        doubts = row_variances(means, rows)
        signal = (fitted - np.average(fitted, weights=rows.weights)) ** 2
        explains = rows.weights @ (signal - doubts) > 0
        for codes in self._part.clusters:
            errors -= draws["cluster_effects"].mean(axis=0, dtype=float)[codes]
            means += padded(some["cluster_effects"][:, codes]) * rows.ones
            doubts = row_variances(means, rows)
        variances = some["parameters"][:, 0] ** 2
        # The doubt about a background's share moves a mean by a part of its residual.
        # Row by row, that would enlarge the large ones, and pass for heavy tails.
        doubts += dense * (np.average(doubts, weights=rows.weights) - doubts)
        leverages += doubts / variances.mean()
        leverages = np.minimum(leverages, MAX_LEVERAGE)

        sizes = some["coef"].power(2) @ problem.squared_norms / rows.n_samples
        exact = np.median(sizes / variances) > _MAX_SIGNAL
        errors /= np.sqrt(1 - leverages)
        flags = bool(explains), dense, bool(exact)
        counts = np.bincount(some["coef"].indices, minlength=len(slopes))
        is_mixed = self._part.clusters or dense > 0.5
        columns = None if is_mixed else np.flatnonzero(2 * counts > len(picks))
        return Residuals(slopes, columns, fitted, errors, leverages, *flags)

    def _run(self, effort: Effort, generator: np.random.Generator) -> Posterior:
        problem, space = self._problem, self._space
        if self._part.clusters:
            found = sample_mixed(problem, self._part, space, effort, generator)
        else:
            found = sample_models(problem, space, effort, generator)
        if self._background:
            found = found._replace(background=self._background.mean(found.draws))
        return self._rewritten.restore(found)
