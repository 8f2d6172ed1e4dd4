"""
Robust regression
=================

Five of 50 responses are far too high. `EPRegressor` learns that the tails are heavy,
and so gives them less weight than least squares does.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LinearRegression

from skbvs import EPRegressor, plotting

rng = np.random.default_rng(0)
X = np.linspace(0, 10, 50)[:, None]
y = 1 + 0.5 * X[:, 0] + rng.normal(scale=0.5, size=50)
y[-10::2] += rng.uniform(4, 7, size=5)

model = EPRegressor(random_state=0).fit(X, y)
print(model.summary().round(2))

low, high = model.predict_quantiles(X, [0.05, 0.95]).T
_, ax = plt.subplots(layout="constrained")
ax.fill_between(X[:, 0], low, high, alpha=0.15, label="90% predictive interval")
ax.plot(X, y, "k.")
ax.plot(X, model.predict(X), label="EPRegressor")
ax.plot(X, LinearRegression().fit(X, y).predict(X), label="Least squares")
ax.plot(X, 1 + 0.5 * X, "k:", label="Truth")
ax.legend()

# %%
# A shape of 2 is the normal distribution, and 1 is Laplace's.

print(f"Log Bayes factor against normal errors: {model.log_bayes_factor_:.1f}")
_, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
plotting.plot_marginal(model, "x0", ax=axes[0])
plotting.plot_marginal(model, "shape", ax=axes[1])
plt.show()
