"""The base classes of the estimators."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, TypeGuard, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skbvs._base import parameters
from skbvs._base.persistence import (
    PubliclyNamed,
    from_stored,
    restore_requests,
    to_stored,
)
from skbvs._data.dependence import variance_inflation, warn_of_dependence
from skbvs._data.memory import require_memory
from skbvs._data.outliers import (
    trusted_ranges,
    warn_of_far_cells,
    warn_of_outlying_cells,
)
from skbvs._data.scaling import Standardized
from skbvs._data.table import Table, read_measurements
from skbvs._data.validation import feature_names, parameter_label, validate_features
from skbvs._data.weights import (
    are_fractional,
    as_frequencies,
    as_importances,
    warn_of_rounded_weights,
    with_sum,
)
from skbvs._inference.influence import (
    Influence,
    design_effect,
    measure_influence,
)
from skbvs._inference.predictive import Noise, mixture_quantiles, mixture_std
from skbvs._inference.sandwich import warn_of_unequal_spread
from skbvs._kernels.arrays import blocks, evenly_spaced
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats, Integers

_PREDICTIVE_DRAWS = 1000
_BLOCK = 128  # rows at a time, against all the draws
# A design effect that moves every interval by a twentieth is worth a second fit.
_REFIT_FROM = 1.1

Model = TypeVar("Model", bound="PosteriorModel")


class Fit(NamedTuple):
    """What a model's own method leaves for the steps that all models share."""

    data: Standardized
    warn: Callable[[], None]  # gives its own warnings, once all is stored
    log_odds: Floats | None = None  # of a selector's prior, for the rows of `data.X`


class Estimator(BaseEstimator, metaclass=PubliclyNamed):
    """Checks parameters, survives a failed fit, and pickles in a stable format."""

    _allowed: ClassVar[dict[str, parameters.Allowed]]
    # For each added parameter whose default changes results, the value that does not.
    _former_defaults: ClassVar[dict[str, Any]] = {}

    @classmethod
    def _defaults(cls) -> list[dict[str, Any]]:
        """Those of each constructor: skbvs's own first, then those of subclasses."""
        signatures = [
            inspect.signature(vars(base)["__init__"]).parameters.values()
            for base in reversed(cls.__mro__)
            if issubclass(base, Estimator) and "__init__" in vars(base)
        ]
        return [
            {p.name: p.default for p in signature if p.default is not p.empty}
            for signature in signatures
        ]

    def _parameters(self) -> dict[str, Any]:
        """What a fit reads. `get_params` would omit those that a subclass fixes."""
        return {name: getattr(self, name) for name in self._defaults()[0]}

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """An error or Ctrl-C within leaves the estimator as it was before."""
        parameters.check_parameters(
            parameters.COMMON | self._allowed, self._parameters()
        )
        before = dict(self.__dict__)
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def __getstate__(self) -> dict[str, Any]:
        return to_stored(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that was added since gets the value that behaves as before."""
        for values in [*self._defaults(), self._former_defaults, from_stored(state)]:
            self.__dict__.update(values)
        restore_requests(self, state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class PosteriorModel(Estimator):
    """A linear model that keeps equally weighted draws from its posterior.

    `_draws` holds "coef" (sparse, a row for each draw), "intercept", and the parameters
    of the errors. A subclass supplies `_sample` and `_scores`, and may change the other
    steps of `_fit`.
    """

    weight_type: str
    coef_: Floats
    _draws: dict[str, Any]
    _trusted_ranges: Floats | None

    def sample_posterior(
        self, n_draws: int, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Draw parameters from the posterior.

        The draws are picked from the few thousand that the fit kept, so asking for
        more than that repeats some.

        Parameters
        ----------
        n_draws : int
            The number of draws.
        random_state : int, RandomState, Generator or None, default=None
            Decides which draws are picked.

        Returns
        -------
        DataFrame
            A row for each draw. The columns are ``intercept`` (where the density of
            any errors peaks), the features, and the parameters of the errors, such as
            ``scale``. A parameter that shares a feature's name gains an underscore.
        """
        check_is_fitted(self)
        parameters.COUNT.check("n_draws", n_draws)
        parameters.RANDOM_STATE.check("random_state", random_state)
        require_memory(
            2.0 * n_draws * (self.n_features_in_ + 4),
            f"A table of {n_draws:,} draws",
            "Lower n_draws.",
        )
        order = make_generator(random_state).permutation(len(self._draws["intercept"]))
        draws = self._pick(np.resize(order, n_draws))
        names = feature_names(self)
        draws.pop("_spread", None)
        coef = pd.DataFrame(
            draws.pop("coef").toarray() + self._background(), columns=names
        )
        rest = pd.DataFrame({parameter_label(k, names): v for k, v in draws.items()})
        intercept = rest.pop(parameter_label("intercept", names))
        return pd.concat([intercept, coef, rest], axis=1)

    def _fit(self: Model, *inputs: Any) -> Model:
        with self._fitting(), serial_blas:
            table = self._read(*inputs)
            fit, influence = self._sample_weighted(table)
            self._store_rows(table, fit, influence)
            too_narrow = self._widen(fit.data)
        self._warn_of_weights(table)
        if fit.data.y_scale and influence.noise:
            self._warn_of_rows(table, influence)
        fit.warn()
        warn_of_unequal_spread(self, too_narrow)
        return self

    def _read(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> Table:
        return read_measurements(self, X, y, sample_weight)

    def _sample(self, table: Table) -> Fit:
        """Find the posterior, and store its draws. The weights count rows."""
        raise NotImplementedError

    def _scores(self, table: Table) -> Floats:
        """Those of the rows, under the draws that were last stored."""
        raise NotImplementedError

    def _sample_weighted(self, table: Table) -> tuple[Fit, Influence]:
        """Where heavy rows have large scores, they hold less than Kish's size says."""

        def attempt(weights: Floats) -> tuple[Fit, Influence]:
            fit = self._sample(table._replace(weights=weights))
            with np.errstate(all="ignore"):  # Rows of weight zero may hold anything.
                return fit, measure_influence(self._scores(table), weights)

        if not self._are_importances(table.weights):
            return attempt(as_frequencies(table.weights))
        weights = as_importances(table.weights)
        table = table._replace(reweighted=bool(np.ptp(weights[weights > 0])))
        fit, influence = attempt(weights)
        if (effect := design_effect(influence)) > _REFIT_FROM:
            return attempt(with_sum(weights, weights.sum() / effect))
        return fit, influence

    def _store_rows(self, table: Table, fit: Fit, influence: Influence) -> None:
        """Keep what later calls need to know of the rows, which are not kept."""
        self._trusted_ranges = trusted_ranges(
            table.X, influence.weights, np.ravel(self.coef_), influence.noise
        )

    def _widen(self, data: Standardized) -> Integers:
        """Apply any sandwich. Return the columns that are left too narrow."""
        return np.empty(0, dtype=np.intp)

    def _are_importances(self, weights: Floats) -> bool:
        if self.weight_type == "auto":
            return are_fractional(weights)
        return self.weight_type == "importance"

    def _probabilities(self) -> Floats:
        """That each slope is not zero."""
        return 1.0 * (self.coef_ != 0)

    def _warn_of_weights(self, table: Table, advice: str = "") -> None:
        if self.weight_type == "auto" and not are_fractional(table.weights):
            warn_of_rounded_weights(table.X, table.weights, advice)

    def _warn_of_rows(self, table: Table, influence: Influence) -> None:
        names, probabilities = feature_names(self), self._probabilities()
        warn_of_outlying_cells(table.X, influence.weights, names)
        order = np.argsort(-probabilities, kind="stable")
        columns = order[probabilities[order] > 0.5]
        rows = slice(None) if influence.weights.all() else influence.weights > 0
        outcome = np.column_stack([table.y, *table.others])
        inflation = variance_inflation(
            table.X[rows], columns, outcome[rows], influence.scores[rows]
        )
        warn_of_dependence(inflation, names)

    def _new_rows(self, X: ArrayLike) -> Floats:
        """Validate rows to predict, and name cells that lie far outside the data."""
        check_is_fitted(self)
        features = validate_features(self, X)
        if self._trusted_ranges is not None:
            warn_of_far_cells(features, self._trusted_ranges, self)
        return features

    def _pick(self, index: NDArray) -> dict[str, Any]:
        return {name: values[index] for name, values in self._draws.items()}

    def _background(self) -> Floats:
        """A part of `coef_` that every draw shares, and that they do not hold."""
        return np.zeros(self.n_features_in_)

    def _predictive_draws(self) -> dict[str, Any]:
        n_draws = len(self._draws["intercept"])
        return self._pick(evenly_spaced(n_draws, _PREDICTIVE_DRAWS))

    def _locations(
        self, X: Floats, draws: dict[str, Any]
    ) -> Iterator[tuple[slice, Floats]]:
        """Blocks of rows, with a column for each draw's linear predictor."""
        used = np.unique(draws["coef"].indices)
        coef = draws["coef"][:, used].toarray().T
        for rows in blocks(len(X), _BLOCK):
            with np.errstate(over="ignore", invalid="ignore"):
                locations = X[rows][:, used] @ coef + draws["intercept"]
                locations += X[rows] @ self._background()[:, None]
            yield rows, finite_predictions(locations)


class PosteriorRegressor(RegressorMixin, PosteriorModel):
    """Its draws have a "scale", which any "_spread" multiplies for new rows."""

    intercept_: float

    def _noise(self, draws: dict[str, Any]) -> Noise:
        raise NotImplementedError

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        quantiles: ArrayLike | None = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Predict with the posterior mean coefficients: ``X @ coef_ + intercept_``.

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
        features = self._new_rows(X)
        with np.errstate(over="ignore", invalid="ignore"):
            prediction = finite_predictions(features @ self.coef_ + self.intercept_)
            if not return_std:
                return prediction
            std = np.zeros(len(features))
            for rows, locations, scale, noise in self._mixtures(features):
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
        features = self._new_rows(X)
        parameters.FRACTIONS.check("quantiles", quantiles)
        result = np.full((len(features), np.size(quantiles)), self.intercept_)
        with np.errstate(over="ignore", invalid="ignore"):
            for rows, locations, scale, noise in self._mixtures(features):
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
        return draws | {"scale": draws["scale"] * draws.get("_spread", 1)}

    def _error_cdf(self, errors: Floats) -> Floats:
        """Of the errors around `predict`, with the coefficients taken as known."""
        draws = self._predictive_draws()
        centered = errors[:, None] + self.intercept_ - draws["intercept"].mean()
        return self._noise(draws).cdf(centered / draws["scale"]).mean(axis=1)

    def _mixtures(self, X: Floats) -> Iterator[tuple[slice, Floats, Floats, Noise]]:
        """Blocks of rows with their predictive mixtures; none if y was constant."""
        draws = self._predictive_draws()
        if not draws["scale"].all():
            return
        noise = self._noise(draws)
        for rows, locations in self._locations(X, draws):
            yield rows, locations, draws["scale"], noise


def wants_quantiles(
    quantiles: ArrayLike | None, return_std: bool
) -> TypeGuard[ArrayLike]:
    if return_std and quantiles is not None:
        raise ValueError("Ask predict for return_std or for quantiles, and not both.")
    return quantiles is not None


def finite_predictions(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise ValueError("The predictions overflow: X is too large for this fit.")
    return values
