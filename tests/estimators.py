"""One way to drive all four estimators, for the tests that they share."""

import warnings

import numpy as np
import pytest

from skbvs import (
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)

SELECTORS = [TwoPieceBVS, SpikeSlabQuantileRegressor]
REGRESSORS = [*SELECTORS, EPRegressor]
PARALLEL = [*SELECTORS, QuantileGraphicalModel]
ESTIMATORS = [*REGRESSORS, QuantileGraphicalModel]


def each(kinds):
    return pytest.mark.parametrize("kind", kinds)


def simulate(n_rows=100, n_features=5, seed=0):
    """The first two columns have strong effects, and the rest none."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    signal = X[:, :2] @ np.array([2.0, -1.5])[:n_features]
    return X, 1 + signal + rng.normal(size=n_rows)


def fit(kind, X, y, **settings):
    """The graph gets y as its last column."""
    if kind is QuantileGraphicalModel:
        X, y = np.column_stack([X, y]), None
    return kind(**{"random_state": 0, **settings}).fit(X, y)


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
    return model.predict(X)


def assert_finite(model, X, y):
    assert np.isfinite(predict(model, X, y)).all()
    assert ((evidence(model) >= 0) & (evidence(model) <= 1)).all()
    if isinstance(model, QuantileGraphicalModel):
        assert np.isfinite(model.score(np.column_stack([X, y])))
        return
    assert np.isfinite(model.predict(X[:5], return_std=True)).all()
    assert np.isfinite(model.summary()).all(axis=None)
    quantiles = model.predict_quantiles(X[:5], [0.01, 0.5, 0.99])
    assert np.isfinite(quantiles).all()
    assert (quantiles[:, :-1] <= quantiles[:, 1:]).all()
