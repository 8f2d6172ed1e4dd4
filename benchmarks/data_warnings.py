"""How often the warnings about the data fire, on clean simulations and real data."""

import warnings
from collections.abc import Callable

import numpy as np
from harness import ordinary_sets, run

from skbvs import DataWarning, EPRegressor, SpikeSlabQuantileRegressor, TwoPieceBVS
from skbvs._common.wild_cells import warn_of_wild_cells
from skbvs.graph._sums import warn_of_sums

SHAPES = [(30, 5), (100, 10), (200, 50), (50, 200), (2000, 10)]
COLUMNS: dict[str, Callable] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "log-normal, deviation 2": lambda rng, shape: rng.lognormal(0, 2, shape),
    "Student, 3": lambda rng, shape: rng.standard_t(3, shape),
    "dummies, 2% ones": lambda rng, shape: 1.0 * (rng.random(shape) < 0.02),
    "rare counts": lambda rng, shape: 1.0 * rng.negative_binomial(0.2, 0.3, shape),
}


def _messages(function: Callable, *arguments: object) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [str(w.message) for w in caught if w.category is DataWarning]


def clean(quick: bool) -> list[dict]:
    """Of 1,000 tables of five shapes, the percentage that get each warning about X."""
    rng, rows = np.random.default_rng(0), []
    for name, simulate in COLUMNS.items():
        fired = []
        for shape in SHAPES * (1 if quick else 200):
            X, names = simulate(rng, shape), np.arange(shape[1]).astype(object)
            wild = _messages(warn_of_wild_cells, X, np.ones(len(X)), names)
            fired.append([len(wild), len(_messages(warn_of_sums, X, names))])
        wild, sums = 100 * np.mean(fired, axis=0)
        rows.append({"columns": name, "wild cells": wild, "a fixed sum": sums})
    return rows


def real(quick: bool) -> list[dict]:
    """Each warning that a default fit gives on the ordinary sets."""
    sets = list(ordinary_sets().items())
    return [
        {"data": name, "estimator": kind.__name__, "warning": message}
        for name, data in sets[: 1 if quick else None]
        for kind in (TwoPieceBVS, SpikeSlabQuantileRegressor, EPRegressor)
        if kind is TwoPieceBVS or data[0].shape[1] < 100  # The others are slow there.
        for message in _messages(kind(random_state=0).fit, *data)
    ]


if __name__ == "__main__":
    run(clean, real)
