"""The base class of the estimators whose y is a measurement."""

from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from skbvs._base import parameters
from skbvs._base.estimator import Fit, NewRows, PosteriorModel, finite_predictions
from skbvs._base.locations import BLOCK, drawn_locations
from skbvs._data.table import Table
from skbvs._inference._mixture import stretch
from skbvs._inference.effects import Effect
from skbvs._inference.influence import Influence
from skbvs._inference.predictive import MixtureQuantiles, Noise, mixture_std
from skbvs._inference.spread import Spread
from skbvs._typing import Floats

_FEW = 64  # draws


class TabulatesQuantiles(PosteriorModel):
    """A model that was stored before there were tables keeps its exact quantiles."""

    _exact_quantiles: bool

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "_draws"):
            self.__dict__.setdefault("_exact_quantiles", True)

    def _store_rows(self, table: Table, fit: Fit, influence: Influence) -> None:
        super()._store_rows(table, fit, influence)
        self._exact_quantiles = False

    def _quantile_finder(
        self, noise: Noise, draws: dict[str, Any], quantiles: ArrayLike
    ) -> MixtureQuantiles:
        return MixtureQuantiles(noise, draws["scale"], quantiles, self._exact_quantiles)


class PosteriorRegressor(RegressorMixin, TabulatesQuantiles):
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
            std, draws = np.zeros(len(prediction)), self._predictive_draws()
            noise = self._noise(draws)
            for rows, locations, scale in self._mixtures(new, draws):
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
        result = np.full((new.X.shape[0], np.size(quantiles)), self.intercept_)
        draws = self._predictive_draws()
        noise = self._noise(draws)
        with np.errstate(over="ignore", invalid="ignore"):
            find = self._quantile_finder(noise, draws, quantiles)
            for rows, locations, scale in self._mixtures(new, draws):
                result[rows] = find(locations, scale)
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
            logs = np.vstack(list(self._log_factors(self._spread, new, _FEW)))
            factors = np.exp(logs.clip(*self._spread.bounds)).mean(axis=1)
            factors = np.sort(factors)[
                np.arange(len(scale)) * len(factors) // len(scale)
            ]
            scale = scale * factors
        return noise.cdf(centered / scale).mean(axis=1)

    def _mixtures(
        self, new: NewRows, draws: dict[str, Any]
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Blocks of rows with their locations and scales; none if y was constant.

        A row's errors are stretched about their mode, which is what a skewed likelihood
        has fitted.
        """
        scale, blocks = draws["scale"], drawn_locations(self, new, draws)
        if not scale.all():
            return
        if not self._spread:
            yield from ((rows, locations, scale) for rows, locations in blocks)
            return
        logs = self._log_factors(self._spread, new, len(scale))
        for (rows, locations), scales in zip(blocks, logs, strict=True):
            stretch(scales, scale, self._spread.bounds)
            yield rows, locations, scales

    def _log_factors(
        self, spread: Spread, new: NewRows, n_draws: int
    ) -> Iterator[Floats]:
        """Of the scale, in blocks of rows."""
        fitted = self._fitted(new, clusters=False)
        return spread.logs(new.filled, fitted, n_draws, BLOCK)


def wants_quantiles(
    quantiles: ArrayLike | None, return_std: bool
) -> TypeGuard[ArrayLike]:
    if return_std and quantiles is not None:
        raise ValueError("Ask predict for return_std or for quantiles, and not both.")
    return quantiles is not None
