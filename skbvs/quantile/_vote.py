"""Choose the graph's candidate edges from the evidence at both of their ends.

On its own, each node passes on its chance findings, and misses the neighbours that only
the other end sees clearly. That costs most when rows are few. The constants maximise
F1 over simulated graphs.
"""

import numpy as np
from scipy import sparse

from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs._common.vectors import blocks
from skbvs.quantile._design import MIN_DEGREE
from skbvs.quantile._start import occam_penalty

_MARGIN = 0.4  # in log odds
_WEAK_SCORE = 3.4
_MAX_CAUTION = 1.5
_ROUNDS = 4


def vote(
    scores: Floats, log_odds: Floats, shares_prior: bool, n_rows: int
) -> sparse.csr_array:
    """The mean z-score of each pair, in the directions in which it is chosen.

    `scores[i, j]` is the z-score of column j in the regression of column i.
    """
    log_odds = np.broadcast_to(log_odds, scores.shape)
    # A learned prior must not lift pairs without evidence, or it would feed itself.
    floor = np.log(len(scores)) / 4 if shares_prior else 0
    parts = []
    for rows in blocks(len(scores), 256):
        mean = np.add(scores[rows], scores[:, rows].T, dtype=np.float32) / 2
        gain = mean**2 / 2 + log_odds[rows] - occam_penalty(n_rows) - _MARGIN
        np.fill_diagonal(gain[:, rows], -np.inf)
        node, other = np.nonzero(gain > floor)
        parts.append((node + rows.start, other, mean[node, other], gain[node, other]))
    node, other, mean, gain = map(np.concatenate, zip(*parts, strict=True))

    chosen = gain > (np.log(len(scores)) if shares_prior else 0)
    for _ in range(_ROUNDS if shares_prior else 0):
        by_node = _learned_log_odds(node[chosen], mean[chosen], len(scores))
        chosen = gain + by_node[node] + by_node[other] > 0
    values = np.where(mean, mean, 1)[chosen]  # A forced edge may have no score.
    return sparse.csr_array((values, (node[chosen], other[chosen])), scores.shape)


def _learned_log_odds(ends: Integers, scores: Floats, n_nodes: int) -> Floats:
    """What each of its ends adds to an edge's prior, given the edges found so far."""
    degrees = np.bincount(ends, minlength=n_nodes)
    mean = degrees.mean() + MIN_DEGREE
    common = np.log(mean / max(n_nodes - mean, mean))
    # Where most edges are strong, a weak one is more probably chance.
    if len(scores):
        common -= np.clip(np.median(np.abs(scores)) - _WEAK_SCORE, 0, _MAX_CAUTION)
    # Hubs attract edges; a few more than the mean make no hub.
    weights = np.maximum((degrees + 2) / (mean + 3), 1) ** 2
    return common / 2 + np.log(weights / weights.mean())
