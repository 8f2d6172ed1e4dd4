"""Sections 5 and 6 of Guha, Baladandayuthapani and Mallick (2020).

Its figures are in brackets.
"""

from unittest import mock

import numpy as np

from benchmarks.harness import (
    beside,
    has_r_package,
    mean_and_error,
    read_table,
    run,
    run_huge,
    seconds,
)
from skbvs import QuantileGraphicalModel
from skbvs.datasets import make_quantile_graph_example

PAPER = {
    "method": "mean_field",
    "loss_weight": 1.0,
    "slab_variance": 1.0,
    "marginals": "standardize",
    "random_state": 0,
}
TABLE_2 = {(0.5,): (0.31, 0.33, 0, 0), (0.3, 0.5, 0.7): (0.69, 0.19, 0, 0)}


def _edges_by_quantile(X: np.ndarray, quantiles, **settings) -> np.ndarray:
    model = QuantileGraphicalModel(quantiles=quantiles, **PAPER | settings).fit(X)
    selected = np.array([p.toarray() > 0.5 for p in model.inclusion_probabilities_])
    return selected | selected.transpose(0, 2, 1)


def _simulate(example: str, quick: bool) -> tuple[list[np.ndarray], np.ndarray]:
    sets = [
        make_quantile_graph_example(example, random_state=seed)
        for seed in range(1 if quick else 100)
    ]
    return [X for X, _ in sets], sets[0][1]


def _mistakes(graphs: np.ndarray, truth: np.ndarray, published: tuple) -> dict:
    missed = np.triu(truth & ~graphs)
    counts = {
        "false edges": np.triu(graphs & ~truth),
        "missed in X1 to X9": missed[:, :9, :9],
        "missed in the chain": missed[:, 10:20, 10:20],
        "between them": graphs[:, :9, 10:20],
    }
    return {
        name: beside(edges.sum(axis=(1, 2)), figure)
        for (name, edges), figure in zip(counts.items(), published, strict=True)
    }


def _by_grid(example: str, published: dict, quick: bool) -> list[dict]:
    """Each quantile has a fit of its own, so one graph serves every grid."""
    levels = sorted({level for grid in published for level in grid})
    sets, truth = _simulate(example, quick)
    edges = np.array([_edges_by_quantile(X, levels) for X in sets])
    return [
        {"quantiles": len(grid)}
        | _mistakes(edges[:, np.isin(levels, grid)].any(axis=1), truth, figures)
        for grid, figures in published.items()
    ]


def example_1a(quick: bool) -> list[dict]:
    """Table 2, over 100 data sets."""
    return _by_grid("1a", TABLE_2, quick)


def gaussian(quick: bool) -> list[dict]:
    """Table 2's Gaussian graphical models: huge with StARS, over 100 data sets."""
    if quick or not has_r_package("huge"):
        return [{"skipped": "It needs R's huge, and is not run by --quick."}]
    sets, truth = _simulate("1a", quick)
    published = {"mb": (4.96, 1.62, 0.14, 0.05), "glasso": (14.96, 3.2, 0.04, 0.03)}
    rows = []
    for method, figures in published.items():
        _, graphs = run_huge(sets, "stars", method=method, marginals="standardize")
        rows.append({"method": method} | _mistakes(graphs, truth, figures))
    return rows


def starts(quick: bool) -> list[dict]:
    """Table 2 again, from other inclusion probabilities than 0.5 at the start."""
    rows = []
    for start in [0.4, 0.45, 0.48, 0.6][: 1 if quick else None]:

        def undecided(log_odds: np.ndarray, start: float = start) -> np.ndarray:
            return np.where(np.isinf(log_odds), log_odds > 0, start)

        with mock.patch("skbvs.quantile._fits.undecided", undecided):
            rows += [{"start": start} | row for row in example_1a(quick)]
    return rows


def grids(quick: bool) -> list[dict]:
    """Table 4: ever finer grids of quantiles in Example 3(B), over 100 data sets."""
    published = {(0.5,): (0.37, 0.32, 0, 0), (0.3, 0.5, 0.7): (0.6, 0.16, 0, 0.01)}
    for size, false in [(7, 0.77), (13, 0.82), (25, 0.86)][: 0 if quick else None]:
        published[tuple(np.linspace(0.2, 0.8, size).round(3))] = false, 0.13, 0, 0.03
    return _by_grid("3b", published, quick)


def extremes(quick: bool) -> list[dict]:
    """Table 3: how many of four edges MCMC misses in Example 3(A)(i), in 100 sets."""
    published = {
        200: (3.88, 2.87, 1.65),
        300: (3.60, 2.31, 0.91),
        500: (2.82, 1.22, 0.29),
    }
    levels, rows = (0.3, 0.5, 0.9), []
    for n_rows, figures in list(published.items())[: 1 if quick else None]:
        missed = []
        for seed in range(1 if quick else 100):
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
    for name, settings, n_sets in [
        ("the paper's", PAPER, 10),
        ("vb", {"method": "vb"}, 20),
    ]:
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
    fast = {"method": "vb", "random_state": 0}
    for name, settings in [("vb", fast), ("the paper's", PAPER)]:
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
    run(example_1a, gaussian, starts, grids, extremes, wide, against_mcmc, proteins)
