"""The estimators as classes: their source, their names, and what derives from them."""

import inspect
import pickle

import cloudpickle
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from skbvs import (
    CountBVS,
    EPRegressor,
    LogisticBVS,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    SurvivalBVS,
    TwoPieceBVS,
)
from tests.estimators import (
    ESTIMATORS,
    REGRESSORS,
    each,
    fit,
    predict,
    response,
    simulate,
)

X, Y = simulate(60, 3)
FIXED = {
    TwoPieceBVS: {"errors": "laplace", "prior": "mom"},
    SpikeSlabQuantileRegressor: {"quantile": 0.7, "method": "vb"},
    EPRegressor: {"fit_intercept": False},
    QuantileGraphicalModel: {"method": "mean_field", "quantiles": [0.4]},
    LogisticBVS: {"prior": "mom"},
    CountBVS: {"max_features": 2},
    SurvivalBVS: {"errors": "laplace"},
}


def fixing(kind, **fixed):
    class Fixed(kind):
        def __init__(self, random_state=None):
            super().__init__(random_state=random_state, **fixed)

    return Fixed


@each(ESTIMATORS)
def test_a_subclass_may_fix_parameters(kind):
    expected = fit(kind, X, Y, **FIXED[kind])
    model = clone(fixing(kind, **FIXED[kind])(random_state=0))
    assert model.get_params() == {"random_state": 0}
    if kind is QuantileGraphicalModel:
        model.fit([[*row, y] for row, y in zip(X, Y, strict=True)])
    else:
        model.fit(X, response(kind, Y))
    for each_model in (model, pickle.loads(cloudpickle.dumps(model))):
        assert_array_equal(predict(each_model, X, Y), predict(expected, X, Y))


@each(ESTIMATORS)
def test_fixed_parameters_are_checked(kind):
    with pytest.raises(ValueError, match="verbose must be"):
        fixing(kind, verbose="loud")().fit(X, Y)


@each(ESTIMATORS)
def test_a_stored_subclass_gains_the_parameters_that_its_base_has_gained(kind):
    subclass = fixing(kind)
    model = subclass.__new__(subclass)
    model.__setstate__({"random_state": 3, "_skbvs_format": 1})
    as_before = {"sandwich": False} if kind in REGRESSORS else {}
    if "spread" in vars(model):
        as_before["spread"] = False
    assert vars(model) == vars(kind(random_state=3, **as_before))


@each(ESTIMATORS)
def test_inspect_finds_the_source(kind):
    source = inspect.getsource(kind)
    assert source.startswith(f"class {kind.__name__}(")
    assert inspect.getsource(kind.fit) in source
    assert inspect.getsourcefile(kind) == inspect.getsourcefile(kind.__init__)
    assert inspect.getsourcefile(fixing(kind)) == __file__


@each(ESTIMATORS)
def test_ipython_finds_the_source(kind):
    oinspect = pytest.importorskip("IPython.core.oinspect")
    assert oinspect.getsource(kind).startswith(f"class {kind.__name__}(")
    assert oinspect.find_file(kind) == oinspect.find_file(kind.__init__)
