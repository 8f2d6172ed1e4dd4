"""
Curves and an interaction
=========================

The yield of a crop is highest at a middling temperature, and fertiliser helps only
where there is rain. Sunshine has no effect of its own, but it follows the temperature.
Five more columns are noise.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbvs import TwoPieceBVS, plotting

rng = np.random.default_rng(0)
n = 600
X = pd.DataFrame(
    {
        "temperature": rng.uniform(10, 32, n),
        "rain": rng.gamma(4, 100, n),
        "fertiliser": rng.uniform(0, 200, n),
        "soil": rng.choice(["clay", "loam", "sand"], n),
    }
)
X[["acidity", "altitude", "slope", "stones", "wind"]] = rng.normal(size=(n, 5))
X["sunshine"] = np.exp(X.temperature / 8 + rng.normal(0, 0.2, n))
y = (
    -((X.temperature - 23) ** 2) / 50
    + np.log(X.rain) * 1.5
    + np.log(X.rain / 150) * X.fertiliser / 100
    + X.soil.map({"clay": 0, "loam": 0.8, "sand": -0.5})
    + rng.normal(0, 0.7, n)
)

model = TwoPieceBVS(curves=True, interactions=True, random_state=0).fit(X, y)
present, curved = model.inclusion_probabilities_, model.curve_probabilities_
shapes = {"absent": 1 - present, "linear": present - curved, "curved": curved}
print(pd.DataFrame(shapes, X.columns).round(2))
print(model.top_interactions(3).round(2))

# %%
# Each effect has its 95% band and a rug of the data. The heat map is what the pair adds
# to its two main effects.

plotting.plot_effects(model)
plt.show()
