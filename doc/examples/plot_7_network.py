"""
A network under outliers
========================

The true graph has three hubs, and 5% of the cells are replaced by noise ten times their
size. That hides the graph from `GraphicalLassoCV`.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.covariance import GraphicalLassoCV
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from skbvs import QuantileGraphicalModel, plotting
from skbvs.datasets import make_graph_data, make_quantile_graph_example

X, truth = make_graph_data(500, 24, graph="hub", outlier_fraction=0.05, random_state=0)
model = QuantileGraphicalModel(random_state=0).fit(X)
plotting.plot_graph(model)

# %%
# The two estimates beside the truth:

with warnings.catch_warnings():
    warnings.simplefilter("ignore", ConvergenceWarning)
    lasso = GraphicalLassoCV().fit(scale(X)).precision_ != 0
lasso[range(24), range(24)] = False

graphs = {"Truth": truth, "skbvs": model.adjacency_, "GraphicalLassoCV": lasso}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (name, graph) in zip(axes, graphs.items(), strict=True):
    ax.imshow(graph, cmap="Blues", vmin=0, vmax=1)
    true, false = (graph & truth).sum() // 2, (graph & ~truth).sum() // 2
    ax.set_title(f"{name}\n{true} true edges, {false} false")

# %%
# Some edges show only in the tails. Here x15 scales the first ten columns.

X, _ = make_quantile_graph_example("3a_ii", random_state=0)
model = QuantileGraphicalModel(quantiles=(0.2, 0.5, 0.8), random_state=0).fit(X)
plotting.plot_edge_quantiles(model)
plt.show()
