"""A background of tiny effects, for data with more columns than rows."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from skbvs._inference.credible_sets import MIN_CORRELATION
from skbvs._kernels.arrays import aligned_zeros, blocks, padded
from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._conjugate import MAX_SHARE
from skbvs.selection.likelihoods._families import ConjugateFamily
from skbvs.selection.model._problem import Problem

# The eigenvectors cost the cube of this: a second or two, deaf to Ctrl-C.
MAX_ROWS = 2000
_N_COMPARED = 500


class Background:
    """Gives the `columns` normal slopes of one variance, which may be zero.

    A block of correlated columns gets no more of that variance than a few columns do.
    Or a cause with hundreds of copies would have a large effect a priori, and would be
    in no credible set.

    `problem` is the given one in the eigenvectors of those columns' XX', where the rows
    are independent. Its families are normal errors without and with the background.
    """

    def __init__(
        self, problem: Problem, columns: Integers, sizes: Floats | float = 1.0
    ) -> None:
        """`sizes` has the number of features in each column's term."""
        n_rows = problem.rows.n_rows
        X = problem.X[:, :n_rows]
        covered = X[columns]
        self._variances = np.zeros(len(X))
        most = problem.tuning.max_block
        self._variances[columns] = sizes * np.minimum(most / _block_sizes(covered), 1)
        covered *= np.sqrt(self._variances[columns, None])
        eigenvalues, vectors = linalg.eigh(covered.T @ covered, driver="evd")
        del covered
        self._unit = eigenvalues.sum() / problem.rows.n_samples
        self._eigenvalues = np.maximum(eigenvalues, 0) / self._unit
        self._leverages = vectors**2

        rotated = aligned_zeros(*X.shape)
        np.matmul(X, vectors, out=rotated[:, :n_rows])
        noise_prior = problem.families[0].noise_prior
        self.problem = replace(
            problem,
            X=rotated,
            y=padded(problem.y[:n_rows] @ vectors),
            families=(
                ConjugateFamily(noise_prior),
                ConjugateFamily(noise_prior, self._eigenvalues),
            ),
        )

    def mean(self, draws: Draws, averages: Floats | None = None) -> Floats:
        """Of its slopes, which given a draw are a ridge regression on the residual.

        With `averages`, there is a mean for each row of those weights for the draws.
        """
        X, n_rows = self.problem.X, len(self._eigenvalues)
        odds = _odds(draws["parameters"])[:, None]
        if averages is None:
            averages = np.full(len(odds), 1 / len(odds))
        total = np.zeros((*averages.shape[:-1], n_rows))
        present = np.flatnonzero(odds)
        for rows in map(present.__getitem__, blocks(len(present), 512)):
            residual = (self.problem.y - draws["coef"][rows] @ X)[:, :n_rows]
            gain = odds[rows] / (1 + odds[rows] * self._eigenvalues)
            total += averages[..., rows] @ (gain * residual)
        return total @ X[:, :n_rows].T * self._variances / self._unit

    def spreads(self, draws: Draws) -> Floats:
        """By how much each draw's doubt about the background widens a new row's errors.

        A row that is left out has the variance s^2 over its diagonal entry in the
        inverse of the rows' covariance. This is the mean over rows, from a grid.
        """
        shares = np.linspace(0, MAX_SHARE, 34)
        precisions = 1 / (1 + np.outer(self._eigenvalues, shares / (1 - shares)))
        variances = np.mean(1 / (self._leverages @ precisions), axis=0)
        inverse = np.interp(draws["parameters"][:, 2], shares, 1 / variances)
        return inverse**-0.5


def _block_sizes(X: Floats) -> Floats:
    """For each row of `X`, how many could share a set with it, from a sample."""
    unit = X.astype(np.float32)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    # It is random, as copies may lie at a regular spacing.
    sample = np.random.default_rng(0).permutation(len(X))[:_N_COMPARED]
    counts, compared = np.zeros(len(X)), unit[sample].T
    for rows in blocks(len(X), 1024):
        counts[rows] = np.sum(np.abs(unit[rows] @ compared) >= MIN_CORRELATION, axis=1)
    counts[sample] -= 1
    return 1 + counts * len(X) / len(sample)


def _odds(parameters: Floats) -> Floats:
    share = parameters[:, 2]
    return share / (1 - share)
