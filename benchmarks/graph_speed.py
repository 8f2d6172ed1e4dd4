"""The time and memory of QuantileGraphicalModel, as ratios in the same run."""

import warnings

import numpy as np
from harness import has_r_package, peak_mebibytes, read_table, run, run_huge, seconds
from sklearn.covariance import GraphicalLassoCV
from sklearn.preprocessing import scale

from skbvs import QuantileGraphicalModel


def _chain(n_rows: int, n_nodes: int) -> np.ndarray:
    """Without the P x P matrices of `make_graph_data`."""
    X = np.random.default_rng(0).normal(size=(n_nodes, n_rows))
    for j in range(1, n_nodes):
        X[j] += 0.5 * X[j - 1]
    return X.T


def proteins(quick: bool) -> list[dict]:
    """The lung cancer protein network: 328 rows, 195 nodes."""
    data = read_table("data/lusc_rppa.csv")
    ends = read_table("data/lusc_paper_edges.csv").map(data.columns.get_loc).T.values

    def row(name: str, time: float, adjacency: np.ndarray) -> dict:
        return {
            "method": name,
            "seconds": time,
            "times skbvs": time / ours,
            "of the paper's 30 edges": adjacency[tuple(ends)].sum(),
            "edges": np.triu(adjacency, 1).sum(),
        }

    model = QuantileGraphicalModel(random_state=0)
    ours = seconds(model.fit, data, repeats=9)
    rows = [row("QuantileGraphicalModel", ours, model.adjacency_)]
    if quick:
        return rows
    if has_r_package("huge"):
        for name, collect in [("huge", True), ("huge, less garbage collection", False)]:
            times, graphs = run_huge([data] * 5, "ric", collect)
            rows.append(row(name, np.median(times), graphs[0]))
    lasso = GraphicalLassoCV()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        time = seconds(lasso.fit, scale(data))
    return [*rows, row("GraphicalLassoCV", time, lasso.precision_ != 0)]


def jobs(quick: bool) -> list[dict]:
    """Two jobs against one, on a chain with n = 500 and P = 2,000."""
    X = _chain(500, 200 if quick else 2000)
    models = [QuantileGraphicalModel(n_jobs=n, random_state=0) for n in (1, 2)]
    one, two = (seconds(model.fit, X, repeats=3) for model in models)
    same = np.array_equal(*(model.edge_probabilities_ for model in models))
    return [{"seconds, one job": one, "speed-up": one / two, "identical": same}]


def _time_chain(n_rows: int, n_nodes: int) -> float:
    return seconds(QuantileGraphicalModel(random_state=0).fit, _chain(n_rows, n_nodes))


def scaling(quick: bool) -> list[dict]:
    """Chains of growing size; the time for each unit of nP² should not rise."""
    sizes = [(500, 500), (500, 1500), (500, 5000), (5000, 500)]
    rows = []
    for n_rows, n_nodes in sizes[: 1 if quick else None]:
        time, memory = peak_mebibytes(_time_chain, n_rows, n_nodes)
        rows.append(
            {
                "n": n_rows,
                "P": n_nodes,
                "seconds": time,
                "nanoseconds / nP²": 1e9 * time / (n_rows * n_nodes**2),
                "peak MiB": round(memory),
            }
        )
    return rows


if __name__ == "__main__":
    run(proteins, jobs, scaling)
