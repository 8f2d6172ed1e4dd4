"""The strength of an edge: the partial correlation of its two columns' scores."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from skbvs._typing import Floats, Integers
from skbvs.graph._lookup import find_pairs
from skbvs.graph.joint._chains import slab
from skbvs.graph.joint._regressions import Regressions

_REACH = special.ndtri(0.975)
_FLAT = 100.0  # a variance of the slopes that only keeps their equations regular
_MAX_DEGREE = 256  # Further neighbours are not held fixed, which bounds the memory.


class Strengths(NamedTuple):
    ends: NDArray[np.intc]  # a row for each pair, with the lower node first
    values: Floats
    errors: Floats  # the standard errors of their inverse hyperbolic tangents

    def among(self, nodes: Integers) -> "Strengths":
        """With the numbers that the nodes have in a wider table."""
        return self._replace(ends=nodes[self.ends].astype(np.intc))

    def intervals(self, first: Integers, second: Integers) -> dict[str, Floats]:
        """Columns for a table of those pairs, all of which are among `ends`."""
        found = find_pairs(self.ends, first, second)
        values, step = self.values[found], np.tanh(_REACH * self.errors[found])
        return {  # by the addition formula of the hyperbolic tangent
            "strength": values,
            "low": (values - step) / (1 - values * step),
            "high": (values + step) / (1 + values * step),
        }


def join_strengths(*parts: Strengths) -> Strengths:
    return Strengths(*map(np.concatenate, zip(*parts, strict=True)))


def variance_between(mean: Floats, square: Floats) -> Floats:
    """On Fisher's scale, from the mean and mean square of draws of a correlation."""
    return np.clip((square - mean**2) / (1 - mean**2) ** 2, 0, 1)


def make_strengths(
    ends: NDArray[np.intc],
    values: Floats,
    between: Floats | float,
    edges: Integers,
    freedom: int,
) -> Strengths:
    """Within a draw the variance is Fisher's, and that `between` draws adds to it."""
    degrees = np.bincount(edges.ravel(), minlength=ends.max(initial=0) + 1)
    within = 1 / np.maximum(freedom - degrees[ends].max(axis=1) - 1, 1)
    return Strengths(ends, values, np.sqrt(within + between))


def regress_on_graph(
    gram: Floats, freedom: int, edges: NDArray[np.intc], widths: Floats | None = None
) -> Regressions:
    """Each node's regression on its neighbours, with `widths` as in `Pairs`.

    Without them the slopes are all but unshrunk, as a strength must not depend on n.
    """
    slabs = np.full(len(gram), _FLAT) if widths is None else slab(freedom) * widths
    degrees = np.bincount(edges.ravel(), minlength=len(gram))
    capacities = np.clip(degrees, 1, _MAX_DEGREE).astype(np.intc)
    regressions = Regressions(capacities, freedom, slabs)
    regressions.refit(gram)
    regressions.join(edges)
    return regressions


def strengths_in_graph(columns: Floats, probabilities: sparse.csr_array) -> Strengths:
    """For a node-wise graph, given its edges that are more probable than not.

    `columns` has a row for each node, and none of its cells is latent.
    """
    upper = sparse.triu(probabilities, 1, format="coo")
    ends = np.column_stack([upper.row, upper.col]).astype(np.intc)
    columns = columns / (np.abs(columns).max(axis=1, keepdims=True) + 1e-300)
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= np.sqrt(np.mean(columns**2, axis=1, keepdims=True)) + 1e-300
    gram, edges = columns @ columns.T, ends[upper.data > 0.5]
    freedom = columns.shape[1] - 1
    values = regress_on_graph(gram, freedom, edges).partial_correlations(ends)
    return make_strengths(ends, values, 0, edges, freedom)
