"""Bayesian variable selection under proportional hazards."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from skbvs._base.estimator import Fit, NewRows, finite_predictions
from skbvs._base.locations import drawn_locations
from skbvs._data.names import feature_names
from skbvs._data.table import Table
from skbvs._inference.influence import Influence
from skbvs._mcmc.streams import RandomState
from skbvs._typing import Floats
from skbvs.selection.estimators._hazards import Hazards, require_order, warn_of_crossing
from skbvs.selection.estimators._outcomes import MakeOutcome
from skbvs.selection.estimators._reversals import find_reversals
from skbvs.selection.estimators._survival_functions import ProportionalCurves
from skbvs.selection.estimators._timed import TimeSelector
from skbvs.selection.likelihoods.rowwise._times import cox_outcome
from skbvs.selection.model._problem import DEFAULT_TOL


class CoxBVS(TimeSelector):
    """Bayesian variable selection in Cox's model of proportional hazards.

    The logarithm of the hazard is linear in the features, over a baseline of any form.
    It uses the partial likelihood, with Efron's rule for ties, and allows censoring and
    delayed entry. It averages over sets of features, and is a feature selector for a
    ``Pipeline``.

    Parameters
    ----------
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero.
    prior_scale : float or "auto", default=None
        The scale g. The prior variance of a slope is g times the number of rows for
        each event. Larger values expect larger effects. ``"auto"`` learns g. None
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
    cluster_scale_ : ndarray of shape (n_cluster_features,)
        For each of `clusters`, the posterior median of the standard deviation between
        its clusters, in the units of the linear predictor.
    coef_ : ndarray of shape (n_coefs,)
        Posterior mean log hazard ratios, averaged over models.
    background_coef_ : ndarray of the shape of `coef_`
        The part of `coef_` from a background of tiny effects. It is zero with ten or
        more rows for each feature. Inclusion probabilities concern the other part.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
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

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skbvs import CoxBVS
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> time = rng.exponential(np.exp(X[:, 1] - X[:, 0]))
    >>> y = pd.DataFrame({"time": np.minimum(time, 2), "event": time < 2})
    >>> CoxBVS(random_state=0).fit(X, y).get_support(indices=True)
    array([0, 1])
    """

    __module__ = "skbvs"  # Pickles name the public path.

    fit_intercept = True  # It is the level of the baseline.

    def __init__(
        self,
        *,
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
    ) -> "CoxBVS":
        """Compute the posterior over models and coefficients.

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
        CoxBVS
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def predict(self, X: ArrayLike) -> Floats:
        """Predict a risk score, so that a larger value means an earlier event.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
            The posterior mean of the log hazard ratio to a typical row. For lines alone
            it is ``X @ coef_``, less a constant.
        """
        return finite_predictions(self._log_risks(self._new_rows(X)))

    def _curves(self, X: ArrayLike) -> Iterator[tuple[slice, ProportionalCurves]]:
        for rows, locations in drawn_locations(
            self, self._new_rows(X), self._predictive_draws()
        ):
            yield rows, ProportionalCurves(locations, self._baseline)

    def _longevity(self, X: ArrayLike) -> Floats:
        return -self.predict(X)

    def _families(self, table: Table) -> MakeOutcome:
        require_order(table)
        return cox_outcome

    def _log_risks(self, rows: Table | NewRows) -> Floats:
        return self._fitted(rows) + float(self._draws["intercept"].mean())

    def _hazards(self, table: Table) -> Hazards:
        return Hazards(table, self._log_risks(table))

    def _scores(self, table: Table) -> Floats:
        return self._hazards(table).martingale_residuals()

    def _store_rows(self, table: Table, fit: Fit, influence: Influence) -> None:
        super()._store_rows(table, fit, influence)
        self._baseline = self._hazards(table).baseline()

    def _reported(self, draws: dict[str, Any]) -> dict[str, Any]:
        return {"coef": draws["coef"]}

    def _warn_of_rows(self, table: Table, influence: Influence) -> None:
        super()._warn_of_rows(table, influence)
        crossing = find_reversals(table, self.coef_, self._hazards(table).period_steps)
        warn_of_crossing(feature_names(self)[crossing])
