"""The time and memory of QuantileGraphicalModel, as ratios in the same run."""

import warnings
from functools import partial

import numpy as np
from sklearn.covariance import GraphicalLassoCV
from sklearn.preprocessing import scale

from benchmarks.harness import (
    has_r_package,
    peak_mebibytes,
    read_table,
    run,
    run_huge,
    seconds,
)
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

    model = QuantileGraphicalModel(random_state=0)
    fast = QuantileGraphicalModel(method="vb", random_state=0)
    lasso = GraphicalLassoCV()

    def ours() -> tuple[float, np.ndarray]:
        return seconds(model.fit, data), model.adjacency_

    def vb() -> tuple[float, np.ndarray]:
        return seconds(fast.fit, data, repeats=1 if quick else 7), fast.adjacency_

    def huge(collect: bool) -> tuple[float, np.ndarray]:
        times, graphs = run_huge([data] * 3, "ric", collect)
        return np.median(times), graphs[0]

    def graphical_lasso() -> tuple[float, np.ndarray]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return seconds(lasso.fit, scale(data)), lasso.precision_ != 0

    methods = {"the default": (ours, 1 if quick else 5), "vb": (vb, 1 if quick else 5)}
    if not quick and has_r_package("huge"):
        methods["huge"] = partial(huge, True), 3
        methods["huge, less garbage collection"] = partial(huge, False), 5
    if not quick:
        methods["GraphicalLassoCV"] = graphical_lasso, 1

    rows = []
    for name, (method, n_rounds) in methods.items():
        # A machine's speed drifts, so each timing is paired with one of our own.
        times, graphs, own = zip(
            *((*method(), ours()[0]) for _ in range(n_rounds)), strict=True
        )
        ratios = np.divide(times, times if method is ours else own)
        rows.append(
            {
                "method": name,
                "seconds": np.median(times),
                "times skbvs": np.median(ratios),
                "in the worst round": ratios.min(),
                "of the paper's 30 edges": graphs[0][tuple(ends)].sum(),
                "edges": np.triu(graphs[0], 1).sum(),
            }
        )
    return rows


def jobs(quick: bool) -> list[dict]:
    """Two jobs against one, on a chain with n = 500 and P = 2,000."""
    X = _chain(500, 200 if quick else 2000)
    models = [QuantileGraphicalModel(n_jobs=n, random_state=0) for n in (1, 2)]
    rounds = [
        [seconds(model.fit, X) for model in models] for _ in range(1 if quick else 3)
    ]
    one, two = np.transpose(rounds)
    same = np.array_equal(*(model.edge_probabilities_ for model in models))
    return [
        {
            "seconds, one job": np.median(one),
            "speed-up": np.median(one / two),
            "in the worst round": min(one / two),
            "identical": same,
        }
    ]


def _time_chain(n_rows: int, n_nodes: int, method: str) -> float:
    model = QuantileGraphicalModel(method=method, random_state=0)
    return seconds(model.fit, _chain(n_rows, n_nodes))


def scaling(quick: bool) -> list[dict]:
    """Chains of growing size, at the defaults."""
    sizes = [(500, 500), (500, 1500), (500, 5000), (5000, 500)]
    rows = []
    for n_rows, n_nodes in sizes[: 1 if quick else None]:
        time, memory = peak_mebibytes(_time_chain, n_rows, n_nodes, "auto")
        rows.append(
            {
                "n": n_rows,
                "P": n_nodes,
                "seconds": time,
                "times vb": time / _time_chain(n_rows, n_nodes, "vb"),
                "peak MiB": round(memory),
            }
        )
    return rows


if __name__ == "__main__":
    run(proteins, jobs, scaling)
