"""Bayesian variable selection for one quantile."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from skbvs._base.estimator import Fit
from skbvs._base.parameters import NONE, PROBABILITY, QUANTILE, Allowed, array_of
from skbvs._base.regressor import PosteriorRegressor
from skbvs._base.selector import Selector
from skbvs._data.missed import warn_of_missed_effects
from skbvs._data.response import fitted_values, warn_of_constant, warn_of_ties
from skbvs._data.scaling import Standardized
from skbvs._data.statistics import weighted_mean
from skbvs._data.table import Table, prepare
from skbvs._data.warn import warn
from skbvs._inference import sandwich
from skbvs._inference.empirical import EmpiricalNoise, residual_knots
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats, Integers
from skbvs.quantile._calibration import MIN_SPREAD
from skbvs.quantile._regression import repeats_mislead, sample_posterior
from skbvs.quantile._sampling import QuantileSample
from skbvs.quantile._settings import ALLOWED, make_settings, prior_log_odds


class SpikeSlabQuantileRegressor(Selector, PosteriorRegressor):
    """Bayesian variable selection for a quantile of the response.

    The likelihood is ``exp(-loss_weight * pinball loss)``, so outliers in y do little
    harm. It is a regressor, and a feature selector for a ``Pipeline``.

    Parameters
    ----------
    quantile : float, default=0.5
        The quantile to select features for, and to predict.
    method : {"mcmc", "vb", "mean_field"}, default="mcmc"
        Markov chains; fast variational Bayes; or the slower variational method of Guha,
        Baladandayuthapani and Mallick (2020). The last two give probabilities near 0 or
        1, and intervals that are too narrow.
    loss_weight : {"auto", "calibrated", "learned"} or float, default="auto"
        The factor on the loss, for standardised data. ``"calibrated"`` gives the
        posterior the variance that the estimate has over repeated samples. ``"auto"``
        is that, except for ``"mean_field"``, where it is 1. ``"learned"`` gives it a
        gamma posterior.
    slab_variance : "auto" or float, default="auto"
        The variance of the normal prior on slopes that are not zero, for standardised
        data. ``"auto"`` is 1 for the variational methods. For ``"mcmc"`` it is a
        Cauchy prior on the scale of the errors, which suits effects of any size.
    prior_inclusion : float or array-like of shape (n_features,), default=None
        Independent prior probabilities of inclusion. None is the Beta-Binomial(1, 1)
        prior, under which every number of features is equally likely.
    threshold : float, default=0.5
        ``get_support`` and ``transform`` keep features more probable than this.
    keep : {"probable", "sets"}, default="probable"
        With ``"sets"``, they also keep the best member of each of the
        :meth:`credible_sets`.
    sandwich : "auto" or bool, default="auto"
        Whether to widen the intervals of slopes where the spread of the errors depends
        on X. It changes no probability, nor `coef_`. ``"auto"`` is True.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Text and categorical columns are always factors. Names, indices or a boolean
        mask add numeric columns that hold codes.
    weight_type : {"auto", "frequency", "importance"}, default="auto"
        How ``sample_weight`` is read. A frequency counts rows. Importance weights
        (survey, class or boosting weights) are scaled to their effective sample size,
        so only their ratios matter. ``"auto"`` reads whole numbers as frequencies, and
        anything else as importance weights.
    max_iter : int, default=None
        The most sweeps. None is 2,000 for the variational methods. For ``"mcmc"`` it
        is 50,000 for each of four chains, and also limits their computation.
    tol : float, default=None
        For ``"mcmc"``, the largest Monte Carlo standard error accepted in a
        probability (None is 0.015); on small data the chains run on, to settle the
        slopes. Otherwise the largest change in a sweep, in a probability or in
        standard deviations of a slope (None is 0.01).
    n_jobs : int, default=None
        The number of joblib workers for the chains. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same result in every fit.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    inclusion_probabilities_ : ndarray of shape (n_features,)
        The posterior probability that each feature has an effect.
    coef_ : ndarray of shape (n_coefs,)
        Posterior mean slopes, averaged over models.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    intercept_ : float
        The posterior mean intercept.
    loss_weight_ : float
        The loss weight that was used; with ``"learned"``, its posterior mean.
    n_iter_ : int
        The sweeps made, by each chain if there are chains.
    converged_ : bool
        Whether ``tol`` was reached.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    References
    ----------
    N. Guha, V. Baladandayuthapani and B. K. Mallick (2020). Quantile graphical models:
    a Bayesian approach. Journal of Machine Learning Research.

    Examples
    --------
    >>> from skbvs import SpikeSlabQuantileRegressor
    >>> from skbvs.datasets import make_twopiece_regression
    >>> X, y = make_twopiece_regression(400, 20, random_state=0)
    >>> model = SpikeSlabQuantileRegressor(quantile=0.25, random_state=0).fit(X, y)
    >>> model.get_support(indices=True)
    array([0, 1, 2])
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, Allowed]] = ALLOWED | {
        "quantile": QUANTILE,
        "prior_inclusion": NONE | PROBABILITY | array_of(PROBABILITY),
    }
    _former_defaults: ClassVar[dict[str, Any]] = {"sandwich": False}

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        method: str = "mcmc",
        loss_weight: str | float = "auto",
        slab_variance: str | float = "auto",
        prior_inclusion: ArrayLike | None = None,
        threshold: float = 0.5,
        keep: str = "probable",
        sandwich: bool | str = "auto",
        categorical_features: ArrayLike | str | None = "from_dtype",
        weight_type: str = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.quantile = quantile
        self.method = method
        self.loss_weight = loss_weight
        self.slab_variance = slab_variance
        self.prior_inclusion = prior_inclusion
        self.threshold = threshold
        self.keep = keep
        self.sandwich = sandwich
        self.categorical_features = categorical_features
        self.weight_type = weight_type
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "SpikeSlabQuantileRegressor":
        """Compute the posterior over models and coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features: numbers in any units, text or categories. Any may be missing.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row, read as ``weight_type`` says. 0 leaves a row out.

        Returns
        -------
        SpikeSlabQuantileRegressor
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def _sample(self, table: Table) -> Fit:
        data, shape = prepare(table, True, "robust"), (self.n_features_in_,)
        prior = np.broadcast_to(prior_log_odds(self.prior_inclusion, shape), shape)
        features = self._encoder.features[data.varying]
        widths = np.bincount(features, minlength=self.n_features_in_)
        prior = np.where(widths * data.y_scale, prior, -np.inf)
        log_odds = _shared_out(prior[features], widths[features])
        settings = make_settings(self._parameters(), len(data.X), for_graph=False)
        quantile = float(self.quantile)
        if misled := repeats_mislead(data, settings, log_odds, quantile):
            table = table._replace(weights=table.weights / data.weights.mean())
            data = prepare(table, True, "robust")
        generator = make_generator(self.random_state)
        sample = sample_posterior(
            data, settings, log_odds, quantile, generator, self.n_jobs, self.verbose
        )
        self._store(sample, data, generator)
        return Fit(data, partial(self._warn, table, data, misled), prior)

    def _scores(self, table: Table) -> Floats:
        """Those of Laplace errors, whose scale is the mean absolute error."""
        below = table.y < table.X @ self.coef_ + self.intercept_
        signs = (self.quantile - below) / np.sqrt(self.quantile * (1 - self.quantile))
        return signs / (self._draws["scale"].mean() or np.inf)

    def _noise(self, draws: dict[str, Any]) -> EmpiricalNoise:
        return EmpiricalNoise(self._residual_knots)

    def _store(
        self, sample: QuantileSample, data: Standardized, generator: np.random.Generator
    ) -> None:
        coef, intercept = sample.draws["coef"], sample.draws["intercept"]
        residual = data.y - coef.mean(axis=0) @ data.X - intercept.mean()
        spread = max(float(weighted_mean(np.abs(residual), data.weights)), MIN_SPREAD)
        self._residual_knots = residual_knots(residual / spread, data.weights)
        # The mean absolute error: more than the residuals show, and itself uncertain.
        freedom = max(data.n_samples - sample.inclusion.sum() - 1, 1)
        scale = spread * np.sqrt(data.n_samples / freedom) * freedom
        scale /= generator.gamma(freedom + 1, size=len(intercept))

        self._draws = data.in_user_units(coef, intercept, scale)
        self._store_probabilities(sample, data)
        self.coef_ = self._draws["coef"].mean(axis=0)
        self.intercept_ = float(self._draws["intercept"].mean())
        self.loss_weight_ = float(sample.draws["loss_weight"].mean())
        self.n_iter_ = sample.n_iter
        self.converged_ = sample.converged

    def _store_probabilities(self, sample: QuantileSample, data: Standardized) -> None:
        """A feature is in the model if any of its columns is."""

        def largest(probabilities: Floats) -> Floats:
            return np.maximum.reduceat(data.expand(probabilities), starts)

        starts, probabilities = self._encoder.starts, sample.inclusion
        several = np.diff(starts, append=data.n_columns) > 1
        shares = several * self._features_drawn().mean(axis=0)
        self.inclusion_probabilities_ = np.maximum(
            largest(probabilities), shares.clip(0, 1)
        )
        self._chain_probabilities = np.reshape(
            [*map(largest, sample.chain_probabilities)], (-1, len(starts))
        )

    def _widen(self, data: Standardized) -> Integers:
        def score(residual: Floats) -> Floats:
            return self.loss_weight_ * (float(self.quantile) - (residual < 0))

        scores = [(slice(None), score)]
        self._draws, _, too_narrow = sandwich.apply(
            self.sandwich, data, self._draws, scores
        )
        return too_narrow

    def _warn_of_repeats(self, data: Standardized) -> None:
        warn(
            f"The {len(data.y)} distinct rows are too few for {len(data.X)} columns: "
            "any y can be fitted exactly, and repeats or sample weights would pass for "
            f"proof of that fit. They were scaled to count as {len(data.y)} rows in "
            "all. Use fewer features, or set loss_weight to count them in full."
        )

    def _warn(self, table: Table, data: Standardized, misled: bool) -> None:
        X, y, weights = table[:3]
        if misled:
            self._warn_of_repeats(data)
        if not self._draws["scale"].any():
            warn_of_constant(self.intercept_)
            return
        location = fitted_values(X, self.coef_, self.intercept_)
        if not warn_of_ties(y, location, weights):
            names = self.coef_names_
            warn_of_missed_effects(X, y, location, weights, names, is_mean=False)
        if not self.converged_:
            warn(
                f"The fit did not reach tol in {self.n_iter_} sweeps. Raise max_iter "
                "above that number, raise tol, or use fewer correlated features.",
                ConvergenceWarning,
            )


def _shared_out(log_odds: Floats, widths: Integers) -> Floats:
    """For each of a feature's columns, so that any of them is in with those odds."""
    absent = special.log_expit(-log_odds) / widths
    return np.where(widths > 1, special.logit(-np.expm1(absent)), log_odds)
