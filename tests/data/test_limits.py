"""Each limit in the manual, from both sides: a finite fit, or an error that names it.

A buffer that is sized from another number than the one checked would crash the process,
or fail the checked build.
"""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skbvs import (
    CountBVS,
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
    log_marginal_likelihood,
)
from skbvs._data import memory
from skbvs.quantile import _sampling, _settings
from skbvs.selection.model import _space
from skbvs.selection.paper import _enumeration
from tests.estimators import (
    ESTIMATORS,
    OUTCOMES,
    REGRESSORS,
    assert_finite,
    each,
    fit,
    response,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEARCHING = [TwoPieceBVS, *OUTCOMES]
SEEDS = st.integers(0, 2**32 - 1)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def check(allowed, message, kind, X, y, **parameters):
    if allowed:
        model = fit(kind, X, y, **parameters)
        assert_finite(model, X, y)
        return model
    with pytest.raises(ValueError, match=message):
        fit(kind, X, y, **parameters)


def short(kind):
    return {} if kind is EPRegressor else {"max_iter": 20}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("kind", "more"),
    [
        *[(kind, {}) for kind in SEARCHING],
        (TwoPieceBVS, {"prior": "imom"}),
        (TwoPieceBVS, {"search": "enumerate", "errors": "normal"}),
        (TwoPieceBVS, {"search": "mcmc", "integration": "laplace"}),
    ],
)
@examples(25)
@given(
    seed=SEEDS,
    most=st.integers(1, 9),
    excess=st.integers(-2, 2),
    n_free=st.integers(0, 4),
    max_features=st.none() | st.integers(0, 14),
    route=st.sampled_from(["listed", "prior", "group", "parents"]),
)
def test_the_size_of_a_model(
    kind, more, seed, most, excess, n_free, max_features, route
):
    """With the 2,000 columns of a model made a few, and every way to force them."""
    n_forced = max(most + excess, 1)
    X, y = simulate(40, n_forced + n_free, seed)
    forced = np.arange(X.shape[1]) < n_forced
    parameters = {
        "listed": {"always_include": np.flatnonzero(forced)},
        "prior": {"prior_inclusion": np.where(forced, 1, 0.9)},
        "group": {"always_include": [0], "feature_groups": ~forced},
        "parents": {"always_include": [0], "feature_parents": {0: range(1, n_forced)}},
    }[route] | {"max_features": max_features, "max_iter": 20, **more}
    limit = most if max_features is None else min(most, max_features)
    with mock.patch.object(_space, "MAX_MODEL_SIZE", most):
        model = check(n_forced <= limit, "force .* more than", kind, X, y, **parameters)
    if model:
        assert n_forced <= max(map(len, model.top_models(1000).features)) <= limit


@each(SEARCHING)
@pytest.mark.parametrize("max_features", [None, 2001, 3000])
def test_2001_forced_columns_are_refused(kind, max_features):
    parameters = {"always_include": np.arange(2001), "max_features": max_features}
    check(False, "the 2,000 that a model", kind, *simulate(30, 2010), **parameters)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [TwoPieceBVS, CountBVS])  # one for each walker
def test_2000_forced_columns_are_fitted(kind):
    parameters = {"always_include": np.arange(2000), "max_features": 3000}
    parameters |= {"max_iter": 1, "n_chains": 1, "errors": "normal"}
    if kind is CountBVS:
        parameters["errors"] = "poisson"
    model = check(True, "", kind, *simulate(30, 2010), **parameters)
    assert model.get_support().sum() == 2000


@pytest.mark.parametrize("n_columns", [2000, 2001])
def test_the_columns_of_a_marginal_likelihood(n_columns):
    X, y = simulate(20, n_columns)
    options = {"errors": "normal", "prior": "zellner", "integration": "laplace"}
    if n_columns == 2000:
        assert (
            log_marginal_likelihood(X, y, **options) == -np.inf
        )  # They are collinear.
    else:
        with pytest.raises(ValueError, match="at most 2000 columns"):
            log_marginal_likelihood(X, y, **options)


@each([SpikeSlabQuantileRegressor, QuantileGraphicalModel])
@pytest.mark.parametrize("method", ["mean_field", "mcmc"])
@examples(12)
@given(
    seed=SEEDS, most=st.integers(3, 9), excess=st.integers(-1, 2), force=st.booleans()
)
def test_the_dense_matrices_of_a_quantile_fit(kind, method, seed, most, excess, force):
    """Only "mean_field" refuses. The sampler makes room for all that is forced."""
    X, y = simulate(40, most + excess - (kind is QuantileGraphicalModel), seed)
    parameters = {"method": method, "prior_inclusion": 1 if force else 0.9}
    with (
        mock.patch.object(_settings, "MAX_DENSE_COLUMNS", most),
        mock.patch.object(_sampling, "MAX_DENSE_COLUMNS", most),
    ):
        allowed = excess <= 0 or method == "mcmc"
        check(allowed, "limited to", kind, X, y, max_iter=20, **parameters)


def test_mean_field_refuses_2001_columns():
    data = simulate(10, 2001)
    check(False, "2,000", SpikeSlabQuantileRegressor, *data, method="mean_field")


@examples(12)
@given(seed=SEEDS, n_columns=st.integers(1, 6), excess=st.integers(-1, 1))
def test_the_number_of_models_to_enumerate(seed, n_columns, excess):
    parameters = {"search": "enumerate", "errors": "normal", "integration": "laplace"}
    with mock.patch.object(_enumeration, "MAX_MODELS", 2**n_columns - excess):
        data = simulate(30, n_columns, seed)
        check(excess <= 0, "is limited to", TwoPieceBVS, *data, **parameters)
    check(False, "4,194,304", TwoPieceBVS, *simulate(60, 23, seed), **parameters)


@each(ESTIMATORS)
@examples(10)
@given(seed=SEEDS, n_rows=st.integers(2, 4), n_columns=st.integers(1, 3))
def test_the_least_number_of_rows(kind, seed, n_rows, n_columns):
    least = n_columns + 2 if kind is EPRegressor else 3
    data = simulate(n_rows, n_columns, seed)
    check(n_rows >= least, "minimum of 3|proper only", kind, *data, **short(kind))


@each(REGRESSORS + OUTCOMES)
@examples(8)
@given(
    seed=SEEDS,
    total=st.sampled_from([2.99, 3.0, 0.999e15, 1.001e15]),
    n_rows=st.integers(4, 30),
)
def test_the_sum_of_frequencies(kind, seed, total, n_rows):
    X, y = simulate(n_rows, 1, seed)
    model = kind(weight_type="frequency", random_state=0, **short(kind))
    if 3 <= total <= 1e15:
        assert_finite(model.fit(X, response(kind, y), total / n_rows), X, y)
    else:
        with pytest.raises(ValueError, match="count rows, and sum to"):
            model.fit(X, response(kind, y), total / n_rows)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("n_coefficients", [3, 4])
def test_the_coefficients_of_a_grid(n_coefficients, fit_intercept):
    data = simulate(15, n_coefficients - fit_intercept)
    parameters = {"integration": "newton_cotes", "fit_intercept": fit_intercept}
    check(n_coefficients <= 3, "newton_cotes", EPRegressor, *data, **parameters)


@examples(20)
@given(
    seed=SEEDS,
    n_rows=st.integers(4, 40),
    n_nodes=st.integers(3, 12),
    excess=st.integers(0, 1),
)
def test_the_number_of_factors(seed, n_rows, n_nodes, excess):
    """A quarter of the rows, and Ledermann's bound."""
    identified = max(k for k in range(n_nodes) if (n_nodes - k) ** 2 >= n_nodes + k)
    parameters = {"n_factors": min(n_rows // 4, identified) + excess, "max_iter": 20}
    data = simulate(n_rows, n_nodes - 1, seed)
    check(not excess, "is too large", QuantileGraphicalModel, *data, **parameters)


@examples(16)
@given(
    seed=SEEDS,
    count=st.sampled_from([5, 1e15, 1.01e15]),
    exposure=st.sampled_from([0.9e-100, 1e-100, 1, 1e100, 1.1e100]),
)
def test_the_range_of_counts_and_exposures(seed, count, exposure):
    X, y = simulate(30, 2, seed)
    y, sizes = np.append(count, response(CountBVS, y)[1:]), np.ones(30)
    sizes[seed % 30] = exposure
    model = CountBVS(max_iter=20, random_state=0)
    if count <= 1e15 and 1e-100 <= exposure <= 1e100:
        assert_finite(model.fit(X, y, exposure=sizes), X, y)
    else:
        with pytest.raises(ValueError, match=r"in rows \d"):
            model.fit(X, y, exposure=sizes)


RANGES = [
    *[(kind, "prior_scale", 1e-30, 1e30) for kind in SEARCHING],
    (TwoPieceBVS, "skew_prior_scale", 1e-30, 1e30),
    (TwoPieceBVS, "quantile", 1e-6, 1 - 1e-6),
    (SpikeSlabQuantileRegressor, "quantile", 1e-6, 1 - 1e-6),
    (QuantileGraphicalModel, "quantiles", 1e-6, 1 - 1e-6),
    *[
        (kind, name, 1e-8, 1e8)
        for kind in (SpikeSlabQuantileRegressor, QuantileGraphicalModel)
        for name in ("loss_weight", "slab_variance")
    ],
]


@pytest.mark.parametrize(("kind", "name", "low", "high"), RANGES)
@examples(3)
@given(seed=SEEDS, n_rows=st.integers(5, 60))
def test_the_range_of_a_parameter(kind, name, low, high, seed, n_rows):
    data = simulate(n_rows, 3, seed)
    for value in (low * (1 - 1e-9), low, high, high * (1 + 1e-9)):
        parameters = {name: value, "max_iter": 20}
        check(low <= value <= high, f"{name} must be", kind, *data, **parameters)


@pytest.mark.parametrize("excess", [0, 1])
def test_the_memory_of_a_graph(excess, monkeypatch):
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "_limits", lambda: [(48 * 100**2 - excess, "it has")])
    data = simulate(30, 99)
    check(not excess, "100 nodes needs", QuantileGraphicalModel, *data, max_iter=5)
