"""The base class of the estimators that select features."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from skbvs._base import parameters
from skbvs._base.estimator import Fit, PosteriorModel
from skbvs._base.persistence import require_refit
from skbvs._data.encoding.encoder import LINE, MISSING
from skbvs._data.encoding.frames import as_array, raw_columns
from skbvs._data.names import feature_names
from skbvs._data.reduced.lazy import collect
from skbvs._data.scaling import standardize
from skbvs._data.table import Table
from skbvs._inference.credible_sets import (
    MIN_CORRELATION,
    Candidates,
    CredibleSet,
    find_candidates,
    find_sets,
)
from skbvs._inference.influence import Influence
from skbvs._kernels.arrays import blocks, column_means
from skbvs._typing import Floats, Mask

_LEVEL = 0.95
_BLOCK = 128  # columns at a time, against all the draws


class Selector(SelectorMixin, PosteriorModel):
    """A model whose posterior puts some coefficients at exactly zero."""

    threshold: float
    keep: str
    inclusion_probabilities_: Floats
    _chain_probabilities: Floats  # a row for each Markov chain, if there were any
    _candidates: Candidates | None
    _forced: Mask

    def transform(self, X: ArrayLike) -> Any:
        """Keep the selected features, with their text and their missing cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_selected_features)
            Or a table, with the type of each column, after ``set_output``.
        """
        X = collect(X, remedy="Take the columns that get_support() marks, in Dask.")
        if (table := raw_columns(X)) is None:
            return super().transform(X)
        # On a row of zeros, scikit-learn checks the columns and shows the form that
        # `set_output` asked for, which it has no public way to tell.
        form = super().transform(pd.DataFrame(0.0, index=[0], columns=table.columns))
        kept = table.loc[:, self.get_support()]
        return as_array(kept) if isinstance(form, np.ndarray) else kept

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        parameters.PROBABILITY.check("threshold", self.threshold)
        parameters.COMMON["keep"].check("keep", self.keep)
        mask = self.inclusion_probabilities_ > self.threshold
        if self.keep == "sets":
            holds = self._features_drawn()
            for found in self._sets():
                # The best member, and its group and parents, which it is never without.
                draws = holds[holds[:, found.columns[:1]].nonzero()[0]]
                mask |= draws.sum(axis=0) >= max(draws.shape[0], 1)
        return mask

    def credible_sets(
        self, level: float = _LEVEL, min_correlation: float = MIN_CORRELATION
    ) -> pd.DataFrame:
        """Tabulate the signals, each as a set of features of which one has an effect.

        Correlated features share the probability of a signal, so that none of them may
        be probable although the signal is certain. Sets are found among the 500 most
        probable features that are not forced in, and their near duplicates. No two
        share a feature.

        Parameters
        ----------
        level : float, default=0.95
            The least probability that a set has a feature in the model.
        min_correlation : float, default=0.5
            The least absolute correlation allowed between two features of a set.

        Returns
        -------
        DataFrame
            A row for each set, in the order of their most probable features. The
            columns are ``features`` (a tuple of names, most probable first), and the
            ``probability`` and ``min_correlation`` that the set attains.
        """
        check_is_fitted(self)
        parameters.FRACTION.check("level", level)
        parameters.PROBABILITY.check("min_correlation", min_correlation)
        sets, names = self._sets(level, min_correlation), feature_names(self)
        return pd.DataFrame(
            {
                "features": pd.Series(
                    [tuple(names[s.columns]) for s in sets], dtype=object
                ),
                "probability": np.array([s.probability for s in sets], dtype=float),
                "min_correlation": np.array(
                    [s.min_correlation for s in sets], dtype=float
                ),
            }
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each coefficient's posterior, averaged over models.

        Parameters
        ----------
        level : float, default=0.95
            The probability within each interval.

        Returns
        -------
        DataFrame
            Indexed by ``coef_names_``, with columns ``inclusion_probability``, ``mean``
            (which is ``coef_``), and the ends ``low`` and ``high`` of the equal-tailed
            interval. Each level has the probability of its factor. A model without the
            feature counts as a coefficient of zero.
            Any background adds its mean to both ends, and nothing to the width, so an
            interval that excludes zero is then no sign of an effect. If any feature
            was forced in, a last column ``forced`` is 1 for those and 0 for the rest:
            their probability is an assumption, and not a finding.
        """
        check_is_fitted(self)
        parameters.FRACTION.check("level", level)
        coef = self._draws["coef"].tocsc()
        used = np.flatnonzero(np.diff(coef.indptr))
        ends = np.zeros((2, coef.shape[1]))
        for block in map(used.__getitem__, blocks(len(used), _BLOCK)):
            ends[:, block] = np.quantile(
                coef[:, block].toarray(), [(1 - level) / 2, (1 + level) / 2], axis=0
            )
        ends += self._background()
        table = pd.DataFrame(
            {
                "inclusion_probability": self._probabilities(),
                "mean": self._slopes(),
                "low": ends[0],
                "high": ends[1],
            },
            index=self.coef_names_,
        )
        # With booleans, a row of the table would no longer be an array of numbers.
        forced = self._forced_columns()
        return table.assign(forced=1 * forced) if forced.any() else table

    def _probabilities(self) -> Floats:
        probabilities = self.inclusion_probabilities_[self._encoder.features]
        if (optional := self._encoder.kinds == MISSING).any():
            coef = self._draws["coef"]
            shares = np.bincount(coef.indices, minlength=len(optional)) / coef.shape[0]
            probabilities[optional] = np.minimum(shares, probabilities)[optional]
        return probabilities

    def _forced_columns(self) -> Mask:
        return self._forced[self._encoder.features] & (self._encoder.kinds != MISSING)

    def _features_drawn(self) -> sparse.csr_array:
        """A row for each draw, which marks the features in its model."""
        return self._encoder.features_in(self._draws["coef"])

    def _sets(
        self, level: float = _LEVEL, min_correlation: float = MIN_CORRELATION
    ) -> list[CredibleSet]:
        return find_sets(
            require_refit(self._candidates, "credible sets"),
            self._features_drawn(),
            self.inclusion_probabilities_,
            level,
            min_correlation,
        )

    def _store_rows(self, table: Table, fit: Fit, influence: Influence) -> None:
        super()._store_rows(table, fit, influence)
        assert fit.log_odds is not None
        self._forced = fit.log_odds == np.inf
        data, X, encoder = fit.data, table.X, self._encoder
        slopes = column_means(self._draws["coef"])
        if not encoder.is_plain:  # A factor is compared with others by its effect.
            lines, rows = encoder.kinds == LINE, influence.weights > 0
            with np.errstate(over="ignore", invalid="ignore"):
                X = X @ encoder.by_feature(np.where(encoder.is_level, slopes, lines))
            data = standardize(
                X[rows], table.y[rows], True, weights=influence.weights[rows]
            )
            slopes = np.where(lines, slopes, 1)[encoder.starts]
        drawn = np.bincount(self._features_drawn().indices, minlength=len(slopes)) > 0
        self._candidates = find_candidates(
            data,
            X,
            influence,
            drawn,
            slopes,
            self.inclusion_probabilities_,
            fit.log_odds,
        )
