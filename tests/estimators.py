"""One way to drive all the estimators, for the tests that they share."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skbvs import (
    CountBVS,
    EPRegressor,
    LogisticBVS,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    SurvivalBVS,
    TwoPieceBVS,
)

SELECTORS = [TwoPieceBVS, SpikeSlabQuantileRegressor]
REGRESSORS = [*SELECTORS, EPRegressor]
PARALLEL = [*SELECTORS, QuantileGraphicalModel]
CONTINUOUS = [*REGRESSORS, QuantileGraphicalModel]
OUTCOMES = [LogisticBVS, CountBVS, SurvivalBVS]
ESTIMATORS = [*CONTINUOUS, *OUTCOMES]


def each(kinds):
    return pytest.mark.parametrize("kind", kinds)


def tune(monkeypatch, kind, **changes):
    monkeypatch.setattr(kind, "_tuning", kind._tuning._replace(**changes))


def simulate(n_rows=100, n_features=5, seed=0):
    """The first two columns have strong effects, and the rest none."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    signal = X[:, :2] @ np.array([2.0, -1.5])[:n_features]
    return X, 1 + signal + rng.normal(size=n_rows)


def response(kind, y):
    """An outcome of the estimator's kind that follows y, in whatever units."""
    if kind not in OUTCOMES:
        return y
    z = np.round((y - np.median(y)) / np.std(y), 9)
    if kind is LogisticBVS:
        return z > 0
    if kind is CountBVS:
        return stats.nbinom.ppf(stats.norm.cdf(z.clip(-6, 6)), 2, 0.1)
    return pd.DataFrame({"time": np.exp(np.minimum(z, 1)), "event": z < 1})


def fit(kind, X, y, **settings):
    """The graph gets y as its last column."""
    if kind is QuantileGraphicalModel:
        X, y = np.column_stack([X, y]), None
    return kind(**{"random_state": 0, **settings}).fit(X, response(kind, y))


def fit_and_record(kind, X, y, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fit(kind, X, y, **settings)
    return model, [str(warning.message) for warning in caught]


def evidence(model):
    """For each feature, a probability that is near 1 if it has an effect on y."""
    if isinstance(model, QuantileGraphicalModel):
        return model.edge_probabilities_[-1, :-1]
    if isinstance(model, EPRegressor):
        slopes = model.sample_posterior(4000, 0).iloc[:, 1:-3]
        return np.sign(slopes).mean().abs().to_numpy()
    return model.inclusion_probabilities_


def predict(model, X, y):
    if isinstance(model, QuantileGraphicalModel):
        return model.predict(np.column_stack([X, y]))[:, -1]
    if isinstance(model, LogisticBVS):
        return model.predict_proba(X)[:, 1]
    return model.predict(X)


def assert_finite(model, X, y):
    assert np.isfinite(predict(model, X, y)).all()
    assert ((evidence(model) >= 0) & (evidence(model) <= 1)).all()
    if isinstance(model, QuantileGraphicalModel):
        assert np.isfinite(model.score(np.column_stack([X, y])))
        return
    assert np.isfinite(model.summary()).all(axis=None)
    if isinstance(model, LogisticBVS):
        assert (np.abs(model.predict_proba(X) - 0.5) < 0.5).all()
        return
    if not isinstance(model, SurvivalBVS):
        assert np.isfinite(model.predict(X[:5], return_std=True)).all()
    quantiles = model.predict_quantiles(X[:5], [0.01, 0.5, 0.99])
    assert np.isfinite(quantiles).all()
    assert (quantiles[:, :-1] <= quantiles[:, 1:]).all()


def assert_zero_is_covered(models, name):
    """By the 95% intervals of 200 fits, for a slope that is zero.

    True intervals fail once in 1,000 runs, and ones that cover 85% pass once in 40.
    """
    rows = pd.DataFrame([model.summary().loc[name] for model in models])
    assert len(rows) == 200
    assert ((rows.low < 0) & (rows.high > 0)).sum() >= 180
