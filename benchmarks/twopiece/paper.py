"""Tables 3S to 11S of Rossell and Rubio (2018), with their figures in brackets."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.harness import HERE, beside, read_regression, run
from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression

FAMILIES = ["normal", "twopiece_normal", "laplace", "twopiece_laplace"]
SLOPES = np.array([0.5, 1, 1.5])
PAPER = {"prior": "mom", "noise_prior": (0.01, 0.01)}
N_SETS = 50
# The noise of such short runs averages out over the data sets.
SHORT = {"max_iter": 500}


def _simulate(p: int, vartheta: int, truth: str, seed: int, spread: bool = False):
    # The paper's figures call this 2, and its normal errors N(0, 4).
    scale = vartheta if truth.endswith("normal") else np.sqrt(vartheta)
    X, y = make_twopiece_regression(
        100, p, errors=truth, scale=scale, random_state=seed
    )
    if not spread:
        return X, y
    signal = X[:, :3] @ SLOPES
    variance = np.exp(signal)
    return X, signal + (y - signal) * np.sqrt(variance / variance.mean())


@cache
def _outcome(data: tuple, **settings) -> tuple[list[float], list[float]]:
    """The probabilities of the families, and how well the features are selected."""
    model = TwoPieceBVS(**PAPER, **SHORT, **settings, random_state=0)
    models = model.fit(*_simulate(*data)).top_models(1000)
    models = models.groupby("features").probability.sum()
    best, true = set(models.idxmax()), ("x0", "x1", "x2")
    selection = [
        dict(models).get(true, 0),
        best == set(true),
        len(best.difference(true)),
        len(best.intersection(true)),
    ]
    return list(model.error_probabilities_.values()), selection


def selection(quick: bool) -> list[dict]:
    """Tables 5S and 6S: the most probable model, over 50 data sets."""
    published = pd.read_csv(HERE / "published/twopiece_selection.csv")
    rows = []
    for vartheta, p, truth, fitted, *figures in published.values[
        : 1 if quick else None
    ]:
        settings = {} if fitted == "auto" else {"errors": fitted}
        results = [
            _outcome((p, vartheta, truth, seed, False), **settings)[1]
            for seed in range(2 if quick else N_SETS)
        ]
        cells = map(beside, np.transpose(results), figures, (2, 2, 1, 1))
        names = "probability of the true model", "it is the best", "false", "true, of 3"
        rows.append({"ϑ": vartheta, "p": p, "errors": truth, "fitted": fitted})
        rows[-1].update(zip(names, cells, strict=True))
    return rows


def families(quick: bool) -> list[dict]:
    """Tables 3S, 4S and 7S: the probability of each family, over 50 data sets."""
    published = pd.read_csv(HERE / "published/twopiece_families.csv")
    rows = []
    for row in published[:: 30 if quick else 1].itertuples():
        settings = {}
        if row.integration == "laplace":
            settings = {
                "integration": "laplace",
                "skew_prior_scale": row.skew_prior_scale,
            }
        case, spread = (row.p, row.vartheta, row.truth), row.table == "7S"
        results = [
            _outcome((*case, seed, spread), **settings)[0]
            for seed in range(2 if quick else N_SETS)
        ]
        rows.append(
            {
                "table": row.table,
                "p": row.p,
                "ϑ": row.vartheta,
                "skew prior": row.skew_prior_scale,
                "integration": row.integration,
                "errors": row.truth,
            }
        )
        for family, values in zip(FAMILIES, np.transpose(results), strict=True):
            rows[-1][family] = beside(values, getattr(row, family))
    return rows


def quantiles(quick: bool) -> list[dict]:
    """Table 8S: inclusion probabilities under unequal variances, over 50 data sets."""
    published = {
        0.05: [0.425, 0.834, 0.961, 0.017, 0.015],
        0.25: [0.751, 0.950, 0.996, 0.016, 0.015],
        0.5: [0.796, 0.970, 0.999, 0.020, 0.016],
        0.75: [0.769, 0.969, 0.999, 0.016, 0.012],
        0.95: [0.473, 0.912, 0.987, 0.016, 0.016],
    }
    rows = []
    for quantile, figures in published.items():
        model = TwoPieceBVS(**PAPER, **SHORT, quantile=quantile, random_state=0)
        results = [
            model.fit(*_simulate(5, 2, "normal", seed, True)).inclusion_probabilities_
            for seed in range(2 if quick else N_SETS)
        ]
        cells = map(beside, np.transpose(results), figures)
        rows.append({"quantile": quantile} | {f"x{j}": c for j, c in enumerate(cells)})
    return rows


def _with_rows_of_zeros(variance: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    X, y = make_twopiece_regression(
        50,
        50,
        coef=[0.1] * 5,
        errors="normal",
        scale=np.sqrt(variance),
        correlation=0,
        random_state=seed,
    )
    kept = np.random.default_rng([seed, 1]).random(50) < 0.5
    return X * kept[:, None], y * kept


def degenerate(quick: bool) -> list[dict]:
    """Table 9S: n = p = 50, and half of the rows are zero, over 20 data sets."""
    published = [
        ("zellner", "normal", 2.8, 21.3),
        ("mom", "normal", 3.0, 12.0),
        ("mom", "auto", 2.8, 10.5),
        ("emom", "normal", 1.9, 2.9),
    ]
    cases = [(2, 49), (0.025, 49), (0.025, 15)][-1 if quick else 0 :]
    rows = []
    for (variance, limit), (prior, errors, true, false) in product(cases, published):
        settings = {"max_features": limit, "prior": prior, "errors": errors}
        model = TwoPieceBVS(**PAPER | settings, max_iter=20 if quick else 500)
        counts = []
        for seed in range(2 if quick else 20):
            model.set_params(random_state=seed)
            model.fit(*_with_rows_of_zeros(variance, seed))
            best = model.top_models(1).features.iloc[0]
            found = sum(f"x{j}" in best for j in range(5))
            counts.append([found, len(best) - found])
        cells = map(beside, np.transpose(counts), (true, false), (1, 1))
        rows.append({"variance": variance} | settings)
        rows[-1].update(zip(("true, of 5", "false"), cells, strict=True))
    return rows


def _fit_dld(quick: bool, **settings) -> TwoPieceBVS:
    model = TwoPieceBVS(**PAPER, **settings, **SHORT if quick else {}, random_state=0)
    return model.fit(*read_regression("dld"))


def genes(quick: bool) -> list[dict]:
    """Table 10S: inclusion probabilities in the DLD data."""
    published = {
        "C6orf226": (1, 1),
        "ECH1": (1, 1),
        "CSF2RA": (1, 1),
        "RRP1B": (0.944, 0.999),
        "FBXL19": (0.993, 0.658),
        "MTMR1": (0.183, 0.467),
        "SLC35B4": (0.209, 0.332),
        "RAB3GAP2": (0.007, 0.040),
    }
    rows = [{"gene": gene} for gene in published]
    for k, errors in enumerate(["normal", "auto"]):
        found = _fit_dld(quick, errors=errors).summary().inclusion_probability
        for row, (gene, figures) in zip(rows, published.items(), strict=True):
            row[errors] = f"{found[gene]:.2f} ({figures[k]:.2f})"
    return rows


def models(quick: bool) -> list[dict]:
    """Table 11S: DLD's models of C6orf226, ECH1, CSF2RA, RRP1B and further genes."""
    published = {
        "FBXL19": (0.384, 0.258, 0.399),
        "SLC35B4": (0.349, 0.061, 0.359),
        "SLC35B4 MTMR1": (0.127, None, 0.120),
        "MTMR1 FBXL19": (0.049, 0.454, 0.051),
        "MTMR1 RAB3GAP2": (0.023, 0.016, None),
        "SLC35B4 MTMR1 FBXL19": (None, 0.108, None),
        "SLC35B4 RAB3GAP2": (None, None, 0.008),
    }
    rows = [{"further genes": further} for further in published]
    for k, skew in enumerate([-0.5, 0, 0.5]):
        top = _fit_dld(quick, quantile=(1 + skew) / 2).top_models(1000)
        found = dict(zip(map(frozenset, top.features), top.probability, strict=True))
        for row, (further, figures) in zip(rows, published.items(), strict=True):
            model = frozenset(f"C6orf226 ECH1 CSF2RA RRP1B {further}".split())
            paper = f" ({figures[k]:.2f})" if figures[k] else ""
            row[f"skew {skew}"] = f"{found.get(model, 0):.2f}{paper}"
    return rows


if __name__ == "__main__":
    run(selection, families, quantiles, degenerate, genes, models)
