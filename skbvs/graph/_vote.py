"""Choose the graph's candidate edges from the evidence at both of their ends.

On its own, each node passes on its chance findings, and misses the neighbours that only
the other end sees clearly. That costs most when rows are few.
benchmarks/graph/constants.py shows the effect of each constant.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._kernels.arrays import blocks, median
from skbvs._typing import Floats, Integers
from skbvs.quantile._design import MIN_DEGREE
from skbvs.quantile._start import occam_penalty

_MARGIN = 0.4  # the log odds by which a pair must beat even odds
# The learned log odds fall by as much as the median z-score of the chosen edges exceeds
# _WEAK_SCORE, up to _MAX_CAUTION.
_WEAK_SCORE = 3.4
_MAX_CAUTION = 1.5
_REACH = 1.5  # how far a pooled z-score may lie from the larger of its two
_FLOOR = 0.25  # times log(n_nodes): the least evidence of a pair under a learned prior
_HUB_POWER = 2  # of a node's relative degree, in the prior odds of its edges
_HUB_OFFSETS = (2, 3)  # added to a node's degree, and to the mean degree
_MAX_ROUNDS = 10


def vote(
    scores: Floats, log_odds: Floats, shares_prior: bool, n_rows: int
) -> sparse.csr_array:
    """The pooled z-score of each pair, never 0, in the directions that are chosen.

    `scores[i, j]` is the z-score of column j in the regression of column i.
    """
    log_odds = np.broadcast_to(log_odds, scores.shape)
    # A learned prior must not lift pairs without evidence, or it would feed itself.
    floor = _FLOOR * np.log(len(scores)) if shares_prior else 0
    parts = []
    for rows in blocks(len(scores), 256):
        mean = _pool(scores[rows], scores[:, rows].T)
        gain = mean**2 / 2 + log_odds[rows] - occam_penalty(n_rows) - _MARGIN
        np.fill_diagonal(gain[:, rows], -np.inf)
        node, other = np.nonzero(gain > floor)
        parts.append((node + rows.start, other, mean[node, other], gain[node, other]))
    node, other, mean, gain = map(np.concatenate, zip(*parts, strict=True))

    # The learned prior starts from no edges, or chance ones would prop it up.
    chosen = np.full(len(gain), not shares_prior)
    for _ in range(_MAX_ROUNDS if shares_prior else 0):
        before = chosen
        chosen = gain + _learned_log_odds(node, other, mean, before, len(scores)) > 0
        if np.array_equal(chosen, before):
            break
    values = np.where(mean, mean, 1)[chosen]  # A forced edge may have no score.
    return sparse.csr_array((values, (node[chosen], other[chosen])), scores.shape)


def _pool(first: Floats, second: Floats) -> Floats:
    """The mean of a pair's two z-scores, kept near the larger in size.

    One end can miss a real edge: a node with a near copy needs no other neighbour.
    """
    first, second = first.astype(np.float32), second.astype(np.float32)
    larger = np.where(np.abs(first) > np.abs(second), first, second)
    return np.clip((first + second) / 2, larger - _REACH, larger + _REACH)


def _learned_log_odds(
    node: Integers, other: Integers, scores: Floats, chosen: NDArray, n_nodes: int
) -> Floats:
    """The prior of each pair, given the other edges that are chosen so far."""
    degrees = np.bincount(node[chosen], minlength=n_nodes)
    mean = (degrees.sum() - 2 * chosen).clip(min=0) / n_nodes + MIN_DEGREE
    log_odds = np.log(mean / np.maximum(n_nodes - mean, mean))
    # Where most edges are strong, a weak one is more probably chance.
    if chosen.any():
        strength = median(np.abs(scores[chosen]))
        log_odds -= np.clip(strength - _WEAK_SCORE, 0, _MAX_CAUTION)
    # Hubs attract edges; a few more than the mean make no hub.
    own, usual = degrees + _HUB_OFFSETS[0], degrees.mean() + _HUB_OFFSETS[1]
    weights = np.maximum(own / usual, 1) ** _HUB_POWER
    return log_odds + np.log(weights[node] * weights[other] / weights.mean() ** 2)
