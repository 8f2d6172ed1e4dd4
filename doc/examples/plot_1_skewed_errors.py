"""
Selection under skewed errors
=============================

Three of 50 correlated features have an effect, and the errors have a long upper tail.
A fit that learns the shape of the errors sees the effects more clearly than one that
takes them as normal.
"""

import matplotlib.pyplot as plt

from skbvs import TwoPieceBVS, plotting
from skbvs.datasets import make_twopiece_regression

X, y = make_twopiece_regression(150, 50, skew=-0.7, scale=1.3, random_state=1)
model = TwoPieceBVS(random_state=0).fit(X, y)
normal = TwoPieceBVS(errors="normal", random_state=0).fit(X, y)

_, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
plotting.plot_inclusion(model, max_features=8, ax=axes[0]).set_title("Learned errors")
plotting.plot_inclusion(normal, max_features=8, ax=axes[1]).set_title("Normal errors")

# %%
# The fitted density follows the residuals.

print({family: round(p, 2) for family, p in model.error_probabilities_.items()})
plotting.plot_residuals(model, X, y)

# %%
# The true slopes are 0.5, 1 and 1.5. Intervals average over the models.

plotting.plot_coefficients(model, max_features=8)
plotting.plot_top_models(model, max_models=10)

# %%
# The chains agree, so the probabilities can be trusted.

plotting.plot_chains(model, max_features=8)
plt.show()
