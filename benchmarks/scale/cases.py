"""Simulated data of the kinds that are hard to sample, and of text."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

Data = tuple[np.ndarray, np.ndarray]


def _correlated(
    rng: np.random.Generator, shape: tuple[int, int], n_factors: int, noise: float
) -> np.ndarray:
    """Columns that share factors of falling importance."""
    loadings = rng.normal(size=(n_factors, shape[1]))
    loadings /= np.arange(1, n_factors + 1)[:, None]
    X = rng.normal(size=(shape[0], n_factors)) @ loadings
    X += noise * rng.normal(size=shape)
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _with_noise(rng: np.random.Generator, mean: np.ndarray, share: float) -> np.ndarray:
    """The mean explains that share of the variance."""
    return mean + mean.std() * np.sqrt(1 / share - 1) * rng.normal(size=len(mean))


def prices(rng: np.random.Generator) -> Data:
    X = _correlated(rng, (400, 12), 3, 1)
    return X, np.exp(X @ rng.normal(0, 0.12, 12) + 0.3 * rng.normal(size=400))


def moderate_effects(rng: np.random.Generator) -> Data:
    X = _correlated(rng, (72, 41), 6, 0.8)
    return X, _with_noise(rng, X[:, :18] @ rng.normal(size=18), 0.92)


def descriptors(rng: np.random.Generator) -> Data:
    X = _correlated(rng, (200, 470), 40, 0.05)
    return X, _with_noise(rng, X[:, :30] @ rng.normal(size=30), 0.99)


def one_hot_prices(rng: np.random.Generator) -> Data:
    numbers, dummies = _correlated(rng, (2000, 30), 5, 1), []
    for n_levels in np.tile([3, 5, 7, 15], 10):
        ends = np.cumsum(np.arange(1, n_levels + 1) ** -1.8)
        ranks = special.ndtr(0.5 * numbers[:, 0] + 0.87 * rng.normal(size=2000))
        dummies.append(np.eye(n_levels)[np.searchsorted(ends, ranks * ends[-1])])
    X = np.hstack([numbers, *dummies])
    slopes = rng.standard_t(3, X.shape[1]) * (rng.random(X.shape[1]) < 0.4)
    return X, np.exp(0.04 * X @ slopes + 0.06 * rng.standard_t(4, 2000))


def rare_dummies(rng: np.random.Generator) -> Data:
    X = np.c_[rng.normal(size=(500, 50)), rng.random((500, 100)) < 0.006]
    return X, X[:, :3] @ [0.5, 1, 1.5] + rng.lognormal(size=500)


def polygenic(rng: np.random.Generator, n_rows: int, n_columns: int) -> Data:
    """Neighbouring markers are correlated, and a tenth of them have an effect."""
    scores = rng.normal(size=(n_columns, 2, n_rows))
    for before, after in pairwise(scores):
        after[:] = 0.9 * before + np.sqrt(0.19) * after
    cuts = special.ndtri(rng.uniform(0.1, 0.5, (n_columns, 1, 1)))
    X = 1.0 * np.sum(scores < cuts, axis=1).T
    slopes = rng.normal(size=n_columns) * (rng.random(n_columns) < 0.1)
    return X, _with_noise(rng, X @ slopes, 0.4)


SLOW_KINDS: dict[str, Callable[[np.random.Generator], Data]] = {
    "prices": prices,
    "many moderate effects": moderate_effects,
    "collinear descriptors": descriptors,
    "one-hot prices": one_hot_prices,
    "rare dummies": rare_dummies,
    "genotypes": lambda rng: polygenic(rng, 1800, 1000),
}


def tall(rng: np.random.Generator, n_rows: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Fifty correlated columns, with effects of every size; and three outcomes."""
    X = 0.8 * rng.normal(size=(n_rows, 50)) + 0.6 * rng.normal(size=(n_rows, 1))
    signal = X[:, :12] @ (0.5 * (-0.65) ** np.arange(12))
    time, limit = np.exp(-signal) * rng.weibull(1.5, n_rows), rng.exponential(2, n_rows)
    return X, {
        "classes": rng.random(n_rows) < special.expit(signal - 1),
        "counts": rng.poisson(np.exp(signal + 0.5) * rng.gamma(3, 1 / 3, n_rows)),
        "times": pd.DataFrame({"time": np.minimum(time, limit), "event": time < limit}),
    }


def text(
    rng: np.random.Generator, n_rows: int, n_words: int, length: int = 40
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Which words each row has, by Zipf's law; classes; and the 60 that sway them."""
    ends = np.cumsum(1 / np.arange(3, n_words + 3))
    words = np.searchsorted(ends, ends[-1] * rng.random((n_rows, length * 9 // 8)))
    rows = np.arange(n_rows).repeat(words.shape[1])
    X = sparse.csr_array((np.ones(len(rows)), (rows, words.ravel())), (n_rows, n_words))
    X.data[:] = 1
    X.indices, X.indptr = X.indices.astype(np.intc), X.indptr.astype(np.intc)
    slopes = np.zeros(n_words)
    causes = rng.choice(min(n_words, max(n_rows // 20, 60)), 60, replace=False)
    slopes[causes] = rng.choice([-1, 1], 60) * rng.uniform(0.7, 2, 60)
    chances = special.expit(X @ slopes - np.mean(X @ slopes))
    return X, rng.random(n_rows) < chances, causes
