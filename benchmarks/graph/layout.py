"""How well the layout of plot_graph shows the traits of simulated questionnaires."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_score

from benchmarks.graph.constants import variants
from benchmarks.harness import median_and_range, run
from skbvs import QuantileGraphicalModel, plotting

CONSTANTS = {
    "plotting._layout._STEPS": [0, 2, 32],
    "plotting._layout._LEAST_UNLIKENESS": [0.01, 1],
    "plotting._layout._WEAKEST": [0.01, 1],
}


def _questionnaire(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Correlated traits, with cross-loadings, a general factor and some twin items."""
    rng = np.random.default_rng(seed)
    n_traits, per_trait = [3, 4, 6, 8][seed % 4], [4, 6, 8][seed % 3]
    n_rows, n_items = [600, 3000][seed // 12], n_traits * per_trait
    shared, own = rng.uniform(0.15, 0.45), np.eye(n_traits)
    traits = rng.multivariate_normal(0 * own[0], (1 - shared) * own + shared, n_rows)
    loadings = own.repeat(per_trait, axis=1) * rng.uniform(0.5, 1.1, n_items)
    loadings += rng.normal(0, 0.15, loadings.shape)
    X = traits @ loadings * rng.choice([1, 1, -1], n_items)
    X += rng.normal(size=X.shape) + 0.3 * rng.normal(size=(n_rows, 1))
    for _ in range(n_traits):
        X[:, rng.choice(n_items, 2, replace=False)] += rng.normal(0, 0.5, (n_rows, 1))
    return X, np.arange(n_items) // per_trait


def _measure(model: QuantileGraphicalModel, traits: np.ndarray) -> list[float]:
    from matplotlib.figure import Figure

    ax = plotting.plot_graph(model, max_labels=0, ax=Figure().subplots())
    places = np.asarray(ax.collections[-1].get_offsets())
    traits = traits[model.adjacency_.any(axis=0)]
    nearest = np.sort(cdist(places, places))[:, 1]
    even = np.ptp(places, axis=0).max() / np.sqrt(len(places))
    return [silhouette_score(places, traits), np.quantile(nearest, 0.1) / even]


def constants(quick: bool) -> list[dict]:
    """The median and the range over 24 questionnaires, with one constant changed."""
    fits = [
        (QuantileGraphicalModel(random_state=0).fit(X), traits)
        for X, traits in map(_questionnaire, range(1 if quick else 24))
    ]
    rows = []
    for variant in variants(CONSTANTS):
        silhouettes, gaps = zip(*(_measure(*fit) for fit in fits), strict=True)
        rows.append(
            {
                "constant": variant,
                "silhouette": median_and_range(silhouettes),
                "spacing": median_and_range(gaps),
            }
        )
    return rows


if __name__ == "__main__":
    run(constants)
