"""The base class of the estimators whose y is a measurement."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from skbvs._base import parameters
from skbvs._base.estimator import ROW_BLOCK, NewRows, PosteriorModel, finite_predictions
from skbvs._inference.effects import Effect
from skbvs._inference.predictive import Noise, mixture_quantiles, mixture_std
from skbvs._inference.spread import Spread
from skbvs._typing import Floats

_FEW = 64  # draws


class PosteriorRegressor(RegressorMixin, PosteriorModel):
    """Its draws have a "scale", which any "_widening" and `_spread` multiply."""

    intercept_: float
    _spread: Spread | None = None

    def _noise(self, draws: dict[str, Any]) -> Noise:
        raise NotImplementedError

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        quantiles: ArrayLike | None = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Predict with the posterior mean coefficients.

        For complete numeric X, and no curves or interactions, that is
        ``X @ coef_ + intercept_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the standard deviations too.
        quantiles : float or array-like of shape (n_quantiles,), default=None
            Return :meth:`predict_quantiles` instead, which a ``Pipeline`` lacks.

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            The predictions.
        std : ndarray of shape (n_samples,)
            The standard deviation of a new observation, from both the noise and the
            uncertainty of the parameters. Only with ``return_std=True``.
        """
        if wants_quantiles(quantiles, return_std):
            return self.predict_quantiles(X, quantiles)
        new = self._new_rows(X)
        with np.errstate(over="ignore", invalid="ignore"):
            prediction = finite_predictions(self._fitted(new) + self.intercept_)
            if not return_std:
                return prediction
            std = np.zeros(len(new.X))
            for rows, locations, scale, noise in self._mixtures(new):
                std[rows] = mixture_std(locations, scale, noise)
        return prediction, finite_predictions(std)

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Floats:
        """Predict quantiles of a new observation.

        They allow for both the noise and the uncertainty of the parameters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        quantiles : float or array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1, in any order.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The quantiles.
        """
        new = self._new_rows(X)
        parameters.FRACTIONS.check("quantiles", quantiles)
        result = np.full((len(new.X), np.size(quantiles)), self.intercept_)
        with np.errstate(over="ignore", invalid="ignore"):
            for rows, locations, scale, noise in self._mixtures(new):
                result[rows] = mixture_quantiles(locations, scale, noise, quantiles)
        return finite_predictions(result)

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure the coefficient of determination, R squared, of :meth:`predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to score.
        y : array-like of shape (n_samples,)
            Their responses.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row. Only their ratios matter.

        Returns
        -------
        float
            1 for a perfect fit, and 0 for the mean of y.
        """
        weights = None if np.isscalar(sample_weight) else sample_weight
        return float(r2_score(y, self.predict(X), sample_weight=weights))

    def _predictive_draws(self) -> dict[str, Any]:
        draws = super()._predictive_draws()
        return draws | {"scale": draws["scale"] * draws.get("_widening", 1)}

    def _effect(self, feature: int, part: str) -> Effect:
        effect = super()._effect(feature, part)
        if part == "mean":
            return effect
        if not self._spread:
            return effect._replace(coef=0 * effect.coef, draws=0 * effect.draws)
        return self._spread.effect(feature, self._encoder.columns_of(feature), effect)

    def _error_cdf(self, new: NewRows, errors: Floats) -> Floats:
        """Of the errors around `predict` in those rows, as if the mean were known."""
        draws = self._predictive_draws()
        noise, scale = self._noise(draws), draws["scale"]
        centered = errors[:, None] + self.intercept_ - draws["intercept"].mean()
        if self._spread:  # Each draw stands for one of the rows.
            factors = np.concatenate([f.mean(axis=1) for f in self._factors(new, _FEW)])
            factors = np.sort(factors)[
                np.arange(len(scale)) * len(factors) // len(scale)
            ]
            centered = centered - self._shifts(scale, factors, noise)
            scale = scale * factors
        return noise.cdf(centered / scale).mean(axis=1)

    def _mixtures(self, new: NewRows) -> Iterator[tuple[slice, Floats, Floats, Noise]]:
        """Blocks of rows with their predictive mixtures; none if y was constant."""
        draws = self._predictive_draws()
        noise, scale = self._noise(draws), draws["scale"]
        if not scale.all():
            return
        blocks = self._locations(new, draws), self._factors(new, len(scale))
        for (rows, locations), factors in zip(*blocks, strict=False):
            locations += self._shifts(scale, factors, noise)
            yield rows, locations, scale * factors, noise

    def _factors(self, new: NewRows, n_draws: int) -> Iterator[Floats]:
        """Of the scale, in blocks of rows."""
        if not self._spread:
            return repeat(np.ones(1))
        fitted = self._fitted(new, clusters=False)
        return self._spread.factors(new.filled, fitted, n_draws, ROW_BLOCK)

    def _shifts(self, scale: Floats, factors: Floats, noise: Noise) -> Floats:
        """Errors are stretched about what `predict` gives, which is their mean."""
        return (1 - factors) * scale * noise.mean()


def wants_quantiles(
    quantiles: ArrayLike | None, return_std: bool
) -> TypeGuard[ArrayLike]:
    if return_std and quantiles is not None:
        raise ValueError("Ask predict for return_std or for quantiles, and not both.")
    return quantiles is not None
