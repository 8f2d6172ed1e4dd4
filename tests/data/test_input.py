"""Input as users bring it."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from skbvs import (
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)
from tests.estimators import (
    CONTINUOUS,
    ESTIMATORS,
    OUTCOMES,
    PARALLEL,
    REGRESSORS,
    SELECTORS,
    assert_finite,
    each,
    evidence,
    fit,
    fit_and_record,
    predict,
    response,
    simulate,
)

X, Y = simulate()
NAMES = list("abcde")
RNG = np.random.default_rng(1)


def memory_mapped(values, folder):
    np.save(folder / "X.npy", values)
    return np.load(folder / "X.npy", mmap_mode="r")


CONTAINERS = {
    "list": lambda X, _: X.tolist(),
    "int": lambda X, _: X.astype(int),
    "bool": lambda X, _: X.astype(bool),
    "float32": lambda X, _: X.astype(np.float32),
    "Fortran": lambda X, _: np.asfortranarray(X),
    "read-only": lambda X, _: np.broadcast_to(X, X.shape),
    "memory-mapped": memory_mapped,
    "nullable": lambda X, _: pd.DataFrame(X).astype("Int64").astype({0: "boolean"}),
    "Arrow": lambda X, _: pd.DataFrame(X).astype("float64[pyarrow]"),
    "polars": lambda X, _: pl.DataFrame(X).with_columns(pl.first().cast(bool)),
    "pyarrow": lambda X, _: pa.table(
        {
            "a": X[:, 0] > 0,
            "b": X[:, 1].astype(int),
            **dict(zip("cde", X.T[2:], strict=True)),
        }
    ),
    "sparse": lambda X, _: sparse.csr_matrix(X),
}


def fingerprint(model):
    return np.append(evidence(model), model.intercept_)


@each(ESTIMATORS)
def test_containers_give_the_same_result(kind, tmp_path):
    binary = (X > 0).astype(float)
    binary[:, -1] = np.where(np.arange(100) % 10, binary[:, 0], binary[:, -1])
    original, y = binary.copy(), response(kind, Y.copy())
    expected = fingerprint(kind(random_state=0).fit(binary, y))
    for name, convert in CONTAINERS.items():
        target = y.tolist() if name == "list" and y.ndim == 1 else y
        model = kind(random_state=0).fit(convert(binary, tmp_path), target)
        assert_array_equal(fingerprint(model), expected, name)
    assert_array_equal(binary, original)
    assert_array_equal(y, response(kind, Y))


@pytest.mark.parametrize(
    ("column", "step"),
    [
        (np.append(np.nan, Y[1:]), "IterativeImputer"),
        (np.append(np.inf, Y[1:]), "IterativeImputer"),
        (pd.array([None, *range(99)], dtype="Int64"), "IterativeImputer"),
        (["1", "2", "3", "4"] * 25, "OneHotEncoder"),
        (pd.Categorical([1, 2, 3, 4] * 25), "OneHotEncoder"),
    ],
    ids=["NaN", "inf", "NA", "text", "categories"],
)
def test_the_graph_names_faulty_columns(column, step):
    frame = pd.DataFrame(X, columns=NAMES).assign(b=column, d=column)
    # The graph's default takes NaN as missing.
    settings = {"method": "vb"} if step == "IterativeImputer" else {}
    for data in (frame, pl.from_pandas(frame), pa.Table.from_pandas(frame)):
        if isinstance(data, pl.DataFrame) and isinstance(column, pd.Categorical):
            data = data.with_columns(pl.col("b", "d").cast(str).cast(pl.Categorical))
        with pytest.raises(ValueError, match=f"columns 'b', 'd'.*{step}"):
            QuantileGraphicalModel(**settings).fit(data)


@each(REGRESSORS)
@pytest.mark.parametrize("first", [np.nan, np.inf, None, "a"])
def test_a_faulty_response_is_named(kind, first):
    with pytest.raises(ValueError, match=r"\by\b"):
        kind().fit(X, [first, *Y[1:]])


@each(ESTIMATORS)
def test_every_bad_parameter_is_named(kind):
    for name in kind().get_params():
        for value in ("nonsense", np.nan, -1.5):
            with pytest.raises(ValueError, match=f"^{name} must (be|hold) .*; got"):
                kind(**{name: value}).fit(X, response(kind, Y))


@each(ESTIMATORS)
def test_a_failed_fit_loses_nothing(kind):
    model, y = kind(random_state=0), response(kind, Y)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(X * np.nan, y)
    with pytest.raises(NotFittedError):
        model.predict(X)
    before = model.fit(X, y).predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(X[:, :3] * np.nan, y)
    assert_array_equal(model.predict(X), before)


@each(ESTIMATORS)
def test_constant_columns_change_nothing(kind):
    constants = np.tile([0.0, 0.1, 1e9], (100, 50))
    plain, padded = fit(kind, X, Y), fit(kind, np.hstack([constants, X]), Y)
    assert not evidence(padded)[:150].any()
    assert_allclose(evidence(padded)[150:], evidence(plain), atol=1e-12)
    if kind in REGRESSORS:
        assert_allclose(padded.coef_, np.append(np.zeros(150), plain.coef_), atol=1e-12)
    assert_finite(fit(kind, constants, Y), constants, Y)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (TwoPieceBVS, {}),
        (TwoPieceBVS, {"prior": "mom"}),
        (TwoPieceBVS, {"prior": "zellner"}),
        (TwoPieceBVS, {"search": "enumerate", "errors": "normal", "prior": "mom"}),
        (SpikeSlabQuantileRegressor, {}),
        (SpikeSlabQuantileRegressor, {"method": "vb"}),
        (SpikeSlabQuantileRegressor, {"method": "mean_field"}),
    ],
)
def test_duplicates_share_their_probability(kind, settings):
    features = np.column_stack([X[:, :3], -2 * X[:, 0]])
    model = fit(kind, features, Y, **settings)
    assert_finite(model, features, Y)
    first, _, _, duplicate = evidence(model)
    assert first == pytest.approx(duplicate, abs=0.06)
    assert first + duplicate > 0.95
    assert_allclose(model.predict(features), 1 + X[:, :2] @ [2, -1.5], atol=0.9)


@each(CONTINUOUS)
def test_every_dummy_of_a_factor(kind):
    dummies = np.eye(3)[np.arange(100) % 3]
    features, y = np.hstack([X, dummies]), Y + dummies @ [0, 3, 6]
    model, messages = fit_and_record(kind, features, y)
    assert_finite(model, features, y)
    assert np.std(y - predict(model, features, y)) < 1.3
    if kind is EPRegressor:
        (message,) = messages
        assert "'x7' are collinear" in message
        without = fit(kind, features[:, :-1], y)
        assert_allclose(model.predict(features), without.predict(features[:, :-1]))


@each(CONTINUOUS)
def test_extreme_units(kind):
    units = np.array([1e-12, 1e12, 1, 1e-200, 1e200])
    moved = X * units + [0, 0, 1e9, 0, 0]
    plain, scaled = fit(kind, X, Y), fit(kind, moved, 1e6 * Y - 5)
    assert_allclose(evidence(scaled), evidence(plain), atol=0.04)
    assert_allclose(
        predict(scaled, moved, 1e6 * Y - 5) / 1e6, predict(plain, X, Y), atol=0.05
    )
    if kind in REGRESSORS:
        assert_allclose(scaled.coef_ * units / 1e6, plain.coef_, atol=0.02)


@each(CONTINUOUS)
@pytest.mark.parametrize("slopes", [[0, 0, 0, 0, 0], [2, -1, 0, 0, 0]])
def test_a_constant_or_exact_response_is_predicted(kind, slopes):
    y = 0.1 + X @ slopes
    graph = kind is QuantileGraphicalModel
    settings = {"marginals": "standardize"} if graph else {}
    model, messages = fit_and_record(kind, X, y, **settings)
    assert len(messages) <= 1
    assert_finite(model, X, y)
    assert_allclose(predict(model, X, y), y, atol=0.02 if graph else 1e-4)


RESPONSES = {
    "rounded": np.round(Y),
    "counts": RNG.poisson(np.exp(2 + 0.5 * X[:, 0])),
    "five points": np.clip(np.round(3 + X[:, 0] + RNG.normal(size=100) / 2), 1, 5),
    "exponential": 2 * X[:, 0] + RNG.exponential(size=100),
    "log-normal": 2 * X[:, 0] + RNG.lognormal(size=100),
    "Cauchy": 5 * X[:, 0] + RNG.standard_cauchy(size=100),
}


@each(CONTINUOUS)
@pytest.mark.parametrize("name", RESPONSES)
def test_awkward_responses_still_show_a_strong_effect(kind, name):
    model, _ = fit_and_record(kind, X, RESPONSES[name])
    assert_finite(model, X, RESPONSES[name])
    assert evidence(model)[0] > 0.95


@each(CONTINUOUS)
def test_a_response_that_is_mostly_zero(kind):
    y = np.where(np.arange(100) % 5, 0, np.abs(Y))
    # These two defaults fit the mean, or a latent score, and do not follow the ties.
    settings = {
        TwoPieceBVS: {"prior": "imom"},
        QuantileGraphicalModel: {"method": "vb"},
    }
    model, messages = fit_and_record(kind, X, y, **settings.get(kind, {}))
    assert_finite(model, X, y)
    assert any("80%" in text and "tied" in text and "Use" in text for text in messages)


@each(CONTINUOUS)
def test_one_gross_outlier(kind):
    y = Y.copy()
    y[17] = 1e6
    model, messages = fit_and_record(kind, X, y)
    assert_finite(model, X, y)
    if kind is TwoPieceBVS:
        _, papers = fit_and_record(kind, X, y, prior="imom")
        assert any("Row 17" in text for text in papers)
    if kind is EPRegressor:
        assert any("Row 17" in text for text in messages)
    else:
        assert not messages
        assert (evidence(model) > 0.5).tolist() == [True, True, False, False, False]


@each(SELECTORS)
@pytest.mark.parametrize("seed", range(3))
def test_a_huge_effect_hides_no_small_ones(kind, seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(100, 10))
    y = features[:, :3] @ [100, 1, 0.5] + rng.normal(size=100)
    assert fit(kind, features, y).get_support()[:3].all()


@each([*PARALLEL, *OUTCOMES])
def test_noise_selects_nothing(kind):
    noise = np.random.default_rng(0).normal(size=(200, 21))
    features, y = noise[:, 1:], noise[:, 0]
    model = fit(kind, features, y)
    assert evidence(model).max() < 0.5
    assert_finite(model, features, y)
    if kind is QuantileGraphicalModel:
        assert model.edges().empty
        assert len(model.to_networkx()) == 21
    else:
        with pytest.warns(UserWarning, match="No features were selected"):
            assert model.transform(features).shape == (200, 0)


@each(ESTIMATORS)
@pytest.mark.parametrize("shape", [(100, 1), (3, 1), (3, 5), (30, 300)])
def test_extreme_shapes(kind, shape):
    features, y = simulate(*shape)
    if kind is EPRegressor and shape[0] < shape[1]:
        with pytest.raises(ValueError, match=f"from {shape[1] + 2} rows"):
            fit(kind, features, y)
        return
    settings = {"max_iter": 1000} if kind in SELECTORS + OUTCOMES else {}
    model, _ = fit_and_record(kind, features, y, **settings)
    assert_finite(model, features, y)
    if kind in REGRESSORS and shape[0] == 3:
        fitted = np.std(y - model.predict(features))
        assert (
            np.ptp(model.predict_quantiles(features[:1], [0.025, 0.975])) > 4 * fitted
        )


@each(ESTIMATORS)
def test_too_few_rows_state_the_least(kind):
    with pytest.raises(ValueError, match="minimum of 3"):
        kind().fit(X[:2], response(kind, Y[:2]))


@pytest.mark.parametrize(
    ("kind", "shape"),
    [(kind, (1_000_000, 2)) for kind in ESTIMATORS]
    + [(kind, (40, 50_000)) for kind in SELECTORS + OUTCOMES],
)
@pytest.mark.slow
def test_memory_is_linear_in_the_data(kind, shape):
    features, y = simulate(*shape)
    settings = {} if kind is EPRegressor else {"max_iter": 5}
    if kind is EPRegressor:
        features, y = features[:200_000], y[:200_000]  # It has no way to stop early.
    tracemalloc.start()
    fit_and_record(kind, features, y, **settings)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 40 * (features.nbytes + y.nbytes)


@each(ESTIMATORS)
def test_what_cannot_fit_in_memory_is_refused(kind):
    huge = sparse.eye(1_000_000, format="csr")
    huge.data[0] = np.nan  # Without it, the selectors keep X sparse.
    with pytest.raises(ValueError, match=r"needs [\d,.]+ GiB.*fewer columns"):
        kind().fit(huge, response(kind, np.arange(1e6)))


@each(REGRESSORS)
def test_features_may_have_the_names_of_parameters(kind):
    frame = pd.DataFrame(X[:, :3], columns=["scale", "intercept", "shape"])
    model = fit(kind, frame, Y)
    draws = model.sample_posterior(1000, 0)
    assert draws.columns.is_unique
    assert model.summary().index.is_unique
    assert_allclose(
        draws[["scale", "intercept", "intercept_"]].mean(), [2, -1.5, 1], 0.3
    )
