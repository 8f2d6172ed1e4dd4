"""Bayesian variable selection for ordered grades."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.utils import Tags

from skbvs._base.locations import drawn_locations
from skbvs._data.names import feature_names
from skbvs._data.scaling import Standardized
from skbvs._data.table import Table
from skbvs._data.validation import validate_labelled_data
from skbvs._data.weights import min_rows, validate_weights
from skbvs._inference.influence import Influence
from skbvs._mcmc.streams import RandomState
from skbvs._typing import Floats
from skbvs.selection.estimators._classifier import (
    MAX_LOG_ODDS,
    ClassSelector,
    find_classes,
    places_of,
)
from skbvs.selection.estimators._grades import in_order
from skbvs.selection.estimators._outcomes import MakeOutcome
from skbvs.selection.estimators._proportional_odds import (
    threshold_steps,
    warn_of_reversed_odds,
)
from skbvs.selection.estimators._reversals import find_reversals
from skbvs.selection.likelihoods.rowwise._classes import ordinal_outcome
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import DEFAULT_TOL


class OrdinalBVS(ClassSelector):
    """Bayesian variable selection for ordered grades, such as ratings or stages.

    The log odds of a grade up to the k-th are ``thresholds_[k] - X @ coef_``
    (proportional odds). It averages over sets of features, and is a classifier and a
    feature selector for a ``Pipeline``.

    Parameters
    ----------
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero.
    prior_scale : float or "auto", default=None
        The scale g. The prior variance of a slope is g times the inverse of a row's
        information, which is about 3 for many grades. Larger values expect larger
        effects. ``"auto"`` learns g. None learns it too, unless `prior` is named, which
        has its own default. A number fixes g, and does not change the prior's form.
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
    class_weight : dict or "balanced", default=None
        A factor for the weight of each class's rows, by its label. ``"balanced"`` gives
        the classes equal totals. They are importance weights, and so are scaled to
        their effective sample size.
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
    classes_ : ndarray of shape (n_classes,)
        The labels that have rows, sorted as scikit-learn's scorers expect. For text,
        that is alphabetically.
    grades_ : ndarray of shape (n_classes,)
        The same labels, from the lowest grade to the highest.
    cluster_scale_ : ndarray of shape (n_cluster_features,)
        For each of `clusters`, the posterior median of the standard deviation between
        its clusters, in the units of the linear predictor.
    coef_ : ndarray of shape (n_coefs,)
        Posterior mean slopes of the log odds of a higher grade, averaged over models.
    background_coef_ : ndarray of the shape of `coef_`
        The part of `coef_` from a background of tiny effects. It is zero with ten or
        more rows for each feature. Inclusion probabilities concern the other part.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    thresholds_ : ndarray of shape (n_classes - 1,)
        The posterior mean threshold between each of ``grades_`` and the next.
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
    >>> from skbvs import OrdinalBVS
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(400, 20))
    >>> y = np.digitize(X[:, 0] - X[:, 1] + rng.logistic(size=400), [-2, 0, 1])
    >>> OrdinalBVS(random_state=0).fit(X, y).get_support(indices=True)
    array([0, 1])
    """

    __module__ = "skbvs"  # Pickles name the public path.

    fit_intercept = True  # It is the level of the thresholds.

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
        class_weight: Mapping[Any, float] | str | None = None,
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
        self.class_weight = class_weight
        self.weight_type = weight_type
        self.n_chains = n_chains
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "OrdinalBVS":
        """Compute the posterior over models and coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features: numbers in any units, text or categories. Any may be missing.
        y : array-like of shape (n_samples,)
            Numbers, or an ordered categorical. Other text has no order, and is refused.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row, read as ``weight_type`` says. 0 leaves a row out.

        Returns
        -------
        OrdinalBVS
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # for classes that have no order
        return tags

    def _labels(self) -> NDArray:
        return self.grades_

    def _log_masses(self, X: ArrayLike) -> Floats:
        new, draws = self._new_rows(X), self._predictive_draws()
        masses = np.empty((len(new.X), len(self.grades_)))
        bounds = np.exp(np.clip(draws["_thresholds"].T, -300, 300))
        for rows, locations in drawn_locations(self, new, draws):
            odds, lower = np.exp(locations.clip(-300, 300)), 0.0
            for k, upper in enumerate(bounds):  # This form loses no digit in the tails.
                shares = (upper - lower) / (upper + odds) * (odds / (lower + odds))
                masses[rows, k], lower = shares.mean(axis=1), upper
            masses[rows, -1] = np.mean(odds / (lower + odds), axis=1)
        logs = np.log(np.maximum(masses, np.exp(-2 * MAX_LOG_ODDS)))
        return logs[:, places_of(self.classes_, self.grades_)]

    def _read(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> Table:
        features, labels = validate_labelled_data(self, X, y, min_rows(sample_weight))
        weights = validate_weights(sample_weight, len(labels))
        self.classes_ = find_classes(labels, weights, "OrdinalBVS")
        self.grades_ = in_order(self.classes_, y)
        return Table(features, 1.0 * places_of(labels, self.grades_), weights)

    def _families(self, table: Table) -> MakeOutcome:
        return ordinal_outcome

    def _store(
        self, posterior: Posterior, data: Standardized, shares: dict[str, float]
    ) -> None:
        super()._store(posterior, data, shares)
        self._draws["_thresholds"] = thresholds = posterior.draws["parameters"].copy()
        self.thresholds_ = thresholds.mean(axis=0) - self._draws["intercept"].mean()

    def _reported(self, draws: dict[str, Any]) -> dict[str, Any]:
        thresholds = draws["_thresholds"].T - draws["intercept"]
        names = map("threshold[{}|{}]".format, self.grades_, self.grades_[1:])
        return {"coef": draws["coef"], **dict(zip(names, thresholds, strict=True))}

    def _scores(self, table: Table) -> Floats:
        bounds, fitted = np.r_[-np.inf, self.thresholds_, np.inf], self._fitted(table)
        lower, upper = (bounds[table.y.astype(int) + k] - fitted for k in (0, 1))
        return special.expit(lower) - special.expit(-upper)

    def _warn_of_rows(self, table: Table, influence: Influence) -> None:
        super()._warn_of_rows(table, influence)
        if len(self.thresholds_) > 1:
            steps = partial(
                threshold_steps, table, self._fitted(table), self.thresholds_
            )
            features = find_reversals(table, self.coef_, steps)
            warn_of_reversed_odds(feature_names(self)[features])
