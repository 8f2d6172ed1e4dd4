"""
Time to relapse
===============

Three of 200 genes change the time to relapse, and the study ends before half of the
patients have one.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbvs import SurvivalBVS, plotting

rng = np.random.default_rng(0)
genes = pd.DataFrame(rng.normal(size=(250, 200))).add_prefix("gene ")
months = 30 * np.exp(genes.iloc[:, :3] @ [0.6, -0.5, 0.4]) * rng.weibull(1.5, 250)
followed = rng.uniform(6, 36, 250)
y = pd.DataFrame({"time": np.minimum(months, followed), "event": months < followed})
model = SurvivalBVS(random_state=0).fit(genes, y)

# %%
# A positive coefficient means a longer time. The curves average over the models.

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
plotting.plot_coefficients(model, max_features=8, ax=left)
times = np.linspace(0, 36, 50)
right.plot(times, model.predict_survival(genes[:5], times).T)
right.set(xlabel="Months", ylabel="Probability of no relapse", title="Five patients")
plt.show()
