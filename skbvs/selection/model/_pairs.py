"""The basis and the prior of an interaction, and the choice of candidates.

doc/methods/terms.md describes them.
"""

from typing import NamedTuple

import numpy as np

from skbvs._data.encoding.basis import FeatureBasis, Filled, principal_axes
from skbvs._data.encoding.expansion import BLOCK, Margin, Pair, products
from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats, Integers
from skbvs.selection._tuning import Tuning
from skbvs.selection.model._curves import Shape

_ROUNDING = 1e-9  # Products with less variance than this are only main effects.


class Side(NamedTuple):
    """A margin, and the shares of its functions in the prior variance."""

    margin: Margin
    shares: Floats


def side_of_number(shape: Shape, tuning: Tuning) -> Side:
    """Its line, and the smoothest directions of any curve."""
    shares = np.append(1, tuning.pair_curve_share * shape.shares)[: tuning.pair_shapes]
    basis = shape.basis._replace(coef=shape.basis.coef[:, : len(shares)])
    bound = tuning.pair_bound if len(shares) > 1 else np.inf
    return Side(Margin(basis, bound), shares / shares.sum())


def side_of_factor(
    feature: int, column: int, sizes: Floats, effects: Floats, tuning: Tuning
) -> Side:
    """`sizes` has each level's share of the rows, and `effects` its main effect.

    Of many levels, it keeps the contrast of their effects and those of the largest.
    """
    roots = np.eye(len(sizes)) - sizes
    if len(sizes) > tuning.pair_contrasts + 1 and np.ptp(effects):
        effects = (effects - effects.min()) / np.ptp(effects)
        effects -= sizes @ effects
        roots = np.column_stack([roots, effects / np.sqrt(sizes @ effects**2)])
    shares, axes = principal_axes(
        roots.T * sizes @ roots, _ROUNDING, tuning.pair_contrasts
    )
    basis = FeatureBasis(feature, column, np.empty(0), roots @ axes / np.sqrt(shares))
    return Side(Margin(basis, np.inf), shares / shares.sum())


def learn_pairs(
    features: Integers,
    sides: dict[int, Side],
    rows: Filled,
    weights: Floats,
    tuning: Tuning,
) -> list[Pair]:
    """With standard normal coefficients, a pair's effect has the variance 1.

    The main effects are projected out of its products.
    """
    grams: list[Floats | float] = [0.0] * len(features)
    for block in blocks(len(weights), BLOCK):
        part, roots = rows.take(block), (weights[block, None] / weights.sum()) ** 0.25
        margins = {
            j: roots * sides[j].margin.evaluate(part) for j in np.unique(features)
        }
        for k, (first, second) in enumerate(features):
            columns = products(margins[first], margins[second])
            grams[k] = grams[k] + columns.T @ columns

    pairs, least = [], tuning.least_information / weights.sum()
    for (first, second), gram in zip(
        features.tolist(), map(np.array, grams), strict=True
    ):
        shares = np.outer(
            *(np.append(0, sides[j].shares) for j in (first, second))
        ).ravel()
        main = shares == 0
        roots = np.diag(np.sqrt(shares))[:, ~main]
        inverse = np.linalg.pinv(gram[np.ix_(main, main)], _ROUNDING, hermitian=True)
        roots[main] -= inverse @ gram[main] @ roots
        covariance = roots.T @ gram @ roots
        if (total := covariance.trace()) > _ROUNDING:
            bound = max(least, _ROUNDING / total)
            kept, axes = principal_axes(covariance, bound, tuning.pair_columns)
            pairs.append(Pair(first, second, roots @ axes / np.sqrt(kept.sum())))
    return pairs


def screen_pairs(
    sides: dict[int, Side],
    rows: Filled,
    weights: Floats,
    scores: Floats,
    information: float,
) -> Floats:
    """A guess at each pair's log Bayes factor, from the scores of an additive fit.

    The products are taken to be uncorrelated. `information` is the prior variance of
    an interaction, in squared standard errors.
    """
    shares = np.concatenate([side.shares for side in sides.values()])
    sums, variances = np.zeros((2, len(shares), len(shares)))
    for block in blocks(len(weights), BLOCK):
        part, gradients = rows.take(block), weights[block] * scores[block]
        Z = np.hstack([side.margin.evaluate(part)[:, 1:] for side in sides.values()])
        sums += Z.T * gradients @ Z
        Z *= Z * np.sqrt(gradients * scores[block])[:, None]
        variances += Z.T @ Z
    ratios = information * np.outer(shares, shares)
    logs = sums**2 / (variances + _ROUNDING) * ratios / (1 + ratios) - np.log1p(ratios)
    starts = np.cumsum([0, *(len(side.shares) for side in sides.values())])[:-1]
    return np.add.reduceat(np.add.reduceat(logs, starts), starts, axis=1) / 2
