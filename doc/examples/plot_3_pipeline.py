"""
Categorical features in a pipeline
==================================

The dummies of a factor should enter or leave a model together. `feature_groups` gives
each encoded column the label of the feature that it came from.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from skbvs import TwoPieceBVS, plotting

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "tissue": rng.choice(["colon", "liver", "lung", "skin"], 200),
        "batch": rng.choice(["A", "B", "C"], 200),
        "dose": rng.uniform(0, 3, 200),
        "age": rng.normal(60, 10, 200),
    }
)
effect = X.tissue.map({"colon": 0, "liver": 1.5, "lung": -1, "skin": 0.5})
y = effect + X.dose + rng.gamma(2, size=200)

encoder = make_column_transformer(
    (OneHotEncoder(drop="first", sparse_output=False), ["tissue", "batch"]),
    remainder="passthrough",
    verbose_feature_names_out=False,
).set_output(transform="pandas")
groups = [name.split("_")[0] for name in encoder.fit(X).get_feature_names_out()]
model = TwoPieceBVS(feature_groups=groups, random_state=0)

# %%
# The defaults need no search, but any parameter can have one.

search = GridSearchCV(
    Pipeline([("encode", encoder), ("model", model)]),
    {"model__errors": ["normal", "auto"]},
    scoring="neg_mean_absolute_error",
    cv=3,
).fit(X, y)
print(pd.DataFrame(search.cv_results_)[["params", "mean_test_score"]])

best = search.best_estimator_["model"]
_, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
plotting.plot_inclusion(best, ax=axes[0])
plotting.plot_coefficients(best, ax=axes[1])
plt.show()
