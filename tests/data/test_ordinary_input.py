"""Ordinary inputs on which a regression can go wrong without a sign."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

from skbvs import DataWarning, EPRegressor, QuantileGraphicalModel, TwoPieceBVS
from skbvs._data.outliers import warn_of_outlying_cells
from skbvs.graph._sums import warn_of_sums
from tests.estimators import (
    REGRESSORS,
    assert_zero_is_covered,
    each,
    evidence,
    fit,
    fit_and_record,
)

NAMES = np.array([f"x{j}" for j in range(200)], dtype=object)
ALL_SETTINGS = [*((kind, {}) for kind in REGRESSORS), (TwoPieceBVS, {"prior": "imom"})]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"prior": "imom"},
        {"prior": "mom"},
        {"prior": "emom", "search": "enumerate"},
        {"prior": "imom", "integration": "importance", "search": "mcmc"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("n_rows", "slope"), [(200, 0), (60, 0.15), (100, 50)])
def test_a_forced_column_has_the_interval_of_least_squares(settings, n_rows, slope):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 2))
    # A larger first slope would inflate the scale under the priors with normal tails.
    y = 0.8 * X[:, 0] + slope * X[:, 1] + rng.normal(size=n_rows)
    model = fit(TwoPieceBVS, X, y, always_include=[1], errors="normal", **settings)
    design = np.c_[np.ones(n_rows), X]
    coef, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    error = np.sqrt(squares / (n_rows - 3) * np.linalg.inv(design.T @ design)[2, 2])
    ends = stats.t.interval(0.95, n_rows - 3, coef[2], error)
    assert_allclose(model.summary().loc["x1", ["low", "high"]], ends, atol=0.35 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"prior": "imom"}, {"quantile": 0.7}], ids=str
)
def test_a_forced_column_with_no_effect_is_not_called_significant(settings):
    def models():
        for seed in range(200):
            rng = np.random.default_rng(seed)
            X = rng.normal(size=(200, 4))
            y = X[:, 1] + rng.laplace(size=200)
            yield fit(TwoPieceBVS, X, y, always_include=[0], **settings)

    assert_zero_is_covered(models(), "x0")


@pytest.mark.parametrize("prior", ["auto", "imom"])
def test_forced_columns_may_be_collinear(prior):
    rng = np.random.default_rng(0)
    year, level = np.arange(1950.0, 2021), np.arange(71) % 3
    X = np.c_[rng.normal(size=71), year, year**2, np.eye(3)[level]]
    y = X[:, 0] + ((year - 1985) / 15) ** 2 + level + rng.normal(size=71)
    model = fit(
        TwoPieceBVS, X, y, prior=prior, errors="normal", always_include=range(1, 6)
    )
    plain = np.c_[X[:, 0], year - 1985, (year - 1985) ** 2, X[:, 3:5]]
    assert_allclose(
        model.predict(X), LinearRegression().fit(plain, y).predict(plain), atol=0.2
    )


@pytest.mark.parametrize(
    ("kind", "settings"),
    [(TwoPieceBVS, {}), (TwoPieceBVS, {"prior": "imom"}), (EPRegressor, {})],
    ids=str,
)
@pytest.mark.parametrize(
    ("constant", "mean", "n_rows"), [(1, 3, 200), (-1e-6, 3, 100), (500, -1, 1000)]
)
def test_without_an_intercept_a_constant_column_is_a_feature(
    kind, settings, constant, mean, n_rows
):
    rng = np.random.default_rng(0)
    X = np.c_[np.full(n_rows, constant), mean + rng.normal(size=(n_rows, 2))]
    X = np.c_[X, np.zeros(n_rows)]
    y = 10 - X[:, 1] + rng.normal(size=n_rows)
    model = fit(kind, X, y, fit_intercept=False, **settings)
    assert model.coef_[0] * constant == pytest.approx(10, abs=0.8)
    assert_allclose(model.coef_[1:], [-1, 0, 0], atol=0.25)


DISCRETE = {
    "0 or 1": (400, lambda x, rng: 1.0 * (x + rng.normal(size=len(x)) > 0)),
    "1 or 2, seldom": (900, lambda x, rng: 1.0 + (x + rng.normal(size=len(x)) > 1.5)),
    "three grades": (
        200,
        lambda x, rng: np.digitize(x + rng.normal(size=len(x)), [-1, 1]) / 2,
    ),
    "counts": (300, lambda x, rng: rng.poisson(np.exp(0.3 + 0.5 * x))),
    "rare counts": (600, lambda x, rng: rng.poisson(np.exp(-0.7 + 0.5 * x))),
    "spread counts": (
        400,
        lambda x, rng: rng.negative_binomial(3, 3 / (3 + np.exp(0.5 * x))),
    ),
}


@pytest.mark.parametrize(("kind", "settings"), ALL_SETTINGS, ids=str)
@pytest.mark.parametrize("name", DISCRETE)
def test_an_effect_on_a_discrete_y_is_found_or_another_estimator_is_named(
    kind, settings, name
):
    rng = np.random.default_rng(0)
    n_rows, simulate = DISCRETE[name]
    X = rng.normal(size=(n_rows, 4))
    y = simulate(X[:, 0], rng)
    model, messages = fit_and_record(kind, X, y, **settings)
    slope = LinearRegression().fit(X, y).coef_[0]
    found = evidence(model)[0] > 0.9 and model.coef_[0] > slope / 2
    remedy = {"0 or 1": "LogisticBVS", "1 or 2, seldom": "LogisticBVS"}.get(name)
    remedy = remedy or ("CountBVS" if "counts" in name else "errors='normal'")
    assert found or any(remedy in text for text in messages)
    if kind is TwoPieceBVS and not settings:
        assert found


@each(REGRESSORS)
@pytest.mark.parametrize(
    ("column", "rows", "code"),
    [
        (lambda rng: rng.normal(size=200), [7], 999),
        (lambda rng: rng.uniform(20, 80, 500), [3, 40, 41], -9999),
        (lambda rng: rng.integers(1, 6, 120), list(range(10, 18)), 99),
        (lambda rng: rng.integers(0, 2, 60), [59], 999),
        (lambda rng: rng.normal(1.7, 0.1, 80), [0], 172.5),
    ],
    ids=["normal", "ages", "grades", "dummy", "centimetres"],
)
def test_a_code_for_missing_is_named(kind, column, rows, code):
    rng = np.random.default_rng(0)
    dose = column(rng).astype(float)
    X = pd.DataFrame({"age": rng.normal(size=len(dose)), "dose": dose.copy()})
    y = X.age + 2 * dose / dose.std() + rng.normal(size=len(dose))
    X.loc[rows, "dose"] = code
    message = f"column 'dose' is in rows {', '.join(map(str, rows))} .such as {code}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Nearly all", DataWarning)
        with pytest.raises(DataWarning, match=message):
            fit(kind, X, y)
        weights = 1.0 * ~X.index.isin(rows)
        assert kind(random_state=0).fit(X, y, weights).coef_[1] > 1.5 / dose.std()


def parts(n_rows, n_columns):
    return np.random.default_rng(0).normal(size=(n_rows, n_columns))


def shares(n_rows, n_columns):
    amounts = np.exp(parts(n_rows, n_columns) / 2)
    return amounts / amounts.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (parts(300, 20) - parts(300, 20).mean(axis=1, keepdims=True), "same sum"),
        (shares(40, 60), "same sum"),
        (np.round(100 * shares(150, 5)), "same sum"),
        (np.c_[shares(200, 4), parts(200, 9)[:, 4:]], "'x2', 'x3' have the same sum"),
        (np.c_[parts(200, 9), parts(200, 9)[:, :4].sum(axis=1)], "'x9' is the total"),
        (np.c_[parts(30, 40), parts(30, 40).sum(axis=1)], "'x40' is the total"),
        (
            np.c_[parts(200, 9), parts(200, 9)[:, :2] @ [3, 6]],
            "'x0', 'x1', 'x9' satisfy a linear equation",
        ),
        (
            np.c_[shares(200, 4), np.r_[parts(5, 1), np.full((195, 1), np.nan)]],
            "'x2', 'x3' have the same sum",
        ),
    ],
    ids=[
        "centred",
        "wide",
        "rounded",
        "some",
        "total",
        "wide total",
        "other",
        "missing",
    ],
)
def test_the_graph_names_a_fixed_sum(X, message):
    with pytest.warns(DataWarning, match=message) as caught:
        QuantileGraphicalModel(random_state=0).fit(X)
    assert caught[0].filename == __file__


CLEAN = {
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "very log-normal": lambda rng, shape: rng.lognormal(0, 2, size=shape),
    "rare dummies": lambda rng, shape: 1.0 * (rng.random(shape) < 0.02),
    "rare counts": lambda rng, shape: 1.0 * rng.negative_binomial(0.2, 0.3, shape),
    "imputed dummies": lambda rng, shape: np.where(
        rng.random(shape) < 0.01, 0.02, rng.random(shape) < 0.02
    ),
    "Student": lambda rng, shape: rng.standard_t(3, shape),
    "copies": lambda rng, shape: rng.normal(size=shape)[:, np.arange(shape[1]) // 3],
    "near duplicates": lambda rng, shape: (
        rng.normal(size=(shape[0], 1)) + 0.02 * rng.normal(size=shape)
    ),
}


@pytest.mark.parametrize("name", CLEAN)
def test_the_warnings_about_x_are_quiet_on_clean_data(name):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for shape in 60 * [(30, 5), (200, 10), (60, 20)] + 20 * [(1000, 5)]:
            X = CLEAN[name](rng, shape)
            warn_of_outlying_cells(X, np.ones(len(X)), NAMES)
            warn_of_sums(X, NAMES[: shape[1]])
    assert len(caught) <= 2, caught[0].message
