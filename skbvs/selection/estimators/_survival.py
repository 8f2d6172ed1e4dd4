"""Bayesian variable selection for times to an event, some of them censored."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from skbvs._base import parameters
from skbvs._base.estimator import Fit
from skbvs._base.locations import drawn_locations
from skbvs._base.regressor import TabulatesQuantiles
from skbvs._data.missed import missed_effects
from skbvs._data.scaling import Standardized, standardize_columns
from skbvs._data.table import Table
from skbvs._kernels.arrays import blocks, evenly_spaced
from skbvs._mcmc.streams import RandomState
from skbvs._typing import Floats
from skbvs.selection.estimators._outcomes import (
    MakeOutcome,
    bounded_exp,
)
from skbvs.selection.estimators._survival_functions import AcceleratedCurves
from skbvs.selection.estimators._timed import TimeSelector
from skbvs.selection.estimators._times import (
    shown_families,
    tied_share,
    warn_of_hidden_effects,
    warn_of_tied_times,
)
from skbvs.selection.likelihoods._families import ERRORS, PAPER_FAMILIES, family_names
from skbvs.selection.likelihoods._noise import TwoPieceNoise, mean_scores
from skbvs.selection.likelihoods.rowwise._times import censored_outcome
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import DEFAULT_TOL

_SURE, _SURE_LOG_ODDS = 0.95, np.log(100)
_FEW_DRAWS, _BLOCK = 8, 4096  # for the residuals, and their rows at a time


class SurvivalBVS(TimeSelector, TabulatesQuantiles):
    """Bayesian variable selection for times to an event, which may be censored.

    The logarithm of the time is linear in the features (an accelerated failure time
    model), with the errors of :class:`TwoPieceBVS`. It averages over sets of features
    and over those families, and is a feature selector for a ``Pipeline``.

    Parameters
    ----------
    errors : str or list of str, default="auto"
        The families of :class:`TwoPieceBVS`. ``"auto"`` is normal and Laplace errors,
        each with and without a skew. It has no skew under importance weights or with
        few events, and only Laplace errors if events are rare. It is only normal errors
        where many events are tied, or where the others miss an effect, as with a cured
        fraction. Student errors take many times as long.
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero.
    prior_scale : float or "auto", default=None
        The scale g. The prior variance of a slope is g times the variance of the errors
        in the log time. Larger values expect larger effects. ``"auto"`` learns g. None
        learns it too, unless `prior` is named, which has its own default. A number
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
        The posterior probability of each of those four families, and of any other that
        was fitted.
    cluster_scale_ : ndarray of shape (n_cluster_features,)
        For each of `clusters`, the posterior median of the standard deviation between
        its clusters, in the units of the linear predictor.
    coef_ : ndarray of shape (n_coefs,)
        Posterior mean slopes of the log time, averaged over models. A positive one
        means a longer time, where Cox's model would have a negative one.
    background_coef_ : ndarray of the shape of `coef_`
        The part of `coef_` from a background of tiny effects. It is zero with ten or
        more rows for each feature. Inclusion probabilities concern the other part.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    intercept_ : float
        The posterior mean intercept of the median log time.
    scale_ : float
        The posterior mean scale of the errors.
    skew_ : float
        Their posterior mean skew. Negative means a long upper tail.
    unique_times_ : ndarray of shape (n_times,)
        Up to 100 quantiles of the times, on which :meth:`predict_survival_function`
        gives its arrays.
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

    _takes_logs = True
    _allowed: ClassVar[dict[str, parameters.Allowed]] = TimeSelector._allowed | {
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
        self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None = None
    ) -> "SurvivalBVS":
        """Compute the posterior over models, error families and parameters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features: numbers in any units, text or categories. Any may be missing.
        y : structured array or DataFrame of length n_samples
            Each row's ``time``, and whether it is that of an ``event`` and not a
            censored one. Any ``entry`` is the time from which it was at risk. The
            fields of scikit-survival's arrays may have other names. Timedeltas are read
            as days.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row, read as ``weight_type`` says. 0 leaves a row out.

        Returns
        -------
        SurvivalBVS
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def predict(self, X: ArrayLike, *, quantiles: ArrayLike | None = None) -> Floats:
        """Predict the median time, so that a larger value means a lower risk.

        That is the opposite of a risk score, which scikit-survival's scorers of
        concordance and AUC expect. Give those minus this prediction.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        quantiles : float or array-like of shape (n_quantiles,), default=None
            Return :meth:`predict_quantiles` instead, which a ``Pipeline`` lacks.

        Returns
        -------
        ndarray of shape (n_samples,)
            The times at which :meth:`predict_survival` is a half.
        """
        if quantiles is not None:
            return self.predict_quantiles(X, quantiles)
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
        new, draws = self._new_rows(X), self._predictive_draws()
        find = self._quantile_finder(_noise(draws), draws, quantiles)
        parts = drawn_locations(self, new, draws)
        logs = [find(locations, draws["scale"]) for _, locations in parts]
        return bounded_exp(np.vstack(logs))

    def _curves(self, X: ArrayLike) -> Iterator[tuple[slice, AcceleratedCurves]]:
        new, draws = self._new_rows(X), self._predictive_draws()
        noise = _noise(draws)
        for rows, locations in drawn_locations(self, new, draws):
            yield rows, AcceleratedCurves(locations, draws["scale"], noise)

    def _longevity(self, X: ArrayLike) -> Floats:
        return self.predict(X)

    def _families(self, table: Table) -> MakeOutcome:
        auto = ("normal",) if tied_share(table) else shown_families(table)
        return partial(censored_outcome, names=family_names(self.errors, auto))

    def _sample(self, table: Table) -> Fit:
        """Pilot runs show whether normal errors find effects that the others hide."""
        families = self._families(table)
        if "auto" not in np.atleast_1d(self.errors) or tied_share(table):
            return self._search(table, families)
        self._search(table, families, is_pilot=True)
        is_normal = self.error_probabilities_["normal"] > 0.5
        if is_normal or not (missed := self._missed_effects(table).max()):
            return self._search(table, families)

        # These errors fit the early events, and hide what acts only on the later ones.
        # Normal errors see that, but blur the rest, so the sure findings are handed on.
        normal = partial(censored_outcome, names=("normal",))
        favored = (self.inclusion_probabilities_ > _SURE) * _SURE_LOG_ODDS
        self._search(table, normal, favored, is_pilot=True)
        if self._missed_effects(table).max() < missed / 2:
            return self._search(table, normal, favored)
        return self._search(table, families)

    def _store(
        self, posterior: Posterior, data: Standardized, shares: dict[str, float]
    ) -> None:
        super()._store(posterior, data, shares)
        scale, asymmetry, df = posterior.draws["parameters"].T
        skew, families = np.tanh(asymmetry), posterior.family_of_draws
        self._draws |= {"scale": scale, "skew": skew, "family": families}
        if not set(shares) <= set(PAPER_FAMILIES):
            self._draws["df"] = df
        medians = scale * TwoPieceNoise(families, skew, df).ppf(0.5)
        self.intercept_ = float(np.mean(self._draws["intercept"] + medians))
        self.scale_, self.skew_ = float(scale.mean()), float(skew.mean())
        self.error_probabilities_ = dict.fromkeys(PAPER_FAMILIES, 0.0) | shares

    def _scores(self, table: Table) -> Floats:
        (time, entry), fitted = table.others, self._fitted(table)
        scores = mean_scores(self._draws, np.log(time) - fitted, censored=table.y > 0)
        if (late := entry > 0).any():
            errors = np.log(entry[late]) - fitted[late]
            scores[late] -= mean_scores(self._draws, errors, censored=late[late])
        return scores

    def _missed_effects(self, table: Table) -> Floats:
        """Their z-scores in the martingale residuals, whose test is a log-rank one."""
        rows = np.flatnonzero(table.weights)
        draws = self._pick(evenly_spaced(len(self._draws["scale"]), _FEW_DRAWS))
        noise = _noise(draws)
        locations = self._fitted(table)[rows, None] + self._draws["intercept"].mean()
        times = np.transpose(table.others)[rows]
        tails = [
            AcceleratedCurves(locations[block], draws["scale"], noise).survival(
                times[block]
            )
            for block in blocks(len(rows), _BLOCK)
        ]
        residual = 1 - table.y[rows] + np.log(np.vstack(tails).clip(1e-10)) @ [1, -1]
        weights, allowed = table.weights[rows], self._probabilities() > 0
        columns = standardize_columns(table.X[rows], weights=weights).values
        return allowed * missed_effects(columns, residual, weights)

    def _warn(self, table: Table, posterior: Posterior) -> None:
        if tied := tied_share(table):
            warn_of_tied_times(tied, only_normal=posterior.families == ("normal",))
        elif self.error_probabilities_["normal"] < 0.5 and self.max_features is None:
            hidden = (self._missed_effects(table) > 0) & (self._probabilities() < 0.5)
            warn_of_hidden_effects(self.coef_names_[hidden])
        super()._warn(table, posterior)


def _noise(draws: dict[str, Any]) -> TwoPieceNoise:
    return TwoPieceNoise(draws["family"], draws["skew"], draws.get("df", np.inf))
