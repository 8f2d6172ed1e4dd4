"""Analyse scikit-learn's diabetes data with TwoPieceBVS, beside LassoCV."""

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbvs import TwoPieceBVS


def show(title: str, table: pd.DataFrame, index: bool = True) -> None:
    print(f"\n{title}\n{'-' * len(title)}")
    print(table.to_string(index=index, float_format="{:.2f}".format))


def main() -> None:
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    print(f"Progress of diabetes in {len(X)} patients, on {X.shape[1]} measurements.")
    model = TwoPieceBVS(random_state=0).fit(X, y)

    summary = model.summary().sort_values("inclusion_probability", ascending=False)
    show("Inclusion probabilities, and coefficients with 95% intervals", summary)
    sets = model.credible_sets()
    sets["features"] = sets.features.map(" or ".join)
    show("95% credible sets: at least one feature of each has an effect", sets, False)
    families = pd.Series(model.error_probabilities_).to_frame("probability")
    show("Error family", families)
    top = model.top_models(5)
    show("Most probable models", top.assign(features=top.features.map(" ".join)), False)

    rivals = {
        "TwoPieceBVS": (model, lambda fit: fit.get_support().sum()),
        "LassoCV": (
            make_pipeline(StandardScaler(), LassoCV()),
            lambda fit: (fit[-1].coef_ != 0).sum(),
        ),
    }
    folds = KFold(10, shuffle=True, random_state=0)
    rows = {}
    for name, (estimator, count) in rivals.items():
        scores = cross_validate(estimator, X, y, cv=folds, return_estimator=True)
        rows[name] = {
            "R2": scores["test_score"].mean(),
            "features used": sum(map(count, scores["estimator"])) / folds.n_splits,
            "seconds a fit": scores["fit_time"].mean(),
        }
    show("Ten-fold cross-validation", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
