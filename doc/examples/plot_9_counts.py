"""
Overdispersed counts
====================

Two of 40 features change the rate of visits, and patients were followed for different
times. Patients also differ in ways that no column shows. A Poisson model takes that for
effects of the other features; the default finds that the counts are negative binomial.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from skbvs import CountBVS, DataWarning, plotting

rng = np.random.default_rng(0)
X, years = rng.normal(size=(400, 40)), rng.uniform(1, 5, 400)
rate = np.exp(0.5 * X[:, 0] - 0.4 * X[:, 1]) * rng.exponential(size=400)
visits = rng.poisson(years * rate)

model = CountBVS(random_state=0).fit(X, visits, exposure=years)
with warnings.catch_warnings():  # It rightly warns that the counts vary too much.
    warnings.simplefilter("ignore", DataWarning)
    poisson = CountBVS(errors="poisson", random_state=0).fit(X, visits, exposure=years)

_, axes = plt.subplots(2, 2, figsize=(8, 5.5), layout="constrained")
for (top, bottom), fit in zip(axes.T, [model, poisson], strict=True):
    plotting.plot_inclusion(fit, max_features=10, ax=top)
    plotting.plot_residuals(fit, X, visits, exposure=years, ax=bottom)
    top.set_title(f"errors={fit.errors!r}")
plt.show()
