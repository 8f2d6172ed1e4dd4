"""Integers that do not fit the type in which a kernel, or NumPy, would count."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skbvs import QuantileGraphicalModel, SpikeSlabQuantileRegressor, TwoPieceBVS
from skbvs._kernels.arrays import evenly_spaced
from tests.estimators import (
    ESTIMATORS,
    OUTCOMES,
    PARALLEL,
    each,
    evidence,
    fit,
    simulate,
)

X, Y = simulate(60, 2)
HUGE = [2**31, np.int32(2**31 - 1), np.uint64(2**63), 10**400]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (TwoPieceBVS, {"errors": "normal"}),
        (TwoPieceBVS, {"errors": "laplace", "search": "enumerate"}),
        *[(kind, {}) for kind in OUTCOMES],
        *[
            (kind, {"method": method})
            for kind in (SpikeSlabQuantileRegressor, QuantileGraphicalModel)
            for method in ("vb", "mean_field", "mcmc")
        ],
    ],
)
def test_a_max_iter_that_is_never_reached_changes_nothing(kind, settings):
    settings = {**settings, "tol": 0.05}
    expected = fit(kind, X, Y, max_iter=10**6, **settings)
    for max_iter in HUGE:
        model = fit(kind, X, Y, max_iter=max_iter, **settings)
        assert model.n_iter_ == expected.n_iter_
        assert_array_equal(evidence(model), evidence(expected))


@pytest.mark.parametrize("name", ["max_features", "verbose"])
def test_other_counts_may_be_huge(name):
    expected = evidence(fit(TwoPieceBVS, X, Y, errors="normal", **{name: 2}))
    for value in HUGE:
        model = fit(TwoPieceBVS, X, Y, errors="normal", **{name: value})
        assert_array_equal(evidence(model), expected)


@each(PARALLEL + OUTCOMES)
def test_a_number_beyond_every_float_is_refused_by_name(kind):
    with pytest.raises(ValueError, match="tol must be"):
        fit(kind, X, Y, tol=10**400)


class NarrowNumPy:
    """Its default integer has 32 bits, as on Windows before NumPy 2."""

    def __getattr__(self, name):
        function = getattr(np, name)
        if name not in ("arange", "array", "empty", "full", "ones", "zeros"):
            return function

        def narrowed(*arguments, **options):
            result = function(*arguments, **options)
            by_default = options.get("dtype", int) is int and result.dtype == np.int64
            return result.astype(np.int32) if by_default else result

        return narrowed


@each(ESTIMATORS)
def test_numpys_default_integer_may_have_32_bits(kind, monkeypatch):
    methods = ["vb", "mean_field", "mcmc"] if "method" in kind().get_params() else []
    cases = [{}, *({"method": method} for method in methods)]
    expected = [evidence(fit(kind, X, Y, **settings)) for settings in cases]
    for name, module in list(sys.modules.items()):
        if name.startswith("skbvs.") and hasattr(module, "np"):
            monkeypatch.setattr(module, "np", NarrowNumPy())
    assert_array_equal([evidence(fit(kind, X, Y, **case)) for case in cases], expected)
    assert evenly_spaced(2**30, 1000)[-1] == 999 * 2**30 // 1000
