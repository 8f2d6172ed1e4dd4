"""Fit the mean under normal errors, with a separate scale for each row."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skbvs._data.scaling import excess
from skbvs._data.statistics import weighted_median
from skbvs._data.weights import LEFT_OUT
from skbvs._inference.empirical import blend_with_normal, residual_knots
from skbvs._kernels.arrays import padded
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Mask
from skbvs.selection.adaptive._evidence import weigh_errors
from skbvs.selection.adaptive._misfit import correct_misfit
from skbvs.selection.adaptive._normal import (
    NormalErrors,
    Residuals,
    drawn_means,
    mean_fit,
    row_variances,
    some_draws,
)
from skbvs.selection.adaptive._weighting import by_scores, centered, reweighted
from skbvs.selection.model._mixed import RandomPart
from skbvs.selection.model._posterior import Posterior, SpreadFit
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import MAX_MODEL_SIZE, ModelSpace


class _Winsorized(NamedTuple):
    """The data after their gross outliers have been winsorised."""

    problem: Problem
    weights: Floats  # These replace the problem's weights.
    noise: float  # The standard deviation of the winsorised, scaled errors.


def _suspected_outliers(errors: Floats, weights: Floats) -> Mask:
    """Mark the errors beyond the universal threshold of sqrt(2 log n) deviations.

    The largest of n normal errors seldom passes it. The standard deviation is estimated
    by the median absolute deviation, and no row is marked if that is zero.
    """
    distances = np.abs(errors - weighted_median(errors, weights))
    deviation = weighted_median(distances, weights) / special.ndtri(0.75)
    return distances > (deviation * np.sqrt(2 * np.log(weights.sum())) or np.inf)


class MeanFit:
    """The normal fit. A pilot run with one scale gives its `residuals`."""

    def __init__(
        self, problem: Problem, part: RandomPart, space: ModelSpace, effort: Effort
    ) -> None:
        self._problem, self._part = problem, part
        self._space, self._effort = space, effort
        self._plain = NormalErrors(centered(problem), space, part)
        self.residuals = self._first_residuals()
        # With as many columns as rows, the likelihood of the scores is the same as that
        # of weighted least squares.
        most = min(problem.rows.n_rows - 1, MAX_MODEL_SIZE)
        self._has_scores = not part.clusters and len(problem.X) < most

    def sample(
        self,
        spread: SpreadFit | None,
        generator: np.random.Generator,
        *,
        named: bool,
        fixed_odds: bool,
    ) -> Posterior:
        """Sample the posterior of the mean.

        Unless the user `named` normal errors, predictions take the distribution of
        their errors from the residuals.
        """
        rows, unequal = self._problem.rows, bool(spread and spread.unequal)
        # Where the rows are weighted, their precisions must average 1.
        power = -2 if unequal and not self._has_scores else 2
        spread = spread and spread.scaled(rows, power)
        scales = spread.scales if spread and unequal else np.ones(rows.n_rows)
        clean = self._winsorize(scales, named or self.residuals.nearly_exact)
        if spread and unequal:
            found = self._sample_unequal(clean, spread, generator, fixed_odds)
        elif self.residuals.nearly_exact:
            effort = self._effort
            if not effort.max_iter:  # No move may connect two exact formulas.
                effort = effort._replace(patience=self._problem.tuning.patience)
            found = self._plain.sample(effort, generator)
        elif clean.problem is self._problem:
            found = self._plain.sample(self._effort, generator)
        else:
            rewritten = reweighted(clean.problem, clean.weights)
            model = NormalErrors(rewritten, self._space, self._part)
            found = model.sample(self._effort, generator)

        knots = None
        if not named and clean.noise:
            errors = self._standardized(found, spread)
            share = weigh_errors(errors, rows.weights).not_normal()
            knots = blend_with_normal(residual_knots(errors, rows.weights), share)
        if unequal:
            kept = clean.weights == rows.weights
            found = found._replace(
                row_scales=np.where(kept, scales * clean.noise, np.inf)
            )
        return found._replace(spread=spread, residual_knots=knots)

    def _standardized(self, found: Posterior, spread: SpreadFit | None) -> Floats:
        """Return the fit's own residuals, over the scales that predictions will use.

        A residual has the variance s^2 (1 - 2h) + v, where v is the variance of its
        fitted value. In a precise row v exceeds h s^2, because it comes from the noisy
        rows. Predictions add v themselves, so it must not count as noise too.
        """
        problem, leverages = self._problem, self.residuals.leverages
        scales = found.draws["parameters"][:, 0].mean()
        if spread:
            scales *= np.exp(spread.logs.clip(*spread.bounds) + spread.offsets)
        errors = mean_fit(problem, found, self._part.clusters)[2] / scales
        if not (spread and spread.unequal):
            return errors / np.sqrt(1 - leverages)

        means, weights = drawn_means(problem, some_draws(found)), problem.rows.weights
        ratios = row_variances(means, problem.rows) / scales**2
        variance = 1.0  # The ratio of s^2 to the squared scale is found by iteration.
        for _ in range(3):
            added = np.maximum(ratios / variance - leverages, 0)
            scaled = errors / np.sqrt(1 - leverages + added)
            squares = (scaled - excess(scaled, weights)) ** 2
            variance = float(np.average(squares, weights=weights)) + 1e-100
        return scaled

    def _first_residuals(self) -> Residuals:
        """Return the residuals of a pilot run that leaves out any gross outliers.

        Outliers bias the slopes, and that bias would be mistaken for unequal spread. It
        can also mask them, so they are identified by a fit that omits every suspect.
        """
        weights = self._problem.rows.weights
        effort = self._problem.tuning.pilot(self._effort)
        first = self._plain.residuals(self._problem, effort)
        suspects = _suspected_outliers(first.errors, weights)
        if first.nearly_exact or not suspects.any():
            return first
        second = self._residuals_without(suspects, effort)
        gross = excess(second.errors, weights) != 0
        if not gross.any():
            return first
        if np.array_equal(gross, suspects):
            return second
        return self._residuals_without(gross, effort)

    def _residuals_without(self, left_out: Mask, effort: Effort) -> Residuals:
        problem, weights = self._problem, self._problem.rows.weights
        rest = reweighted(problem, np.where(left_out, LEFT_OUT * weights, weights))
        found = NormalErrors(rest, self._space, self._part).residuals(problem, effort)
        errors = found.errors * np.sqrt(1 - left_out * found.leverages)
        return found._replace(errors=errors, nearly_exact=False)

    def _winsorize(self, scales: Floats, untouched: bool) -> _Winsorized:
        """Winsorise the gross outliers among the scaled errors.

        The amount removed is spread over the rows in proportion to their scales, which
        preserves the mean. An outlier whose square exceeds n times the variance of the
        other rows would outweigh them all, and is left out instead.
        """
        problem, rows = self._problem, self._problem.rows
        errors, weights = self.residuals.errors / scales, rows.weights
        removed = np.zeros(rows.n_rows) if untouched else excess(errors, weights)
        if removed.any():
            variance = np.average(errors**2, weights=weights * (removed == 0))
            extreme = (removed != 0) & (errors**2 > rows.n_samples * variance)
            weights = np.where(extreme, LEFT_OUT * weights, weights)
            removed -= np.average(removed, weights=weights)
            problem = replace(
                problem, y=padded(problem.y - padded(removed * scales) * rows.ones)
            )
        errors -= rows.fit_intercept * np.average(errors, weights=weights)
        noise = np.sqrt(np.average((errors - removed) ** 2, weights=weights))
        return _Winsorized(problem, weights, float(noise))

    def _sample_unequal(
        self,
        clean: _Winsorized,
        spread: SpreadFit,
        generator: np.random.Generator,
        fixed_odds: bool,
    ) -> Posterior:
        problem, weights, space = clean.problem, clean.weights, self._space
        # This is the square root of the posterior mean of each row's variance.
        scales = spread.scales * np.exp(spread.log_variances)
        # That is vast in a row whose X is far out, and would hide every effect. No row
        # is taken to be noisier than the largest residual.
        largest = np.abs(self.residuals.errors).max() / (clean.noise + 1e-300)
        scales = np.minimum(scales, max(largest, spread.scales.max()))
        if self._has_scores:
            rewritten = by_scores(problem, weights, scales, clean.noise)
        else:
            precisions = weights / scales**2
            precisions *= weights.sum() / precisions.sum()
            rewritten = reweighted(problem, precisions)
        if not fixed_odds:
            norms = problem.squared_norms, rewritten.problem.squared_norms
            space = space.favoring(space.leveling_log_odds(*norms))
        found = NormalErrors(rewritten, space, self._part).sample(
            self._effort, generator
        )
        if self._part.clusters:
            return found
        return correct_misfit(problem, weights, scales * clean.noise, found, generator)
