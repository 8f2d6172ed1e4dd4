"""Generators of simulated regressions and graphs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from skbvs import _graph_examples
from skbvs._base import parameters as _parameters
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats

__all__ = ["make_graph_data", "make_quantile_graph_example", "make_twopiece_regression"]

_REAL = _parameters.number("a finite number", lambda x: True)
_ALLOWED = _parameters.COMMON | {
    "n_samples": _parameters.COUNT,
    "n_features": _parameters.COUNT,
    "coef": _parameters.array_of(_REAL),
    "errors": _parameters.one_of(
        "normal", "twopiece_normal", "laplace", "twopiece_laplace"
    ),
    "skew": _parameters.number("strictly between -1 and 1", lambda x: abs(x) < 1),
    "scale": _parameters.POSITIVE,
    "correlation": _parameters.PROBABILITY,
    "graph": _parameters.one_of("chain", "band", "hub", "random"),
    "bandwidth": _parameters.COUNT,
    "n_hubs": _parameters.COUNT,
    "density": _parameters.NONE | _parameters.PROBABILITY,
    "degrees_of_freedom": _parameters.NONE | _parameters.POSITIVE,
    "outlier_fraction": _parameters.PROBABILITY,
    "example": _parameters.one_of(*_graph_examples.EXAMPLES),
}


def make_twopiece_regression(
    n_samples: int = 100,
    n_features: int = 6,
    *,
    coef: ArrayLike = (0.5, 1.0, 1.5),
    errors: str = "twopiece_laplace",
    skew: float = -0.5,
    scale: float = 1.0,
    correlation: float = 0.5,
    random_state: RandomState = None,
) -> tuple[Floats, Floats]:
    """Simulate a regression with two-piece errors, as in Rossell and Rubio (2018).

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    n_features : int, default=6
        The number of columns, which are standard normal.
    coef : array-like, default=(0.5, 1.0, 1.5)
        The slopes of the first columns. The rest are zero.
    errors : str, default="twopiece_laplace"
        ``"normal"``, ``"twopiece_normal"``, ``"laplace"`` or ``"twopiece_laplace"``.
        The mode of the errors is zero.
    skew : float, default=-0.5
        The skew alpha, for the two-piece families.
    scale : float, default=1.0
        The scale of the errors: the square root of Rossell and Rubio's vartheta.
    correlation : float, default=0.5
        The correlation of every pair of columns.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same data in every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The features.
    y : ndarray of shape (n_samples,)
        The response.
    """
    _parameters.check_parameters(_ALLOWED, locals())
    slopes = np.asarray(coef, dtype=float)
    if len(slopes) > n_features:
        raise ValueError(
            f"coef has {len(slopes)} slopes, more than n_features={n_features}."
        )
    generator = make_generator(random_state)
    X = np.sqrt(1 - correlation) * generator.normal(size=(n_samples, n_features))
    X += np.sqrt(correlation) * generator.normal(size=(n_samples, 1))

    alpha = skew if errors.startswith("twopiece") else 0.0
    base = generator.normal if errors.endswith("normal") else generator.laplace
    below = generator.random(n_samples) < (1 + alpha) / 2
    noise = np.abs(base(size=n_samples)) * np.where(below, -1 - alpha, 1 - alpha)
    return X, X[:, : len(slopes)] @ slopes + scale * noise


def make_graph_data(
    n_samples: int = 300,
    n_features: int = 50,
    *,
    graph: str = "chain",
    bandwidth: int = 3,
    n_hubs: int = 3,
    density: float | None = None,
    degrees_of_freedom: float | None = None,
    outlier_fraction: float = 0.0,
    random_state: RandomState = None,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Simulate normal data with a given graph, with heavy tails or outliers if asked.

    As in R's ``huge.generate``, the precision matrix has 0.3 on each edge, and a
    diagonal that makes its smallest eigenvalue 0.2. Columns are scaled to variance 1.

    Parameters
    ----------
    n_samples : int, default=300
        The number of rows.
    n_features : int, default=50
        The number of nodes.
    graph : {"chain", "band", "hub", "random"}, default="chain"
        The shape of the graph.
    bandwidth : int, default=3
        For ``"band"``: nodes this close or closer are joined.
    n_hubs : int, default=3
        For ``"hub"``: the number of groups, in each of which the first node is joined
        to the rest.
    density : float, default=None
        For ``"random"``: the probability of each edge. None is ``3 / n_features``.
    degrees_of_freedom : float, default=None
        If given, the rows are multivariate t.
    outlier_fraction : float, default=0.0
        The probability that a cell is replaced by noise with standard deviation 10.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same data in every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The data.
    adjacency : ndarray of bool of shape (n_features, n_features)
        The true graph.
    """
    _parameters.check_parameters(_ALLOWED, locals())
    generator = make_generator(random_state)
    nodes = np.arange(n_features)
    if graph == "hub":
        adjacency = np.zeros((n_features, n_features), dtype=bool)
        for group in np.array_split(nodes[::-1], min(n_hubs, n_features)):
            adjacency[group[-1], group] = True
    elif graph == "random":
        probability = 3 / n_features if density is None else density
        adjacency = generator.random((n_features, n_features)) < probability
    else:
        adjacency = nodes <= nodes[:, None] + (1 if graph == "chain" else bandwidth)
    adjacency = np.triu(adjacency, 1)
    adjacency |= adjacency.T

    precision = 0.3 * adjacency
    smallest = linalg.eigvalsh(precision, subset_by_index=(0, 0))[0]
    np.fill_diagonal(precision, 0.2 - smallest)
    root, _ = linalg.lapack.dtrtri(linalg.cholesky(precision, overwrite_a=True))
    X = generator.normal(size=(n_samples, n_features)) @ root.T
    X /= np.linalg.norm(root, axis=1)
    if degrees_of_freedom is not None:
        spread = generator.chisquare(degrees_of_freedom, size=(n_samples, 1))
        X /= np.sqrt(spread / degrees_of_freedom)
    replaced = generator.random(X.shape) < outlier_fraction
    X[replaced] = generator.normal(scale=10, size=replaced.sum())
    return X, adjacency


def make_quantile_graph_example(
    example: str = "1a",
    n_samples: int | None = None,
    *,
    random_state: RandomState = None,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Simulate an example from Guha, Baladandayuthapani and Mallick (2020).

    ======== ========== ========================================================
    example  shape      what it holds
    ======== ========== ========================================================
    "1a"     400 x 30   A skewed, non-linear block; a chain with a random scale;
                        noise; and, last, the logarithm of that scale
    "1b"     350 x 370  The same first block; a chain with two sums; much noise
    "3a_i"   300 x 15   Four edges that act on extreme values only
    "3a_ii"  350 x 16   The scaled chain; noise; and, last, the log scale
    "3b"     400 x 30   The same first block; a normal chain; noise
    ======== ========== ========================================================

    Parameters
    ----------
    example : {"1a", "1b", "3a_i", "3a_ii", "3b"}, default="1a"
        The example's number in their paper.
    n_samples : int, default=None
        The number of rows. None is the number that they used.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same data in every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The data.
    adjacency : ndarray of bool of shape (n_features, n_features)
        The true graph. It joins the terms of each sum, which depend on each other
        given the sum, and it joins a scale to what it multiplies. Their paper leaves
        the scale out when it scores Example 1(a).
    """
    _ALLOWED["example"].check("example", example)
    (_parameters.NONE | _parameters.COUNT).check("n_samples", n_samples)
    _parameters.RANDOM_STATE.check("random_state", random_state)
    n_rows, n_columns, blocks = _graph_examples.EXAMPLES[example]
    generator = make_generator(random_state)
    X = generator.normal(size=(n_samples or n_rows, n_columns))
    adjacency = np.zeros((n_columns, n_columns), dtype=bool)
    for fill in blocks:
        for clique in fill(X, generator):
            adjacency[np.ix_(clique, clique)] = True
    np.fill_diagonal(adjacency, False)
    return X, adjacency
