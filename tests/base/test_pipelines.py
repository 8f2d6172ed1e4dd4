import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency
from statsmodels.datasets import longley

from skbvs import CountBVS, LogisticBVS, TwoPieceBVS
from tests.estimators import (
    CONTINUOUS,
    OUTCOMES,
    REGRESSORS,
    SELECTORS,
    each,
    fit,
    response,
    simulate,
)

pytestmark = pytest.mark.slow

X, Y = simulate()


@pytest.mark.parametrize("sparse_threshold", [0, 1])
@pytest.mark.parametrize("drop", [None, "first"])
def test_one_hot_columns_enter_as_a_group(sparse_threshold, drop):
    frame = pd.DataFrame(
        {"tissue": list("abcd") * 25, "batch": list("vwxyz") * 20, "dose": X[:, 0]}
    )
    y = Y + 1.5 * X[:, 1] + frame.tissue.map({"a": 0, "b": 0, "c": 2, "d": -2})
    encoder = make_column_transformer(
        (OneHotEncoder(drop=drop), ["tissue", "batch"]),
        remainder="passthrough",
        sparse_threshold=sparse_threshold,
        verbose_feature_names_out=False,
    )
    names = encoder.fit(frame).get_feature_names_out()
    groups = np.array([name.split("_")[0] for name in names])
    pipeline = make_pipeline(
        encoder, TwoPieceBVS(feature_groups=groups, random_state=0)
    )
    pipeline.fit(frame, y)
    assert list(pipeline.get_feature_names_out()) == list(names[groups != "batch"])
    assert pipeline.score(frame, y) > 0.8


@each(SELECTORS + OUTCOMES)
@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_set_output(kind, library):
    frame = library.DataFrame(dict(zip("abcde", X.T, strict=True)))
    model = kind(threshold=0.9, random_state=0).set_output(transform=library.__name__)
    selected = model.fit_transform(frame, response(kind, Y))
    assert isinstance(selected, library.DataFrame)
    assert list(selected.columns) == ["a", "b"]
    assert list(model.summary().index) == list("abcde")


@each(REGRESSORS)
def test_transformed_target(kind):
    model = TransformedTargetRegressor(
        kind(random_state=0), func=np.log, inverse_func=np.exp
    ).fit(X, np.exp(Y))
    assert_allclose(np.log(model.predict(X)), fit(kind, X, Y).predict(X), atol=0.05)


@each(CONTINUOUS)
@pytest.mark.filterwarnings("ignore:The spread of the errors")  # as in one fold
def test_cross_validation_on_diabetes(kind):
    data = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    scores = cross_validate(kind(random_state=0), *data, cv=3)["test_score"]
    assert scores.mean() > (0.42 if kind in REGRESSORS else 0.2)


@each(REGRESSORS)
def test_the_nearly_collinear_longley_data(kind):
    data = longley.load_pandas()
    assert fit(kind, data.exog, data.endog).score(data.exog, data.endog) > 0.97


@each([*CONTINUOUS, LogisticBVS, CountBVS])
@pytest.mark.filterwarnings("ignore:.*(tied|collinear|outlier|as Poisson)")
def test_column_names_are_checked(kind):
    # On the check's noise a selector selects nothing, and scikit-learn warns of that.
    settings = {"threshold": 0} if kind in SELECTORS + OUTCOMES else {}
    check_dataframe_column_names_consistency(
        kind.__name__, kind(random_state=0, **settings)
    )


@pytest.mark.filterwarnings("ignore:Rows .* lie far outside")
@each(REGRESSORS)
def test_draws_agree_with_predictions(kind):
    model = fit(kind, X, Y)
    draws = model.sample_posterior(5000, random_state=0)
    assert len(draws) == 5000
    assert draws.equals(model.sample_posterior(5000, random_state=0))
    assert_allclose(draws.iloc[:, 1:6].mean(), model.coef_, atol=0.01)
    # Far from the data, the spread is that of the slope alone.
    far = np.array([[1e4, 0, 0, 0, 0]])
    _, std = model.predict(far, return_std=True)
    assert std[0] == pytest.approx(1e4 * draws.x0.std(), rel=0.08)
    expected = 1e4 * draws.x0.quantile([0.9, 0.1])
    assert_allclose(model.predict_quantiles(far, [0.9, 0.1])[0], expected, rtol=0.01)
