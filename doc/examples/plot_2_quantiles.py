"""
Selection by quantile
=====================

A feature that changes only the spread of y has no effect on its median, and opposite
effects on its two tails.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbvs import SpikeSlabQuantileRegressor, plotting

rng = np.random.default_rng(0)
names = ["shift", "spread", "noise 1", "noise 2", "noise 3"]
X = pd.DataFrame(rng.uniform(-1, 1, size=(600, 5)), columns=names)
y = X["shift"] + (1.2 + X["spread"]) * rng.normal(size=600)

_, axes = plt.subplots(2, 3, figsize=(9, 4.5), sharex="row", layout="constrained")
for (top, bottom), quantile in zip(axes.T, [0.1, 0.5, 0.9], strict=True):
    model = SpikeSlabQuantileRegressor(quantile=quantile, random_state=0).fit(X, y)
    plotting.plot_inclusion(model, ax=top).set_title(f"Quantile {quantile}")
    plotting.plot_coefficients(model, ax=bottom).set_xlabel("Coefficient")
plt.show()
