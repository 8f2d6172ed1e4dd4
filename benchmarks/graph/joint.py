"""The joint graph on edges of mixed strength and on real data, beside its peers."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial.distance import squareform
from scipy.special import ndtri
from sklearn.metrics import average_precision_score, f1_score

from benchmarks.graph.cases import CASES, run_bdgraph, stored_bdgraph
from benchmarks.harness import HERE, has_r_package, read_table, run, run_huge, seconds
from skbvs import QuantileGraphicalModel

MOST_RATIO = 200  # BDgraph is stopped once it has taken so many times as long.


def _pairs(matrix: np.ndarray) -> np.ndarray:
    return squareform(matrix, checks=False)


@cache
def _fit(name: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, whether it is an edge, and its probability."""
    X, truth = CASES[name].simulate(seed)
    model = QuantileGraphicalModel(n_factors=CASES[name].n_factors, random_state=seed)
    return _pairs(truth), _pairs(model.fit(X).edge_probabilities_)


def _scores(truth: np.ndarray, probabilities: np.ndarray, prefix: str = "") -> dict:
    return {
        f"{prefix}F1": f1_score(truth, probabilities > 0.5),
        f"{prefix}AP": average_precision_score(truth, probabilities),
    }


def _fits(quick: bool) -> list[tuple[str, int]]:
    n_cases, n_sets = (1, 1) if quick else (None, 10)
    return [(name, seed) for name in list(CASES)[:n_cases] for seed in range(n_sets)]


def mixed(quick: bool) -> pd.DataFrame:
    """F1, average precision, and the false discovery rate, over 10 data sets."""
    with_r = not quick and has_r_package("BDgraph")
    rows, unfinished = [], set()
    for name, seed in _fits(quick):
        truth, found = _fit(name, seed)
        rows.append({"data": name, **_scores(truth, found)})
        rows[-1]["false"] = 1 - truth[found > 0.5].mean()
        rows[-1]["claimed"] = 1 - found[found > 0.5].mean()
        if with_r and name not in unfinished:
            case = CASES[name]
            if peer := stored_bdgraph(case.simulate(seed)[0], case.peer_model):
                rows[-1] |= _scores(truth, _pairs(peer[1]), "BDgraph ")
            else:
                unfinished.add(name)
    table = pd.DataFrame(rows).groupby("data", sort=False).mean()
    table.loc["mean"], table.loc["where both finish"] = (
        table.mean(),
        table.dropna().mean(),
    )
    return table.map("{:.3f}".format).replace("nan", "unfinished").reset_index()


def reliability(quick: bool) -> pd.DataFrame:
    """All those fits' pairs by their probability. It also draws the manual's figure."""
    truth, found = np.hstack([_fit(*arguments) for arguments in _fits(quick)])
    bins = pd.cut(found, np.linspace(0, 1, 11), include_lowest=True)
    groups = pd.DataFrame({"probability": found, "edges": truth}).groupby(
        bins, observed=True
    )
    table = groups.mean().assign(pairs=groups.size())
    if not quick:
        figure = Figure(figsize=(4, 4), layout="constrained")
        ax = figure.subplots()
        ax.plot([0, 1], [0, 1], color="0.7", linewidth=1)
        error = 2 * np.sqrt(table.edges * (1 - table.edges) / table.pairs)
        ax.errorbar(table.probability, table.edges, error, fmt="o")
        ax.set(xlabel="Edge probability", ylabel="Share that are edges", aspect=1)
        figure.savefig(HERE.parent / "doc/images/reliability.png", dpi=100)
    return table.astype(object)


def speed(quick: bool) -> list[dict]:
    """Medians of 3 data sets, or 1 of items. skbvs runs before and after BDgraph."""
    with_r = not quick and has_r_package("BDgraph")
    rows = []
    for name, case in list(CASES.items())[: 1 if quick else None]:
        for seed in range(1 if quick or case.n_rows > 500 else 3):
            X = case.simulate(seed)[0]
            fit = QuantileGraphicalModel(n_factors=case.n_factors, random_state=0).fit
            ours = seconds(fit, X, repeats=3)
            limit = 2 + MOST_RATIO * ours  # R takes a moment to start.
            peer = run_bdgraph(X, case.peer_model, limit) if with_r else None
            ours = (ours + seconds(fit, X, repeats=3)) / 2
            ratio = min(peer[0] / ours, MOST_RATIO) if peer else with_r * MOST_RATIO
            rows.append({"data": name, "seconds": ours, "times faster": ratio})
    return pd.DataFrame(rows).groupby("data", sort=False).median().reset_index()


def _real_graphs(data: pd.DataFrame, quick: bool) -> dict:
    """For each method, the seconds taken and the graph."""
    graphs = {}
    for name, settings in [("skbvs", {}), ("one factor", {"n_factors": 1})]:
        model = QuantileGraphicalModel(random_state=0, **settings)
        graphs[name] = seconds(model.fit, data), model.adjacency_
    if quick or data.isna().any(axis=None):
        return graphs
    if has_r_package("huge"):
        graphs["huge"] = tuple(part[0] for part in run_huge([data], "ric"))
    if has_r_package("BDgraph"):
        peer = stored_bdgraph(ndtri(data.rank() / (len(data) + 1)).to_numpy(), "ggm")
        graphs["BDgraph"] = (peer[0], peer[1] > 0.5) if peer else None
    return graphs


def real(quick: bool) -> list[dict]:
    """Edges, how many of them skbvs has too, and how many the accepted network has."""
    rows = []
    for name in ["sachs_observational", "amgut", "bfi"][: 1 if quick else None]:
        data = read_table(f"data/graph/{name}.csv.gz")
        graphs = _real_graphs(data, quick)
        for method, found in graphs.items():
            rows.append(
                dict.fromkeys(
                    ["data", "method", "seconds", "edges", "shared", "accepted"], ""
                )
            )
            rows[-1] |= {"data": name, "method": method, "seconds": "unfinished"}
            if found:
                time, graph = found
                rows[-1] |= {"seconds": time, "edges": _pairs(graph).sum()}
                rows[-1]["shared"] = _pairs(graph & graphs["skbvs"][1]).sum()
            if found and name.startswith("sachs"):
                ends = read_table("data/graph/sachs_edges.csv").map(
                    data.columns.get_loc
                )
                rows[-1]["accepted"] = graph[tuple(ends.T.values)].sum()
    return rows


if __name__ == "__main__":
    run(mixed, reliability, speed, real)
