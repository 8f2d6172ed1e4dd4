"""The base classes of the estimators."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skbvs._base import parameters
from skbvs._base.naming import PubliclyNamed
from skbvs._base.persistence import (
    from_stored,
    require_refit,
    restore_requests,
    to_stored,
)
from skbvs._data.dependence import variance_inflation, warn_of_dependence
from skbvs._data.encoding.basis import Filled
from skbvs._data.encoding.clusters import Clusters, learn_clusters
from skbvs._data.encoding.encoder import LINE, MISSING, Encoder, has_nan
from skbvs._data.encoding.expansion import Expansion, no_expansion
from skbvs._data.encoding.frames import Factor, take_factors
from skbvs._data.encoding.imputer import Imputer, describe_columns
from skbvs._data.memory import require_memory
from skbvs._data.names import feature_names, parameter_label, positions
from skbvs._data.outliers import (
    trusted_ranges,
    warn_of_far_cells,
    warn_of_outlying_cells,
)
from skbvs._data.scaling import Standardized
from skbvs._data.table import Table, encode, read_measurements
from skbvs._data.validation import MIN_ROWS, validate_features
from skbvs._data.weights import (
    are_fractional,
    as_frequencies,
    as_importances,
    warn_of_rounded_weights,
    with_sum,
)
from skbvs._inference.effects import (
    Effect,
    cluster_table,
    effect_table,
    rugs,
    unknown_level_errors,
)
from skbvs._inference.influence import (
    Influence,
    design_effect,
    information_left,
    measure_influence,
)
from skbvs._inference.sandwich import warn_of_unequal_spread
from skbvs._kernels.arrays import evenly_spaced
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats, Integers

PREDICTIVE_DRAWS = 1000
# A change in variance that moves every interval by a twentieth is worth a second fit.
REFIT_FROM = 1.1

Model = TypeVar("Model", bound="PosteriorModel")


class Fit(NamedTuple):
    """What a model's own method leaves for the steps that all models share."""

    data: Standardized
    warn: Callable[[], None]  # gives its own warnings, once all is stored
    log_odds: Floats | None = None  # of a selector's prior, for each feature


class NewRows(NamedTuple):
    """Rows to predict."""

    values: Floats  # a column for each feature, with NaN for text and what is missing
    X: Floats  # encoded, and filled
    # For each row, the standard deviation of its linear predictor that is due to filled
    # cells and unknown levels.
    fill_errors: Floats
    deviations: Floats | None  # of each cell of X, if any was filled
    clusters: Integers  # their codes

    @property
    def filled(self) -> Filled:
        return Filled(self.X, self.deviations)


class Estimator(BaseEstimator, metaclass=PubliclyNamed):
    """Checks parameters, survives a failed fit, and pickles in a stable format."""

    _allowed: ClassVar[dict[str, parameters.Allowed]]
    # For each added parameter whose default changes results, the value that does not.
    _former_defaults: ClassVar[dict[str, Any]] = {}

    @classmethod
    @cache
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

    def _check_parameters(self) -> None:
        parameters.check_parameters(
            parameters.COMMON | self._allowed, self._parameters()
        )

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """An error or Ctrl-C within leaves the estimator as it was before."""
        self._check_parameters()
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

    `_draws` holds "coef" (sparse, a row for each draw and a column for each of the
    encoder's), "intercept", and the parameters of the errors. Any "_nonlinear" has the
    coefficients of the `_expansion`, and any "_doubt" and "_cluster_scales" the
    deviations that a background and new clusters add to a row's linear predictor. A
    subclass supplies `_sample` and `_scores`, and may change the other steps of `_fit`.
    """

    categorical_features: Any
    weight_type: str
    coef_: Floats
    _clusters: Clusters
    _draws: dict[str, Any]
    _encoder: Encoder
    _expansion: Expansion
    _imputer: Imputer | None
    _rugs: dict[int, Floats]
    _trusted_ranges: Floats | None

    @property
    def coef_names_(self) -> NDArray[np.object_]:
        """The name of each entry of ``coef_``."""
        check_is_fitted(self)
        return self._encoder.names(feature_names(self))

    def effects(
        self,
        feature: int | str,
        values: ArrayLike | None = None,
        level: float = 0.95,
        *,
        part: str = "mean",
    ) -> pd.DataFrame:
        """Tabulate one feature's contribution to the linear predictor.

        It is centred: its mean over the training rows is zero. A model without the
        feature counts as no contribution. For a feature in ``clusters``, it is the
        intercept of each cluster, less their common mean.

        Parameters
        ----------
        feature : int or str
            A column of X, by index or by name.
        values : array-like of shape (n_values,), default=None
            Where to evaluate it. None is every level of a factor, or a grid over the
            training range of a number. NaN stands for a missing value.
        level : float, default=0.95
            The probability within each interval.
        part : {"mean", "spread"}, default="mean"
            ``"spread"`` is its effect on the logarithm of the errors' scale, which only
            ``TwoPieceBVS`` models. That includes what it does through the mean.

        Returns
        -------
        DataFrame
            With columns ``value``, the posterior ``mean``, and the ends ``low`` and
            ``high`` of the equal-tailed interval.
        """
        check_is_fitted(self)
        parameters.COLUMN.check("feature", feature)
        parameters.FRACTION.check("level", level)
        self._check_part(part)
        (index,) = positions([feature], feature_names(self), "feature")
        if index in self._clusters.features:
            if part == "spread":
                raise ValueError(
                    f"{feature!r} is in clusters, which have no effect on the spread."
                )
            return cluster_table(self._clusters, index, values, level)
        imputer = require_refit(self._imputer, "effects")
        effect = self._effect(index, part)
        return effect_table(self._encoder, imputer, index, effect, values, level)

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
            any errors peaks), ``coef_names_``, and the parameters of the errors, such
            as ``scale``. A parameter that shares a feature's name gains an underscore.
        """
        check_is_fitted(self)
        parameters.COUNT.check("n_draws", n_draws)
        parameters.RANDOM_STATE.check("random_state", random_state)
        require_memory(
            2.0 * n_draws * (self.coef_.size + 4),
            f"A table of {n_draws:,} draws",
            "Lower n_draws.",
        )
        order = make_generator(random_state).permutation(len(self._draws["intercept"]))
        draws = self._pick(np.resize(order, n_draws))
        names = self.coef_names_
        draws = self._reported(draws)
        coef = pd.DataFrame(
            draws.pop("coef").toarray() + self._background(), columns=names
        )
        rest = pd.DataFrame({parameter_label(k, names): v for k, v in draws.items()})
        first = rest.columns == parameter_label("intercept", names)
        return pd.concat([rest.loc[:, first], coef, rest.loc[:, ~first]], axis=1)

    def _fit(self: Model, X: ArrayLike, *inputs: Any) -> Model:
        with self._fitting(), serial_blas:
            X, factors = take_factors(X, self._cluster_columns())
            given = self._read(X, *inputs)
            table = self._encode(self._counting_rows(given), factors)
            assert table.encoder is not None
            self._encoder, self._imputer = table.encoder, table.imputer
            self._expansion = no_expansion()
            fit, influence = self._sample_weighted(table)
            self._store_rows(table, fit, influence)
            too_narrow = self._widen(fit.data)
        self._warn_of_weights(table._replace(weights=given.weights))
        if fit.data.y_scale and influence.noise:
            # The fit may have counted repeated rows for less, and so must the tests.
            counted = min(fit.data.n_samples / influence.weights.sum(), 1)
            weights = counted * influence.weights
            self._warn_of_rows(table, influence._replace(weights=weights))
        fit.warn()
        warn_of_unequal_spread(self.coef_names_[too_narrow])
        return self

    def _read(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> Table:
        return read_measurements(self, X, y, sample_weight)

    def _cluster_columns(self) -> list[int | str]:
        """By index or by name."""
        return []

    def _encode(self, table: Table, factors: dict[int, Factor]) -> Table:
        names = feature_names(self)
        features = pd.unique(positions(self._cluster_columns(), names, "clusters"))
        self._clusters, codes = learn_clusters(
            features, table.X, factors, table.weights > 0, names
        )
        if len(features):
            table = table._replace(clusters=codes)
        left_out = features.tolist()
        return encode(table, factors, names, self.categorical_features, left_out)

    def _sample(self, table: Table) -> Fit:
        """Find the posterior, and store its draws. The weights count rows."""
        raise NotImplementedError

    def _scores(self, table: Table) -> Floats:
        """Those of the rows, under the draws that were last stored."""
        raise NotImplementedError

    def _counting_rows(self, table: Table) -> Table:
        """With weights that are frequencies, whichever the user gave."""
        if not self._are_importances(table.weights):
            return table._replace(weights=as_frequencies(table.weights))
        weights = as_importances(table.weights)
        reweighted = bool(np.ptp(weights[weights > 0]))
        return table._replace(weights=weights, reweighted=reweighted)

    def _sample_weighted(self, table: Table) -> tuple[Fit, Influence]:
        """Sample again wherever the first fit shows that some rows say less."""

        def attempt(weights: Floats) -> tuple[Fit, Influence]:
            fit = self._sample(table._replace(weights=weights))
            with np.errstate(all="ignore"):  # Rows of weight zero may hold anything.
                return fit, measure_influence(self._scores(table), weights)

        fit, influence = attempt(weights := table.weights)
        # Where heavy rows have large scores, they hold less than Kish's size says.
        effect = design_effect(influence) if table.reweighted else 1
        if effect > REFIT_FROM:
            weights = with_sum(weights, weights.sum() / effect)
            fit, influence = attempt(weights)
        if table.imputer and table.unfilled is not None and influence.noise:
            slopes = self._slopes() * ~self._encoder.is_level
            errors = table.imputer.fill(table.unfilled, slopes)[1]
            shares, gain = information_left(influence, errors)
            if gain > REFIT_FROM:
                least = min(weights.sum(), self._probabilities().sum() + MIN_ROWS)
                total = max(float(weights @ shares), least)
                return attempt(with_sum(weights * shares, total))
        return fit, influence

    def _store_rows(self, table: Table, fit: Fit, influence: Influence) -> None:
        """Keep what later calls need to know of the rows, which are not kept."""
        imputer = table.imputer or describe_columns(table.X, table.weights, fit.data)
        coef, kinds = self._slopes(), self._encoder.kinds
        ranks = np.where(kinds == MISSING, -1, np.abs(coef) * imputer.deviations)
        self._imputer = imputer.with_spare_model(fit.data, ranks, kinds == LINE)
        self._rugs = rugs(table, fit.data, ranks)
        self._trusted_ranges = trusted_ranges(
            imputer.low, imputer.high, coef, influence.noise
        )

    def _widen(self, data: Standardized) -> Integers:
        """Apply any sandwich. Return the columns that are left too narrow."""
        return np.empty(0, dtype=np.intp)

    def _are_importances(self, weights: Floats) -> bool:
        if self.weight_type == "auto":
            return are_fractional(weights)
        return self.weight_type == "importance"

    def _slopes(self) -> Floats:
        """The posterior mean of each coefficient of the `_draws`."""
        return self.coef_

    def _probabilities(self) -> Floats:
        """That each coefficient is not zero."""
        return 1.0 * (self.coef_ != 0)

    def _warn_of_weights(self, table: Table, advice: str = "") -> None:
        if self.weight_type == "auto" and not are_fractional(table.weights):
            warn_of_rounded_weights(table.X, table.weights, advice)

    def _warn_of_rows(self, table: Table, influence: Influence) -> None:
        names, probabilities = self.coef_names_, self._probabilities()
        warn_of_outlying_cells(table.X, influence.weights, names)
        order = np.argsort(-probabilities, kind="stable")
        columns = order[probabilities[order] > 0.5]
        rows = slice(None) if influence.weights.all() else influence.weights > 0
        outcome = np.column_stack([table.y, *table.others])
        inflation = variance_inflation(
            table.X[rows], columns, outcome[rows], influence.scores[rows]
        )
        warn_of_dependence(inflation, names)

    def _new_rows(self, X: ArrayLike) -> NewRows:
        """Validate rows to predict, and name cells that lie far outside the data."""
        check_is_fitted(self)
        X, factors = take_factors(X, self._clusters.features.tolist())
        values, encoder = validate_features(self, X), self._encoder
        if factors:
            encoder.check_new_factors(factors, feature_names(self))
        columns = encoder.encode(values, factors)
        errors: Floats = np.zeros(len(values))
        deviations = None
        if has_nan(columns):
            imputer = require_refit(self._imputer, "missing values")
            of_levels = unknown_level_errors(
                columns, encoder, imputer, self._draws["coef"]
            )
            slopes = self._slopes() * ~encoder.is_level
            (columns, deviations), errors = imputer.fill(columns, slopes)
            errors = np.hypot(errors, of_levels)
        columns = self._expansion.clip(columns)
        if self._trusted_ranges is not None:
            warn_of_far_cells(columns, self._trusted_ranges, lambda: self.coef_names_)
        codes = self._clusters.codes(values, factors)
        return NewRows(values, columns, errors, deviations, codes)

    def _fitted(self, rows: Table | NewRows, clusters: bool = True) -> Floats:
        """The posterior mean of the linear predictor, without the intercept.

        Rows of weight zero may hold anything, and must not warn if they overflow.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = rows.X @ self._slopes()
            if "_nonlinear" in self._draws:
                coef = self._draws["_nonlinear"].mean(axis=0)
                fitted += self._expansion.combine(rows.filled, coef)
            if clusters and rows.clusters is not None and rows.clusters.size:
                fitted += self._clusters.fitted(rows.clusters)
        return fitted

    def _check_part(self, part: str) -> None:
        parameters.one_of("mean", "spread").check("part", part)
        if part == "spread" and not hasattr(self, "spread_probabilities_"):
            raise ValueError(
                f"part='spread' is for a TwoPieceBVS; {type(self).__name__} has no "
                "predictor of the spread."
            )

    def _effect(self, feature: int, part: str) -> Effect:
        columns = self._encoder.columns_of(feature)
        draws = self._draws["coef"][:, columns].toarray() + self._background()[columns]
        curve, of_curve = self._nonlinear_term(feature, feature)
        coef = np.append(self._slopes()[columns], of_curve.mean(axis=0))
        return Effect(curve, coef, np.hstack([draws, of_curve]))

    def _nonlinear_term(self, first: int, second: int) -> tuple[Expansion, Floats]:
        """That of two features, or the curve of one, if any; and its draws."""
        terms = (self._expansion.features == [first, second]).all(axis=1)
        if not terms.any():
            return self._expansion.only(terms), np.empty(
                (len(self._draws["intercept"]), 0)
            )
        columns = np.flatnonzero(terms.repeat(self._expansion.widths))
        return self._expansion.only(terms), self._draws["_nonlinear"][
            :, columns
        ].toarray()

    def _pick(self, index: NDArray) -> dict[str, Any]:
        return {name: values[index] for name, values in self._draws.items()}

    def _reported(self, draws: dict[str, Any]) -> dict[str, Any]:
        """As users see them."""
        return {name: v for name, v in draws.items() if not name.startswith("_")}

    def _background(self) -> Floats:
        """A part of `coef_` that every draw shares, and that they do not hold."""
        return np.zeros(self.coef_.size)

    def _predictive_draws(self) -> dict[str, Any]:
        """With clusters, those whose intercepts were kept."""
        count = len(self._clusters.draws) or PREDICTIVE_DRAWS
        return self._pick(evenly_spaced(len(self._draws["intercept"]), count))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def finite_predictions(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise ValueError("The predictions overflow: X is too large for this fit.")
    return values
