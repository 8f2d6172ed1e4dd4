"""What the selectors for classes and for grades share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils import check_consistent_length, column_or_1d
from sklearn.utils.class_weight import compute_class_weight

from skbvs._base import parameters
from skbvs._data.names import listing
from skbvs._data.table import Table
from skbvs._data.validation import as_labels, require_rows
from skbvs._data.weights import scoring_weights, with_sum
from skbvs._typing import Floats, Integers
from skbvs.selection.estimators._outcomes import OutcomeSelector

MAX_LOG_ODDS = 36  # Beyond it, a probability would round to 1.
_CLASS_WEIGHTS = parameters.Allowed(
    "a dict that gives labels weights above zero",
    lambda value: (
        isinstance(value, Mapping)
        and all(map(parameters.POSITIVE.contains, value.values()))
    ),
)


class ClassSelector(ClassifierMixin, OutcomeSelector):
    """The table's y holds places in `_labels`. A subclass supplies `_log_masses`."""

    class_weight: Mapping[Any, float] | str | None
    classes_: NDArray
    _allowed: ClassVar[dict[str, parameters.Allowed]] = OutcomeSelector._allowed | {
        "class_weight": parameters.NONE | parameters.one_of("balanced") | _CLASS_WEIGHTS
    }

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Predict the probability of each class, averaged over the posterior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``, and strictly between 0 and 1.
        """
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Predict the logarithms of :meth:`predict_proba`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``, and finite.
        """
        logs = self._log_masses(X)
        logs = np.maximum(logs - logs.max(axis=1, keepdims=True), -MAX_LOG_ODDS)
        return special.log_softmax(logs, axis=1)

    def predict(self, X: ArrayLike) -> NDArray:
        """Predict the most probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        places = self._log_masses(X).argmax(axis=1)
        return self.classes_[places]

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure the accuracy of :meth:`predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to score.
        y : array-like of shape (n_samples,)
            Their labels.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row. Only their ratios matter.

        Returns
        -------
        float
            The share of the rows whose label is predicted.
        """
        predicted, labels = self.predict(X), as_labels(column_or_1d(y))
        check_consistent_length(predicted, labels)
        weights = scoring_weights(sample_weight, len(labels))
        return float(np.average(predicted == labels, weights=weights))

    def _log_masses(self, X: ArrayLike) -> Floats:
        """The log probabilities of `classes_`, up to a constant in each row."""
        raise NotImplementedError

    def _labels(self) -> NDArray:
        return self.classes_

    def _counting_rows(self, table: Table) -> Table:
        """The rows' weights are read first, so that frequencies still count rows."""
        table = super()._counting_rows(table)
        if self.class_weight is None:
            return table
        counts, places = table.weights, table.y.astype(int)
        factors = self._class_factors(np.bincount(places, counts) * 1.0)[places]
        if not np.ptp(factors[counts > 0]):
            return table
        # Kish's size. Of importances, each row's weight is all of one observation's.
        weights = counts * (factors / factors.max())
        each = weights if table.reweighted else factors / factors.max()
        return table._replace(
            weights=with_sum(weights, weights.sum() ** 2 / (weights @ each)),
            reweighted=table.reweighted or counts.max() <= 1,
        )

    def _class_factors(self, totals: Floats) -> Floats:
        if isinstance(self.class_weight, str):
            return 1 / totals
        labels = self._labels()
        return compute_class_weight(
            dict(self.class_weight or {}), classes=labels, y=labels
        )

    def _cdf_bounds(self, X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        masses, labels = self.predict_proba(X), as_labels(column_or_1d(y))
        check_consistent_length(masses, labels)
        require_rows(
            ~np.isin(labels, self.classes_), "y is not among classes_", "Drop them."
        )
        masses = masses[:, np.searchsorted(self.classes_, self._labels())]
        own = labels[:, None] == self._labels()
        high = masses.cumsum(axis=1)[own]
        return high - masses[own], high


def find_classes(labels: NDArray, weights: Floats, name: str) -> NDArray:
    """Those of the rows that have weight, sorted."""
    try:
        classes = np.unique(labels[weights > 0])
    except TypeError:
        raise ValueError(
            "y has missing labels, or labels of several types. Drop those rows."
        ) from None
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class, {listing(classes)}, in the rows that have weight. "
            f"{name} needs two or more."
        )
    return classes


def places_of(labels: NDArray, classes: NDArray) -> Integers:
    """A label that has no weight, and so is not a class, gets the first place."""
    return pd.Index(classes).get_indexer(labels).clip(0)
