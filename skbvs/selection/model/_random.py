"""Terms that no search adds or removes: the clusters' intercepts, and a background."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skbvs._kernels.arrays import blocks, padded
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.priors._shares import CLUSTER_PRIOR, SharePrior

_BLOCK = 2**22  # cells at a time


class RandomTerm(NamedTuple):
    """It adds Z'u to the linear predictor, where the effects u share one variance.

    The rows of `Z` are orthogonal, and are weighted and padded as a problem's columns.
    """

    Z: Floats | sparse.csr_array
    sizes: Floats  # their squared lengths
    codes: Integers | None  # of the rows' clusters, where Z marks those
    prior: SharePrior
    # These only steer the sampler, as `Effects` describes.
    anchors: Floats
    scale: float = 0.0  # a typical one
    precision: float = 1.0
    follows: bool = True  # Or the effects stay as they are while the slopes move.

    def freedom(self, scale: float) -> float:
        """The effective number of its effects, were it the only term."""
        ratios = scale**2 * self.precision * self.sizes
        return float(np.sum(ratios / (1 + ratios)))


def cluster_term(
    labels: Integers, rows: Rows, prior: SharePrior = CLUSTER_PRIOR
) -> RandomTerm:
    """The effects are in the order in which the labels first occur."""
    codes, n_rows = pd.factorize(labels)[0].astype(np.intc), rows.n_rows
    marks = rows.ones[:n_rows], (codes, np.arange(n_rows))
    Z = sparse.csr_array(marks, shape=(codes.max() + 1, len(rows.ones)))
    sizes = np.bincount(codes, rows.weights).astype(float)
    return RandomTerm(Z, sizes, codes, prior, np.zeros(len(sizes)))


def whiten(columns: Floats, terms: Sequence[RandomTerm]) -> Floats:
    """Their products become those of generalised least squares, at the typical scales.

    With several terms, that holds only roughly.
    """
    whitened = padded(columns)
    for term in terms:
        ratio = term.scale**2 * term.precision * term.follows
        roots = np.sqrt(1 + ratio * term.sizes)
        gains = ratio / (roots * (1 + roots))
        for rows in blocks(
            len(columns) if ratio else 0, _BLOCK // columns.shape[1] + 1
        ):
            whitened[rows] -= (whitened[rows] @ term.Z.T * gains) @ term.Z
    return whitened


def split_effects(
    effects: Floats, terms: Sequence[RandomTerm]
) -> tuple[Floats, list[Floats]]:
    """From the draws that a chain recorded: the scales, and each term's effects."""
    ends = np.cumsum([len(terms), *(len(term.sizes) for term in terms)])
    scales, *parts = np.split(effects, ends[:-1], axis=-1)
    return scales.astype(float), parts
