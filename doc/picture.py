"""Draw the README's picture: LASSO beside skbvs, where one cause has near twins."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.linear_model import LassoCV

from skbvs import TwoPieceBVS, plotting

rng = np.random.default_rng(0)
names = ["cause A", "cause B", "twin of B", "twin 2 of B"]
X = pd.DataFrame(
    rng.normal(size=(200, 100)), columns=names + [f"noise {j}" for j in range(96)]
)
X[names[2:]] = X[["cause B"]].to_numpy() + 0.02 * rng.normal(size=(200, 2))
y = X["cause A"] + X["cause B"] + rng.gamma(2, size=200)

figure = Figure(figsize=(8.5, 2.5), layout="constrained")
left, right = figure.subplots(1, 2)
sizes = pd.Series(LassoCV(max_iter=100_000).fit(X, y).coef_, X.columns).abs()
shown = sizes.nlargest(8)[::-1]
left.barh(shown.index, shown, color="#8c8c8c")
left.set(
    title=f"LassoCV keeps {np.count_nonzero(sizes)} features",
    xlabel="Size of the coefficient",
)
plotting.plot_inclusion(TwoPieceBVS(random_state=0).fit(X, y), max_features=8, ax=right)
right.set_title("TwoPieceBVS finds two signals")
figure.savefig(Path(__file__).parent / "images" / "selection.png", dpi=100)
