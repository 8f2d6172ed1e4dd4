"""Simulation-based calibration of two classes, counts and times.

The intercept has a standard normal prior here, and the unit of the slopes' prior is
taken at a fixed mean, since a prior that is drawn from cannot depend on y.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skbvs._mcmc.effort import Effort
from skbvs.selection._tuning import TUNING
from skbvs.selection.likelihoods._families import PAPER_FAMILIES
from skbvs.selection.likelihoods.rowwise._classes import binary_outcome
from skbvs.selection.likelihoods.rowwise._counts import COUNT_FAMILIES, count_outcome
from skbvs.selection.likelihoods.rowwise._times import censored_outcome
from skbvs.selection.priors._slabs import make_slab, normal_slab
from skbvs.selection.sampler._steering import Task, sample_steered
from tests.selection.calibration import (
    draw_columns,
    draw_unit,
    probability_errors,
    rank_errors,
    space_for,
    with_terms,
)
from tests.selection.likelihoods.rowwise.oracle import (
    COUNT_FORMS,
    count_parameters,
    unit_of,
)
from tests.selection.oracle import SKEW_SCALES, SLOPE_SCALES, base_distribution

N_ROWS, N_FEATURES = 30, 3
MEANS = {"bernoulli": 0.5} | dict.fromkeys(COUNT_FORMS, 4.0)
CASES = [
    (families, prior)
    for families in [("bernoulli",), COUNT_FORMS, PAPER_FAMILIES]
    for prior in ("auto", "mom", "terms")  # The last is the first with terms.
] + [(("normal", "student", "twopiece_student"), prior) for prior in ("auto", "terms")]
CASES.append((PAPER_FAMILIES, "delayed"))  # which is "auto" with delayed entry


def label(case):
    return f"{case[0][-1]}-{case[1]}"


def draw_truth(families, prior, rng):
    place = rng.integers(len(families))
    family, parameters = families[place], [0.0, 0.0, 0.0]
    shape = 0.0
    if family in COUNT_FORMS:
        scale, shape = rng.exponential(), rng.logistic()
        while family == "heavy_tailed" and (scale < 0.003 or shape < np.log(0.01)):
            scale, shape = rng.exponential(), rng.logistic()
        parameters = count_parameters(family, MEANS[family], scale, shape)
    elif family not in MEANS:
        parameters = [
            rng.lognormal(0, 1.5) / np.sqrt(unit_of(family, None, 1)),
            draw_unit("mom", 1, rng)[0] * SKEW_SCALES["mom"] ** 0.5 * ("two" in family),
            2 + rng.gamma(2, 10) if "student" in family else np.inf,
        ]
    if prior != "mom":  # So few rows cut the scale's prior off at its centre.
        g, unit = 9 / N_ROWS * np.exp(1.5 * abs(rng.normal())), rng.normal(size=3)
    else:
        g, unit = SLOPE_SCALES[prior], draw_unit(prior, 3, rng)
    unit *= rng.random(N_FEATURES) < rng.random()
    if prior == "terms":
        unit = with_terms(np.append(unit, rng.normal()), rng)
    variance = unit_of(family, MEANS.get(family), parameters[0], shape)
    return {
        "unit": variance,
        "coef": unit * np.sqrt(g * variance),
        "intercept": rng.normal(),
        "prior_scale": g,
        "family": place,
        "parameters": np.array(parameters),
    }


def draw_counts(means, scale, zero, excess, boost, rng):
    if excess:
        b, a = scale**-2, 2 + (1 + scale**-2) / excess
        means = rng.gamma(means * (a - 1) / b) * rng.gamma(b, 1, N_ROWS)
        means /= rng.gamma(a, 1, N_ROWS)
    elif scale:
        odds = zero / (1 - zero) + boost / np.maximum(means, 1e-300)
        means = means * (1 + odds) * (rng.random(N_ROWS) * (1 + odds) < 1)
        means *= rng.gamma(scale**-2, scale**2, N_ROWS)
    return 1.0 * rng.poisson(np.minimum(means, 1e16))


def draw_times(family, linear, entries, scale, asymmetry, df, rng):
    """Log times, each given that it outlasts its entry."""
    base, alpha = base_distribution(family, df), np.tanh(asymmetry)
    starts = (entries - linear) / scale
    side = np.where(starts < 0, 1 + alpha, 1 - alpha)
    tails = side * base.sf(np.abs(starts) / side)
    tails = np.where(starts < 0, 1 - tails, tails) * rng.random(N_ROWS)
    above = tails < (1 - alpha) / 2
    side = np.where(above, 1 - alpha, -1 - alpha)
    return linear + scale * side * base.isf(np.where(above, tails, tails - 1) / side)


def simulate(families, truth, X, rng, delayed=False):
    """The order of the rows, and the outcome; or None if a user could not fit it."""
    family, parameters = families[truth["family"]], truth["parameters"]
    linear, ones = truth["intercept"] + X @ truth["coef"], np.ones(N_ROWS)
    if family == "bernoulli":
        y = 1.0 * (linear > rng.logistic(size=N_ROWS))
        return (slice(None), binary_outcome(y, ones)) if np.ptp(y) else None
    if family in COUNT_FORMS:
        exposure = np.linspace(0.5, 3, N_ROWS)
        y = draw_counts(exposure * np.exp(linear.clip(max=50)), *parameters, rng)
        order = np.argsort(y, kind="stable")
        if 0 < y.max() < 1e15:
            return order, count_outcome(y[order], exposure[order], ones, COUNT_FAMILIES)
        return None
    limits, late = rng.normal(1, 2, N_ROWS), delayed * (np.arange(N_ROWS) % 4 > 0)
    entries = np.where(late, limits - rng.uniform(0.5, 3, N_ROWS), -np.inf)
    times = draw_times(family, linear, entries, *parameters, rng)
    order = np.argsort(times > limits, kind="stable")
    censored, times = 1.0 * (times > limits)[order], np.minimum(times, limits)[order]
    if censored[0] or times.min() < -700:
        return None
    data = censored, np.exp(times), np.exp(entries[order]), ones
    return order, censored_outcome(*data, families)


def sample(X, space, outcome, prior, rng, **changes):
    weights = np.ones(N_ROWS)
    families = tuple(
        replace(f, unit=1 / MEANS[f.name] if f.name in COUNT_FORMS else 4.0)
        if f.name in MEANS
        else f
        for f in outcome.families
    )
    slab = normal_slab(N_ROWS) if prior != "mom" else make_slab(prior, None, N_ROWS)
    outcome = outcome._replace(families=families)
    task = Task(X.T, weights, outcome, slab, True, TUNING, 1.0)._replace(**changes)
    effort = Effort(n_chains=2, max_iter=160, tol=1e-9, n_jobs=None, verbose=False)
    return sample_steered(task, space, effort, rng)


def replicate(families, prior, X, rng):
    """Values whose mean is zero if the sampler is right."""
    data = None
    while data is None:  # A choice by y alone leaves each posterior as it is.
        truth = draw_truth(families, prior, rng)
        data = simulate(families, truth, X, rng, prior == "delayed")
    del truth["unit"]
    X, outcome = X[data[0]], data[1]
    space = space_for(X)
    posterior = sample(X, space, outcome, prior, rng)

    def quantities(draws):
        linear = draws["intercept"][:, None] + draws["coef"] @ X.T
        return {
            "intercept": draws["intercept"],
            **{f"parameter {k}": v for k, v in enumerate(draws["parameters"].T)},
            "prior scale": draws["prior_scale"],
            "slope": draws["coef"][:, 0],
            "last slope": draws["coef"][:, -1],
            "largest slope": np.abs(draws["coef"]).max(axis=1),
            "misfit": np.abs(outcome.guess - linear).mean(axis=1),
        }

    draws = posterior.draws | {"coef": posterior.draws["coef"].toarray()}
    inclusion, shares = np.hsplit(posterior.chain_probabilities, [space.n_groups])
    inclusion = np.array([space.by_column(chain, 1) for chain in inclusion])
    return rank_errors(truth, draws, quantities, rng) | probability_errors(
        truth, inclusion, shares, families
    )


def z_scores(case, n_replicates, seed=0):
    rng = np.random.default_rng([seed, *label(case).encode()])
    X = draw_columns(N_ROWS, case[1] == "terms", rng)
    table = pd.DataFrame([replicate(*case, X, rng) for _ in range(n_replicates)])
    table = table.loc[:, table.std() > 1e-9]
    return table.mean() / table.sem()
