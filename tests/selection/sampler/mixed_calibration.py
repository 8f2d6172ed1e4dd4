"""Simulation-based calibration of random effects, as in calibration.py.

A case is some families, and the random terms. The first column is constant within the
sites, whose sizes differ, and the raters are crossed with them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skbvs import TwoPieceBVS
from skbvs._mcmc.effort import Effort
from skbvs.selection._tuning import TUNING
from skbvs.selection.likelihoods._families import (
    FAMILIES,
    PAPER_FAMILIES,
    make_families,
)
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._problem import make_problem
from skbvs.selection.priors._slabs import normal_slab
from skbvs.selection.sampler._mcmc import start_chains
from skbvs.selection.sampler._steering import warm_up
from tests.selection import calibration as measured
from tests.selection.likelihoods.rowwise.oracle import COUNT_FORMS, unit_of
from tests.selection.sampler import outcome_calibration as linked

MEASURED = {"normal": ("normal",), "robust": FAMILIES[1:]}
LINKED = {"classes": ("bernoulli",), "counts": COUNT_FORMS, "times": PAPER_FAMILIES}
CASES = [
    *((name, ("sites",)) for name in MEASURED | LINKED),
    *((name, ("background",)) for name in LINKED),
    ("normal", ("background", "sites", "raters")),
    ("classes", ("sites", "raters")),
]
# Then the background is as likely as not, and its share is uniform up to 0.99.
ALWAYS = TUNING._replace(
    background_fading=0,
    background_reach=1e9,
    background_rows=1e9,
    max_share=0.99,
    background_z=0,
    least_gain=0,
)


def label(case):
    return "-".join([case[0], *case[1]])


def codes_for(n_rows):
    rows = np.arange(n_rows)
    return {"sites": np.sqrt(1.3 * rows).astype(int), "raters": rows % 3}


def draw_effects(terms, X, unit, rng):
    """The clusters' scales and intercepts, and the sum of all the rows' effects."""
    scales, effects, total = [], [], np.zeros(len(X))
    for name in terms:
        if name == "background":
            share = rng.uniform(0, 0.99) * rng.integers(2)
            variance = unit * share / (1 - share) * len(X) / np.sum(X**2)
            total += X @ rng.normal(0, np.sqrt(variance), X.shape[1])
            continue
        codes = codes_for(len(X))[name]
        scales.append(np.sqrt(unit / 2) * abs(rng.standard_t(2)))
        effects += [*(own := rng.normal(0, scales[-1], codes.max() + 1))]
        total += own[codes]
    return {
        "cluster_scales": scales,
        "cluster_effects": effects,
    } if scales else {}, total


def clusters_for(terms, n_rows, order=slice(None)):
    codes, clusters, first = codes_for(n_rows), [], 0
    for name in filter(codes.__contains__, terms):
        clusters.append(first + codes[name][order])
        first += codes[name].max() + 1
    return tuple(clusters)


def plus(truth, X, total):
    """With the effects as one more column."""
    return truth | {"coef": np.append(truth["coef"], 1)}, np.c_[X, total]


def fit_measured(name, terms, X, rng):
    case = {"errors": list(MEASURED[name]), "prior": "imom", "prior_scale": "auto"}
    truth = measured.draw_truth(case, X, rng)
    unit = unit_of(FAMILIES[truth["family"]], None, truth["parameters"][0])
    if name == "normal":  # Few rows cut the scale's prior off at its centre.
        truth["prior_scale"] = g = 9 / len(X) * np.exp(1.5 * abs(rng.normal()))
        truth["coef"] = (truth["coef"] != 0) * rng.normal(0, np.sqrt(g * unit), 3)
    effects, total = draw_effects(terms, X, unit, rng)
    y = measured.simulate(*plus(truth, X, total), rng)
    truth["family"] = MEASURED[name].index(FAMILIES[truth["family"]])
    del truth["share"]

    settings = TwoPieceBVS(noise_prior=measured.NOISE_PRIOR).get_params() | case
    data = measured.as_they_stand(X, y)
    problem = make_problem(data, make_families(settings), settings)
    slab = normal_slab(len(X)) if name == "normal" else problem.slab
    problem = replace(problem, slab=slab, intercept_precision=1)
    background = measured.background_for(X) if "background" in terms else None
    part, space = (
        RandomPart(clusters_for(terms, len(X)), background),
        measured.space_for(X),
    )
    effort = Effort(n_chains=2, max_iter=160, tol=1e-9, n_jobs=None, verbose=False)
    problem, start = warm_up(problem, part, space, effort, rng)
    with start_chains(problem, space, effort, rng, start=start) as chains:
        chains.finish()
    return truth | effects, part.read(problem, chains.posterior())


def fit_linked(name, terms, X, rng):
    families, data = LINKED[name], None
    while data is None:
        truth = linked.draw_truth(families, "auto", rng)
        effects, total = draw_effects(terms, X, truth.pop("unit"), rng)
        data = linked.simulate(families, *plus(truth, X, total), rng)
    order, outcome = data
    posterior = linked.sample(
        X[order],
        measured.space_for(X),
        outcome,
        "auto",
        rng,
        clusters=clusters_for(terms, len(X), order),
        dense="background" in terms,
        tuning=ALWAYS,
    )
    return truth | effects, posterior


def quantities(draws):
    found = {
        "intercept": draws["intercept"],
        **{f"parameter {k}": v for k, v in enumerate(draws["parameters"].T)},
        "prior scale": draws["prior_scale"],
        "slope": draws["coef"][:, 0],
        "last slope": draws["coef"][:, -1],
    }
    if "cluster_scales" not in draws:
        return found
    scales, effects = draws["cluster_scales"], draws["cluster_effects"]
    return found | {
        "cluster scale": scales[:, 0],
        "last cluster scale": scales[:, -1],
        "small cluster": effects[:, 0],
        "large cluster and intercept": effects[:, 4] + draws["intercept"],
        "last cluster": effects[:, -1],
        "standardised clusters": np.abs(effects[:, :5]).mean(axis=1) / scales[:, 0],
    }


def replicate(name, terms, X, rng):
    truth, posterior = (fit_linked if name in LINKED else fit_measured)(
        name, terms, X, rng
    )
    draws = posterior.draws | {"coef": posterior.draws["coef"].toarray()}
    inclusion, shares = np.hsplit(posterior.chain_probabilities, [X.shape[1]])
    return measured.rank_errors(truth, draws, quantities, rng) | (
        measured.probability_errors(
            truth, inclusion, shares, LINKED.get(name, posterior.families)
        )
    )


def z_scores(case, n_replicates, seed=0):
    rng = np.random.default_rng([seed, *label(case).encode()])
    n_rows = (linked if case[0] in LINKED else measured).N_ROWS
    X = measured.draw_columns(n_rows, False, rng)
    X[:, 0] = X[codes_for(n_rows)["sites"], 0]
    table = pd.DataFrame([replicate(*case, X, rng) for _ in range(n_replicates)])
    table = table.loc[:, table.std() > 1e-9]
    return table.mean() / table.sem()
