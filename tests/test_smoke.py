"""The least that a build must do. `make test-clang` runs this module alone."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import skbvs
from skbvs import (
    CoxBVS,
    EPRegressor,
    LogisticBVS,
    OrdinalBVS,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    SurvivalBVS,
    TwoPieceBVS,
)
from tests.estimators import OUTCOMES, evidence, fit, predict, response, simulate

PACKAGE = Path(skbvs.__file__).parent
METHODS = [
    (TwoPieceBVS, {}),
    (TwoPieceBVS, {"errors": "twopiece_student"}),
    (TwoPieceBVS, {"errors": "laplace", "search": "enumerate"}),
    (EPRegressor, {}),
    (QuantileGraphicalModel, {}),
    *[
        (kind, {"method": method})
        for kind in (SpikeSlabQuantileRegressor, QuantileGraphicalModel)
        for method in ("vb", "mean_field", "mcmc")
    ],
]


def test_every_kernel_loads_from_beside_its_source():
    sources = list(PACKAGE.rglob("*.pyx"))
    assert sources
    for source in sources:
        name = ".".join(source.relative_to(PACKAGE.parent).with_suffix("").parts)
        assert Path(importlib.import_module(name).__file__).parent == source.parent


@pytest.mark.parametrize(("kind", "settings"), METHODS)
def test_every_method_finds_strong_effects(kind, settings):
    X, y = simulate(100, 3)
    model = fit(kind, X, y, **settings)
    assert evidence(model)[:2].min() > 0.95
    assert_allclose(np.std(y - predict(model, X, y)), 1, atol=0.2)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_every_kind_of_outcome_finds_strong_effects(kind):
    assert fit(kind, *simulate(100, 3)).get_support().tolist() == [True, True, False]


@pytest.mark.parametrize("kind", [LogisticBVS, OrdinalBVS, CoxBVS])
def test_classes_grades_and_hazards_find_strong_effects(kind):
    X, y = simulate(100, 3)
    y = response(SurvivalBVS, y) if kind is CoxBVS else np.digitize(y, [0, 2])
    assert kind(random_state=0).fit(X, y).get_support().tolist() == [True, True, False]


def test_a_sparse_table_is_fitted():
    X, y = simulate(100, 3)
    model = fit(LogisticBVS, sparse.csr_array(X * (X > 0)), y)
    assert model.get_support().tolist() == [True, True, False]


def test_factors_curves_interactions_and_clusters_are_fitted():
    X, y = simulate(120, 2)
    rows = np.arange(len(y))
    table = pd.DataFrame(X, columns=["a", "b"])
    table["arm"], table["site"] = pd.Categorical(rows % 3), pd.Categorical(rows // 12)
    y += 2 * X[:, 0] ** 2 + 3 * (rows % 3 == 1) + np.cos(2 * (rows // 12))
    model = fit(TwoPieceBVS, table, y, curves=True, interactions=True, clusters="site")
    assert model.inclusion_probabilities_.min() > 0.95
    assert model.curve_probabilities_[0] > 0.95
    assert_allclose(np.std(y - model.predict(table)), 1, atol=0.2)
