"""How often the warnings about the data fire, on clean simulations and real data."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import ordinary_sets, read_table, run
from benchmarks.outcomes.cases import KINDS, real_cases
from benchmarks.twopiece.rivals import FOLDS
from skbvs import (
    CountBVS,
    DataWarning,
    EPRegressor,
    LogisticBVS,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    SurvivalBVS,
    TwoPieceBVS,
)
from skbvs._data.outliers import warn_of_outlying_cells
from skbvs.datasets import make_graph_data
from skbvs.graph._sums import warn_of_sums
from tests.simulations import outcome

SHAPES = [(30, 5), (100, 10), (200, 50), (50, 200), (2000, 10)]
FITTED_SHAPES = [(50, 5), (100, 10), (200, 30), (500, 10)]
COLUMNS: dict[str, Callable] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "log-normal, deviation 2": lambda rng, shape: rng.lognormal(0, 2, shape),
    "Student, 3": lambda rng, shape: rng.standard_t(3, shape),
    "dummies, 2% ones": lambda rng, shape: 1.0 * (rng.random(shape) < 0.02),
    "rare counts": lambda rng, shape: 1.0 * rng.negative_binomial(0.2, 0.3, shape),
}
# Words by which to know each warning.
WORDS = {
    "row order": "autocorrelated",
    "far new row": "far outside",
    "outlying count": "far above what",
    "amounts": "like an amount",
    "missed hazard": "change the hazard",
    "unequal spread": "spread of the errors",
}


def _messages(function: Callable, *arguments: object) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [str(w.message) for w in caught if w.category is DataWarning]


def _names(function: Callable, *arguments: object) -> set[str]:
    return {
        next((name for name, words in WORDS.items() if words in message), message[:60])
        for message in _messages(function, *arguments)
    }


def clean(quick: bool) -> list[dict]:
    """Of 1,000 tables of five shapes, the percentage that get each warning about X."""
    rng, rows = np.random.default_rng(0), []
    for name, simulate in COLUMNS.items():
        fired = []
        for shape in SHAPES * (1 if quick else 200):
            X, names = simulate(rng, shape), np.arange(shape[1]).astype(object)
            outlying = _messages(warn_of_outlying_cells, X, np.ones(len(X)), names)
            fired.append([len(outlying), len(_messages(warn_of_sums, X, names))])
        outlying, sums = 100 * np.mean(fired, axis=0)
        rows.append({"columns": name, "outlying cells": outlying, "a fixed sum": sums})
    return rows


def _clean_fit(kind: type, seed: int) -> set[str]:
    """The shape, the columns and the order of the rows take turns."""
    rng, shape = np.random.default_rng(seed), FITTED_SHAPES[seed % 4]
    if kind is QuantileGraphicalModel:
        X, y = make_graph_data(*shape, random_state=seed)[0], None
        key = X[:, 0]
    else:
        columns = COLUMNS[["normal", "log-normal", "Student, 3"][seed % 3]]
        X, new = columns(rng, (2, *shape))
        linear = (X[:, :3] - X[:, :3].mean(0)) / X[:, :3].std(0) @ [0.8, -0.5, 0.3]
        y = outcome(kind, linear, rng)
        if kind is CountBVS and seed % 7 < 4:
            y = rng.poisson(np.exp(0.5 + linear / 2) * rng.gamma(0.7, 1 / 0.7, len(X)))
        key = y.time if kind is SurvivalBVS else y
    order = [np.arange(len(X)), key, X[:, 0], X[:, -1], np.arange(len(X))][seed % 5]
    order = np.argsort(np.asarray(order), kind="stable")
    model = kind(random_state=0)
    if y is None:
        return _names(model.fit, X[order])
    return _names(model.fit, X[order], y.take(order, 0)) | _names(model.predict, new)


def fitted(quick: bool) -> list[dict]:
    """Of 420 clean fits, and as many new rows, the percentage that get each warning.

    The columns are normal, log-normal or Student's. Three fifths of the tables are
    sorted, by y or by a column. Most counts are negative binomial.
    """
    kinds = [TwoPieceBVS, LogisticBVS, CountBVS, SurvivalBVS]
    kinds += [SpikeSlabQuantileRegressor, EPRegressor, QuantileGraphicalModel]
    n_sets, rows = 1 if quick else 420, []
    for kind in kinds:
        fired = Counter(n for seed in range(n_sets) for n in _clean_fit(kind, seed))
        shares = {name: 100 * fired[name] / n_sets for name in list(WORDS)[:-1]}
        rows.append({"estimator": kind.__name__, **shares})
    return rows


def _real_fits() -> Iterator[tuple[str, type, np.ndarray, object]]:
    for name, (X, y) in ordinary_sets().items():
        yield name, TwoPieceBVS, X, y
        if X.shape[1] < 100:  # The others are slow there.
            yield name, SpikeSlabQuantileRegressor, X, y
            yield name, EPRegressor, X, y
    for name, case in real_cases().items():
        yield name, KINDS[case.kind], case.X, case.y
    for name in ("graph/bfi", "graph/sachs_observational", "graph/amgut"):
        table = read_table(f"data/{name}.csv.gz")
        yield name[6:], QuantileGraphicalModel, table.to_numpy(float), None


def real(quick: bool) -> list[dict]:
    """The warnings of a default fit to each real set, and of the selectors' folds."""
    rows = []
    for name, kind, X, y in _real_fits():
        found = _names(kind(random_state=0).fit, X, y)
        if kind is TwoPieceBVS or kind in KINDS.values():
            for train, test in FOLDS.split(X):
                model = kind(random_state=0).fit(X[train], y.take(train, 0))
                found |= _names(model.predict, X[test])
        rows += [(warning, name, kind.__name__) for warning in found]
        if quick:
            break
    table = pd.DataFrame(rows, columns=["warning", "data", "estimator"])
    joined = table.groupby("warning").agg(lambda names: ", ".join(names.unique()))
    return joined.reset_index().to_dict("records")


if __name__ == "__main__":
    run(clean, fitted, real)
