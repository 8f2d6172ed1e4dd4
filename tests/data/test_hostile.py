"""Hostile but finite tables give finite results, or an error that names the cause.

SKBVS_CASES is the number of tables in all. A fit that hangs ends the run.
"""

import faulthandler
import math
import os
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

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
from tests.estimators import assert_finite

SECONDS = 300
SHORT = {"max_iter": 100}
MODELS = [
    TwoPieceBVS(),
    TwoPieceBVS(**SHORT, fit_intercept=False),
    TwoPieceBVS(**SHORT, prior="imom", always_include=[0], sandwich=True),
    TwoPieceBVS(**SHORT, quantile=0.8),
    SpikeSlabQuantileRegressor(**SHORT),
    SpikeSlabQuantileRegressor(method="vb", quantile=0.2),
    EPRegressor(sandwich=True),
    QuantileGraphicalModel(),
    QuantileGraphicalModel(**SHORT, n_factors=1),
    QuantileGraphicalModel(method="vb"),
    LogisticBVS(**SHORT),
    CountBVS(**SHORT),
    SurvivalBVS(**SHORT),
    TwoPieceBVS(**SHORT, clusters=0),
    LogisticBVS(**SHORT, clusters=0),
    CountBVS(**SHORT, clusters=0),
    SurvivalBVS(**SHORT, clusters=0),
    TwoPieceBVS(**SHORT, treatment=0),
]
N_CASES = math.ceil(int(os.environ.get("SKBVS_CASES", 360)) / len(MODELS))
REFUSALS = ("sample_weight", "proper only from", "is too large", "not all NaN")
REFUSALS += ("only one class", "y is 0 in every row", "y is above", "y has no events")
REFUSALS += ("too large to tell apart", "does not vary")

COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 3, n),
    "levels": lambda rng, n: rng.integers(rng.integers(2, 6), size=n),
    "rare": lambda rng, n: rng.random(n) < 0.05,
    "mostly zero": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.3),
    "constant": lambda rng, n: np.full(n, rng.integers(3)),
    "timestamps": lambda rng, n: 1.7e9 + np.arange(n),
}


def put_codes(table, rng):
    cells = rng.integers(table.shape, size=(rng.integers(1, 4), 2))
    table[tuple(cells.T)] = rng.choice([-1, 99, -999, 9999, 1e30])


def fix_sum(table, rng):
    table[:, -1] = rng.choice([0, 100]) - table[:, rng.integers(2) : -1].sum(axis=1)


def repeat_rows(table, rng):
    table[:] = table[rng.integers(rng.integers(len(table)) + 1, size=len(table))]


def copy_column(table, rng):
    source, target = rng.integers(table.shape[1], size=2)
    table[:, target] = rng.choice([1, -1, 1e-8]) * table[:, source]


def add_effect(table, rng):
    table[:, 0] += rng.choice([1, 1e6]) * table[:, 1]


WEIGHTS = {
    "none": lambda rng, n: None,
    "some zero": lambda rng, n: rng.integers(3, size=n),
    "mostly zero": lambda rng, n: 4.0 * (rng.random(n) < 0.2),
    "fractional": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.8),
}


def target(model, column, rng):
    if isinstance(model, LogisticBVS):
        return column > np.median(column)
    if isinstance(model, CountBVS):
        return np.abs(column)
    if isinstance(model, SurvivalBVS):
        event = rng.random(len(column)) < rng.random()
        return pd.DataFrame({"time": np.abs(column) + 1e-3, "event": event})
    return column


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", MODELS, ids=repr)
@settings(max_examples=N_CASES, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    n_rows=st.integers(3, 80),
    columns=st.lists(st.sampled_from(list(COLUMNS)), min_size=2, max_size=10),
    changes=st.lists(
        st.sampled_from([put_codes, fix_sum, repeat_rows, copy_column, add_effect]),
        max_size=4,
    ),
    weights=st.sampled_from(list(WEIGHTS)),
)
def test_no_crash_hang_or_nan(model, seed, n_rows, columns, changes, weights):
    rng = np.random.default_rng(seed)
    table = np.column_stack([COLUMNS[name](rng, n_rows) for name in columns]) * 1.0
    for change in changes:
        change(table, rng)
    arguments = (
        table[:, 1:],
        target(model, table[:, 0], rng),
        WEIGHTS[weights](rng, n_rows),
    )
    if isinstance(model, QuantileGraphicalModel):  # It takes gaps, but no weights.
        if weights != "none" and model.method == "auto":
            table[rng.random(table.shape) < rng.random() ** 2] = np.nan
        arguments = (np.roll(table, -1, axis=1),)

    faulthandler.dump_traceback_later(SECONDS, exit=True, file=2)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.set_params(random_state=seed).fit(*arguments)
            assert_finite(model, table[:, 1:], table[:, 0])
    except ValueError as error:
        if not any(cause in str(error) for cause in REFUSALS):
            raise
    finally:
        faulthandler.cancel_dump_traceback_later()
