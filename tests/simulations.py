"""Data that once got a wrong answer, for the tests and for the benchmarks."""

import numpy as np
import pandas as pd
from scipy import signal, stats
from sklearn.utils.class_weight import compute_sample_weight

from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS

WEIGHTINGS = ["class", "survey", "stratified", "boosting", "boosting by residual"]


def outcome(kind, linear, rng, noise=None):
    """From the estimator's own model. `noise` is standard normal."""
    noise = rng.normal(size=len(linear)) if noise is None else noise
    if kind is LogisticBVS:
        return 1.7 * linear > stats.logistic.ppf(stats.norm.cdf(-noise))
    if kind is CountBVS:
        return stats.poisson.ppf(stats.norm.cdf(noise), np.exp(0.5 + linear / 2))
    if kind is SurvivalBVS:
        time, limit = np.exp(linear + noise), rng.lognormal(1, 1, len(linear))
        return pd.DataFrame({"time": np.minimum(time, limit), "event": time < limit})
    return linear + noise


def weighted(kind, weighting, seed):
    """600 rows and 25 columns, of which the first three have effects."""
    rng = np.random.default_rng(seed)
    X, noise = rng.normal(size=(600, 25)), rng.normal(size=600)
    linear = X[:, :3] @ [0.6, -0.45, 0.3]
    rare = weighting == "class" and kind is LogisticBVS
    y = outcome(kind, linear - 1.8 * rare, rng, noise)
    level = np.asarray(y.time if kind is SurvivalBVS else y, dtype=float)
    if weighting == "class":  # The rarer class has 8% of the rows.
        labels = y if rare else level > np.quantile(level, 0.92)
        return X, y, compute_sample_weight("balanced", labels)
    if weighting == "survey":
        weights = rng.lognormal(size=600)
    elif weighting == "stratified":  # by a column that has no effect
        weights = np.exp(0.7 * X[:, 3])
    elif weighting == "boosting":  # AdaBoost's, after a stump on each cause
        weights = np.ones(600)
        for column in (X[:, 0], -X[:, 1], X[:, 2]):
            wrong = (column > 0) != (level > level.mean())
            error = np.average(wrong, weights=weights)
            weights *= np.where(wrong, (1 - error) / error, 1)
    else:
        weights = np.exp(np.abs(noise))
    return X, y, weights / weights.sum()


def discoveries(kind, weighting, n_sets, **settings):
    """How many are selected, the false discovery rate, and the rate that is claimed."""
    found = np.array(
        [
            kind(random_state=0, **settings)
            .fit(*weighted(kind, weighting, seed))
            .inclusion_probabilities_
            for seed in range(n_sets)
        ]
    )
    selected = found > 0.5
    n_selected = max(selected.sum(), 1)
    claimed = np.sum(1 - found[selected]) / n_selected
    return n_selected, selected[:, 3:].sum() / n_selected, claimed


def series(rng, shape, correlation=0.9):
    """Autoregressive columns of variance 1."""
    steps = rng.normal(size=shape) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], steps, axis=0)


def copies(kind, seed, n_copies=300, n_others=300, changed=0.0):
    """400 genotypes, and copies in which that share of them is drawn again."""
    rng = np.random.default_rng(seed)
    cause = rng.binomial(2, 0.3, (400, 1))
    redrawn = rng.random((400, n_copies)) < changed * (np.arange(n_copies) > 0)
    X = np.where(redrawn, rng.binomial(2, 0.3, redrawn.shape), cause)
    size = 1.0 if kind is LogisticBVS else 0.7
    y = outcome(kind, size * (cause[:, 0] - 0.6), rng)
    return np.c_[X, rng.normal(size=(400, n_others))], y


def censored(time, limit):
    return pd.DataFrame({"time": np.minimum(time, limit), "event": time < limit})


def rare_events(seed, n_rows=8000, share=109 / 8000):
    """Weibull times, on which the first two of ten columns act."""
    rng = np.random.default_rng(seed)
    X, limit = rng.normal(size=(n_rows, 10)), rng.uniform(0.3, 1, n_rows)
    time = np.exp(X[:, :2] @ [0.5, -0.4]) * rng.weibull(1.5, n_rows)
    return X, censored(time, limit * np.quantile(time / limit, share))


def cured(seed, log_odds=0.0):
    """x0 decides who never has the event, and x1 when the others have it."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(800, 10))
    time = np.exp(0.5 * X[:, 1] + 0.5 * rng.normal(size=800))
    time[log_odds + X[:, 0] > rng.logistic(size=800)] = np.inf
    return X, censored(time, rng.uniform(5, 30, 800))


def skewed_counts(seed):
    """150 negative binomial counts of mean 3, log-normal noise, and new rows of it."""
    rng = np.random.default_rng(seed)
    X, new = rng.lognormal(0, 1.5, (2, 150, 15))
    return X, rng.poisson(3 * rng.gamma(1, 1, 150)), new


def split_dummies(seed):
    """The same for rare dummies, which are equal in pairs except in the new rows."""
    rng = np.random.default_rng(seed)
    X, new = (
        (rng.random((150, 8)) < 0.01).repeat(2, axis=1),
        rng.random((150, 16)) < 0.2,
    )
    return 1.0 * X, rng.poisson(3 * rng.gamma(1, 1, 150)), 1.0 * new


def missing_cause(kind, seed, at_random=False, n_rows=400):
    """`cause` has the slope 0.6 and lacks a quarter of its cells. `neighbor` is null.

    If `at_random`, the cells that are missing depend on `other`.
    """
    rng = np.random.default_rng(seed)
    names = ["cause", "neighbor", "other", *(f"noise{j}" for j in range(5))]
    X = pd.DataFrame(rng.normal(size=(n_rows, 8)), columns=names)
    X["neighbor"] = 0.7 * X.cause + np.sqrt(0.51) * X.neighbor
    y = outcome(kind, (0.6 * X.cause + 0.4 * X.other).to_numpy(), rng)
    risk = rng.normal(size=n_rows) + 2 * at_random * X.other
    X.loc[risk > risk.quantile(0.75), "cause"] = np.nan
    return X, y


def missing_cause_rates(kind, at_random, n_sets):
    """How often the neighbour is selected, and the cause's 95% interval covers."""
    slope = 0.6 * {LogisticBVS: 1.7, CountBVS: 0.5}.get(kind, 1)
    found = []
    for seed in range(n_sets):
        model = kind(random_state=0).fit(*missing_cause(kind, seed, at_random))
        row = model.summary().loc["cause"]
        found.append([model.get_support()[1], row.low < slope < row.high])
    return np.mean(found, axis=0)


def doubtful_feature(kind, n_levels, seed, **settings):
    """A table whose first feature has a probability near 1/2: a line, or a factor."""
    rng = np.random.default_rng(seed)
    X, noise = pd.DataFrame(rng.normal(size=(500, 6))), rng.normal(size=500)
    effect, state = X[0].to_numpy(), rng.bit_generator.state
    if n_levels:
        codes = rng.integers(n_levels, size=500)
        X[0], effect = pd.Categorical(codes), rng.normal(size=n_levels)[codes]
    low, high = 0.0, 0.8
    for _ in range(7):
        rng.bit_generator.state, size = state, (low + high) / 2
        y = outcome(kind, size * effect + 0.5 * X[1].to_numpy(), rng, noise)
        model = kind(random_state=0, **settings).fit(X, y)
        low, high = (low, size) if model.get_support()[0] else (size, high)
    return X, y


def autocorrelation_time(kind, X, y, **settings):
    """The sweeps that say as much of the first feature as one independent draw."""
    fits = [
        kind(random_state=seed, max_iter=256, tol=1e-9, **settings).fit(X, y)
        for seed in range(24)
    ]
    found = np.array([fit.inclusion_probabilities_[0] for fit in fits])
    return 4 * 256 * found.var(ddof=1) / (found.mean() * (1 - found.mean()))


SHAPES = [
    lambda u: u,
    lambda u: np.log(u + 0.05),
    lambda u: np.maximum(u - 0.6, 0),
    lambda u: (u - 0.5) ** 2,
]


def on_real_columns(table, seed, curved, kind=None):
    """Up to 500 rows and 20 columns, y, and the effect of each of three causes.

    A curved effect is one of the `SHAPES` in the column's ranks.
    """
    rng = np.random.default_rng(seed)
    X = table[rng.permutation(len(table))[:500]]
    alike, kept = np.abs(np.corrcoef(X.T)) > 0.9, []
    for j in rng.permutation(X.shape[1]):
        kept += [j] * (len(kept) < 20 and not alike[j, kept].any())
    X = X[:, kept]
    many = [j for j, column in enumerate(X.T) if len(set(column)) > 10]
    effects = {}
    for j, slope in zip(rng.permutation(many), [0.2, 0.35, 0.5], strict=False):
        effect = SHAPES[rng.integers(4)](stats.rankdata(X[:, j]) / len(X))
        effect = 0.6 * stats.zscore(effect) if curved else slope * stats.zscore(X[:, j])
        effects[j] = rng.choice([-1, 1]) * effect
    noise = rng.normal(size=len(X)) * (0.6 if curved and kind is None else 1)
    return X, outcome(kind, sum(effects.values()), rng, noise), effects


def with_pair(kind, seed, size, n_rows=500):
    """Ten correlated columns. Three have effects, and two interact by that much."""
    rng = np.random.default_rng(seed)
    X = 0.9 * rng.normal(size=(n_rows, 10)) + 0.45 * rng.normal(size=(n_rows, 1))
    linear = 0.6 * X[:, 0] + 0.8 * np.sin(1.5 * X[:, 1]) + 0.5 * np.abs(X[:, 2])
    return X, outcome(kind, linear + size * X[:, 0] * X[:, 2], rng)


def in_sites(table, seed, kind=None):
    """As `on_real_columns`, in 30 sites, within which half the columns are constant.

    Returns a table whose last column is "site", y, and the three causes.
    """
    X, _, effects = on_real_columns(table, seed, curved=False)
    rng = np.random.default_rng([seed, 1])
    sites = rng.integers(30, size=len(X))
    shared = rng.permutation(X.shape[1])[: X.shape[1] // 2]
    X[:, shared] = X[np.ix_(sites, shared)]
    linear = stats.zscore(X[:, list(effects)]) @ rng.choice([-0.5, 0.5], 3)
    linear += 0.7 * rng.normal(size=30)[sites]
    noise = rng.normal(size=len(X)) * (1 if kind in (LogisticBVS, CountBVS) else 0.7)
    table = pd.DataFrame(X).add_prefix("x").assign(site=[f"s{k}" for k in sites])
    return table, outcome(kind, linear, rng, noise), list(effects)


def clustered(kind, seed, n_clusters=40, size=8, scale=0.8):
    """x0 varies within the clusters, x1 only between them, and x2 to x5 are noise."""
    rng = np.random.default_rng(seed)
    codes = np.arange(n_clusters).repeat(size)
    X = rng.normal(size=(len(codes), 6))
    X[:, 1::2] = rng.normal(size=(n_clusters, 3))[codes]
    linear = X[:, :2] @ [0.6, 0.8] + scale * rng.normal(size=n_clusters)[codes]
    table = pd.DataFrame(X).add_prefix("x").assign(site=codes)
    return table, outcome(kind, linear, rng)


def confounded(seed, shape=(500, 30), binary=True, strength=0.7, kind=None):
    """The first column is a treatment, whose effect is 0.5.

    The next five drive it with the slope `strength`, and y with 0.1. Two more drive y.
    """
    rng = np.random.default_rng(seed)
    X = rng.normal(size=shape)
    treatment = strength * X[:, :5].sum(axis=1) + rng.normal(size=len(X))
    treatment = 1.0 * (treatment > 0) if binary else treatment
    linear = 0.5 * treatment + 0.1 * X[:, :5].sum(axis=1) + X[:, 5:7] @ [0.6, -0.4]
    return np.c_[treatment, X], outcome(kind, linear, rng)


def many_small_effects(kind, seed, n_rows, n_columns, size=1.0, n_new=2000):
    """Every column has a normal slope. The rows after the first `n_rows` are new."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows + n_new, n_columns))
    return X, outcome(kind, size * X @ rng.normal(size=n_columns) / n_columns**0.5, rng)


def cost_trial(seed, noise):
    """The first column is the arm, which multiplies the mean cost by exp(0.3)."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.integers(2, size=500), rng.normal(size=(500, 5))]
    factor = np.exp(0.8 * rng.normal(size=500))
    if noise == "gamma":
        factor = rng.gamma(1.5, np.exp(0.32) / 1.5, 500)
    return X, np.exp(0.3 * X[:, 0]) * factor


COST_EFFECT = np.exp(0.32) * np.expm1(0.3)


def cost_trial_intervals(noise, n_sets, **settings):
    """The arm's row of the summary, in each trial."""
    fit = TwoPieceBVS(always_include=[0], random_state=0, **settings).fit
    return pd.DataFrame(
        fit(*cost_trial(seed, noise)).summary().iloc[0] for seed in range(n_sets)
    )


ERRORS = {
    "normal": stats.norm(),
    "skewed": stats.gamma(1.5, loc=-1.5),
    "heavy-tailed": stats.t(3),
}


def with_spread(seed, errors, ratio, n_rows=500):
    """Three causes. Two deviations of the last column multiply the scale by `ratio`."""
    rng = np.random.default_rng([seed, n_rows])
    X = rng.normal(size=(n_rows, 10))
    noise = ERRORS[errors].rvs(n_rows, random_state=rng)
    return X, X[:, :3] @ [0.5, -0.5, 1] + ratio ** (X[:, -1] / 2) * noise


def noisy_dummies(seed):
    """Three causes, and 20 null dummies of 2% whose rows have four times the spread."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=(500, 3)), rng.random((500, 20)) < 0.02]
    noise = np.where(X[:, 3:].any(axis=1), 4, 1) * rng.normal(size=500)
    return X, X[:, :3] @ [0.5, -0.5, 1] + noise, [0, 1, 2]


def noisy_ends(X, effects, seed):
    """A y of those effects, whose noise grows towards the ends of two null columns."""
    rng = np.random.default_rng([seed, 2])
    null = rng.permutation([j for j in range(X.shape[1]) if j not in effects])[:2]
    scales = 0.3 + np.abs(stats.zscore(X[:, null])).max(axis=1) ** 1.5
    noise = scales / np.sqrt(np.mean(scales**2)) * rng.normal(size=len(X))
    return X, sum(effects.values()) + noise, list(effects)


def false_features(sets, fit):
    """Over all the sets: how many are selected, are false, and are claimed false."""
    totals = np.zeros(3)
    for X, y, causes in sets:
        found = fit(X, y).inclusion_probabilities_
        selected = found > 0.5
        false = np.delete(selected, causes).sum()
        totals += selected.sum(), false, np.sum(1 - found[selected])
    return totals
