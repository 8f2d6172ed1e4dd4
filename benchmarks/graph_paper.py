"""Sections 5 and 6 of Guha, Baladandayuthapani and Mallick (2020).

Its figures are in brackets.
"""

import numpy as np
from harness import beside, mean_and_error, read_table, run, seconds

from skbvs import QuantileGraphicalModel
from skbvs.datasets import make_quantile_graph_example

PAPER = {
    "method": "mean_field",
    "loss_weight": 1.0,
    "slab_variance": 1.0,
    "marginals": "standardize",
    "random_state": 0,
}
# The paper counts the misses among these, and not the links between a sum's terms.
DIRECT = [0, 0, 3, 8, 1], [1, 5, 5, 5, 6]
CHAIN = np.arange(10, 19), np.arange(11, 20)


def _edges_by_quantile(X: np.ndarray, quantiles, **settings) -> np.ndarray:
    model = QuantileGraphicalModel(quantiles=quantiles, **PAPER | settings).fit(X)
    selected = np.array([p.toarray() > 0.5 for p in model.inclusion_probabilities_])
    return selected | selected.transpose(0, 2, 1)


def _mistakes(example: str, published: dict, quick: bool) -> list[dict]:
    """Each quantile has a fit of its own, so one graph serves every grid."""
    levels = sorted({level for grid in published for level in grid})
    results = {grid: [] for grid in published}
    for seed in range(1 if quick else 100):
        X, truth = make_quantile_graph_example(example, random_state=seed)
        edges = _edges_by_quantile(X, levels)
        for grid, counts in results.items():
            found = edges[np.isin(levels, grid)].any(axis=0)
            false, between = np.sum(found & ~truth) / 2, found[:9, 10:20].sum()
            counts.append(
                [false, np.sum(~found[DIRECT]), np.sum(~found[CHAIN]), between]
            )
    names = "false edges", "missed in X1 to X9", "missed in the chain", "between them"
    return [
        {"quantiles": len(grid)}
        | dict(zip(names, map(beside, np.transpose(results[grid]), paper), strict=True))
        for grid, paper in published.items()
    ]


def example_1a(quick: bool) -> list[dict]:
    """Table 2, over 100 data sets."""
    published = {(0.5,): (0.31, 0.33, 0, 0), (0.3, 0.5, 0.7): (0.69, 0.19, 0, 0)}
    return _mistakes("1a", published, quick)


def grids(quick: bool) -> list[dict]:
    """Table 4: ever finer grids of quantiles in Example 3(B), over 100 data sets."""
    published = {(0.5,): (0.37, 0.32, 0, 0), (0.3, 0.5, 0.7): (0.6, 0.16, 0, 0.01)}
    for size, false in [(7, 0.77), (13, 0.82), (25, 0.86)][: 0 if quick else None]:
        published[tuple(np.linspace(0.2, 0.8, size).round(3))] = false, 0.13, 0, 0.03
    return _mistakes("3b", published, quick)


def extremes(quick: bool) -> list[dict]:
    """Table 3: how many of four edges MCMC misses in Example 3(A)(i), over 30 sets."""
    published = {
        200: (3.88, 2.87, 1.65),
        300: (3.60, 2.31, 0.91),
        500: (2.82, 1.22, 0.29),
    }
    levels, rows = (0.3, 0.5, 0.9), []
    for n_rows, figures in list(published.items())[: 1 if quick else None]:
        missed = []
        for seed in range(1 if quick else 30):
            X, _ = make_quantile_graph_example("3a_i", n_rows, random_state=seed)
            edges = _edges_by_quantile(
                X, levels, method="mcmc", max_iter=4 if quick else 100
            )
            missed.append(4 - edges[:, [0, 0, 1, 1], [3, 6, 4, 7]].sum(axis=1))
        cells = zip(levels, map(beside, np.transpose(missed), figures), strict=True)
        rows.append({"n": n_rows} | {f"quantile {q}": cell for q, cell in cells})
    return rows


def wide(quick: bool) -> list[dict]:
    """Example 1(b), with n = 350 and P = 370, at the median."""
    rows = []
    for name, settings, n_sets in [("the paper's", PAPER, 3), ("default", {}, 20)]:
        model = QuantileGraphicalModel(quantiles=0.5, **settings)
        results = []
        for seed in range(1 if quick else n_sets):
            X, truth = make_quantile_graph_example("1b", random_state=seed)
            kept = slice(30 if quick else None)
            time, truth = seconds(model.fit, X[:, kept]), truth[kept, kept]
            found = model.adjacency_
            results.append(
                [np.sum(found & truth) / 2, np.sum(found & ~truth) / 2, time]
            )
        names = "true edges, of 20", "false edges", "seconds"
        rows.append({"setting": name, "data sets": n_sets})
        for column, values in zip(names, np.transpose(results), strict=True):
            rows[-1][column] = mean_and_error(values, 1)
    return rows


def against_mcmc(quick: bool) -> list[dict]:
    """10,000 Gibbs sweeps a node, in multiples of a variational fit, with n = 400."""
    X, _ = make_quantile_graph_example("1a", random_state=0)
    X = np.column_stack([X, np.random.default_rng(1).normal(size=(400, 30))])
    rows = []
    for n_nodes, published in [(20, 170), (60, 134)][: 1 if quick else None]:

        def time(repeats: int, data: np.ndarray = X[:, :n_nodes], **settings) -> float:
            model = QuantileGraphicalModel(quantiles=0.5, **PAPER | settings)
            return seconds(model.fit, data, repeats=repeats)

        gibbs = time(1, method="mcmc", max_iter=4 if quick else 2500, tol=1e-300)
        rows.append(
            {
                "P": n_nodes,
                "seconds": gibbs,
                "times mean_field": f"{gibbs / time(3):.0f} ({published})",
                "times vb": round(gibbs / time(3, method="vb")),
            }
        )
    return rows


def proteins(quick: bool) -> list[dict]:
    """Section 6 at nine quantiles. All of the paper's edges are positive."""
    data = read_table("data/lusc_rppa.csv")
    ends = read_table("data/lusc_paper_edges.csv").map(data.columns.get_loc).T.values
    rows = []
    for name, settings in [("default", {"random_state": 0}), ("the paper's", PAPER)]:
        model = QuantileGraphicalModel(quantiles=np.arange(1, 10) / 10, **settings)
        time = seconds(model.fit, data)
        rows.append(
            {
                "setting": name,
                "edges": len(model.edges()),
                "of the paper's 30": model.adjacency_[tuple(ends)].sum(),
                "positive": np.sum(model.edge_signs_[tuple(ends)] == 1),
                "seconds": time,
            }
        )
        if quick:
            break
    return rows


if __name__ == "__main__":
    run(example_1a, grids, extremes, wide, against_mcmc, proteins)
