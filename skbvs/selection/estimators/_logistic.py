"""Bayesian variable selection for two classes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from skbvs._data.scaling import Standardized
from skbvs._data.table import Table
from skbvs._data.validation import (
    as_labels,
    listing,
    require_rows,
    validate_labelled_data,
)
from skbvs._data.warn import warn
from skbvs._data.weights import min_rows, validate_weights
from skbvs._mcmc.streams import RandomState
from skbvs._typing import Floats
from skbvs.selection.estimators._outcomes import MakeOutcome, OutcomeSelector
from skbvs.selection.likelihoods.rowwise._outcomes import binary_outcome
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import DEFAULT_TOL

_MAX_LOG_ODDS = 36  # Beyond it, a probability would round to 1.


class LogisticBVS(ClassifierMixin, OutcomeSelector):
    """Bayesian variable selection for a yes/no outcome.

    A logistic regression that averages over sets of features. It is a classifier, and a
    feature selector for a ``Pipeline``.

    Parameters
    ----------
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero.
    prior_scale : float or "auto", default=None
        The factor g by which that prior's variance exceeds 1 / (m (1 - m)), where m is
        the share of either class. Larger values expect larger effects. ``"auto"``
        learns it. So does None for ``prior="auto"``, while a named prior then has its
        default. A number fixes g, and does not change the prior's form.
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
        How ``sample_weight`` is read. A frequency counts rows. Of importances (survey,
        class or boosting weights) only the ratios matter, and the posterior is no surer
        than their effective sample size allows. ``"auto"`` reads whole numbers as
        frequencies, and anything else as importances.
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
        The posterior probability that each feature has an effect.
    inclusion_std_errors_ : ndarray of shape (n_features,)
        Their Monte Carlo standard errors.
    curve_probabilities_ : ndarray of shape (n_features,)
        The probability that each feature's effect is curved. It is 0 without `curves`.
    classes_ : ndarray of shape (2,)
        The labels. The coefficients are for the log odds of the second.
    cluster_scale_ : ndarray of shape (n_cluster_features,)
        For each of `clusters`, the posterior median of the standard deviation between
        its clusters, in the units of the linear predictor.
    coef_ : ndarray of shape (1, n_coefs)
        Posterior mean slopes, averaged over models.
    background_coef_ : ndarray of the shape of `coef_`
        The part of `coef_` from a background of tiny effects. It is zero with ten or
        more rows for each feature. Inclusion probabilities concern the other part.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    intercept_ : ndarray of shape (1,)
        The posterior mean intercept.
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
    >>> from skbvs import LogisticBVS
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> y = X[:, 0] - X[:, 1] > rng.logistic(size=300)
    >>> LogisticBVS(random_state=0).fit(X, y).get_support(indices=True)
    array([0, 1])
    """

    __module__ = "skbvs"  # Pickles name the public path.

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
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "LogisticBVS":
        """Compute the posterior over models and coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features: numbers in any units, text or categories. Any may be missing.
        y : array-like of shape (n_samples,)
            Any two labels.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row, read as ``weight_type`` says. 0 leaves a row out.

        Returns
        -------
        LogisticBVS
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def decision_function(self, X: ArrayLike) -> Floats:
        """Predict the log odds of the second class: the logit of `predict_proba`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
            Nearer to zero than ``X @ coef_[0] + intercept_`` where that is uncertain.
        """
        new = self._new_rows(X)
        log_odds = np.empty(len(new.X))
        for rows, logits in self._locations(new, self._predictive_draws()):
            odds = np.exp(logits.clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS))
            first = 1 / (1 + odds)
            log_odds[rows] = np.log((odds * first).sum(axis=1) / first.sum(axis=1))
        return log_odds

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Predict the probability of each class, averaged over the posterior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            In the order of ``classes_``, and strictly between 0 and 1.
        """
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Predict the logarithms of :meth:`predict_proba`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            In the order of ``classes_``, and finite.
        """
        return special.log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: ArrayLike) -> NDArray:
        """Predict the more probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure the accuracy of :meth:`predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to score.
        y : array-like of shape (n_samples,)
            Their labels.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row. Only their ratios matter.

        Returns
        -------
        float
            The share of the rows whose label is predicted.
        """
        predicted, labels = self.predict(X), as_labels(column_or_1d(y))
        weights = None if np.isscalar(sample_weight) else sample_weight
        return float(accuracy_score(labels, predicted, sample_weight=weights))

    def _read(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> Table:
        features, labels = validate_labelled_data(self, X, y, min_rows(sample_weight))
        weights = validate_weights(sample_weight, len(labels))
        self.classes_ = _two_classes(labels, weights)
        return Table(features, 1.0 * (labels == self.classes_[1]), weights)

    def _families(self, table: Table) -> MakeOutcome:
        return binary_outcome

    def _store(
        self, posterior: Posterior, data: Standardized, shares: dict[str, float]
    ) -> None:
        super()._store(posterior, data, shares)
        self.coef_, self.background_coef_ = (
            self.coef_[None],
            self.background_coef_[None],
        )
        self.intercept_ = self._draws["intercept"].mean(keepdims=True)

    def _scores(self, table: Table) -> Floats:
        return table.y - special.expit(self._fitted(table) + self.intercept_)

    def _warn(self, table: Table, posterior: Posterior) -> None:
        if self.prior == "imom":
            fitted = self._fitted(table)
            _warn_of_separation(fitted, table.y > 0, table.weights)
        super()._warn(table, posterior)

    def _cdf_bounds(self, X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        first, labels = self.predict_proba(X)[:, 0], column_or_1d(y)
        check_consistent_length(first, labels)
        require_rows(
            ~np.isin(labels, self.classes_), "y is not among classes_", "Drop them."
        )
        second = labels == self.classes_[1]
        return np.where(second, first, 0), np.where(second, 1, first)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _two_classes(labels: NDArray, weights: Floats) -> NDArray:
    if labels.dtype.kind == "f" and 0 <= labels.min() <= labels.max() <= 1:
        require_rows(
            (labels > 0) & (labels < 1),
            "y is continuous, with proportions where labels are needed,",
            "For successes out of trials, give each row twice: with y = 1 and the "
            "successes as its sample_weight, and with y = 0 and the failures.",
        )
    try:
        check_classification_targets(labels)
        classes = np.unique(labels[weights > 0])
    except TypeError:
        raise ValueError(
            "y has missing labels, or labels of several types. Drop those rows."
        ) from None
    if len(classes) > 2:
        raise ValueError(
            "Only binary classification is supported. The type of the target is "
            f"multiclass, with classes {listing(classes)}. Wrap LogisticBVS in "
            "sklearn.multiclass.OneVsRestClassifier."
        )
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class, {listing(classes)}, in the rows that have weight. "
            "LogisticBVS needs two."
        )
    return classes


def _warn_of_separation(fitted: Floats, second: NDArray, weights: Floats) -> None:
    counted = weights > 0
    if fitted[counted & second].min() >= fitted[counted & ~second].max() > fitted.min():
        warn(
            "The features separate the classes. Under prior='imom' the slopes then "
            "have no mean, so coef_ is arbitrarily large. Use prior='auto' or 'mom'."
        )
