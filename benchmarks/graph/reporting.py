"""What a report of a graph rests on: stable edges, strengths, and group differences."""

import time

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform
from scipy.special import ndtri
from scipy.stats import rankdata

from benchmarks.graph.cases import CASES, Case
from benchmarks.harness import HELD_OUT, median_and_range, read_table, run
from skbvs import QuantileGraphicalModel, compare_graphs

N_PERMUTATIONS = 1000


def seeds(quick: bool) -> list[dict]:
    """Ten seeds. An edge is uncertain if its mean probability is from 0.05 to 0.95."""
    tables = {"sachs": read_table("data/graph/sachs_observational.csv.gz")}
    if not quick:
        for path in ["graph/bfi.csv.gz", "lusc_rppa.csv", "graph/amgut.csv.gz"]:
            tables[path.split("/")[-1].split(".")[0]] = read_table(f"data/{path}")
        for file in sorted((HELD_OUT / "graph").glob("*.csv")):
            tables[f"{file.stem} (held out)"] = pd.read_csv(file)
    return [
        {"data": "{}, {:,} by {}".format(name, *X.shape), **over_seeds(X, quick)}
        for name, X in tables.items()
    ]


def over_seeds(X: pd.DataFrame, quick: bool) -> dict:
    start = time.perf_counter()
    models = [
        QuantileGraphicalModel(random_state=seed).fit(X)
        for seed in range(2 if quick else 10)
    ]
    each = (time.perf_counter() - start) / len(models)
    found = np.array([squareform(model.edge_probabilities_) for model in models])
    errors = np.array([squareform(model.edge_std_errors_) for model in models])
    uncertain = np.abs(found.mean(axis=0) - 0.5) < 0.45
    within = found.std(axis=0, ddof=1) <= 1.5 * errors.mean(axis=0)
    return {
        "seconds": each,
        "converged": sum(model.converged_ for model in models),
        "edges": int(np.sum(found.mean(axis=0) > 0.5)),
        "uncertain": int(uncertain.sum()),
        "largest range": np.ptp(found, axis=0).max(),
        "within 1.5 errors": within[uncertain].sum() / max(uncertain.sum(), 1),
    }


def _at_ends(matrix: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    first, second = (table[end].str[1:].astype(int) for end in ("source", "target"))
    return matrix[first, second]


def strengths(quick: bool) -> list[dict]:
    """The 95% intervals of all true edges, selected or not, in 10 data sets."""
    cases = {
        "normal": CASES["random"],
        "log-normal": Case(distort=lambda X, _: np.exp(X)),
        "normal, n = 2,500": Case(2500),
    }
    cases |= {name: CASES[name] for name in list(CASES)[5:]}
    rows = []
    for name, case in list(cases.items())[: 1 if quick else None]:
        sets = []
        for seed in range(1 if quick else 10):
            X, partial = case.simulate_with_strengths(seed)
            model = QuantileGraphicalModel(n_factors=case.n_factors, random_state=seed)
            edges = model.fit(X).edges(0)
            sets.append(edges.assign(true=_at_ends(partial, edges)).query("true != 0"))
        covered = [(each.low < each.true) & (each.true < each.high) for each in sets]
        edges = pd.concat(sets)
        rows.append(
            {
                "data": name,
                "coverage": pd.concat(covered).mean(),
                "in a data set": median_and_range([each.mean() for each in covered]),
                "mean width": (edges.high - edges.low).mean(),
                "bias in size": (np.sign(edges.true) * (edges.strength - edges.true))
                .mean()
                .round(3),
            }
        )
    return rows


def _partial_correlations(scores: np.ndarray) -> np.ndarray:
    precision = np.linalg.inv(np.cov(scores.T))
    scales = np.sqrt(precision.diagonal())
    return squareform(-precision / np.outer(scales, scales), checks=False)


def permutation_test(a: np.ndarray, b: np.ndarray, seed: int) -> tuple[np.ndarray, ...]:
    """Each pair's p-value, alone and corrected by the largest difference of any pair.

    It compares partial correlations of normal scores, on the complete rows.
    """
    a, b = (X[~np.isnan(X).any(axis=1)] for X in (a, b))
    both = np.vstack([ndtri(rankdata(X, axis=0) / (len(X) + 1)) for X in (a, b)])

    def distances(rows: np.ndarray) -> np.ndarray:
        first, second = map(_partial_correlations, np.split(rows, [len(a)]))
        return np.abs(first - second)

    rng, observed = np.random.default_rng(seed), distances(both)
    null = np.array([distances(rng.permutation(both)) for _ in range(N_PERMUTATIONS)])
    return tuple(
        (1 + np.sum(values >= observed, axis=0)) / (1 + N_PERMUTATIONS)
        for values in (null, null.max(axis=1, keepdims=True))
    )


def _chains(seed: int, left: float, sizes: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """Four of the second group's partial correlations are `left` in place of 0.35."""
    rng, partial = np.random.default_rng(seed), np.full((2, 19), 0.35)
    partial[1, rng.choice(19, 4, replace=False)] = left
    precisions = [np.eye(20) - np.diag(row, 1) - np.diag(row, -1) for row in partial]
    a, b = (
        rng.multivariate_normal(np.zeros(20), np.linalg.inv(precision), size)
        for precision, size in zip(precisions, sizes, strict=True)
    )
    return a, b, precisions[0] != precisions[1]


def _shuffled(seed: int) -> tuple[np.ndarray, ...]:
    X = read_table("data/graph/bfi.csv.gz").sample(frac=1, random_state=seed)
    return *np.split(X.to_numpy(float), [919]), np.zeros((25, 25), dtype=bool)


def groups(quick: bool) -> list[dict]:
    """True and false differences in 20 data sets: the mean; the median (range)."""
    cases = {
        "4 edges removed, 700 and 400 rows": lambda seed: _chains(seed, 0, (700, 400)),
        "the same, 200 and 200 rows": lambda seed: _chains(seed, 0, (200, 200)),
        "4 edges halved, 700 and 400": lambda seed: _chains(seed, 0.175, (700, 400)),
        "bfi, shuffled into 919 and 1,881": _shuffled,
    }
    records = []
    for name, simulate in list(cases.items())[: 1 if quick else None]:
        for seed in range(1 if quick else 20):
            a, b, truth = simulate(seed)
            start = time.perf_counter()
            table = compare_graphs(a, b, random_state=seed)
            middle = time.perf_counter()
            alone, corrected = permutation_test(a, b, seed)
            peer, pairs = time.perf_counter() - middle, squareform(truth)
            for method, chosen, true, taken in [
                (
                    "skbvs",
                    table.probability > 0.5,
                    _at_ends(truth, table),
                    middle - start,
                ),
                ("permutations, corrected", corrected < 0.05, pairs, peer),
                ("permutations, uncorrected", alone < 0.05, pairs, peer),
            ]:
                counts = np.sum(chosen & true), np.sum(chosen & ~true)
                records.append((name, method, *counts, taken))
    table = pd.DataFrame(
        records, columns=["data", "method", "found", "false", "seconds"]
    )

    def describe(values: pd.Series) -> str:
        return f"{values.mean():.2f}; {median_and_range(values)}"

    columns = {"found": describe, "false": describe, "seconds": "median"}
    return table.groupby(["data", "method"], sort=False).agg(columns).reset_index()


if __name__ == "__main__":
    run(seeds, strengths, groups)
