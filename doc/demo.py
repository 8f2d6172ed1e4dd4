"""Analyse a table with categories and missing values, beside LassoCV."""

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skbvs import TwoPieceBVS


def show(title: str, table: pd.DataFrame, index: bool = True) -> None:
    print(f"\n{title}\n{'-' * len(title)}")
    print(table.to_string(index=index, float_format="{:.2f}".format))


def raw_table() -> tuple[pd.DataFrame, pd.Series]:
    """scikit-learn's diabetes data, in the state in which a clinic might keep them."""
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    rng = np.random.default_rng(0)
    X["sex"] = X.sex.map({1: "A", 2: "B"})  # The source does not say which is which.
    X["age"] = pd.cut(X.age, [0, 39, 49, 59, 99], labels=["<40", "40s", "50s", "60+"])
    for name in ["bmi", "s5"]:
        X[name] = X[name].mask(rng.random(len(X)) < 0.15)
    return X, y


def main() -> None:
    X, y = raw_table()
    print(f"Progress of diabetes in {len(X)} patients. Their ages were put in bands,")
    print("and some cells of bmi and s5 were removed at random.")
    show("The table, as it is given to fit", X.head(), False)
    model = TwoPieceBVS(random_state=0).fit(X, y)

    summary = model.summary()
    show("Inclusion probabilities, and coefficients with 95% intervals", summary)
    sets = model.credible_sets()
    sets["features"] = sets.features.map(" or ".join)
    show("95% credible sets: at least one feature of each has an effect", sets, False)
    families = pd.Series(model.error_probabilities_).to_frame("probability")
    show("Error family", families)
    top = model.top_models(5)
    show("Most probable models", top.assign(features=top.features.map(" ".join)), False)

    encode = make_column_transformer(
        (SimpleImputer(), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(sparse_output=False),
    )
    rivals = {
        "TwoPieceBVS": (
            model,
            lambda fit: (fit.summary().inclusion_probability > 0.5).sum(),
        ),
        "LassoCV": (
            make_pipeline(encode, StandardScaler(), LassoCV()),
            lambda fit: (fit[-1].coef_ != 0).sum(),
        ),
    }
    folds = KFold(10, shuffle=True, random_state=0)
    rows = {}
    for name, (estimator, count) in rivals.items():
        scores = cross_validate(estimator, X, y, cv=folds, return_estimator=True)
        rows[name] = {
            "R2": scores["test_score"].mean(),
            "columns used": sum(map(count, scores["estimator"])) / folds.n_splits,
            "seconds a fit": scores["fit_time"].mean(),
        }
    show("Ten-fold cross-validation", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
