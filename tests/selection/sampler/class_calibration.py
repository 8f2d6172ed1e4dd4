"""Simulation-based calibration of grades, and of several classes.

As in calibration.py, what a fit takes from the shares of y is fixed here.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from skbvs._mcmc.effort import Effort
from skbvs.selection._tuning import TUNING
from skbvs.selection.likelihoods.rowwise._classes import (
    multiclass_outcome,
    ordinal_outcome,
)
from skbvs.selection.model._stack import Stack
from skbvs.selection.priors._slabs import normal_slab
from skbvs.selection.sampler._steering import Task, sample_steered
from tests.selection.calibration import draw_columns, rank_errors, space_for

CASES = ["grades", "classes"]
N_ROWS, UNIT, ANCHORS = 30, 1.5, np.array([0.2, 0.5, 0.3])
CONTRASTS = linalg.helmert(3) * np.sqrt(3)
EFFORT = Effort(n_chains=2, max_iter=160, tol=1e-9, n_jobs=None, verbose=False)


def draw_slopes(width, rng):
    g = 9 / N_ROWS * np.exp(1.5 * abs(rng.normal()))
    variances = g * UNIT * rng.lognormal(0, 1.5 * (width > 1), 3)
    included = rng.random(3) < rng.random()
    return g, included * rng.normal(size=(width, 3)) * np.sqrt(variances)


def task_for(X, outcome, **fixed):
    families = (replace(outcome.families[0], unit=UNIT, **fixed),)
    outcome, slab = outcome._replace(families=families), normal_slab(N_ROWS)
    return Task(X.T, np.ones(N_ROWS), outcome, slab, True, TUNING)


def fit_grades(X, rng):
    y = [0]
    while len(np.unique(y)) < 4:
        (g, (slopes,)), intercept = draw_slopes(1, rng), rng.normal()
        thresholds = np.append(0, rng.gamma(0.5, 10, 2).cumsum())
        thresholds -= ANCHORS @ thresholds
        y = np.digitize(intercept + X @ slopes + rng.logistic(size=N_ROWS), thresholds)
    order = np.argsort(y, kind="stable")
    outcome = ordinal_outcome(1.0 * y[order], np.ones(N_ROWS))
    task = task_for(X[order], outcome, anchors=ANCHORS)._replace(intercept_precision=1)
    found = sample_steered(task, space_for(X), EFFORT, rng)
    values = np.c_[found.draws["coef"].toarray(), found.draws["intercept"]]
    values = np.c_[
        values, found.draws["parameters"], np.diff(found.draws["parameters"])
    ]
    truth = np.r_[slopes, intercept, thresholds, np.diff(thresholds)]
    return found, values, truth, g


def fit_classes(X, rng):
    y = [0]
    while len(np.unique(y)) < 3:
        g, slopes = draw_slopes(2, rng)
        coef = CONTRASTS.T @ np.c_[slopes, rng.normal(0, 10, 2)]
        logits = np.c_[X, np.ones(N_ROWS)] @ coef.T
        y = np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
    outcome = multiclass_outcome(1.0 * y, np.ones(N_ROWS))
    stack, task = Stack(outcome.contrasts, True), task_for(X, outcome)
    found = sample_steered(task.stacked(stack), stack.space(space_for(X)), EFFORT, rng)
    classes = [each.draws for each in stack.unstack(found, X.T, task.weights).classes]
    values = np.hstack([np.c_[d["coef"].toarray(), d["intercept"]] for d in classes])
    return found, values, coef.ravel(), g


def replicate(case, X, rng):
    """Values whose mean is zero if the sampler is right. The first three are slopes."""
    found, values, truth, g = {"grades": fit_grades, "classes": fit_classes}[case](
        X, rng
    )
    draws = {
        "values": np.c_[values, found.draws["prior_scale"]],
        "family": values[:, 0],
    }
    inclusion = found.chain_probabilities[:, :3]
    errors = (truth[:3] != 0) - inclusion
    return rank_errors(
        {"values": np.append(truth, g), "family": 0},
        draws,
        lambda together: dict(enumerate(together["values"].T)),
        rng,
    ) | {
        "inclusion: sharpness": np.sum(errors * (inclusion[::-1] - 0.5)),
        "inclusion: level": errors.sum(),
    }


def z_scores(case, n_replicates, seed=0):
    rng = np.random.default_rng([seed, *case.encode()])
    X = draw_columns(N_ROWS, False, rng)
    table = pd.DataFrame([replicate(case, X, rng) for _ in range(n_replicates)])
    return table.mean() / table.sem()
