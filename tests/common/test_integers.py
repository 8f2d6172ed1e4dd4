"""Integers that do not fit the type in which a kernel, or NumPy, would count."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skbvs import QuantileGraphicalModel, SpikeSlabQuantileRegressor, TwoPieceBVS
from tests.estimators import OUTCOMES, PARALLEL, each, evidence, fit, simulate

X, Y = simulate(60, 2)
HUGE = [2**31, np.int32(2**31 - 1), np.uint64(2**63), 10**400]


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
