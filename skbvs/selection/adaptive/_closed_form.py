"""Integrate out the slopes of a background, which normal errors make possible."""

from dataclasses import replace

import numpy as np

from skbvs._kernels.arrays import aligned_zeros, blocks
from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._families import ConjugateFamily, Spectrum
from skbvs.selection.model._background import Background, widening
from skbvs.selection.model._problem import Problem


class IntegratedBackground:
    """Its `problem` has two normal families: without the background, and with it."""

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

    def mean(self, draws: Draws) -> Floats:
        """Return the posterior mean of the background's slopes.

        Given a draw, they are those of a ridge regression on its residuals.
        """
        present, effects = np.flatnonzero(_odds(draws)), np.zeros(len(self._term.sizes))
        for rows in map(present.__getitem__, blocks(len(present), 512)):
            effects += self._effects(draws, rows).sum(axis=0) / len(draws["family"])
        return self._background.slopes(self.problem.X, self._term, effects)

    def slopes(self, draws: Draws) -> Floats:
        """Return the conditional mean of the background's slopes for each draw."""
        effects = self._effects(draws, slice(None))
        return self._background.slopes(self.problem.X, self._term, effects)

    def leverages(self, draws: Draws) -> Floats:
        """Return the background's contribution to each row's leverage."""
        odds = _odds(draws)[:, None]
        shares = np.mean(odds / (1 + odds * self._term.sizes), axis=0)
        return shares @ self.problem.rows.plain(self._term.Z) ** 2

    def widenings(self, draws: Draws) -> Floats:
        """Return the factor by which its uncertainty widens each draw's predictions."""
        freedom = self.problem.rows.n_samples - self.problem.rows.fit_intercept
        return np.sqrt(widening(self._term, _odds(draws), freedom))

    def _effects(self, draws: Draws, rows: Integers | slice) -> Floats:
        sizes, coordinates, _ = self._spectrum
        odds = _odds(draws)[rows, None]
        residual = coordinates[-1] - draws["coef"][rows] @ coordinates[:-1]
        return odds * np.sqrt(sizes) / (1 + odds * sizes) * residual[:, : len(sizes)]


def _odds(draws: Draws) -> Floats:
    share = draws["parameters"][:, 2]
    return share / (1 - share)
