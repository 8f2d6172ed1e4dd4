"""Simulation-based calibration of the spread, through the whole of a default fit.

Its likelihood is that of a working response, so this tests the approximation too.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

from skbvs import TwoPieceBVS
from tests.selection.calibration import rank_errors

N_ROWS, N_FEATURES = 500, 4
SCORE_DEVIATION = 0.78  # of the working response, under normal errors


def draw_slopes(rng):
    """From their prior: on the score of the mean, and then on each feature."""
    g = 0
    while g < 9 / N_ROWS:
        g = 0.133 * np.exp(1.5 * rng.normal())
    included = rng.random(1 + N_FEATURES) < rng.random()
    return included * rng.standard_cauchy(1 + N_FEATURES) * np.sqrt(g) * SCORE_DEVIATION


def replicate(X, most, rng):
    """Values whose mean is zero if the posterior is right."""
    mean = X @ [1.5, -1, 1, 0]
    ranks = special.ndtri((stats.rankdata(mean) - 0.5) / N_ROWS)
    columns = np.c_[stats.zscore(ranks), X]
    # Cauchy slopes can be beyond any real table's. So data sets are chosen by their
    # errors, which leaves each posterior as it is. Var log|z| is pi^2 / 8.
    variance = np.inf
    while variance > most**2 + np.pi**2 / 8:
        slopes, noise = draw_slopes(rng), rng.normal(size=N_ROWS)
        variance = np.var(columns @ slopes + np.log(np.abs(noise)))
    y = mean + np.exp(columns @ slopes) * noise
    model = TwoPieceBVS(random_state=rng).fit(X, y)

    spread = model._spread
    drawn = np.c_[spread.with_mean, spread.coef[:, :N_FEATURES].toarray()]
    truth, draws = {"coef": slopes, "family": 0}, {"coef": drawn, "family": drawn[:, 0]}

    def quantities(values):
        coef = values["coef"]
        logs = coef @ columns.T
        return {
            "slope": coef[:, -1],
            "slope on the mean": coef[:, 0],
            "a row's scale": logs[:, 0],
            "deviation of the log scales": logs.std(axis=1),
        }

    found = model.spread_probabilities_
    misses = (slopes[1:] != 0) | (slopes[0] != 0) & (np.arange(N_FEATURES) < 3)
    misses = misses - found
    return rank_errors(truth, draws, quantities, rng) | {
        "inclusion: level": misses.sum(),
        "inclusion: sharpness": misses @ (found - 0.5),
    }


def z_scores(n_replicates, most=1.0, seed=0):
    """The log scales have a standard deviation of about that at `most`."""
    rng = np.random.default_rng(seed)
    X = stats.zscore(rng.normal(size=(N_ROWS, N_FEATURES)))
    table = pd.DataFrame([replicate(X, most, rng) for _ in range(n_replicates)])
    return table.mean() / table.sem()
