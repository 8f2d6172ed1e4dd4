"""QuantileGraphicalModel's edges against the truth, and beside huge."""

from functools import partial

import numpy as np
from sklearn.metrics import f1_score

from benchmarks.harness import has_r_package, mean_and_error, run, run_huge
from skbvs import QuantileGraphicalModel
from skbvs.datasets import make_graph_data, make_quantile_graph_example


def _transformed(function, random_state):
    X, truth = make_graph_data(random_state=random_state)
    return function(X), truth


def _example_1a(random_state):
    X, truth = make_quantile_graph_example("1a", random_state=random_state)
    return X, truth[:29, :29]  # without the scale, as in the paper


def _noise(random_state):
    X = np.random.default_rng(random_state).standard_t(3, size=(200, 50))
    return X, np.zeros((50, 50), dtype=bool)


CASES = {
    "Example 1(a)": _example_1a,
    "hub": partial(make_graph_data, graph="hub"),
    "band": partial(make_graph_data, graph="band"),
    "chain": make_graph_data,
    "chain, t with 3 degrees of freedom": partial(
        make_graph_data, degrees_of_freedom=3
    ),
    "chain, 5% outliers": partial(make_graph_data, outlier_fraction=0.05),
    "chain, rounded": partial(_transformed, np.round),
    "chain, log-normal margins": partial(_transformed, np.exp),
    "random": partial(make_graph_data, graph="random"),
    "chain, n = 100": partial(make_graph_data, 100),
    "hub, n = 100": partial(make_graph_data, 100, graph="hub"),
    "band, n = 100": partial(make_graph_data, 100, graph="band"),
    "random, n = 100": partial(make_graph_data, 100, graph="random"),
    "chain, n = 100, P = 200": partial(make_graph_data, 100, 200),
    "random, n = 1,000": partial(make_graph_data, 1000, graph="random"),
    "hub, n = 10,000": partial(make_graph_data, 10_000, graph="hub"),
    "noise, n = 200: false edges": _noise,
}


def score(found, truth):
    found = found[: len(truth), : len(truth)]
    return f1_score(truth.ravel(), found.ravel()) if truth.any() else found.sum() / 2


def recovery(quick: bool) -> list[dict]:
    """F1 over 20 data sets, with n = 300 and P = 50 unless stated."""
    with_r = not quick and has_r_package("huge")
    rows = []
    for name, simulate in CASES.items():
        sets = [simulate(random_state=seed) for seed in range(1 if quick else 20)]
        rows.append({"data": name})
        for method in ("joint", "vb"):
            model = QuantileGraphicalModel(method=method, random_state=0)
            scores = [score(model.fit(X).adjacency_, truth) for X, truth in sets]
            rows[-1][method] = mean_and_error(scores, 3)
        for criterion in ("ric", "stars") if with_r else ():
            size = sets[0][0].size  # huge gets fewer of the sets on which it is slow.
            slow = criterion == "stars" and size > 5000
            count = 2 if size > 100_000 else 5 if slow else None
            data, truths = zip(*sets[:count], strict=True)
            scores = list(map(score, run_huge(data, criterion)[1], truths))
            rows[-1][f"huge, {criterion}"] = mean_and_error(scores, 3)
    return rows


def tails(quick: bool) -> list[dict]:
    """Example 3(A)(ii) over 5 data sets. Node-wise methods get quantiles 0.2, 0.8."""
    rows = []
    for settings in [
        {"method": "joint", "quantiles": (0.3, 0.5, 0.7)},
        {"method": "vb"},
        {"method": "mean_field", "marginals": "standardize"},
        {"method": "mcmc", "loss_weight": "calibrated", "slab_variance": 0.1},
    ]:
        found, false = [], []
        for seed in range(1 if quick else 5):
            X, truth = make_quantile_graph_example("3a_ii", random_state=seed)
            model = QuantileGraphicalModel(quantiles=(0.2, 0.8), random_state=0)
            model.set_params(**settings, max_iter=4 if quick else 2000).fit(X)
            found.append(model.adjacency_[-1, :10].sum())
            false.append(np.sum(model.adjacency_ & ~truth) / 2)
        rows.append(
            {
                "method": settings["method"],
                "of 10 edges to the scale": mean_and_error(found, 1),
                "false edges": mean_and_error(false, 1),
            }
        )
    return rows


if __name__ == "__main__":
    run(recovery, tails)
