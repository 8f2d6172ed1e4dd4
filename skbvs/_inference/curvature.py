"""Warn where a linear fit selects a feature only to make up for a curve in another.

The scores of the rows make the fit a least-squares one, to the first order, under any
likelihood. Curves are added to that while they are clearly needed.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from skbvs._data.names import listing
from skbvs._data.scaling import standardize_columns
from skbvs._data.statistics import tally
from skbvs._data.warn import warn
from skbvs._inference.influence import Influence
from skbvs._kernels.arrays import evenly_spaced
from skbvs._typing import Floats, Integers, Mask

_MAX_ROWS, _MAX_SELECTED, _MAX_TRIED, _MAX_CURVES = 2000, 60, 24, 5
_ORDERS = np.arange(1, 5)  # of the cosines of a column's ranks
# benchmarks/terms/curves.py shows how often it fires.
_LEVEL = 0.002  # of the test that no column is curved
_WEAK = 2.5  # A feature whose z-score falls below this, and by a third, is in doubt.
_RIDGE = 1e-6


def find_stand_ins(
    X: Floats, coef: Floats, probabilities: Floats, lines: Mask, influence: Influence
) -> tuple[Integers, Integers]:
    """The selected columns that curves would make needless, and the curved ones."""
    order = np.argsort(-probabilities, kind="stable")
    selected = order[probabilities[order] > 0.5]
    tried = order[(lines & (probabilities > 0))[order]][:_MAX_TRIED]
    rows = np.flatnonzero(influence.weights)
    rows = rows[evenly_spaced(len(rows), _MAX_ROWS)]
    weights, nothing = influence.weights[rows], (selected[:0], selected[:0])
    n_samples = min(weights.sum(), len(rows))  # Copies are one piece of evidence.
    if not (
        lines[selected].any() and len(selected) <= min(_MAX_SELECTED, n_samples / 4)
    ):
        return nothing

    # A column of two values has no curve.
    tried = tried[[len(np.unique(X[rows, j])) > 2 for j in tried]]
    if not len(tried):
        return nothing

    Z, _, scale = standardize_columns(
        X[np.ix_(rows, [*selected, *tried])], weights=weights
    )
    size, shares = len(selected), weights / weights.sum()
    working = coef[selected] * scale[:size] / influence.noise @ Z[:size]
    blocks = [_line_and_waves(x, shares) for x in Z[size:]]
    Z = np.vstack([Z[:size], *blocks, working + influence.scores[rows]])
    Z = (Z - (Z @ shares)[:, None]) * np.sqrt(shares)
    gram = Z @ Z.T + _RIDGE * np.eye(len(Z))

    places = size + np.arange(len(Z) - size - 1).reshape(len(tried), -1)
    curved = _needed_curves(gram, size, places, n_samples)
    if not curved:
        return nothing
    before, after = (
        _z_scores(gram, model, n_samples)[:size]
        for model in (np.arange(size), np.append(np.arange(size), places[curved]))
    )
    doubtful = (after < _WEAK) & (after < before * 2 / 3) & lines[selected]
    return np.setdiff1d(selected[doubtful], tried[curved]), tried[curved]


def warn_of_curves(stand_ins: NDArray[np.object_], curved: NDArray[np.object_]) -> None:
    if len(stand_ins):
        warn(
            f"Columns {listing(stand_ins)} may be selected only because the effects of "
            f"{listing(curved)} are curved, which a linear fit cannot follow. Set "
            "curves=True."
        )


def _line_and_waves(x: Floats, shares: Floats) -> Floats:
    mass, labels = tally(x, shares)
    ranks = np.cumsum(mass) - mass / 2
    angles = np.outer(np.pi * _ORDERS, ranks).astype(np.float32)
    return np.vstack([x, np.cos(angles).take(labels, axis=1)])


def _needed_curves(
    gram: Floats, size: int, places: Integers, n_samples: float
) -> list[int]:
    """Forward selection among the rows of `places`, beside the first `size` columns.

    Each row starts with a line, and what that would explain alone shows no curve.
    """
    bound = special.chdtri(places.shape[1] - 1, _LEVEL / len(places))
    curved: list[int] = []
    entering = np.arange(size)
    while len(curved) < _MAX_CURVES and (n_samples := n_samples - len(entering)) > 20:
        gram = gram - gram[:, entering] @ np.linalg.solve(
            gram[np.ix_(entering, entering)], gram[entering]
        )
        gradients = gram[places, -1:]
        own = gram[places[:, :, None], places[:, None]] + _RIDGE * np.eye(
            places.shape[1]
        )
        falls = np.sum(gradients * np.linalg.solve(own, gradients), axis=(1, 2))
        of_lines = gradients[:, 0, 0] ** 2 / own[:, 0, 0]
        falls = (falls - of_lines) / np.maximum(gram[-1, -1] - of_lines, _RIDGE)
        if falls.max() < -np.expm1(-bound / n_samples):
            break
        curved.append(int(falls.argmax()))
        entering = places[curved[-1]]
    return curved


def _z_scores(gram: Floats, model: Integers, n_samples: float) -> Floats:
    inverse = np.linalg.inv(gram[np.ix_(model, model)])
    coef = inverse @ gram[model, -1]
    variance = max(gram[-1, -1] - coef @ gram[model, -1], _RIDGE) / (
        n_samples - len(model)
    )
    return np.abs(coef) / np.sqrt(variance * inverse.diagonal())
