"""The least that a build must do. `make test-clang` runs this module alone."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skbvs
from skbvs import (
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)
from tests.estimators import OUTCOMES, evidence, fit, predict, simulate

PACKAGE = Path(skbvs.__file__).parent
METHODS = [
    (TwoPieceBVS, {}),
    (TwoPieceBVS, {"errors": "twopiece_student"}),
    (TwoPieceBVS, {"errors": "laplace", "search": "enumerate"}),
    (EPRegressor, {}),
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
