"""Read marginal z-scores and a correlation matrix as the moments of a regression."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from skbvs._data.memory import require_memory
from skbvs._data.names import listing
from skbvs._data.reduced.mismatch import Panel
from skbvs._data.reduced.moments import Moments, square_root
from skbvs._data.validation import is_text
from skbvs._data.warn import warn
from skbvs._typing import Floats

# What a text file's rounding, or a divisor of n in the place of n - 1, can explain.
_ASYMMETRY, _EXCESS = 1e-4, 0.02
_MAX_NEGATIVE = 0.05  # the negative eigenvalues' sum, as a share of the trace
_OPPOSED, _CLEAR = 0.5, 5  # a strong correlation, and a z-score beyond chance
_NULL = 1e-13  # An eigenvalue this far below the largest is only rounding.


class Summaries(NamedTuple):
    labels: pd.Index
    z_scores: Floats
    correlations: Floats


def align(z_scores: ArrayLike, correlations: ArrayLike) -> Summaries:
    """In the order of the z-scores. Where only one is labelled, both go by position."""
    z, matrix = _numbers(z_scores, "z_scores"), _numbers(correlations, "correlations")
    if z.ndim != 1 or not len(z):
        raise ValueError(
            f"z_scores must have one dimension, with a number for each feature; got "
            f"shape {z.shape}."
        )
    default = pd.RangeIndex(len(z))
    labels = z_scores.index if isinstance(z_scores, pd.Series) else default
    rows, columns = (
        pd.Index(getattr(correlations, name, default)) if has_labels else default
        for name, has_labels in [
            ("index", isinstance(correlations, pd.DataFrame)),
            ("columns", matrix.ndim == 2),
        ]
    )
    rows, columns = _or_else(rows, columns), _or_else(columns, rows)
    if _are_positions(labels) and len(columns) == len(z):
        labels = _or_else(labels, columns)
    places = [_places(labels, rows, "rows"), _places(labels, columns, "columns")]
    if matrix.shape != (len(z), len(z)):
        raise ValueError(
            f"correlations must have shape {(len(z), len(z))}, with a row and a column "
            f"for each of z_scores; got shape {matrix.shape}."
        )
    return Summaries(labels, z, matrix[np.ix_(*places)])


def summary_moments(
    summaries: Summaries, n_samples: float, names: NDArray[np.object_]
) -> Moments:
    """Of columns and a y that have the mean 0 and the variance 1."""
    _, z, matrix = summaries
    require_memory(
        8.0 * matrix.size,
        f"Working on the correlations of {len(z):,} features",
        "Fit one region of correlated features at a time.",
    )
    _require(~np.isfinite(z), names, "z_scores is NaN or infinite for", "Drop them.")
    matrix = _checked(matrix, names)
    _warn_if_unsigned(z, matrix)
    with_y = z / np.hypot(z, np.sqrt(n_samples - 2))  # from Student's t
    root, possible = square_root(np.block([[matrix, with_y[:, None]], [with_y, 1]]))
    # Centred rows span n - 1 dimensions. If the columns fill those, y is a combination
    # of them, which no matrix from other rows would bear out.
    if not (possible and len(root) == n_samples - 1 <= len(z)):
        panel = Panel(*_spectrum(matrix), n_samples)
        scores = np.sqrt(n_samples - 1) * with_y
        found = panel.explain(scores)
        _warn_of_flips(names[panel.flipped(scores, found)])
        if not (found.same_rows and possible and len(root) <= n_samples - 1):
            root = panel.root(scores, found)
            if found.noise <= 1 / n_samples:
                _warn_of_excess(n_samples)
    return Moments(n_samples, np.zeros(len(z) + 1), root)


def _numbers(values: Any, name: str) -> Floats:
    try:
        given = values.toarray() if sparse.issparse(values) else np.asarray(values)
        if given.dtype.kind == "c" or is_text(given.ravel()):
            raise TypeError
        if given.dtype == object:
            given = np.where(pd.isna(given), np.nan, given)
        return np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must hold real numbers only. Names belong in the index of a "
            "Series, or in the columns of a frame."
        ) from None


def _are_positions(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def _or_else(labels: pd.Index, others: pd.Index) -> pd.Index:
    return others if _are_positions(labels) else labels


def _places(labels: pd.Index, found: pd.Index, axis: str) -> NDArray[np.intp]:
    """Of the labels among those `found` on an axis of the correlations."""
    for index, owner in [(labels, "z_scores"), (found, f"the {axis} of correlations")]:
        if index.has_duplicates:
            repeated = listing(index[index.duplicated()].unique())
            raise ValueError(f"The names {repeated} are repeated in {owner}.")
    absent, extra = labels[~labels.isin(found)], found[~found.isin(labels)]
    if not (len(absent) or len(extra)):
        return found.get_indexer(labels)
    if _are_positions(labels) or _are_positions(found):
        return np.arange(len(found))
    raise ValueError(
        f"The {axis} of correlations must have the names of the z-scores, in any order."
        + f" They lack {listing(absent)}." * bool(len(absent))
        + f" There is no z-score for {listing(extra)}." * bool(len(extra))
    )


def _require(faulty: Any, names: NDArray[np.object_], fault: str, remedy: str) -> None:
    if faulty.any():
        raise ValueError(f"{fault} {listing(names[faulty])}. {remedy}")


def _checked(matrix: Floats, names: NDArray[np.object_]) -> Floats:
    """Exactly symmetric, with ones on its diagonal."""
    missing = ~np.isfinite(matrix)
    whole = missing.sum(axis=0) >= max(len(matrix) - 1, 2)  # These spoil all the rest.
    _require(
        whole if whole.any() else missing.any(axis=0) | missing.any(axis=1),
        names,
        "correlations is NaN or infinite for",
        "Drop them. A column that does not vary has no correlations.",
    )
    _require(
        (np.abs(matrix - matrix.T) > _ASYMMETRY).any(axis=0),
        names,
        "correlations is not symmetric: the row and the column differ for",
        "Give the whole matrix, with its rows in the order of its columns.",
    )
    _require(
        np.abs(matrix.diagonal() - 1) > _EXCESS,
        names,
        "The diagonal of correlations is not 1 for",
        "Give correlations, and not covariances.",
    )
    units = (2 * matrix.diagonal()) ** -0.5
    matrix = (matrix + matrix.T) * units * units[:, None]
    _require(
        (np.abs(matrix) > 1 + _EXCESS).any(axis=0),
        names,
        "correlations has values outside -1 to 1 for",
        "Check how it was computed.",
    )
    return matrix


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """Rounding, or missing values dropped pair by pair, leave eigenvalues below 0."""
    sizes, axes = np.linalg.eigh(matrix)
    if -sizes[sizes < 0].sum() > _MAX_NEGATIVE * len(sizes):
        raise ValueError(
            "correlations is far from positive semidefinite, so no columns could have "
            f"it: its least eigenvalue is {sizes[0]:.2g}. Compute all its entries from "
            "the same rows, and set none of them to zero."
        )
    return np.where(sizes > _NULL * sizes[-1], sizes, 0), axes.T


def _warn_if_unsigned(z: Floats, matrix: Floats) -> None:
    """Two features that are nearly each other's negatives have opposite z-scores.

    Their sum has the variance 2 (1 + r), and is large only if their effects cancel.
    """
    if z.min() < 0:
        return
    first, second = np.nonzero(matrix < -_OPPOSED)
    variances = 2 * (1 + matrix[first, second]).clip(min=_EXCESS)
    if np.any((z[first] + z[second]) ** 2 > _CLEAR**2 * variances):
        warn(
            "No z-score is negative, although some features with large ones are "
            "negatively correlated. If they were computed from p-values, they have "
            "lost their signs, and the fit will miss signals. Multiply each by the "
            "sign of its slope."
        )


def _warn_of_flips(names: NDArray[np.object_]) -> None:
    if len(names):
        warn(
            f"The z-scores of {listing(names)} agree with those of correlated features "
            "only if their signs are flipped. Unless they have effects that cancel, "
            "the two sources count different alleles. The fit takes them as given, and "
            "can then miss signals or find false ones: correct the signs, or drop them."
        )


def _warn_of_excess(n_samples: float) -> None:
    warn(
        f"With n_samples={n_samples:,.0f}, these z-scores and correlations explain all "
        "the variance of y, or more. Unless y has next to no noise, n_samples is too "
        "small, or the correlations are squared (give r, not r^2) or are those of "
        "other columns."
    )
