"""Bayesian variable selection for counts."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from skbvs._base import parameters
from skbvs._base.estimator import Fit, NewRows, finite_predictions
from skbvs._base.locations import drawn_locations
from skbvs._base.regressor import wants_quantiles
from skbvs._data.names import feature_names
from skbvs._data.scaling import Standardized
from skbvs._data.statistics import order_statistics
from skbvs._data.table import Table
from skbvs._data.validation import require_rows
from skbvs._data.warn import warn
from skbvs._data.weights import are_fractional, scoring_weights
from skbvs._inference.influence import Influence
from skbvs._mcmc.streams import RandomState
from skbvs._typing import Floats
from skbvs.selection.estimators._count_input import (
    check_counts,
    new_counts,
    validate_exposure,
    with_exposure,
)
from skbvs.selection.estimators._count_predictions import (
    CountNoise,
    capped,
    deviance_explained,
    doubtful_range,
    rate_ceiling,
)
from skbvs.selection.estimators._count_quantiles import CountQuantiles
from skbvs.selection.estimators._count_warnings import (
    Counts,
    are_weighted_rates,
    gross_outliers,
    warn_of_counts,
    warn_of_extrapolation,
    warn_of_left_out,
    warn_of_overshoot,
    warn_of_rates,
)
from skbvs.selection.estimators._outcomes import (
    MakeOutcome,
    OutcomeSelector,
    bounded_exp,
)
from skbvs.selection.likelihoods._families import allowed_errors
from skbvs.selection.likelihoods.rowwise._counts import COUNT_FAMILIES, count_outcome
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import DEFAULT_TOL

_MAX_FILL_ERROR = 1.5  # Beyond it, a thousand draws would miss much of the mean.
_N_MEANS = 64  # that stand for those of the rows


class CountBVS(RegressorMixin, OutcomeSelector):
    """Bayesian variable selection for counts, which may be overdispersed.

    A regression with a log link that averages over sets of features, and over four
    families of counts. It is a regressor, and a feature selector.

    Parameters
    ----------
    errors : str or list of str, default="auto"
        ``"poisson"``; ``"negative_binomial"``; ``"zero_inflated"``, which adds zeros to
        that; or ``"heavy_tailed"``, the beta negative binomial. A list averages over
        its families, and ``"auto"`` over all four. That leaves out extra zeros
        if y has no zero, and the last two if y is not whole numbers.
    exposure_feature : int or str, default=None
        The column of X, by index or by name, that holds each row's exposure. It is then
        no candidate, and reaches every fold and scorer with no metadata routing.
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero.
    prior_scale : float or "auto", default=None
        The scale g. The prior variance of a slope is g times the sum of the dispersion
        and ``1 / mean(y)``. Larger values expect larger effects. ``"auto"`` learns g.
        None learns it too, unless `prior` is named, which has its own default. A number
        fixes g, and does not change the prior's form.
    prior_inclusion : float or array-like of shape (n_features,), default=None
        Independent prior probabilities of inclusion. None learns one for all.
    max_features : int, default=None
        The most features in a model. None is half the number of rows.
    always_include : list of int or str, default=None
        Columns that are adjusted for, and not tested, by index or by name.
    feature_groups : array-like of shape (n_features,), default=None
        A label for each column. Columns that share one enter and leave together. By
        default their slopes then have one prior variance, as a factor's levels do.
    feature_parents : dict, default=None
        For a column, a list of those that it needs, by index or by name. No model then
        has an interaction without its main effects.
    curves : bool or array-like of int or str, default=False
        Whether each numeric feature may be curved, or a list of those that may.
        ``coef_`` is then the linear part, and ``effects`` has the whole.
    interactions : bool or list of pairs, default=False
        Whether to search the pairs among the strongest features, or a list of the pairs
        to try, by index or by name. An interaction needs both its features.
    clusters : int, str or list of them, default=None
        The features that hold labels of clusters, such as sites or patients, by index
        or by name. Each cluster has a random intercept, which is in every model.
    treatment : int or str, default=None
        A feature whose effect is wanted, by index or by name. It is in every model, and
        so are the features that probably predict it, since they may confound it.
    fit_intercept : bool, default=True
        If False there is none, and a constant column is a feature.
    threshold : float, default=0.5
        ``get_support`` and ``transform`` keep features more probable than this.
    keep : {"probable", "sets"}, default="probable"
        With ``"sets"``, they also keep the best member of each of the
        :meth:`credible_sets`.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Text and categorical columns are always factors. Names, indices or a boolean
        mask add numeric columns that hold codes.
    weight_type : {"auto", "frequency", "importance"}, default="auto"
        How ``sample_weight`` is read. A frequency counts rows. Importance weights
        (survey, class or boosting weights) are scaled to their effective sample size,
        so only their ratios matter. ``"auto"`` reads whole numbers as frequencies, and
        anything else as importance weights.
    n_chains : int, default=4
        The number of Markov chains.
    max_iter : int, default=None
        The most sweeps that each chain makes. None limits the computation instead.
    tol : float, default=0.03
        The largest Monte Carlo standard error accepted in any probability.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same result in every fit.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    inclusion_probabilities_ : ndarray of shape (n_features,)
        The posterior probability that each feature has an effect.
    inclusion_std_errors_ : ndarray of shape (n_features,)
        Their Monte Carlo standard errors.
    curve_probabilities_ : ndarray of shape (n_features,)
        The probability that each feature's effect is curved. It is 0 without `curves`.
    error_probabilities_ : dict
        The posterior probability of each of the four families. They overlap, so their
        Monte Carlo errors may be four times `tol`.
    cluster_scale_ : ndarray of shape (n_cluster_features,)
        For each of `clusters`, the posterior median of the standard deviation between
        its clusters, in the units of the linear predictor.
    coef_ : ndarray of shape (n_coefs,)
        Posterior mean slopes of the log mean, averaged over models.
    background_coef_ : ndarray of the shape of `coef_`
        The part of `coef_` from a background of tiny effects. It is zero with ten or
        more rows for each feature. Inclusion probabilities concern the other part.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    intercept_ : float
        The posterior mean intercept of the log mean, at an exposure of 1. That mean
        includes any extra zeros.
    dispersion_ : float
        The posterior mean of d, where a negative binomial count of mean m has the
        variance m + d m^2. Extra zeros and a heavy tail add to that.
    zero_probability_ : float
        The posterior mean probability of an extra zero, averaged over the rows.
    prior_scale_ : float
        The prior scale that was used; if it was learned, its posterior median.
    n_iter_ : int
        The sweeps made by each chain.
    converged_ : bool
        Whether ``tol`` was reached.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skbvs import CountBVS
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> y = rng.poisson(np.exp(1 + X[:, 0] / 2) * rng.exponential(size=300))
    >>> model = CountBVS(random_state=0).fit(X, y)
    >>> model.get_support(indices=True)
    array([0])
    >>> model.error_probabilities_["poisson"]
    0.0
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, parameters.Allowed]] = OutcomeSelector._allowed | {
        "errors": allowed_errors(COUNT_FAMILIES),
        "exposure_feature": parameters.NONE | parameters.COLUMN,
    }

    def __init__(
        self,
        *,
        errors: str | Sequence[str] = "auto",
        exposure_feature: int | str | None = None,
        prior: str = "auto",
        prior_scale: float | str | None = None,
        prior_inclusion: ArrayLike | None = None,
        max_features: int | None = None,
        always_include: ArrayLike | None = None,
        feature_groups: ArrayLike | None = None,
        feature_parents: Mapping[Any, Any] | None = None,
        curves: bool | ArrayLike = False,
        interactions: bool | ArrayLike = False,
        clusters: int | str | Sequence[int | str] | None = None,
        treatment: int | str | None = None,
        fit_intercept: bool = True,
        threshold: float = 0.5,
        keep: str = "probable",
        categorical_features: ArrayLike | str | None = "from_dtype",
        weight_type: str = "auto",
        n_chains: int = 4,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.errors = errors
        self.exposure_feature = exposure_feature
        self.prior = prior
        self.prior_scale = prior_scale
        self.prior_inclusion = prior_inclusion
        self.max_features = max_features
        self.always_include = always_include
        self.feature_groups = feature_groups
        self.feature_parents = feature_parents
        self.curves = curves
        self.interactions = interactions
        self.clusters = clusters
        self.treatment = treatment
        self.fit_intercept = fit_intercept
        self.threshold = threshold
        self.keep = keep
        self.categorical_features = categorical_features
        self.weight_type = weight_type
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
    ) -> "CountBVS":
        """Compute the posterior over models, families and parameters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features: numbers in any units, text or categories. Any may be missing.
        y : array-like of shape (n_samples,)
            Counts. Other numbers from 0 up are fitted, with a warning.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row, read as ``weight_type`` says. 0 leaves a row out.
        exposure : array-like of shape (n_samples,), default=None
            The time, area or number at risk to which each mean is proportional. It may
            be 0 where the count is.

        Returns
        -------
        CountBVS
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, exposure)

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        quantiles: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Predict the mean count, averaged over the posterior.

        Under a log link a few draws could rule that average. So a slope that may be
        zero is not extrapolated beyond the training range of its column, and no draw's
        mean counts for more than ten times their median. If the fit overshoots the
        largest rate in the training data, no prediction exceeds that rate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the standard deviations too.
        quantiles : float or array-like of shape (n_quantiles,), default=None
            Return :meth:`predict_quantiles` instead, which a ``Pipeline`` lacks.
        exposure : array-like of shape (n_samples,), default=None
            As in :meth:`fit`; 1 gives rates. None is any ``exposure_feature``, or 1.

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            The means.
        std : ndarray of shape (n_samples,)
            The standard deviation of a new count. Only with ``return_std=True``.
        """
        if wants_quantiles(quantiles, return_std):
            return self.predict_quantiles(X, quantiles, exposure=exposure)
        (new, sizes), blocks, stds = self._new_exposed_rows(X, exposure), [], []
        for block, noise in self._stable_means(new, sizes):
            blocks.append(block.mean(axis=1))
            if return_std:
                stds.append(noise.std(block))
        means = np.concatenate(blocks)
        warn_of_extrapolation(means, sizes, self._largest_rate)
        if return_std:
            return means, finite_predictions(np.concatenate(stds))
        return means

    def predict_quantiles(
        self, X: ArrayLike, quantiles: ArrayLike, *, exposure: ArrayLike | None = None
    ) -> Floats:
        """Predict quantiles of a new count, allowing for the parameters' uncertainty.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        quantiles : float or array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1, in any order.
        exposure : array-like of shape (n_samples,), default=None
            As in :meth:`fit`; 1 gives rates. None is any ``exposure_feature``, or 1.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The least whole numbers that a count stays within with those probabilities.
        """
        parameters.FRACTIONS.check("quantiles", quantiles)
        new, sizes = self._new_exposed_rows(X, exposure)
        draws = self._predictive_draws()
        find = CountQuantiles(CountNoise.of(draws), quantiles)
        found = [find(logs) for _, logs in self._log_means(new, sizes, draws)]
        return np.vstack(found) * (sizes[:, None] > 0)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Measure the share of Poisson deviance explained, as ``PoissonRegressor``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to score.
        y : array-like of shape (n_samples,)
            Their counts.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row. Only their ratios matter.
        exposure : array-like of shape (n_samples,), default=None
            As in :meth:`fit`. The baseline is then one rate for all rows.

        Returns
        -------
        float
            1 for a perfect fit, and about 0 for the mean of y. If y has no deviance to
            explain, as when it is all zeros, any fit that is not perfect scores 0.
        """
        new, sizes = self._new_exposed_rows(X, exposure)
        blocks = self._stable_means(new, sizes)
        means = np.concatenate([block.mean(axis=1) for block, _ in blocks])
        weights = scoring_weights(sample_weight, len(means))
        counts = new_counts(y, weights)
        weights *= with_exposure(counts, sizes, weights)
        return deviance_explained(counts, means, sizes, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _cdf_bounds(
        self, X: ArrayLike, y: ArrayLike, exposure: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        new, sizes = self._new_exposed_rows(X, exposure)
        counts = np.floor(new_counts(y, np.ones(len(sizes))))
        bounds = np.zeros((2, len(counts)))
        for rows, means, noise in self._means(new, sizes):
            for bound, values in zip(bounds, (counts - 1, counts), strict=True):
                bound[rows] = noise.cdf(values[rows].clip(0), means)
        return np.where(counts, bounds[0], 0), bounds[1]

    def _read(
        self,
        X: ArrayLike,
        y: Any,
        sample_weight: ArrayLike | None,
        exposure: ArrayLike | None = None,
    ) -> Table:
        """The table's other part is the exposure."""
        features, y, weights = super()._read(X, y, sample_weight)[:3]
        self._exposure_column = column = self._find_exposure_column(exposure)
        sizes = self._exposure(features, exposure, weights)
        self._needs_exposure = exposure is not None and (sizes != 1).any().item()
        weights *= with_exposure(y, sizes, weights)
        check_counts(y, weights)
        if column is not None:  # A column of zeros is no feature.
            features = np.where(
                np.arange(features.shape[1]) == column, 0, features[:, :]
            )
        return Table(features, y, weights, (sizes,))

    def _families(self, table: Table) -> MakeOutcome:
        names = tuple(name for name in COUNT_FAMILIES if name in np.ravel(self.errors))
        y = table.y[table.weights > 0]
        auto = tuple(n for n in COUNT_FAMILIES if n != "zero_inflated" or not y.all())
        # Between whole numbers they are no distributions, and only two are near one.
        auto = auto[:2] if are_fractional(y) else auto
        return partial(count_outcome, names=names or auto)

    def _sample_weighted(self, table: Table) -> tuple[Fit, Influence]:
        """Fit again without any counts that even a heavy tail cannot explain.

        They would make every row's tail heavy, which hides the weaker effects.
        """
        fit, influence = super()._sample_weighted(table)
        named = "auto" not in np.ravel(self.errors)
        if named or self.error_probabilities_["heavy_tailed"] < 0.5:
            return fit, influence
        counts = self._counts(table)
        if not len(rows := counts.rows[gross_outliers(counts)]):
            return fit, influence
        weights = table.weights.copy()
        weights[rows] = 0
        fit, influence = super()._sample_weighted(table._replace(weights=weights))

        def warn_of_fit() -> None:
            warn_of_left_out(rows, table.y[rows])
            fit.warn()

        return fit._replace(warn=warn_of_fit), influence

    def _store(
        self, posterior: Posterior, data: Standardized, shares: dict[str, float]
    ) -> None:
        super()._store(posterior, data, shares)
        scale, zero, excess, boost = posterior.draws["parameters"].T.copy()
        self._draws |= {"dispersion": scale**2, "family": posterior.family_of_draws}
        if "zero_inflated" in shares:
            self._draws |= {"zero_probability": zero, "zero_boost": boost}
        if "heavy_tailed" in shares:
            self._draws["excess_variance"] = excess
        self.intercept_ = float(self._draws["intercept"].mean())
        self.dispersion_ = float(np.mean(scale**2))
        self.error_probabilities_ = dict.fromkeys(COUNT_FAMILIES, 0.0) | shares

    def _store_rows(self, table: Table, fit: Fit, influence: Influence) -> None:
        super()._store_rows(table, fit, influence)
        counted = table.weights > 0
        self._doubtful_range = doubtful_range(table.X[counted], self._probabilities())
        means, weights = self._fitted_means(table)[counted], table.weights[counted]
        y, exposure = table.y[counted], table.others[0][counted]
        self._largest_rate = float(np.max(y / exposure))
        self._ceiling = rate_ceiling(self._largest_rate, y, means, exposure, weights)
        ranks = (np.arange(_N_MEANS) + 0.5) / _N_MEANS * weights.sum() - 0.5
        means = order_statistics(means, weights, ranks)[:, None]
        odds = CountNoise.of(self._draws).zero_odds(means)
        self.zero_probability_ = float(np.mean(odds / (1 + odds)))

    def _scores(self, table: Table) -> Floats:
        return self._typical_noise().scores(table.y, self._fitted_means(table))

    def _typical_noise(self) -> CountNoise:
        """The medians of the most probable family."""
        values = np.array(CountNoise.of(self._draws))
        forms = 2 ** np.arange(len(values)) @ (values > 0)
        own = forms == np.bincount(forms).argmax()
        return CountNoise(*np.median(values[:, own], axis=1, keepdims=True))

    def _fitted_means(self, table: Table) -> Floats:
        log_rates = self._fitted(table) + self.intercept_
        return table.others[0] * bounded_exp(log_rates)

    def _warn_of_weights(self, table: Table, advice: str = "") -> None:
        if are_weighted_rates(table.y, table.weights):
            warn_of_rates()
        else:
            advice = " If y is a rate, pass the counts, with these as their exposure."
            super()._warn_of_weights(table, advice)

    def _warn(self, table: Table, posterior: Posterior) -> None:
        if not are_weighted_rates(table.y, table.weights):
            n_slopes = self._probabilities().sum() + posterior.n_effects
            only_poisson = posterior.families == ("poisson",)
            tested = ~self._forced_columns()[self._probabilities() > 0.5]
            warn_of_counts(self._counts(table), tested, n_slopes, only_poisson)
        rates = bounded_exp(self._fitted(table)[table.weights > 0] + self.intercept_)
        warn_of_overshoot(rates.max(), self._ceiling)
        super()._warn(table, posterior)

    def _counts(self, table: Table) -> Counts:
        rows, selected = np.flatnonzero(table.weights), self._probabilities() > 0.5
        random = table.X[rows] @ self._background()
        if table.clusters is not None:
            random += self._clusters.fitted(table.clusters[rows])
        return Counts(
            rows,
            table.X[np.ix_(rows, selected)],
            table.y[rows],
            table.others[0][rows] * bounded_exp(random - random.mean()),
            table.weights[rows],
            self._fitted_means(table)[rows],
            self._typical_noise(),
        )

    def _find_exposure_column(self, exposure: ArrayLike | None) -> int | None:
        if self.exposure_feature is None:
            return None
        if exposure is not None:
            raise ValueError("Give fit an exposure, or set exposure_feature; not both.")
        given, names = self.exposure_feature, feature_names(self).tolist()
        column = names.index(given) if given in names else given
        parameters.integer(
            f"a column name of X, or an index below {len(names)}",
            lambda index: index < len(names),
        ).check("exposure_feature", column)
        for name in ("always_include", "clusters", "treatment"):
            value = getattr(self, name)
            listed = [value] if value is None or np.isscalar(value) else value
            if column in listed or names[column] in listed:
                raise ValueError(
                    "exposure_feature is an offset, with no slope, so it cannot be in "
                    f"{name}. For a slope too, add its logarithm as another column."
                )
        return int(column)

    def _exposure(
        self, X: Floats, exposure: ArrayLike | None, weights: Floats
    ) -> Floats:
        if exposure is None and self._exposure_column is not None:
            exposure = X[:, self._exposure_column]
            require_rows(
                (weights > 0) & (exposure < 0),
                "The column exposure_feature is negative",
                "In a Pipeline, leave it unscaled: no column needs a scaler.",
            )
        return validate_exposure(exposure, weights)

    def _new_exposed_rows(
        self, X: ArrayLike, exposure: ArrayLike | None
    ) -> tuple[NewRows, Floats]:
        new = self._new_rows(X)
        if exposure is None and self._needs_exposure:
            warn(
                "This model was fitted with an exposure, and is now given none. It is "
                "taken as 1, so predictions are rates, and scores against counts are "
                "wrong. Pass exposure (exposure=1 for rates). For cross-validation or "
                "a search, make it a column of X and name that in exposure_feature."
            )
        return new, self._exposure(new.values, exposure, np.ones(len(new.X)))

    def _stable_means(
        self, new: NewRows, sizes: Floats
    ) -> Iterator[tuple[Floats, CountNoise]]:
        new = new._replace(X=new.X.clip(*self._doubtful_range))
        for _, means, noise in self._means(new, sizes):
            yield capped(means), noise

    def _means(
        self, new: NewRows, sizes: Floats
    ) -> Iterator[tuple[slice, Floats, CountNoise]]:
        """Blocks of rows with a column for each draw, and those draws' parameters."""
        draws = self._predictive_draws()
        for rows, logs in self._log_means(new, sizes, draws):
            means = bounded_exp(logs) * (sizes[rows, None] > 0)
            yield rows, means, CountNoise.of(draws)

    def _log_means(
        self, new: NewRows, sizes: Floats, draws: dict[str, Any]
    ) -> Iterator[tuple[slice, Floats]]:
        """An exposure of 0 is taken as 1."""
        # The errors of filling widen a count's distribution, and leave its mean.
        new = new._replace(fill_errors=new.fill_errors.clip(max=_MAX_FILL_ERROR))
        log_sizes = np.log(np.where(sizes, sizes, 1))
        offsets = log_sizes - new.fill_errors**2 / 2
        for rows, logs in drawn_locations(self, new, draws):
            logs += offsets[rows, None]
            if self._ceiling < np.inf:
                logs = np.minimum(logs, np.log(self._ceiling) + log_sizes[rows, None])
            yield rows, logs
