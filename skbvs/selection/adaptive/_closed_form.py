"""A background whose slopes are integrated out, as they can be under normal errors."""

from dataclasses import replace

import numpy as np

from skbvs._kernels.arrays import aligned_zeros, blocks
from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats
from skbvs.selection.likelihoods._families import ConjugateFamily, Spectrum
from skbvs.selection.model._background import Background, widening
from skbvs.selection.model._problem import Problem


class IntegratedBackground:
    """The families of its `problem` are normal errors without it, and with it."""

    def __init__(self, problem: Problem, background: Background) -> None:
        self._background = background
        self._term = term = background.term(problem)
        rank = len(term.sizes)
        coordinates = aligned_zeros(len(problem.X) + 1, rank)
        np.matmul(problem.X, term.Z.T, out=coordinates[:-1, :rank])
        coordinates[-1, :rank] = term.Z @ problem.y
        coordinates[:, :rank] /= np.sqrt(term.sizes)
        self._spectrum = Spectrum(term.sizes, coordinates, background.prior)
        prior = problem.families[0].noise_prior
        families = ConjugateFamily(prior), ConjugateFamily(prior, self._spectrum)
        self.problem = replace(problem, families=families)

    def mean(self, draws: Draws, averages: Floats | None = None) -> Floats:
        """Of its slopes, which given a draw are a ridge regression on the residual.

        With `averages`, there is a mean for each row of those weights for the draws.
        """
        sizes, coordinates, _ = self._spectrum
        odds = _odds(draws)[:, None]
        if averages is None:
            averages = np.full(len(odds), 1 / len(odds))
        effects = np.zeros((*averages.shape[:-1], len(sizes)))
        present = np.flatnonzero(odds)
        for rows in map(present.__getitem__, blocks(len(present), 512)):
            residual = coordinates[-1] - draws["coef"][rows] @ coordinates[:-1]
            gains = odds[rows] * np.sqrt(sizes) / (1 + odds[rows] * sizes)
            effects += averages[..., rows] @ (gains * residual[:, : len(sizes)])
        return self._background.slopes(self.problem.X, self._term, effects)

    def spreads(self, draws: Draws) -> Floats:
        """By how much each draw's doubt about it widens a new row's errors."""
        freedom = self.problem.rows.n_samples - self.problem.rows.fit_intercept
        return np.sqrt(widening(self._term, _odds(draws), freedom))


def _odds(draws: Draws) -> Floats:
    share = draws["parameters"][:, 2]
    return share / (1 - share)
