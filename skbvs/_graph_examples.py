"""The blocks from which the examples of Guha et al. (2020) are built.

Each overwrites some columns of standard normal noise, and returns the cliques that it
makes. Columns count from 0, where the paper's count from 1.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from skbvs._typing import Floats

Cliques = list[list[int]]


def _skewed(X: Floats, generator: np.random.Generator) -> Cliques:
    noise = generator.normal(size=(3, len(X)))
    X[:, :10] = generator.exponential(10, size=(len(X), 10)) - 10
    X[:, 1] = 0.4 * X[:, 0] + noise[0]
    X[:, 5] = X[:, [0, 3, 8]] @ [1.1, 4, 1.3] + noise[1]
    X[:, 5] += generator.choice([-2, 2], len(X))
    # From the lower tail, as expit rounds to 1 in the upper one.
    probit = special.ndtri_exp(special.log_expit(-np.abs(X[:, 1])))
    X[:, 6] = -np.sign(X[:, 1]) * probit + noise[2]
    return [[0, 1], [1, 6], [0, 3, 5, 8]]


def _chain(X: Floats, generator: np.random.Generator, start: int) -> Cliques:
    for j in range(start + 1, start + 10):
        X[:, j] = 0.7 * X[:, j - 1] + np.sqrt(1 - 0.7**2) * X[:, j]
    return [[j, j + 1] for j in range(start, start + 9)]


def _scaled_chain(X: Floats, generator: np.random.Generator, start: int) -> Cliques:
    cliques = _chain(X, generator, start)
    scale = 1 / generator.gamma(3, 1 / 3, size=len(X))
    X[:, start : start + 10] *= scale[:, None]
    X[:, -1] = np.log(scale)
    return [[*clique, -1] for clique in cliques]


def _chain_with_sums(X: Floats, generator: np.random.Generator) -> Cliques:
    cliques = _chain(X, generator, 10)[2:]
    X[:, 10] = 3 * X[:, 12] + 2 * X[:, 14] + generator.normal(size=len(X))
    X[:, 11] = 3 * X[:, 15] + 2 * X[:, 16] + generator.normal(size=len(X))
    return [*cliques, [10, 12, 14], [11, 15, 16]]


def _switches(X: Floats, generator: np.random.Generator) -> Cliques:
    X[:, 2:10] = np.abs(X[:, 2:10])
    for j, (strong, weak, cutoff) in enumerate([(3, 6, 6.0), (7, 4, 5.5)]):
        latent = 2 * X[:, strong] + 1.5 * X[:, weak] + 0.5 * X[:, j]
        X[:, j] = np.where(latent > cutoff, latent, generator.normal(-2, size=len(X)))
    return [[0, 3, 6], [1, 4, 7]]


# Rows, columns and blocks.
EXAMPLES: dict[str, tuple[int, int, list[Callable[..., Cliques]]]] = {
    "1a": (400, 30, [_skewed, partial(_scaled_chain, start=10)]),
    "1b": (350, 370, [_skewed, _chain_with_sums]),
    "3a_i": (300, 15, [_switches]),
    "3a_ii": (350, 16, [partial(_scaled_chain, start=0)]),
    "3b": (400, 30, [_skewed, partial(_chain, start=10)]),
}
