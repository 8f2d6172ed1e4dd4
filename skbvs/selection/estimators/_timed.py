"""What the selectors for times to an event share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import RegressorTags, Tags, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from skbvs._base.estimator import Fit
from skbvs._base.persistence import require_refit
from skbvs._data.table import Table
from skbvs._data.validation import validate_features
from skbvs._data.weights import min_rows, scoring_weights, validate_weights
from skbvs._inference.influence import Influence
from skbvs._typing import Floats
from skbvs.selection.estimators._outcomes import OutcomeSelector
from skbvs.selection.estimators._survival_functions import Curves, SurvivalFunction
from skbvs.selection.estimators._times import (
    concordance,
    time_grid,
    validate_horizons,
    validate_times,
)


class TimeSelector(OutcomeSelector):
    """The table's y marks the censored rows. Its other parts are time and entry.

    A subclass supplies `_curves` and `_longevity`.
    """

    _takes_logs = False  # of the times

    def predict_survival(
        self, X: ArrayLike, times: ArrayLike, given: ArrayLike | None = None
    ) -> Floats:
        """Predict the probability that the event comes after each time.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        times : float or array-like of shape (n_times,)
            From 0 up, in the units of y. They count from the same origin as those of y.
        given : float or array-like of shape (n_samples,), default=None
            A time that each row is known to have survived. Up to it, the result is 1.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            The probabilities, averaged over the posterior.
        """
        times, blocks = validate_horizons(times), self._curves(X)
        if given is None:
            return np.vstack([curves.survival(times[None]) for _, curves in blocks])
        starts = validate_horizons(given, "given")
        if np.ndim(given):
            check_consistent_length(X, starts)
        return np.vstack(
            [
                _conditional(
                    curves, times[None], starts[rows] if np.ndim(given) else starts
                )
                for rows, curves in blocks
            ]
        )

    def predict_survival_function(
        self, X: ArrayLike, return_array: bool = False
    ) -> NDArray:
        """Predict each row's survival function, as scikit-survival's estimators do.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        return_array : bool, default=False
            Whether to return their values at ``unique_times_`` instead.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            For each row, a function that gives :meth:`predict_survival` at any times.
            Its ``x`` is ``unique_times_``, and its ``y`` holds the values there.
        """
        check_is_fitted(self)
        if return_array:
            times = require_refit(self.unique_times_, "a grid of times")
            return self.predict_survival(X, times)
        return np.array(
            [
                SurvivalFunction(curves.of_row(row), self.unique_times_)
                for _, curves in self._curves(X)
                for row in range(len(curves.locations))
            ]
        )

    def score(
        self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure Harrell's concordance between :meth:`predict` and the times.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to score.
        y : structured array or DataFrame of length n_samples
            Each row's ``time``, and whether it is that of an ``event`` and not a
            censored one. Any ``entry`` is the time from which it was at risk. The
            fields of scikit-survival's arrays may have other names. Timedeltas are read
            as days.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row. Only their ratios matter.

        Returns
        -------
        float
            The share of the pairs whose order is known that it puts in that order.
            Guessing gives a half. Two rows are compared only if both were at risk at
            the earlier event.
        """
        predicted = self._longevity(X)
        weights = scoring_weights(sample_weight, len(predicted))
        return concordance(validate_times(y, weights, self._takes_logs), predicted)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    def _curves(self, X: ArrayLike) -> Iterator[tuple[slice, Curves]]:
        """For blocks of rows."""
        raise NotImplementedError

    def _longevity(self, X: ArrayLike) -> Floats:
        """Something that is the larger, the later the event is predicted."""
        raise NotImplementedError

    def _read(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> Table:
        features = validate_features(
            self, X, reset=True, ensure_min_samples=min_rows(sample_weight)
        )
        weights = validate_weights(sample_weight, len(features))
        time, entry, event, weights = validate_times(y, weights, self._takes_logs)
        if not event.any():
            raise ValueError(
                f"y has no events: rows 0 to {len(time) - 1} are all censored, or "
                "have no weight. Check that an event is coded as 1 or True."
            )
        return Table(features, 1.0 - event, weights, (time, entry))

    def _store_rows(self, table: Table, fit: Fit, influence: Influence) -> None:
        super()._store_rows(table, fit, influence)
        self.unique_times_ = time_grid(table.others[0], influence.weights)

    def _cdf_bounds(self, X: ArrayLike, y: Any) -> tuple[Floats, Floats]:
        check_consistent_length(X, y)
        time, entry, event, counted = validate_times(
            y, np.ones(len(y)), self._takes_logs
        )
        times, cdf = np.c_[np.nextafter(time, 0), time], np.empty((len(time), 2))
        for rows, curves in self._curves(X):
            cdf[rows] = 1 - _conditional(curves, times[rows], entry[rows])
        return np.where(event, *cdf.T) * counted, np.where(event, cdf[:, 1], 1)


def _conditional(curves: Curves, times: Floats, starts: Floats) -> Floats:
    """Having survived is evidence on the draws too, so this is a ratio of averages."""
    starts = starts[:, None]
    so_far = np.where(starts > 0, curves.survival(starts), 1)
    ratios = curves.survival(times) / np.maximum(so_far, np.finfo(float).tiny)
    return np.where((times <= starts) & (starts > 0), 1, np.minimum(ratios, 1))
