"""Bayesian variable selection for counts."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted

from skbvs._common import parameters
from skbvs._common.base import finite_predictions
from skbvs._common.diagnostics import fitted_values
from skbvs._common.parallel import RandomState
from skbvs._common.validation import (
    Floats,
    as_numbers,
    require_rows,
    validate_features,
)
from skbvs._common.weights import validate_weighted_data
from skbvs.selection._problem import DEFAULT_TOL
from skbvs.selection.likelihoods.rowwise._outcomes import COUNT_FAMILIES, count_outcome
from skbvs.selection.outcomes._base import OutcomeSelector, bounded_exp
from skbvs.selection.outcomes._count_laws import (
    count_cdf,
    count_quantile,
    count_std,
    warn_of_dispersion,
)

_MAX_COUNT = 1e15  # Not far above this, a float cannot count.


class CountBVS(RegressorMixin, OutcomeSelector):
    """Bayesian variable selection for counts, which may be overdispersed.

    A regression with a log link that averages over sets of features, and over Poisson
    and negative binomial counts. It is a regressor, and a feature selector.

    Parameters
    ----------
    errors : {"auto", "poisson", "negative_binomial"}, default="auto"
        ``"auto"`` gives the two equal prior probabilities.
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero.
    prior_scale : float or "auto", default=None
        As in :class:`TwoPieceBVS`: larger values expect larger effects. None learns it
        for ``prior="auto"``. In place of the errors' variance stands the
        dispersion plus 1 over the mean of y.
    prior_inclusion : float or array-like of shape (n_features,), default=None
        Independent prior probabilities of inclusion. None learns one for all.
    max_features : int, default=None
        The most columns in a model. None is half the number of rows.
    always_include : list of int or str, default=None
        Columns that are adjusted for, and not tested, by index or by name.
    feature_groups : array-like of shape (n_features,), default=None
        A label for each column. Columns that share one enter and leave together.
    feature_parents : dict, default=None
        For a column, a list of those that it needs, by index or by name. No model then
        has an interaction without its main effects.
    fit_intercept : bool, default=True
        If False there is none, and a constant column is a feature.
    threshold : float, default=0.5
        ``get_support`` and ``transform`` keep features more probable than this.
    keep : {"probable", "sets"}, default="probable"
        With ``"sets"``, they also keep the best member of each of the
        :meth:`credible_sets`.
    n_chains : int, default=4
        The number of Markov chains.
    max_iter : int, default=None
        The most sweeps that each chain makes. None bounds the work instead.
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
        The posterior probability that each slope is not zero.
    inclusion_std_errors_ : ndarray of shape (n_features,)
        Their Monte Carlo standard errors.
    error_probabilities_ : dict
        The posterior probability of each of the two families.
    coef_ : ndarray of shape (n_features,)
        Posterior mean slopes of the log mean, averaged over models.
    intercept_ : float
        The posterior mean intercept, at an exposure of 1.
    dispersion_ : float
        The posterior mean of d, where a count of mean m has the variance m + d m^2.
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
    >>> model.error_probabilities_
    {'poisson': 0.0, 'negative_binomial': 1.0}
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, parameters.Allowed]] = OutcomeSelector._allowed | {
        "errors": parameters.one_of("auto", *COUNT_FAMILIES)
    }

    def __init__(
        self,
        *,
        errors: str = "auto",
        prior: str = "auto",
        prior_scale: float | str | None = None,
        prior_inclusion: ArrayLike | None = None,
        max_features: int | None = None,
        always_include: ArrayLike | None = None,
        feature_groups: ArrayLike | None = None,
        feature_parents: Mapping[Any, Any] | None = None,
        fit_intercept: bool = True,
        threshold: float = 0.5,
        keep: str = "probable",
        n_chains: int = 4,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.errors = errors
        self.prior = prior
        self.prior_scale = prior_scale
        self.prior_inclusion = prior_inclusion
        self.max_features = max_features
        self.always_include = always_include
        self.feature_groups = feature_groups
        self.feature_parents = feature_parents
        self.fit_intercept = fit_intercept
        self.threshold = threshold
        self.keep = keep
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
            The features, in any units.
        y : array-like of shape (n_samples,)
            Counts, or any numbers from 0 up.
        sample_weight : array-like of shape (n_samples,), default=None
            How many rows each row counts as: 3 is three such rows, and 0 none.
        exposure : array-like of shape (n_samples,), default=None
            The time, area or number at risk to which each mean is proportional.

        Returns
        -------
        CountBVS
            The fitted estimator.
        """
        with self._fitting():
            X, y, weights = validate_weighted_data(self, X, y, sample_weight)
            _check_counts(y, weights)
            exposure = _validate_exposure(exposure, weights)
            names = COUNT_FAMILIES if self.errors == "auto" else (self.errors,)
            outcome = partial(count_outcome, names=names)
            found = self._sample(X, [y, exposure], weights, outcome)
            dispersion = found.posterior.draws["parameters"][:, 0] ** 2
            self._draws |= {"dispersion": dispersion, "family": found.families}
            self.intercept_ = float(self._draws["intercept"].mean())
            self.dispersion_ = float(dispersion.mean())
            self.error_probabilities_ = (
                dict.fromkeys(COUNT_FAMILIES, 0.0) | found.shares
            )
        rows = weights > 0
        log_means = fitted_values(X, self.coef_, self.intercept_)[rows]
        warn_of_dispersion(
            y[rows],
            bounded_exp(log_means + np.log(exposure[rows])),
            weights[rows],
            n_slopes=self.inclusion_probabilities_.sum(),
            only_poisson=self.errors == "poisson",
        )
        self._warn(X, weights, found)
        return self

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        exposure: ArrayLike | None = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Predict the mean count, averaged over the posterior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the standard deviations too.
        exposure : array-like of shape (n_samples,), default=None
            As in :meth:`fit`. None is 1, which gives rates.

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            The means.
        std : ndarray of shape (n_samples,)
            The standard deviation of a new count. Only with ``return_std=True``.
        """
        means, stds = [], []
        for _, block, dispersion in self._means(X, exposure):
            means.append(block.mean(axis=1))
            if return_std:
                stds.append(count_std(block, dispersion))
        if return_std:
            return np.concatenate(means), finite_predictions(np.concatenate(stds))
        return np.concatenate(means)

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
            As in :meth:`fit`. None is 1, which gives rates.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The least whole numbers that a count stays within with those probabilities.
        """
        parameters.FRACTIONS.check("quantiles", quantiles)
        levels = np.atleast_1d(quantiles)
        return np.vstack(
            [
                np.reshape(
                    [count_quantile(means, dispersion, level) for level in levels],
                    (len(levels), len(means)),
                ).T
                for _, means, dispersion in self._means(X, exposure)
            ]
        )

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
        sample_weight : array-like of shape (n_samples,), default=None
            How many rows each row counts as: 3 is three such rows, and 0 none.
        exposure : array-like of shape (n_samples,), default=None
            As in :meth:`fit`. The baseline is then one rate for all rows.

        Returns
        -------
        float
            1 for a perfect fit, and about 0 for the mean of y.
        """
        means = np.asarray(self.predict(X, exposure=exposure))
        if exposure is None:
            return float(
                d2_tweedie_score(y, means, sample_weight=sample_weight, power=1)
            )
        counts = column_or_1d(y, dtype=float)
        check_consistent_length(counts, means, sample_weight)
        sizes = _validate_exposure(exposure, np.ones(len(means)))
        weights = sizes * (1 if sample_weight is None else np.asarray(sample_weight))
        return float(
            d2_tweedie_score(
                counts / sizes, means / sizes, sample_weight=weights, power=1
            )
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _cdf_bounds(
        self, X: ArrayLike, y: ArrayLike, exposure: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        counts = np.floor(column_or_1d(as_numbers(y, "y")))
        check_consistent_length(X, counts)
        require_rows(
            ~(np.isfinite(counts) & (counts >= 0)),
            "y is negative or not finite",
            "Drop them.",
        )
        bounds = np.zeros((2, len(counts)))
        for rows, means, dispersion in self._means(X, exposure):
            for bound, values in zip(bounds, (counts - 1, counts), strict=True):
                bound[rows] = count_cdf(values[rows].clip(0), means, dispersion)
        return np.where(counts, bounds[0], 0), bounds[1]

    def _means(
        self, X: ArrayLike, exposure: ArrayLike | None
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Blocks of rows with a column for each draw, and those draws' dispersions."""
        check_is_fitted(self)
        features, draws = validate_features(self, X), self._predictive_draws()
        offsets = np.log(_validate_exposure(exposure, np.ones(len(features))))
        for rows, log_rates in self._locations(features, draws):
            means = bounded_exp(log_rates + offsets[rows, None])
            yield rows, means, draws["dispersion"]


def _check_counts(y: Floats, weights: Floats) -> None:
    counted = weights > 0
    require_rows(counted & (y < 0), "y is negative", "Counts must be 0 or more.")
    require_rows(
        counted & (y > _MAX_COUNT),
        f"y is above {_MAX_COUNT:g}",
        "Use TwoPieceBVS on its logarithm.",
    )
    if not np.average(y, weights=weights) > 1 / _MAX_COUNT:
        raise ValueError("y is 0 in every row, so there is no rate to estimate.")


def _validate_exposure(exposure: ArrayLike | None, weights: Floats) -> Floats:
    values = as_numbers(1.0 if exposure is None else exposure, "exposure")
    if values.shape not in ((), weights.shape):
        raise ValueError(
            f"exposure must be one number, or have shape {weights.shape} with one for "
            f"each row of X; got shape {values.shape}."
        )
    values = np.where(weights > 0, values, 1)
    require_rows(
        ~((values >= 1e-100) & (values <= 1e100)),
        "exposure is not a positive number from 1e-100 to 1e100",
        "Drop those rows.",
    )
    return values
