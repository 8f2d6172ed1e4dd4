import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from skbvs import (
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)
from tests.estimators import (
    CONTINUOUS,
    REGRESSORS,
    assert_finite,
    each,
    evidence,
    fit,
    fit_and_record,
    predict,
    simulate,
)

UNITS = st.builds(
    lambda sign, power: sign * 10.0**power,
    *map(st.sampled_from, [(-1, 1), range(-30, 31)]),
)
SHIFTS = st.floats(-1e6, 1e6)
# Any finite number, with many ties and many ordinary values.
VALUES = (
    st.floats(allow_nan=False, allow_infinity=False)
    | st.floats(-10, 10)
    | st.sampled_from([0.0, 1.0])
)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@each(CONTINUOUS)
@examples(8)
@given(
    seed=st.integers(0, 1000),
    units=arrays(float, 5, elements=UNITS),
    shifts=arrays(float, 5, elements=SHIFTS),
    rows=st.permutations(range(80)),
    columns=st.permutations(range(4)),
)
@pytest.mark.slow
def test_units_shifts_and_order_change_nothing(
    kind, seed, units, shifts, rows, columns
):
    X, y = simulate(80, 4, seed)
    moved_X = ((X + shifts[1:]) * units[1:])[rows][:, columns]
    moved_y = ((y + shifts[0]) * abs(units[0]))[rows]
    plain, moved = fit(kind, X, y), fit(kind, moved_X, moved_y)
    assert_allclose(evidence(moved), evidence(plain)[columns], atol=0.08)
    assert_allclose(
        predict(moved, moved_X, moved_y) / abs(units[0]) - shifts[0],
        predict(plain, X, y)[rows],
        atol=0.1,
    )


@pytest.mark.filterwarnings("ignore:Rows .* lie far outside")
@each(REGRESSORS)
@examples(10)
@given(
    levels=st.lists(st.floats(1e-9, 1 - 1e-9), min_size=2, max_size=6),
    reach=st.floats(0, 1e6),
)
def test_quantiles_do_not_cross(kind, levels, reach):
    X, y = simulate(40, 3)
    model, rows = fit(kind, X, y), reach * X[:3]
    # One call sorts its columns, which would hide a crossing. So make one for each.
    levels = np.array([*levels, 0.01, 0.99])
    apart = np.hstack([model.predict_quantiles(rows, level) for level in levels])
    assert (apart[:, -2] < apart[:, -1]).all()
    slack = 1e-6 * (apart[:, -1:] - apart[:, -2:-1])  # the solver's own error
    assert (np.diff(apart[:, np.argsort(levels)]) >= -slack).all()

    together = model.predict_quantiles(rows, levels)
    assert (np.diff(together[:, np.argsort(levels)]) >= 0).all()
    assert (np.abs(together - apart) <= slack).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (TwoPieceBVS, {"max_iter": 200}),
        (TwoPieceBVS, {"max_iter": 200, "prior": "imom"}),
        (TwoPieceBVS, {"max_iter": 200, "errors": ["student", "twopiece_student"]}),
        (TwoPieceBVS, {"max_iter": 200, "prior": "zellner", "fit_intercept": False}),
        (TwoPieceBVS, {"max_iter": 200, "prior": "emom", "quantile": 0.9}),
        (TwoPieceBVS, {"integration": "laplace", "max_features": 2}),
        (SpikeSlabQuantileRegressor, {"max_iter": 200}),
        (SpikeSlabQuantileRegressor, {"method": "vb", "loss_weight": "learned"}),
        (SpikeSlabQuantileRegressor, {"method": "mean_field", "quantile": 0.1}),
        (EPRegressor, {}),
        (QuantileGraphicalModel, {}),
        (QuantileGraphicalModel, {"marginals": "standardize"}),
    ],
    ids=str,
)
@examples(40)
@given(
    data=arrays(
        float, st.tuples(st.integers(3, 12), st.integers(2, 4)), elements=VALUES
    )
)
def test_finite_input_gives_finite_output_or_names_the_cause(kind, options, data):
    X, y = data[:, 1:], data[:, 0]
    refusal = None
    try:
        model, messages = fit_and_record(kind, X, y, **options)
        assert_finite(model, X, y)
    except ValueError as error:
        refusal = str(error)
    if refusal:
        assert "overflow" in refusal or "proper only from" in refusal
    else:
        assert not [message for message in messages if "encountered in" in message]
