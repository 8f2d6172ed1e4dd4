"""Each column's fitted quantiles as lines in the others, and predictions from them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbvs._base.estimator import finite_predictions
from skbvs._data.scaling import require_finite
from skbvs._typing import Floats, Integers
from skbvs.graph._margins import Margins, from_scores, to_scores
from skbvs.graph._neighborhoods import Neighborhoods
from skbvs.graph.joint._conditionals import Conditionals


class Lines(NamedTuple):
    """Indexed by quantile, and then by the column that is predicted."""

    quantiles: Floats
    coef: list[sparse.csr_array]
    intercept: Floats


def by_quantile(
    stacked: sparse.csr_array, varying: Integers, n_nodes: int, n_quantiles: int
) -> list[sparse.csr_array]:
    """From the rows of `Neighborhoods` to square arrays over all the columns."""
    counts = np.diff(stacked.indptr)
    levels = np.repeat(np.arange(len(counts)) % n_quantiles, counts)
    matrices = []
    for level in range(n_quantiles):
        starts, kept = np.zeros(n_nodes + 1, dtype=int), levels == level
        starts[varying + 1] = counts[level::n_quantiles]
        parts = stacked.data[kept], varying[stacked.indices[kept]], starts.cumsum()
        matrices.append(sparse.csr_array(parts, shape=(n_nodes, n_nodes)))
    return matrices


def make_lines(
    found: Neighborhoods, varying: Integers, n_nodes: int, quantiles: Floats
) -> Lines:
    intercept = np.zeros((len(quantiles), n_nodes))
    intercept[:, varying] = found.intercept.reshape(-1, len(quantiles)).T
    coef = by_quantile(found.effect, varying, n_nodes, len(quantiles))
    return Lines(quantiles, coef, intercept)


def unscale(lines: Lines, center: Floats, scale: Floats) -> None:
    """Take lines between standardised columns to the data's units, in place."""
    with np.errstate(over="ignore", invalid="ignore"):
        for coef, intercept in zip(lines.coef, lines.intercept, strict=True):
            coef.data *= scale[coef.tocoo().row] / scale[coef.indices]
            intercept[:] = center + scale * intercept - coef @ center
    require_finite(lines.intercept, *(coef.data for coef in lines.coef))


def predict_columns(
    X: Floats, lines: Lines, margins: Margins, joint: dict[str, Any] | None
) -> Floats:
    """With shape (quantiles, rows, columns). `joint` is what that method stored."""
    with np.errstate(over="ignore", invalid="ignore"):
        scores = to_scores(X, margins, latent=bool(joint)) if margins else X
        if joint:
            graph = Conditionals(joint["slopes"], joint["variances"], joint["loadings"])
            predictions = graph.predict(
                scores, lines.coef, lines.intercept, lines.quantiles
            )
        else:
            pairs = zip(lines.coef, lines.intercept, strict=True)
            predictions = np.array([(a @ scores.T).T + b for a, b in pairs])
    # Separate fits can cross; sorting them never raises the pinball loss.
    predictions[np.argsort(lines.quantiles)] = np.sort(predictions, axis=0)
    if margins:
        predictions = np.array([from_scores(p, margins) for p in predictions])
    return finite_predictions(predictions)
