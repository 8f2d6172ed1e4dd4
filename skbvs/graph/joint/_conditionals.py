"""Predict each score of a new row from the others, when some of those are hidden.

Factors are always hidden, and missing cells are too. Both get their conditional means
in the normal graph, given every known cell but the one that is being predicted.
"""

import numpy as np
from scipy import sparse, special

from skbvs._typing import Floats


class Conditionals:
    """From the nodes' normal regressions, on scores less their factors.

    In the arrays that it makes, the factors follow the nodes.
    """

    def __init__(
        self, slopes: sparse.csr_array, variances: Floats, loadings: Floats
    ) -> None:
        self._loadings, self._deviations = loadings, np.sqrt(variances)
        own = sparse.diags_array(1 / variances) @ (
            sparse.eye_array(len(variances)) - slopes
        )
        gradient = own @ loadings.T
        factors = np.eye(len(loadings)) + loadings @ gradient
        blocks = [[own, -gradient], [-gradient.T, factors]]
        self._precision = sparse.block_array(
            [[sparse.csr_array(block) for block in row] for row in blocks], format="csr"
        )
        self._transposed = sparse.csr_array(self._precision.T)

    def predict(
        self,
        scores: Floats,
        coefs: list[sparse.csr_array],
        intercepts: Floats,
        quantiles: Floats,
    ) -> Floats:
        """By quantile, row and node. `scores` has NaN in its missing cells."""
        n_nodes = scores.shape[1]
        scores = np.pad(
            scores, [(0, 0), (0, len(self._loadings))], constant_values=np.nan
        )
        lines = [
            sparse.csr_array(
                sparse.vstack(
                    [coef.T, sparse.csr_array(self._loadings - self._loadings @ coef.T)]
                )
            )
            for coef in coefs
        ]
        patterns, labels = np.unique(np.isnan(scores), axis=0, return_inverse=True)
        predictions = np.empty((len(coefs), len(scores), n_nodes))
        for label, pattern in enumerate(patterns):
            rows, hidden = (
                np.flatnonzero(labels.ravel() == label),
                np.flatnonzero(pattern),
            )
            filled, gains, surprises, deviations = self._fill(scores[rows], hidden)
            extra = np.maximum(deviations[:n_nodes] - self._deviations, 0)
            for k, line in enumerate(lines):
                # The missing values were filled from every known cell, so each cell has
                # this slope in its own prediction. Take that out.
                leak = np.sum(line[hidden].toarray() * gains[:, :n_nodes], axis=0)
                predictions[k, rows] = (
                    filled @ line
                    - leak * surprises[:, :n_nodes]
                    + intercepts[k]
                    + special.ndtri(quantiles[k]) * extra
                )
        return predictions

    def _fill(
        self, scores: Floats, hidden: np.ndarray
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Fill in rows that all lack the `hidden` cells.

        Returns the filled rows; the slopes of the hidden cells on the known ones; each
        cell's distance from its mean given the other known cells; and its standard
        deviation given those.
        """
        gains = -self._precision[hidden].toarray()
        covariance = np.linalg.pinv(-gains[:, hidden])
        gains[:, hidden] = 0
        gains = covariance @ gains
        filled = np.nan_to_num(scores)
        filled[:, hidden] = filled @ gains.T
        precisions = self._precision.diagonal()
        precisions += np.sum(self._transposed[hidden].toarray() * gains, axis=0)
        precisions[hidden] = 1 / np.maximum(covariance.diagonal(), 1e-12)
        precisions = np.maximum(precisions, 1)  # No score has a variance above that.
        surprises = filled @ self._transposed / precisions
        return filled, gains, surprises, precisions**-0.5
