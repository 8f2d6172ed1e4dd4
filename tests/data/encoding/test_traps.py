"""What real tables hold: new levels, untidy labels, identifiers and empty cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import CountBVS, DataWarning, EPRegressor, LogisticBVS, TwoPieceBVS
from tests.data.encoding.tables import (
    REGIONS,
    SUPERVISED,
    fitted,
    interval_widths,
    predict,
    raw_table,
)
from tests.estimators import OUTCOMES, each, fit, fit_and_record

X, Y = raw_table()
ROWS = X.dropna().iloc[:4]
WITH_INTERVALS = [kind for kind in SUPERVISED if kind not in (LogisticBVS, CountBVS)]
SEARCHING = [TwoPieceBVS, *OUTCOMES]


def test_a_new_level_has_no_effect():
    model = fitted(TwoPieceBVS)
    effects = model.effects("region").set_index("value")["mean"]
    assert_allclose(
        model.predict(ROWS.assign(region="abroad")),
        model.predict(ROWS) - effects[ROWS.region],
    )


@each(WITH_INTERVALS)
@pytest.mark.parametrize(
    "unknown", [{"region": "abroad"}, {"region": None}, {"bmi": np.nan}, {"dose": None}]
)
def test_a_new_level_or_a_missing_cell_widens_the_interval(kind, unknown):
    known = interval_widths(fitted(kind), ROWS)
    assert (interval_widths(fitted(kind), ROWS.assign(**unknown)) > 1.1 * known).all()


def test_a_new_level_widens_by_the_variance_of_the_levels():
    model, effects = fitted(TwoPieceBVS), np.array(list(REGIONS.values()))
    known, new = (
        model.predict(rows, return_std=True)[1] ** 2
        for rows in (ROWS, ROWS.assign(region="abroad"))
    )
    assert_allclose(new - known, effects.var(ddof=1) * (1 + 1 / 4), rtol=0.25)


@each([LogisticBVS, CountBVS])
def test_a_new_level_is_predicted_between_the_others(kind):
    low, new, high = (
        predict(fitted(kind), ROWS.assign(region=region))
        for region in ("east", "abroad", "north")
    )
    assert ((low < new) & (new < high)).all()


@each(SUPERVISED)
def test_the_order_of_levels_and_unused_ones_change_nothing(kind):
    levels = ["west", "abroad", "south", "north", "east"]
    model = fit(kind, X.assign(region=pd.Categorical(X.region, levels)), Y)
    assert_array_equal(model.coef_names_, fitted(kind).coef_names_)
    assert_array_equal(model.coef_, fitted(kind).coef_)


@each(SUPERVISED)
def test_renamed_levels_give_the_same_fit(kind):
    renamed = X.assign(
        region=X.region.str[::-1], ward=X.ward.map({"a": 3, "b": 2, "c": 1})
    )
    model = fit(kind, renamed, Y)
    before = predict(fitted(kind), X)
    assert_allclose(predict(model, renamed), before, atol=0.1 * before.std())
    if kind is not EPRegressor:
        assert_allclose(
            model.inclusion_probabilities_,
            fitted(kind).inclusion_probabilities_,
            atol=0.05,
        )


def test_an_ordered_category_shrinks_neighboring_levels_together():
    rng = np.random.default_rng(0)
    codes, truth = np.arange(200) % 25, np.sin(np.arange(25) / 4)
    y, errors = truth[codes] + rng.normal(size=200), []
    for ordered in (False, True):
        table = pd.DataFrame({"grade": pd.Categorical(codes, ordered=ordered)})
        effects = fit(TwoPieceBVS, table, y).effects("grade")["mean"]
        errors.append(np.var(effects - truth))
    assert errors[1] < errors[0] / 2


@each(SUPERVISED)
@pytest.mark.parametrize("cell", ["1,5", " 12", "<0.1", "n/a"])
def test_numbers_saved_as_text_are_refused(kind, cell):
    text = X.dose.round(2).astype(str).mask(X.index == 7, cell)
    with pytest.raises(ValueError, match=f"'dose' holds numbers as text.*'{cell}'"):
        fit(kind, X.assign(dose=text), Y)


def test_such_a_column_is_a_factor_if_it_is_declared():
    table = X.assign(noise=np.resize(["1", "2", "3", "4", "<0.1"], len(X)))
    with pytest.raises(ValueError, match="categorical_features"):
        fit(TwoPieceBVS, table, Y)
    model = fit(TwoPieceBVS, table, Y, categorical_features=["noise"])
    assert model.coef_names_[-1] == "noise[<0.1]"


def test_text_in_a_column_that_held_numbers_is_refused():
    with pytest.raises(ValueError, match=r"'dose'.*'high'"):
        fitted(TwoPieceBVS).predict(ROWS.assign(dose="high"))


def test_labels_that_differ_in_case_or_spaces_warn():
    table = X.assign(sex=np.resize(["Male", "male", "male ", "female"], len(X)))
    with pytest.warns(DataWarning, match="'sex'.*'Male', 'male', 'male '"):
        fit(TwoPieceBVS, table, Y)
    with pytest.warns(DataWarning, match="'region'.*'north', 'North'"):
        fitted(TwoPieceBVS).predict(ROWS.assign(region="North"))


@pytest.mark.parametrize("empty", ["", "  "])
def test_empty_text_is_missing(empty):
    model = fit(TwoPieceBVS, X.assign(ward=X.ward.astype(object).fillna(empty)), Y)
    assert_array_equal(model.coef_, fitted(TwoPieceBVS).coef_)


@each(SUPERVISED)
def test_an_identifier_is_left_out_with_a_warning(kind):
    table = X.assign(patient=[f"patient {k}" for k in range(len(X))])
    with pytest.warns(DataWarning, match="'patient'.*left out"):
        model = fit(kind, table, Y)
    assert np.ravel(model.coef_)[-1] == 0
    assert kind is EPRegressor or model.inclusion_probabilities_[-1] == 0
    assert_allclose(predict(model, table.assign(patient="new")), predict(model, table))


@each(SUPERVISED)
@pytest.mark.parametrize("dtype", ["datetime64[ns]", object, str])
def test_dates_are_refused_with_the_way_round(kind, dtype):
    days = pd.Series(pd.date_range("2020-01-01", periods=len(X))).astype(dtype)
    with pytest.raises(ValueError, match=r"dates.*'day'.*number"):
        fit(kind, X.assign(day=days), Y)


@each(SUPERVISED)
def test_infinity_is_refused_beside_missing_values(kind):
    table = X.assign(bmi=X.bmi.mask(X.index == 3, np.inf))
    with pytest.raises(ValueError, match="infinity"):
        fit(kind, table, Y)
    with pytest.raises(ValueError, match="infinity"):
        predict(fitted(kind), table)


def test_cells_that_are_first_missing_in_predict_are_filled_from_the_others():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(500, 1)) + 0.3 * rng.normal(size=(500, 2))
    model = fit(TwoPieceBVS, Z, 2 * Z[:, 0] + 0.1 * rng.normal(size=500))
    found = model.predict([[np.nan, 1.0], [np.nan, -1.0]])
    assert_allclose(found, [2 / 1.09, -2 / 1.09], atol=0.1)


@each(SEARCHING)
@pytest.mark.parametrize("empty", [np.nan, None, ""])
def test_a_column_that_is_all_missing_has_probability_zero(kind, empty):
    model = fit(kind, X.assign(noise=empty), Y)
    assert model.inclusion_probabilities_[-1] == 0
    assert np.isfinite(predict(model, X)).all()


def test_being_missing_can_have_an_effect_of_its_own():
    model = fit(TwoPieceBVS, X, Y + 3 * X.bmi.isna())
    row = model.summary().loc["bmi[missing]"]
    assert row.inclusion_probability > 0.99
    assert row.low < 3 < row.high
    assert fitted(TwoPieceBVS).summary().inclusion_probability["bmi[missing]"] < 0.5


AWKWARD = {
    "one level": lambda X: X.assign(region="north"),
    "a level of one row": lambda X: X.assign(region=X.region.mask(X.index == 0, "x")),
    "copies of a factor": lambda X: X.assign(copy=X.region, half=X.region < "p"),
    "nested factors": lambda X: X.assign(town=X.region + (X.index % 9).astype(str)),
    "only factors": lambda X: X[["region", "ward"]],
    "one cell seen": lambda X: X.assign(dose=X.dose.where(X.index == 0)),
    "two cells seen": lambda X: X.assign(dose=X.dose.where(X.index < 2)),
    "an empty row": lambda X: X.mask(pd.Series(X.index == 0), axis=0),
    "no complete row": lambda X: X.mask(np.resize(np.eye(5, dtype=bool), X.shape)),
    "missing together": lambda X: X.assign(copy=X.bmi, double=2 * X.bmi),
    "huge and tiny": lambda X: X.assign(bmi=X.bmi * 1e150, tiny=X.bmi * 1e-150),
    "mixed labels": lambda X: X.assign(
        ward=[[1, "a", 2.5, None][k % 4] for k in X.index]
    ),
    "twelve rows": lambda X: X.iloc[:12],
    "a level named missing": lambda X: X.assign(
        ward=X.ward.cat.rename_categories({"a": "missing"})
    ),
}


@pytest.mark.exhaustive
@each(SUPERVISED)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_give_finite_results(kind, name):
    table = AWKWARD[name](X.iloc[:80])
    try:
        model, _ = fit_and_record(kind, table, Y[: len(table)])
    except ValueError as error:
        if kind is not EPRegressor or "collinear" not in str(error):
            raise
        return  # Its prior is flat, so it refuses what the rows cannot tell apart.
    assert model.summary().index.is_unique
    assert np.isfinite(model.summary()).all(axis=None)
    assert np.isfinite(predict(model, table)).all()
