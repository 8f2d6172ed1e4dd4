"""Draw the README's picture, from the README's example."""

from pathlib import Path

from matplotlib.figure import Figure

from skbvs import TwoPieceBVS, plotting
from skbvs.datasets import make_twopiece_regression

X, y = make_twopiece_regression(450, 20, random_state=0)
model = TwoPieceBVS(random_state=0).fit(X, y)
figure = Figure(figsize=(8, 2.4), layout="constrained")
left, right = figure.subplots(1, 2)
plotting.plot_inclusion(model, max_features=7, ax=left)
plotting.plot_residuals(model, X, y, ax=right)
figure.savefig(Path(__file__).parent / "images" / "selection.png", dpi=100)
