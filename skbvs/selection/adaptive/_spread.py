"""Select the terms that change the logarithm of the errors' scale.

Each step of Fisher scoring is a normal regression on a working response, so it uses the
sampler and the priors of the mean. The manual's page on the spread has the formulas.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.isotonic import isotonic_regression

from skbvs._data.columns import (
    cheap_to_read,
    combine,
    shifted,
    squared_norms,
    stacked,
    weighted,
)
from skbvs._data.scaling import excess
from skbvs._data.statistics import tally, weighted_median
from skbvs._inference.influence import Influence, information_left
from skbvs._inference.spread import normal_scores
from skbvs._kernels.arrays import blocks, column_means, padded
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers, Mask
from skbvs.selection._tuning import RunLength, Tuning
from skbvs.selection.adaptive._normal import (
    MAX_LEVERAGE,
    NormalErrors,
    Residuals,
    row_variances,
    some_draws,
)
from skbvs.selection.adaptive._weighting import (
    NULL,
    Rewritten,
    center_columns,
    with_data,
)
from skbvs.selection.model._features import UNIFORM_SIZES, FeaturePrior
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior, SpreadFit
from skbvs.selection.model._problem import DEFAULT_TOL, Problem
from skbvs.selection.model._space import ModelSpace, make_space
from skbvs.selection.model._terms import MAIN, Terms

_MAX_LOG = 12.0  # This prevents overflow in rows of almost no weight.


class SpreadTerms(NamedTuple):
    """The candidates for the spread, which are the mean's terms with their prior."""

    terms: Terms
    prior: FeaturePrior
    with_curves: Callable[[Integers], Terms]  # It adds those features' curves.
    # Given the slopes, it returns the standard deviation of the error that imputed
    # values add to each row's mean.
    fill_errors: Callable[[Floats], Floats]


def fit_spread(
    problem: Problem, candidates: SpreadTerms, residuals: Residuals, effort: Effort
) -> SpreadFit:
    """Fit the log scales by two or three steps of Fisher scoring.

    The result determines the mean's likelihood, so it must not depend on the user's
    seed or number of chains.
    """
    prior, tuning = candidates.prior, problem.tuning
    terms = candidates.terms.smoothest(tuning.spread_directions)
    weights, pilot = problem.rows.weights, tuning.pilot(effort)
    fill_errors = candidates.fill_errors(residuals.slopes)
    model = _SpreadModel(problem, terms, prior, residuals, fill_errors)
    fit = model.step(np.zeros(len(weights)), pilot)
    curved = np.empty(0, dtype=int)
    if terms.n_linear == len(terms.X):
        curved = _curved_features(terms, model.scores(fit.logs), weights)
    if len(curved):
        del model  # It holds a copy of X.
        terms = candidates.with_curves(curved).smoothest(tuning.spread_directions)
        model = _SpreadModel(problem, terms, prior, residuals, fill_errors)
    if fit.unequal or len(curved):
        model.errors = _weighted_residuals(problem, residuals, fit)
        fit = model.step(fit.logs, pilot)
        model.errors = _weighted_residuals(problem, residuals, fit)

    is_short = effort.max_iter and effort.max_iter < _longest_run(tuning).sweeps
    most = effort.max_iter if is_short else None
    tol = max(effort.tol, DEFAULT_TOL)
    last = pilot._replace(n_chains=tuning.pilot_chains, max_iter=most, tol=tol)
    fit = model.step(fit.logs, last)
    offsets, scales = model.offsets(fit.logs), fit.scales
    if fit.unequal:
        errors = residuals.errors * np.exp(-offsets)
        scales = _isotonic_scales(fit.logs, errors, weights, tuning.spread_rows)
    return fit._replace(scales=scales * np.exp(offsets), offsets=offsets)


def _longest_run(tuning: Tuning) -> RunLength:
    """Return the spread's greatest run length, which is the mean's least one."""
    return max(tuning.ample_collapsed, tuning.enough)


class _SpreadModel:
    """The regression for the log scale. Column 0 is the fitted mean's normal score."""

    def __init__(
        self,
        problem: Problem,
        terms: Terms,
        prior: FeaturePrior,
        residuals: Residuals,
        fill_errors: Floats,
    ) -> None:
        self._terms, self.errors = terms, residuals.errors
        self._fill_errors, self._pilot_slopes = fill_errors, residuals.slopes
        rows, tuning = problem.rows._replace(fit_intercept=True), problem.tuning
        score = np.zeros((1, rows.n_rows))
        # A fitted mean that is mostly noise follows y. Under skewed errors it would
        # then seem to predict their size.
        if residuals.has_signal:
            knots = normal_scores(residuals.fitted, rows.weights)
            score[0] = np.interp(residuals.fitted, *knots)
        X = weighted(stacked(score, terms.X), rows.ones)
        X, self._center = center_columns(X, rows)
        constant = squared_norms(X) < 1e-20 * rows.n_samples
        if constant.any():  # They are excluded, but their norms must not be zero.
            X = shifted(X, -1.0 * constant, rows.ones)
        self._space = _make_space(terms, prior, constant, rows.n_samples)
        # Only probabilities and a few hundred draws are needed, so the run is short.
        tuning = tuning._replace(
            collapsed_draws=1,
            ample_collapsed=tuning.enough,
            longest=_longest_run(tuning),
        )
        problem = replace(problem, n_forced=0, tuning=tuning)
        self._problem = with_data(problem, X, problem.y, rows)

    def offsets(self, logs: Floats) -> Floats:
        """Return what imputed values add to the log scales.

        Predictions account for that error separately, so it must not count as spread.
        """
        if not self._fill_errors.any():
            return np.zeros(len(logs))
        errors, weights = self.errors * np.exp(-logs), self._problem.rows.weights
        noise = float(np.sqrt(np.average(errors**2, weights=weights))) + 1e-300
        influence = Influence(weights, errors / noise, noise)
        shares, _ = information_left(influence, self._fill_errors * np.exp(-logs))
        return -np.log(shares) / 2

    def scores(self, logs: Floats) -> Floats:
        """Return each row's estimate of its log scale minus `logs`.

        The estimates come from the Cauchy log density, which grows only as the
        logarithm of an outlier. Its scale is the median absolute deviation. Its centre
        is fitted too, so that a small error in the mean has no effect.
        """
        rows = self._problem.rows
        errors = self.errors * np.exp(-logs - self.offsets(logs))
        center = weighted_median(errors, rows.weights)
        sizes = np.abs(errors - center)
        width = weighted_median(sizes, rows.weights) + 1e-6 * sizes.max() + 1e-100
        for _ in range(8):
            precisions = 1 / (1 + ((errors - center) / width) ** 2)
            center = float(np.average(errors, weights=rows.weights * precisions))
        sizes = -np.log(precisions) / 2
        slope = 1 - np.average(precisions, weights=rows.weights) + 1e-100
        return (sizes - np.average(sizes, weights=rows.weights)) / slope

    def step(self, logs: Floats, effort: Effort) -> SpreadFit:
        """Take one step of Fisher scoring from the given log scales."""
        rows = self._problem.rows
        y = rows.centered(padded(logs + self.scores(logs)) * rows.ones)
        working = Rewritten(replace(self._problem, y=padded(y)), 0.0, self._center, 0.0)
        model = NormalErrors(working, self._space, RandomPart())
        return self._summarize(model.sample(effort, np.random.default_rng(0)))

    def _summarize(self, posterior: Posterior) -> SpreadFit:
        X, rows, coef = self._problem.X, self._problem.rows, posterior.draws["coef"]
        logs = rows.plain(column_means(coef) @ X).clip(-_MAX_LOG, _MAX_LOG)
        some = some_draws(posterior)["coef"]
        variances = np.minimum(row_variances(combine(some, X), rows), _MAX_LOG)
        return SpreadFit(
            self._terms,
            self._space,
            posterior,
            self._pilot_slopes,
            logs,
            variances,
            offsets=np.zeros(len(logs)),
            scales=np.exp(logs),
            signal_to_noise=float(
                rows.weights @ logs**2 / (rows.weights @ variances + 1e-300)
            ),
        )


def _weighted_residuals(
    problem: Problem, residuals: Residuals, fit: SpreadFit
) -> Floats:
    """Return the residuals of weighted least squares on the probable columns.

    The pilot fit's slopes carry errors from the noisy rows, which inflate the residuals
    of the precise rows. Weighting removes them. But any difference between the two fits
    beyond chance is a misfit of the mean. Predictions will have that misfit too, so it
    is left in the residuals.
    """
    rows, columns = problem.rows, residuals.columns
    if columns is None or not fit.unequal:
        return residuals.errors
    X = np.vstack([*[rows.ones] * rows.fit_intercept, problem.X[columns]])
    inverse, weights = np.exp(-fit.logs), rows.weights
    X = rows.plain(X) * inverse
    sizes, axes = np.linalg.eigh(X * weights @ X.T)
    kept = sizes > NULL * sizes.max(initial=0)
    basis = (axes[:, kept] / np.sqrt(sizes[kept])).T @ X
    errors = residuals.errors * np.sqrt(1 - residuals.leverages)
    scaled = errors * inverse - excess(errors * inverse, weights)
    shifts = basis @ (weights * scaled) @ basis / inverse
    chance = (
        problem.tuning.too_far * weights @ (residuals.leverages * residuals.errors**2)
    )
    share = np.sqrt(min(chance / (weights @ shifts**2 + 1e-300), 1))
    own = np.minimum(np.einsum("ij,ij->j", basis, basis), MAX_LEVERAGE)
    leverages = share * own + (1 - share) * residuals.leverages
    return (errors - share * shifts) / np.sqrt(1 - leverages)


def _isotonic_scales(
    logs: Floats, errors: Floats, weights: Floats, size: float
) -> Floats:
    """Return the scales from an isotonic regression of the squared errors on `logs`.

    An additive predictor ranks the rows well. But it can be far too large where several
    terms add up, or in the tail of a skewed column, and is then too small elsewhere.
    Rows share a scale in groups of the given `size`.
    """
    scales, n_samples = np.exp(logs), weights.sum()
    squares = (errors / scales - excess(errors / scales, weights)) ** 2
    squares *= scales**2 / (np.average(squares, weights=weights) + 1e-300)
    masses, labels = tally(logs, weights)
    ranks = (np.cumsum(masses) - masses / 2)[labels] / n_samples
    masses, labels = tally(np.floor(ranks * max(n_samples // size, 2)), weights)
    means = np.bincount(labels, weights * squares) / masses
    fitted = isotonic_regression(means, sample_weight=masses, y_min=scales.min() ** 2)
    return np.sqrt(fitted)[labels]


def _make_space(
    terms: Terms, prior: FeaturePrior, constant: Mask, n_samples: float
) -> ModelSpace:
    """Add the fitted mean as a feature. Force none, and keep any exclusions."""
    n_features = len(prior.labels)
    firsts, labels = np.unique(prior.blocks, return_index=True, return_inverse=True)[1:]
    ancestors = sparse.csr_array(
        prior.ancestors[prior.labels[firsts]][:, prior.labels[firsts]]
    )
    ancestors.resize(len(firsts) + 1, len(firsts) + 1)
    columns = np.append(np.where(terms.columns < 0, -1, terms.columns + 1), 0)
    allowed = np.append(prior.inclusion > 0, True) & ~constant[columns]
    prior = FeaturePrior(
        np.append(prior.names, "fitted mean"),
        np.append(labels, len(firsts)),
        0.5 * allowed,
        ancestors,
        UNIFORM_SIZES,
    )
    terms = terms._replace(
        X=np.empty((len(constant), 0)),
        features=np.append(n_features, terms.features),
        kinds=np.append(MAIN, terms.kinds),
        columns=columns,
    )
    return make_space(terms, prior, n_samples, max(round(n_samples) // 2, 1))


def _curved_features(terms: Terms, scores: Floats, weights: Floats) -> Integers:
    """Find the features towards both of whose ends the spread may change.

    A linear term cannot show such a change, and it does the most harm to a slope. The
    scores are regressed on each column's distance from its mean, by forward selection.
    A column enters if its squared z-score exceeds log(n p), which is the penalty of the
    extended BIC, so one column stands for all those that are correlated with it.
    """
    n_samples, columns = weights.sum(), cheap_to_read(terms.X)
    variance = weights @ scores**2 / n_samples
    penalty = np.log(n_samples * max(len(terms.X), 1)) * variance

    def distances(block: Integers) -> Floats:
        """Return the distances, centred and with a weighted sum of squares of 1."""
        values = terms.X[block]
        values = np.abs(values - values @ weights[:, None] / n_samples)
        values -= values @ weights[:, None] / n_samples
        return values / np.sqrt(values**2 @ weights[:, None] + 1e-9)

    chosen = []
    while len(columns):
        parts = (distances(columns[block]) for block in blocks(len(columns), 256))
        products = np.concatenate([part @ (weights * scores) for part in parts])
        best, passes = np.argmax(products**2), products**2 > penalty
        if passes[best]:
            chosen.append(columns[best])
            scores = scores - products[best] * distances(columns[[best]])[0]
        passes[best] = False
        columns = columns[passes]
    return terms.features[np.array(chosen, dtype=int)]
