"""Every estimator takes the same raw table, whichever library holds it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skbvs import EPRegressor, QuantileGraphicalModel, TwoPieceBVS
from tests.data.encoding.tables import NAMES, SUPERVISED, fitted, predict, raw_table
from tests.estimators import each, fit

X, Y = raw_table()
SELECTING = [kind for kind in SUPERVISED if kind is not EPRegressor]
FORMS = {
    "nullable": lambda X: X.convert_dtypes(),
    "arrow dtypes": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda X: X.astype(object),
    "polars": pl.from_pandas,
    "pyarrow": lambda X: pa.Table.from_pandas(X, preserve_index=False),
}


@each(SUPERVISED)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_table_gives_the_same_fit(kind, form):
    table = FORMS[form](X)
    model = fit(kind, table, Y)
    assert list(model.feature_names_in_) == list(X.columns)
    assert list(model.coef_names_) == NAMES
    assert_array_equal(model.coef_, fitted(kind).coef_)
    assert_allclose(predict(model, table), predict(model, X))


@each(SELECTING)
def test_results_are_by_feature_and_coefficients_by_level(kind):
    model = fitted(kind)
    assert list(model.get_feature_names_out()) == ["dose", "bmi", "region"]
    assert list(model.summary().index) == NAMES
    assert list(model.sample_posterior(2).columns[1:13]) == NAMES
    assert sorted(model.credible_sets().features) == [("bmi",), ("dose",), ("region",)]
    levels = model.summary().inclusion_probability.filter(like="ward")
    assert_array_equal(levels, model.inclusion_probabilities_[3])
    if hasattr(model, "top_models"):
        assert model.top_models(1).features[0] == ("dose", "bmi", "region")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_transform_returns_the_raw_columns(form, output):
    model = pickle.loads(pickle.dumps(fitted(TwoPieceBVS))).set_output(transform=output)
    kept = model.transform(FORMS[form](X))
    if output != "default":  # The next step sees the same kinds of column.
        assert list(fit(TwoPieceBVS, kept, Y).coef_names_) == NAMES[:7]
    kept = pd.DataFrame(kept.to_pandas() if hasattr(kept, "to_pandas") else kept)
    assert kept.shape == (len(X), 3)
    assert list(kept.iloc[:, 2]) == list(X.region)
    assert_array_equal(kept.iloc[:, 1].isna(), X.bmi.isna())
    assert_array_equal(kept.iloc[:, 0].astype(float), X.dose)


@pytest.mark.parametrize("form", FORMS)
def test_transform_returns_numbers_once_the_text_is_gone(form):
    model = fit(TwoPieceBVS, X, Y, prior_inclusion=[1, 1, 0, 0, 0])
    assert_array_equal(model.transform(FORMS[form](X)), X.iloc[:, :2], strict=True)
    with pytest.raises(ValueError, match="feature names"):
        model.transform(FORMS[form](X.iloc[:, ::-1]))
    with pytest.warns(UserWarning, match="No features"):
        kept = model.set_params(threshold=1).transform(FORMS[form](X))
    assert kept.shape == (len(X), 0)


def test_the_table_given_is_left_as_it_was():
    table = X.copy()
    fit(TwoPieceBVS, table, Y).predict(table)
    pd.testing.assert_frame_equal(table, X)


def test_it_works_in_a_pipeline_and_a_search():
    select = TwoPieceBVS(random_state=0).set_output(transform="pandas")
    search = GridSearchCV(
        make_pipeline(select, EPRegressor(random_state=0)),
        {"twopiecebvs__threshold": [0.5, 0.9]},
        cv=3,
        error_score="raise",
    )
    assert search.fit(X, Y).best_score_ > 0.7


@each(SUPERVISED)
def test_a_pickle_keeps_the_levels_and_the_filling(kind):
    new, _ = raw_table(20, seed=2)
    new.loc[0, "dose"], new.loc[1, "region"] = np.nan, "abroad"
    model = pickle.loads(pickle.dumps(fitted(kind)))
    assert_array_equal(predict(model, new), predict(fitted(kind), new))
    pd.testing.assert_frame_equal(model.effects("ward"), fitted(kind).effects("ward"))


@pytest.mark.parametrize("given", [["region"], [1], [False, True]])
def test_numbers_can_be_declared_categories(given):
    codes = X.region.rank(method="dense").astype(int)
    coded = X[["dose"]].assign(region=codes)
    model = fit(TwoPieceBVS, coded, Y, categorical_features=given)
    assert list(model.coef_names_) == ["dose", *(f"region[{k}]" for k in (1, 2, 3, 4))]
    assert_array_equal(model.coef_, fit(TwoPieceBVS, X[["dose", "region"]], Y).coef_)


@pytest.mark.parametrize("given", ["region", ["absent"], [7], [True, False], 3])
def test_bad_categorical_features_are_refused(given):
    with pytest.raises(ValueError, match="categorical_features"):
        fit(TwoPieceBVS, X, Y, categorical_features=given)


def test_options_name_the_users_features():
    model = fit(
        TwoPieceBVS,
        X,
        Y,
        always_include=["ward"],
        prior_inclusion=[0.5, 0, 0.5, 0.5, 0.5],
        feature_parents={"region": "noise"},
    )
    assert_allclose(model.inclusion_probabilities_, [1, 0, 1, 1, 1], atol=0.01)
    assert_array_equal(model.summary().forced, [name[0] == "w" for name in NAMES])
    assert not model.coef_[1:3].any()


def test_the_graph_refuses_text():
    with pytest.raises(ValueError, match=r"text.*'region'"):
        QuantileGraphicalModel().fit(X)
