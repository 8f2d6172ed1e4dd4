"""
A questionnaire as a network
============================

Twenty-five simulated six-point items measure five traits, and a few answers are
missing. Strong edges draw their items together, so the picture shows the traits.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbvs import QuantileGraphicalModel, compare_graphs, plotting

rng = np.random.default_rng(0)
traits = rng.multivariate_normal(np.zeros(5), 0.7 * np.eye(5) + 0.3, size=2000)
loadings = rng.uniform(0.7, 1.3, 25) * rng.choice([1, 1, -1], 25)
scores = traits.repeat(5, axis=1) * loadings + rng.normal(size=(2000, 25))
scores[:800, 5] += 0.5 * scores[:800, 15]  # In one group, C1 also depends on N1.

names = [f"{trait}{item}" for trait in "ACENO" for item in range(1, 6)]
answers = pd.DataFrame(np.digitize(scores, [-2, -1, 0, 1, 2]), columns=names)
answers = answers.mask(rng.random(answers.shape) < 0.01)

model = QuantileGraphicalModel(random_state=0).fit(answers)
plotting.plot_graph(model, node_groups=answers.columns.str[0])

# %%
# In the first 800 people, C1 depends on N1. That also changes the partial correlations
# of N1 with the neighbours of C1.

differences = compare_graphs(answers[:800], answers[800:], random_state=0)
plotting.plot_graph_differences(differences, max_edges=8)
plt.show()
