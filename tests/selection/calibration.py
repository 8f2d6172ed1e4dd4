"""Simulation-based calibration of the sampler (Talts et al. 2018).

Parameters are drawn from the prior, and data from the model. If the sampler is right,
the true values are then one more draw from each posterior: their ranks are uniform,
and a feature of probability p is in the true model that often.

The draws from the priors are written out here, and share no code with the sampler.
benchmarks/kernels/calibration.py runs this at length.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skbvs import TwoPieceBVS
from skbvs._data.scaling import Standardized
from skbvs._mcmc.effort import Effort
from skbvs.selection.adaptive._closed_form import IntegratedBackground
from skbvs.selection.likelihoods._families import (
    FAMILIES,
    ConjugateFamily,
    make_families,
)
from skbvs.selection.model._background import Background
from skbvs.selection.model._features import make_feature_prior
from skbvs.selection.model._problem import make_problem
from skbvs.selection.model._space import make_space
from skbvs.selection.model._terms import Terms
from skbvs.selection.priors._shares import SharePrior
from skbvs.selection.priors._slabs import mixture_slab
from skbvs.selection.sampler._mcmc import sample_models
from tests.selection.oracle import PRIORS, SKEW_SCALES, SLOPE_SCALES, base_distribution

N_ROWS, N_FEATURES = 20, 3
# With terms, the columns are two lines, an indicator for the second, and a term.
TERM_FEATURES, INDICATOR = np.array([0, 1, 1, 2, 2, 2]), 2
# A scale near 1 would make log densities nearly 0, and hide one that is left out.
NOISE_PRIOR = (8.0, 0.5)
N_RANKED = 15  # draws, far enough apart to be nearly independent
# Of some 540 z-scores, one would pass this by chance in 1 seed of 30.
LIMIT = 4

CASES = [
    *({"errors": [errors], "prior": prior} for errors in FAMILIES for prior in PRIORS),
    *({"errors": list(FAMILIES), "prior": prior} for prior in PRIORS),
    {"errors": ["normal", "student"], "prior": "imom", "prior_scale": "auto"},
    {"errors": ["laplace"], "prior": "mom", "prior_scale": "auto"},
    {"errors": ["twopiece_laplace", "student"], "prior": "mom", "fit_intercept": False},
    {"errors": ["twopiece_student"], "prior": "emom", "feature_groups": [0, 1, 1]},
    # The parts of the adaptive model.
    {"errors": list(FAMILIES[1:]), "prior": "imom", "prior_scale": "auto"},
    {"errors": ["normal"], "prior": "cauchy"},
    {"errors": ["normal"], "prior": "cauchy", "background": True},
    {"errors": ["normal"], "prior": "cauchy", "terms": True},
    {"errors": ["normal"], "prior": "cauchy", "terms": True, "background": True},
    *(
        {"errors": errors, "prior": "imom", "prior_scale": "auto", "terms": True}
        for errors in [*([name] for name in FAMILIES), list(FAMILIES[1:])]
    ),
]


def label(case):
    names = {len(FAMILIES): "all", len(FAMILIES) - 1: "robust"}
    errors = names.get(len(case["errors"]), "+".join(case["errors"]))
    return "-".join([errors, case["prior"], *list(case)[2:]])


def draw_unit(prior, size, rng):
    """From a prior with tau = 1."""
    if prior == "mom":
        magnitude = np.sqrt(rng.chisquare(3, size))
    elif prior == "cauchy":
        magnitude = rng.standard_cauchy(size)
    elif prior == "imom":
        magnitude = rng.gamma(0.5, size=size) ** -0.5
    else:
        z = np.abs(rng.normal(size=500))
        magnitude = z[rng.random(500) < np.exp(-(z**-2))][:size]
    return magnitude * rng.choice([-1, 1], size)


def with_terms(coef, rng):
    """From the three features' slopes at tau = 1, and a fourth for the indicator."""
    spread = np.exp(1.5 * rng.normal() / 2) * (coef[2] != 0)
    indicator = coef[3] * (coef[1] != 0) * (rng.random() < 0.5)
    return np.concatenate([coef[:2], [indicator], spread * rng.normal(size=3)])


def space_for(X, groups=None):
    """X has three columns, or those of `TERM_FEATURES`."""
    pooled = X.shape[1] > N_FEATURES
    features = TERM_FEATURES if pooled else np.arange(N_FEATURES)
    optional = pooled & (np.arange(X.shape[1]) == INDICATOR)
    terms = Terms(X.T, features, 1 * optional, features.searchsorted([0, 1, 2]), pooled)
    prior = make_feature_prior(np.arange(N_FEATURES), feature_groups=groups)
    return make_space(terms, prior, len(X))


def as_they_stand(X, y):
    ones, columns = np.ones(X.shape[1]), np.arange(X.shape[1])
    return Standardized(
        X.T, y, np.ones(len(X)), columns, len(columns), 0 * ones, ones, 0, 1
    )


def background_for(X):
    variances = np.full(X.shape[1], len(X) / np.sum(X**2))
    return Background(variances, SharePrior(0.5, 1.0, 0.99), len(X))


def draw_columns(n_rows, terms, rng):
    """Correlated, and neither centred nor scaled."""
    X = rng.normal(size=(n_rows, len(TERM_FEATURES) if terms else N_FEATURES))
    return 0.2 + 0.6 * X + 0.5 * rng.normal(size=(n_rows, 1))


def draw_truth(case, X, rng):
    prior, family = case["prior"], rng.integers(len(case["errors"]))
    errors = case["errors"][family]
    kappa = 2 if "laplace" in errors else 1
    scale = np.sqrt(kappa * NOISE_PRIOR[1] / rng.chisquare(NOISE_PRIOR[0]))
    asymmetry = np.sqrt(SKEW_SCALES["mom"]) * draw_unit("mom", 1, rng)[0]
    df = 2 + rng.gamma(2, 10) if "student" in errors else np.inf
    g = {**SLOPE_SCALES, "zellner": N_ROWS, "cauchy": 9 / N_ROWS}[prior]
    if "prior_scale" in case or prior == "cauchy":  # Few rows cut it off at its centre.
        g *= np.exp(1.5 * abs(rng.normal()))

    groups = case.get("feature_groups", list(range(N_FEATURES)))
    included = (rng.random(N_FEATURES) < rng.random())[groups]
    coef, size = np.zeros(N_FEATURES), included.sum()
    if prior == "zellner":
        root = np.linalg.cholesky(np.linalg.inv(X[:, included].T @ X[:, included]))
        coef[included] = root @ rng.normal(size=size)
    else:
        coef[included] = draw_unit(prior, size, rng)
    if "terms" in case:
        coef = with_terms(np.append(coef, draw_unit(prior, 1, rng)), rng)
    share = rng.uniform(0, 0.99) * rng.integers(2) if "background" in case else 0
    return {
        "share": share,
        "coef": coef * np.sqrt(g * kappa) * scale,
        "intercept": rng.normal() * case.get("fit_intercept", True),
        "prior_scale": g,
        "family": FAMILIES.index(errors),
        "parameters": np.array([scale, asymmetry * ("twopiece" in errors), df]),
    }


def simulate(truth, X, rng):
    scale, asymmetry, df = truth["parameters"]
    alpha = np.tanh(asymmetry)
    noise = np.abs(
        base_distribution(FAMILIES[truth["family"]], df).rvs(
            size=len(X), random_state=rng
        )
    )
    noise *= np.where(rng.random(len(X)) < (1 + alpha) / 2, -1 - alpha, 1 - alpha)
    odds = truth["share"] / (1 - truth["share"])
    noise += X @ rng.normal(size=X.shape[1]) * np.sqrt(odds * N_ROWS / np.sum(X**2))
    return truth["intercept"] + X @ truth["coef"] + scale * noise


def sample(case, X, y, rng):
    """On the data as they stand, with a standard normal prior on the intercept."""
    settings = TwoPieceBVS(noise_prior=NOISE_PRIOR).get_params() | case
    collapsed = case["prior"] == "cauchy"
    if collapsed:
        settings["prior"] = "auto"
    problem = make_problem(as_they_stand(X, y), make_families(settings), settings)
    if collapsed:
        families = (ConjugateFamily(NOISE_PRIOR),)
        problem = replace(problem, families=families, slab=mixture_slab(N_ROWS))
    if "background" in case:
        problem = IntegratedBackground(problem, background_for(X)).problem
    space = space_for(X, settings["feature_groups"])
    effort = Effort(n_chains=2, max_iter=160, tol=1e-9, n_jobs=None, verbose=False)
    posterior = sample_models(
        replace(problem, intercept_precision=1), space, effort, rng
    )
    places = np.array([FAMILIES.index(family.name) for family in problem.families])
    draws = posterior.draws | {
        "coef": posterior.draws["coef"].toarray(),
        "family": places[posterior.draws["family"]],
    }
    draws["share"] = draws["parameters"][:, 2] if collapsed else 0 * draws["intercept"]
    if collapsed:
        draws["parameters"] = draws["parameters"] * [1, 1, 0] + [0, 0, np.inf]
    # A row for each chain.
    inclusion = np.array([space.by_column(p, 1) for p in posterior.chain_probabilities])
    families = np.zeros((2, len(FAMILIES)))
    np.add.at(families.T, places, posterior.chain_probabilities.T[space.n_groups :])
    return draws, inclusion, families


def quantities(draws, X, y):
    """Those that involve the data show faults that the parameters alone would hide."""
    scale, asymmetry, df = draws["parameters"].T
    residual = y - draws["intercept"][:, None] - draws["coef"] @ X.T
    return {
        "intercept": draws["intercept"],
        "scale": scale,
        "asymmetry": asymmetry,
        "df": df,
        "prior scale": draws["prior_scale"],
        "share": draws["share"],
        "slope": draws["coef"][:, 0],
        "last slope": draws["coef"][:, -1],
        "largest slope": np.abs(draws["coef"]).max(axis=1) / scale,
        "misfit": np.abs(residual).mean(axis=1) / scale,
    }


def replicate(case, X, rng):
    """Values whose mean is zero if the sampler is right."""
    truth = draw_truth(case, X, rng)
    y = simulate(truth, X, rng)
    if case["prior"] == "cauchy":
        # Its intercept has a flat prior, which by symmetry is calibrated as it stands.
        truth["intercept"] -= y.mean()
        y -= y.mean()
    draws, inclusion, families = sample(case, X, y, rng)
    found = rank_errors(truth, draws, lambda d: quantities(d, X, y), rng)
    return found | probability_errors(truth, inclusion, families, FAMILIES)


def rank_errors(truth, draws, quantities, rng):
    kept = np.linspace(0, len(draws["family"]) - 1, N_RANKED).astype(int)
    together = {k: np.concatenate([[truth[k]], draws[k][kept]]) for k in truth}
    found = {}
    for name, values in quantities(together).items():
        below, tied = np.sum(values < values[0]), np.sum(values == values[0])
        rank = (below + tied * rng.random()) / len(values) - 0.5
        if tied < len(values):
            found[f"{name}: centre"], found[f"{name}: spread"] = rank, rank**2 - 1 / 12
    return found


def probability_errors(truth, inclusion, families, names):
    """One chain's errors must not be correlated with the other's probabilities."""
    errors = (truth["coef"] != 0) - inclusion
    misses = (np.arange(len(names)) == truth["family"]) - families
    return {
        "inclusion: sharpness": np.sum(errors * (inclusion[::-1] - 0.5)),
        "family: sharpness": np.sum(misses * families[::-1]),
        "inclusion: level": errors.sum(),
        **{f"inclusion: column {j}": errors[:, j].sum() for j in (2, -1)},
        **dict(zip(names, misses.sum(axis=0), strict=True)),
    }


def z_scores(case, n_replicates, seed=0):
    rng = np.random.default_rng([seed, *label(case).encode()])
    X = draw_columns(N_ROWS, "terms" in case, rng)
    if case["prior"] == "cauchy":
        X -= X.mean(axis=0)
    table = pd.DataFrame([replicate(case, X, rng) for _ in range(n_replicates)])
    table = table.loc[:, table.std() > 1e-9]
    return table.mean() / table.sem()
