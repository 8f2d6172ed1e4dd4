"""Fit normal errors to sums of products, from summary statistics or Dask tables."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from skbvs._base import parameters
from skbvs._base.estimator import REFIT_FROM, Fit
from skbvs._base.regressor import PosteriorRegressor
from skbvs._data.encoding.clusters import no_clusters
from skbvs._data.encoding.encoder import plain_encoder
from skbvs._data.encoding.expansion import no_expansion
from skbvs._data.names import feature_names
from skbvs._data.outliers import trusted_ranges
from skbvs._data.reduced import residuals
from skbvs._data.reduced.distributed import RemoteRows, moments_of
from skbvs._data.reduced.lazy import NeedsRowsError, is_lazy_frame, on_workers
from skbvs._data.reduced.moments import Reduction, stand_ins
from skbvs._data.reduced.summaries import align, summary_moments
from skbvs._data.reduced.sums import Totals
from skbvs._data.table import prepare
from skbvs._data.validation import MIN_ROWS
from skbvs._data.weights import as_frequencies
from skbvs._inference.influence import measure_influence
from skbvs._kernels.blas import serial_blas
from skbvs.selection.estimators._base import SearchingSelector
from skbvs.selection.likelihoods._families import family_names, make_families
from skbvs.selection.model._nonlinear import is_asked

_REACH = 3.0  # Summaries give no ranges, so a column's is taken as so many deviations.
_SAMPLE_SIZE = parameters.Allowed(
    f"one number from {MIN_ROWS} to 1e15",
    lambda value: parameters.POSITIVE.contains(value) and MIN_ROWS <= value <= 1e15,
)


class ReducedRegressor(SearchingSelector, PosteriorRegressor):
    """Its search runs as on any rows, on a few that stand in for the user's."""

    errors: Any
    quantile: float | None
    sandwich: bool | str
    spread: bool | str

    predict = on_workers(PosteriorRegressor.predict)
    predict_quantiles = on_workers(PosteriorRegressor.predict_quantiles)

    def _fit_summary(
        self, z_scores: ArrayLike, correlations: ArrayLike, n_samples: float
    ) -> None:
        with self._fitting(), serial_blas:
            refused = self._needing_rows(auto=("normal",))
            if refused := refused + ["fit_intercept=False"] * (not self.fit_intercept):
                raise ValueError(
                    f"fit_summary cannot be used with {', '.join(refused)}: z-scores "
                    "and correlations determine only a linear regression with an "
                    "intercept and normal errors of one spread. Call fit with the rows."
                )
            _SAMPLE_SIZE.check("n_samples", n_samples)
            summaries = align(z_scores, correlations)
            self._name_features(summaries.labels)
            moments = summary_moments(summaries, float(n_samples), feature_names(self))
            reach = np.full(self.n_features_in_, _REACH)
            fit = self._fit_reduction(Reduction(moments, -reach, reach))
        fit.warn()

    def _fit_remotely(self, X: Any, y: Any, sample_weight: Any) -> None:
        """Raises `NeedsRowsError` if the settings or the data rule that out."""
        with self._fitting():
            if refused := self._needing_rows(auto=()):
                raise NeedsRowsError(f"The rows are needed for {', '.join(refused)}.")
            self._name_features(X.columns if is_lazy_frame(X) else range(X.shape[1]))
            rows = RemoteRows(X, y, sample_weight, feature_names(self))
            reduction, warnings = self._reduce(rows)
            with serial_blas:
                fit = self._fit_reduction(reduction)
        for warn in [fit.warn, *warnings]:
            warn()

    def _needing_rows(self, auto: tuple[str, ...]) -> list[str]:
        """The settings that moments cannot serve, if errors="auto" means `auto`."""
        codes = self.categorical_features
        asked = {
            f"errors={self.errors!r}": family_names(self.errors, auto) != ("normal",),
            "quantile": self.quantile is not None,
            "curves": is_asked(self.curves),
            "interactions": is_asked(self.interactions),
            "clusters": bool(self._cluster_columns()),
            "categorical_features": not (codes is None or isinstance(codes, str))
            and len(codes) > 0,
            "spread=True": bool(self.spread) and self.spread != "auto",
            "sandwich=True": bool(self.sandwich) and self.sandwich != "auto",
        }
        return [name for name, is_set in asked.items() if is_set]

    def _name_features(self, labels: Any) -> None:
        """And refuse the parameters that name other columns, before any work."""
        header = pd.DataFrame(np.empty((0, len(labels))), columns=labels)
        validate_data(self, header, skip_check_array=True)
        self._encoder = plain_encoder(self.n_features_in_)
        self._clusters, self._expansion = no_clusters(), no_expansion()
        self._feature_prior()

    def _reduce(self, rows: RemoteRows) -> tuple[Reduction, list[Callable[[], None]]]:
        """One pass finds the moments, and a second looks at the residuals."""
        totals = rows.totals()
        n_samples, kish = self._count(totals)
        ends = totals.low[:-1], totals.high[:-1]
        full = residuals.LeastSquares(totals, kish)
        adjusts = bool(self.spread) and self._is_adaptive()
        if not (full.fit.noise and (adjusts or self.sandwich or kish)):
            return Reduction(moments_of(totals, n_samples), *ends), []

        found, adjusted = rows.residual_sums(full.fit), None
        changes = residuals.spread_changes(found, n_samples)
        meat = found.meat
        if kish and found.effect > REFIT_FROM:  # as in `_sample_weighted`
            n_samples, meat = max(kish / found.effect, MIN_ROWS), meat / found.effect
        if adjusts and changes.any():
            adjusted = moments_of(
                totals, n_samples, full.sandwich_root(meat, n_samples)
            )
        warnings: list[Callable[[], None]] = [partial(residuals.warn_of_outlier, found)]
        if adjusts or self.sandwich:
            names = feature_names(self)
            warnings.append(partial(residuals.warn_of_spread, changes, names, adjusts))
        return Reduction(moments_of(totals, n_samples), *ends, adjusted), warnings

    def _count(self, totals: Totals) -> tuple[float, float]:
        """The sample size; and that again if the weights are importances, or else 0."""
        is_auto = self.weight_type == "auto"
        if totals.fractional if is_auto else self.weight_type == "importance":
            kish = max(1 / totals.concentration, MIN_ROWS)
            return kish, kish
        return float(as_frequencies(np.array([totals.weight]))[0]), 0.0

    def _fit_reduction(self, reduction: Reduction) -> Fit:
        table = stand_ins(reduction.adjusted or reduction.moments)
        families = make_families(self._parameters() | {"errors": "normal"})
        self._imputer = None
        fit = self._search(table, families)
        if reduction.adjusted:  # What is kept of the columns must be true of them.
            table = stand_ins(reduction.moments)
            fit = fit._replace(data=prepare(table, self.fit_intercept))
        with np.errstate(all="ignore"):
            influence = measure_influence(self._scores(table), table.weights)
        self._store_rows(table, fit, influence)

        # The stand-ins have neither the values nor the ranges of the columns.
        assert self._imputer is not None
        low, high = reduction.low, reduction.high
        self._imputer, self._rugs = self._imputer._replace(low=low, high=high), {}
        self._trusted_ranges = trusted_ranges(low, high, self.coef_, influence.noise)
        return fit
