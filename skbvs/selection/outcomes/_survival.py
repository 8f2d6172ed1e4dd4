"""Bayesian variable selection for times to an event, some of them censored."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from skbvs._common import parameters
from skbvs._common.parallel import RandomState
from skbvs._common.predictive import mixture_quantiles
from skbvs._common.validation import Floats, validate_features
from skbvs._common.weights import min_rows, validate_weights
from skbvs.selection._problem import DEFAULT_TOL
from skbvs.selection.likelihoods._families import ERRORS, PAPER_FAMILIES, family_names
from skbvs.selection.likelihoods._noise import TwoPieceNoise
from skbvs.selection.likelihoods.rowwise._outcomes import censored_outcome
from skbvs.selection.outcomes._base import Found, OutcomeSelector, bounded_exp
from skbvs.selection.outcomes._times import (
    concordance,
    tied_share,
    validate_times,
    warn_of_tied_times,
)

_TIME = parameters.number("a number from 0 up", lambda time: time >= 0)


class SurvivalBVS(OutcomeSelector):
    """Bayesian variable selection for times to an event, with right censoring.

    The logarithm of the time is linear in the features (an accelerated failure time
    model), with the errors of :class:`TwoPieceBVS`. It averages over sets of features
    and over those families, and is a feature selector for a ``Pipeline``.

    Parameters
    ----------
    errors : str or list of str, default="auto"
        As in :class:`TwoPieceBVS`. ``"auto"`` is normal and Laplace errors, each with
        and without a skew; or only normal ones where many events are tied. Student
        errors take many times as long.
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero.
    prior_scale : float or "auto", default=None
        As in :class:`TwoPieceBVS`: larger values expect larger effects. None learns it
        for ``prior="auto"``. The errors are those of the log time.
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
        The posterior probability of each of those four families, and of any other that
        was fitted.
    coef_ : ndarray of shape (n_features,)
        Posterior mean slopes of the log time, averaged over models. A positive one
        means a longer time, where Cox's model would have a negative one.
    intercept_ : float
        The posterior mean intercept of the median log time.
    scale_ : float
        The posterior mean scale of the errors.
    skew_ : float
        Their posterior mean skew. Negative means a long upper tail.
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

    References
    ----------
    D. Rossell and F. J. Rubio (2023). Additive Bayesian variable selection under
    censoring and misspecification. Statistical Science.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skbvs import SurvivalBVS
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> time = np.exp(X[:, 0] - X[:, 1] + rng.normal(size=300))
    >>> y = pd.DataFrame({"time": np.minimum(time, 2), "event": time < 2})
    >>> SurvivalBVS(random_state=0).fit(X, y).get_support(indices=True)
    array([0, 1])
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, parameters.Allowed]] = OutcomeSelector._allowed | {
        "errors": ERRORS
    }

    def __init__(
        self,
        *,
        errors: str | Sequence[str] = "auto",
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
        self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None = None
    ) -> "SurvivalBVS":
        """Compute the posterior over models, error families and parameters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features, in any units.
        y : structured array or DataFrame of length n_samples
            Each row's ``time``, and whether it is that of an ``event`` and not a
            censored one. The fields of scikit-survival's arrays may have any names.
        sample_weight : array-like of shape (n_samples,), default=None
            How many rows each row counts as: 3 is three such rows, and 0 none.

        Returns
        -------
        SurvivalBVS
            The fitted estimator.
        """
        with self._fitting():
            X = validate_features(
                self, X, reset=True, ensure_min_samples=min_rows(sample_weight)
            )
            weights = validate_weights(sample_weight, len(X))
            time, event = validate_times(y, weights)
            if not event.any():
                raise ValueError(
                    f"y has no events: rows 0 to {len(X) - 1} are all censored, or "
                    "have no weight. Check that an event is coded as 1 or True."
                )
            tied = tied_share(time, weights * event)
            names = family_names(self.errors, ("normal",) if tied else PAPER_FAMILIES)
            outcome = partial(censored_outcome, names=names)
            found = self._sample(X, [1.0 - event, np.log(time)], weights, outcome)
            self._store_errors(found)
        warn_of_tied_times(tied, only_normal=names == ("normal",))
        self._warn(X, weights, found)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Predict the median time, so that a larger value means a lower risk.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
            The times at which :meth:`predict_survival` is a half.
        """
        return self.predict_quantiles(X, 0.5)[:, 0]

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Floats:
        """Predict quantiles of the time, allowing for the parameters' uncertainty.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        quantiles : float or array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1, in any order.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The times by which those shares have had the event.
        """
        parameters.FRACTIONS.check("quantiles", quantiles)
        found = [
            mixture_quantiles(locations, scale, noise, quantiles)
            for _, locations, scale, noise in self._mixtures(X)
        ]
        return bounded_exp(np.vstack(found))

    def predict_survival(self, X: ArrayLike, times: ArrayLike) -> Floats:
        """Predict the probability that the event comes after each time.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        times : float or array-like of shape (n_times,)
            From 0 up, in the units of y.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            The probabilities, averaged over the posterior.
        """
        (_TIME | parameters.array_of(_TIME)).check("times", times)
        with np.errstate(divide="ignore"):
            logs = np.log(np.array(times, dtype=float, ndmin=1))
        found = []
        for _, locations, scale, noise in self._mixtures(X):
            found.append(np.empty((len(locations), len(logs))))
            for column, log in zip(found[-1].T, logs, strict=True):
                column[:] = 1 - noise.cdf((log - locations) / scale).mean(axis=1)
        return np.vstack(found)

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
            censored one. The fields of scikit-survival's arrays may have any names.
        sample_weight : array-like of shape (n_samples,), default=None
            How many rows each row counts as: 3 is three such rows, and 0 none.

        Returns
        -------
        float
            The share of the pairs whose order is known that it puts in that order.
            Guessing gives a half.
        """
        predicted = self.predict(X)
        weights = validate_weights(sample_weight, len(predicted))
        return concordance(*validate_times(y, weights), predicted, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _store_errors(self, found: Found) -> None:
        scale, asymmetry, df = found.posterior.draws["parameters"].T
        skew = np.tanh(asymmetry)
        self._draws |= {"scale": scale, "skew": skew, "family": found.families}
        if not set(found.shares) <= set(PAPER_FAMILIES):
            self._draws["df"] = df
        medians = scale * TwoPieceNoise(found.families, skew, df).ppf(0.5)
        self.intercept_ = float(np.mean(self._draws["intercept"] + medians))
        self.scale_, self.skew_ = float(scale.mean()), float(skew.mean())
        self.error_probabilities_ = dict.fromkeys(PAPER_FAMILIES, 0.0) | found.shares

    def _cdf_bounds(self, X: ArrayLike, y: Any) -> tuple[Floats, Floats]:
        check_consistent_length(X, y)
        time, event = validate_times(y, np.ones(len(y)))
        logs, cdf = np.log(time)[:, None], np.empty(len(time))
        for rows, locations, scale, noise in self._mixtures(X):
            cdf[rows] = noise.cdf((logs[rows] - locations) / scale).mean(axis=1)
        return cdf, np.where(event, cdf, 1)

    def _mixtures(
        self, X: ArrayLike
    ) -> Iterator[tuple[slice, Floats, Floats, TwoPieceNoise]]:
        """Of the log times, for blocks of rows."""
        check_is_fitted(self)
        features, draws = validate_features(self, X), self._predictive_draws()
        noise = TwoPieceNoise(draws["family"], draws["skew"], draws.get("df", np.inf))
        for rows, locations in self._locations(features, draws):
            yield rows, locations, draws["scale"], noise
