"""
A raw table in a search
=======================

Text columns and missing values need no encoding. Each factor gets one probability, and
each of its levels an effect.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV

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
X.loc[rng.random(200) < 0.1, "dose"] = np.nan

# %%
# The defaults need no search, but any parameter can have one.

search = GridSearchCV(
    TwoPieceBVS(random_state=0),
    {"errors": ["normal", "auto"]},
    scoring="neg_mean_absolute_error",
    cv=3,
).fit(X, y)
print(pd.DataFrame(search.cv_results_)[["params", "mean_test_score"]])

best = search.best_estimator_
_, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
plotting.plot_inclusion(best, ax=axes[0])
plotting.plot_coefficients(best, ax=axes[1])
plt.show()

# %%
# The effects of the selected features are drawn on one scale.

plotting.plot_effects(best)
plt.show()
