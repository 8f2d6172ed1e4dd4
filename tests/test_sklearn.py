import pytest
import sklearn
from sklearn.base import is_classifier
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skbvs import (
    CountBVS,
    EPRegressor,
    LogisticBVS,
    OrdinalBVS,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)
from skbvs.datasets import make_twopiece_regression

X, Y = make_twopiece_regression(300, 8, errors="normal", random_state=0)


# The checks fit noise and class labels, about which the estimators rightly warn.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
@parametrize_with_checks(
    [
        TwoPieceBVS(max_iter=100),
        TwoPieceBVS(max_iter=100, prior="imom"),
        LogisticBVS(max_iter=100),
        OrdinalBVS(max_iter=100),
        CountBVS(max_iter=100),
        EPRegressor(),
        SpikeSlabQuantileRegressor(max_iter=100),
        SpikeSlabQuantileRegressor(method="vb"),
        QuantileGraphicalModel(),
        QuantileGraphicalModel(method="mean_field", marginals="standardize"),
    ]
)
def test_estimator_checks(estimator, check):
    compares = "sample_weight_equivalence" in check.func.__name__
    if compares and is_classifier(estimator) and sklearn.__version__[:4] == "1.6.":
        pytest.skip("This version's check gives the two fits different labels.")
    check(estimator)


def test_middle_step_of_a_pipeline():
    pipeline = make_pipeline(TwoPieceBVS(random_state=0), LinearRegression()).fit(X, Y)
    assert pipeline[:-1].get_feature_names_out().tolist() == ["x0", "x1", "x2"]
    assert pipeline.score(X, Y) > 0.8


def test_last_step_in_a_grid_search():
    pipeline = make_pipeline(StandardScaler(), TwoPieceBVS(random_state=0))
    search = GridSearchCV(pipeline, {"twopiecebvs__max_features": [1, 5]}, cv=3)
    assert search.fit(X, Y).best_params_ == {"twopiecebvs__max_features": 5}
