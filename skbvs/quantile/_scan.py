"""Which columns a sweep visits, and with which others it may swap them."""

from typing import NamedTuple

import numpy as np

from skbvs._mcmc.batches import Batches
from skbvs._typing import Floats, Integers
from skbvs.quantile._design import QuantileDesign

_N_PARTNERS = 8
_MAX_PAIRED = 200  # columns that are given partners, where there is no surrogate
_LEAST_CHANCE = 1 / 8  # benchmarks/quantile/speed.py shows its effect.


class Scan(NamedTuple):
    """A row for each column. A surrogate has partners of its own, which come first."""

    chances: Floats  # that a sweep visits it
    guesses: Floats  # of its probability, for the sweeps that do not
    partners: Integers
    similarity: Floats  # the squares of its correlations with them


def full_scan(n_columns: int) -> Scan:
    """Every column in every sweep, and no swaps."""
    none = np.empty((n_columns, 0))
    return Scan(np.ones(n_columns), np.zeros(n_columns), none.astype(np.intc), none)


def focused_scan(design: QuantileDesign, batches: Batches, pair: bool) -> Scan:
    """Only the columns with half the largest error, or more, are in every sweep."""
    errors = batches.std_errors()
    chances = np.clip(2 * errors / max(errors.max(initial=0), 1e-12), _LEAST_CHANCE, 1)
    scan = full_scan(len(errors))._replace(chances=chances, guesses=batches.means())
    if not pair:
        return scan
    columns, norms = np.argsort(-errors, kind="stable")[:_MAX_PAIRED], design.norms
    products = design.weigh(design.single[columns]) @ design.single.T
    found = most_correlated(products**2 / np.outer(norms[columns], norms), columns)
    similarity = np.zeros((len(errors), found[0].shape[1]))
    partners = similarity.astype(np.intc)
    partners[columns], similarity[columns] = found
    return scan._replace(partners=partners, similarity=similarity)


def most_correlated(similarity: Floats, columns: Integers) -> tuple[Integers, Floats]:
    """The partners of those columns, and their `similarity`, which is overwritten."""
    similarity[np.arange(len(columns)), columns] = -1
    count = min(_N_PARTNERS, max(similarity.shape[1] - 1, 0))
    partners = np.argpartition(-similarity, count, axis=1)[:, :count]
    partners = partners.astype(np.intc, order="C")
    return partners, np.take_along_axis(similarity, partners, axis=1)
