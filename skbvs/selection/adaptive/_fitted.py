"""A fit's fitted values, in the form from which its weight is found."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbvs._kernels.arrays import evenly_spaced
from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats, Integers
from skbvs.selection.adaptive._closed_form import IntegratedBackground
from skbvs.selection.likelihoods._noise import TwoPieceNoise
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._random import split_effects
from skbvs.selection.sampler._mcmc import Chains

N_STRETCHES = 8
_LEVERAGE_DRAWS = 500
_THINNED_FROM = 1024  # sweeps: a longer run keeps no more draws


class FittedValues(NamedTuple):
    """Rows times the roots of their weights, as in a `Problem`.

    Row 0 of each array is from all the draws. Each other leaves out one stretch of the
    run, so that their spread shows the Monte Carlo error.
    """

    fitted: Floats  # the posterior mean of each row's mean
    variance: Floats  # the sum of their posterior variances
    size: float  # the expected number of coefficients
    # With random effects, the above are of whitened rows, and these of the real ones.
    errors: Floats | None = None

    def towards(self, other: "FittedValues", share: float) -> "FittedValues":
        def between(start: Any, end: Any) -> Any:
            return None if start is None else start + share * (end - start)

        return FittedValues(*map(between, self, other))


class RunningFit:
    """The `FittedValues` of chains that go on."""

    def __init__(
        self, chains: Chains, summarize: Callable[[Draws], FittedValues]
    ) -> None:
        self.chains, self._summarize = chains, summarize
        self._n_sweeps = 0  # when it was last found
        self._n_pooled = 0  # draws, once the kept ones are too few

    def fit(self) -> FittedValues:
        if self._n_sweeps < self.chains.n_sweeps and not self._n_pooled:
            self._n_sweeps = self.chains.n_sweeps
            self._fit = self._summarize(self.chains.posterior().draws)
        return self._fit

    def refine(self) -> None:
        """Double the run, and with it the draws that the fit is from."""
        chains = self.chains
        goal = 2 * chains.n_sweeps
        if chains.n_sweeps < _THINNED_FROM:
            chains.extend(goal)
            return
        fit = self.fit()
        self._n_pooled = self._n_pooled or len(chains.posterior().draws["family"])
        while chains.n_sweeps < goal and not chains.exhausted:
            draws = chains.many_new_draws(goal)
            self._n_pooled += len(draws["family"])
            share = len(draws["family"]) / self._n_pooled
            if share:
                self._fit = fit = fit.towards(self._summarize(draws), share)


def summarize_fit(
    problem: Problem, draws: Draws, background: IntegratedBackground | None = None
) -> FittedValues:
    return _summarize(problem, draws, _intercepts(problem, draws), background)


def summarize_mixed_fit(
    problem: Problem, whitened: Problem, draws: Draws
) -> FittedValues:
    """Its random effects take up any level, so only its slopes are `fitted`."""
    rows, terms, coef = problem.rows, problem.random_terms, draws["coef"]
    averages = _averages(coef.shape[0])
    errors = problem.y - (coef.T @ averages.T).T @ problem.X
    errors -= np.outer(averages @ _intercepts(problem, draws), rows.ones)
    effects = split_effects(averages.astype(np.float32) @ draws["effects"], terms)[1]
    for values, term in zip(effects, terms, strict=True):
        errors -= values @ term.Z
    levels = whitened.y @ rows.ones - coef @ (whitened.X @ rows.ones)
    fit = _summarize(whitened, draws, rows.fit_intercept * levels / rows.n_samples)
    return fit._replace(errors=(errors * rows.inverse)[:, : rows.n_rows])


def _intercepts(problem: Problem, draws: Draws) -> Floats:
    """With the mean of the errors."""
    if problem.collapses:
        return draws["intercept"]
    scale, asymmetry, df = draws["parameters"].T
    families = np.array(problem.family_names)[draws["family"]]
    noise = TwoPieceNoise(families, np.tanh(asymmetry), df)
    return draws["intercept"] + scale * noise.mean()


def _summarize(
    problem: Problem,
    draws: Draws,
    intercept: Floats,
    background: IntegratedBackground | None = None,
) -> FittedValues:
    averages = _averages(len(intercept))
    coef = (draws["coef"].T @ averages.T).T
    distances = _squared_distances(problem.X, draws["coef"], coef[0])
    distances += problem.rows.n_samples * (intercept - intercept.mean()) ** 2
    if background:
        coef = coef + background.mean(draws, averages)
    return FittedValues(
        coef @ problem.X + np.outer(averages @ intercept, problem.rows.ones),
        averages @ distances,
        draws["coef"].nnz / len(intercept) + problem.rows.fit_intercept,
    )


def leveraged_square(problem: Problem, draws: Draws, errors: Floats) -> float:
    """The mean of the squared errors, with each row weighted by its leverage.

    That is taken as the posterior variance of its fitted value.
    """
    picks = evenly_spaced(len(draws["intercept"]), _LEVERAGE_DRAWS)
    coef, weights = draws["coef"][picks], problem.rows.weights
    used = _used(coef)
    coef, X = coef[:, used], problem.X[used, : len(errors)]
    shared, center = draws["intercept"].var(), coef.mean(axis=0)
    weighted, total = (
        _squared_distances(X * e, coef, center).mean() + shared * (weights @ e**2)
        for e in (errors, np.ones(len(errors)))
    )
    return float(weighted / (total + 1e-300))


def _averages(n_draws: int) -> Floats:
    """Weights for the draws: all of them, and then all but each stretch."""
    stretch = np.arange(n_draws) * N_STRETCHES // n_draws
    kept = (stretch != np.arange(-1, N_STRETCHES)[:, None]) | (n_draws == 1)
    return kept / kept.sum(axis=1, keepdims=True)


def _used(coef: sparse.csr_array) -> Integers:
    return np.flatnonzero(np.bincount(coef.indices))


def _squared_distances(X: Floats, coef: sparse.csr_array, center: Floats) -> Floats:
    """Of each draw's fitted values from those of `center`."""
    used = _used(coef)
    root = X[used]
    if 4 * len(used) < X.shape[1]:  # With many rows, a root of X'X is quicker.
        values, vectors = np.linalg.eigh(root @ root.T)
        root = vectors * np.sqrt(np.maximum(values, 0))
    slopes = coef[:, used]
    if 4 * coef.nnz > np.prod(slopes.shape):
        slopes = slopes.toarray()
    gaps = slopes @ root - center[used] @ root
    return np.einsum("ij,ij->i", gaps, gaps)
