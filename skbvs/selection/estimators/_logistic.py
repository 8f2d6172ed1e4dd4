"""Bayesian variable selection for classes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, special
from sklearn.utils.multiclass import check_classification_targets

from skbvs._data.names import listing
from skbvs._data.table import Table
from skbvs._data.validation import require_rows, validate_labelled_data
from skbvs._data.warn import warn
from skbvs._data.weights import min_rows, validate_weights
from skbvs._mcmc.streams import RandomState
from skbvs._typing import Floats
from skbvs.selection.estimators._classifier import MAX_LOG_ODDS, find_classes, places_of
from skbvs.selection.estimators._multiclass import MulticlassSelector
from skbvs.selection.estimators._outcomes import MakeOutcome
from skbvs.selection.likelihoods.rowwise._classes import (
    binary_outcome,
    multiclass_outcome,
)
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import DEFAULT_TOL

_MAX_CLASSES = 100  # Beyond, a model would have room for few features.


class LogisticBVS(MulticlassSelector):
    """Bayesian variable selection for two classes or more.

    A logistic regression that averages over sets of features. It is a classifier, and a
    feature selector for a ``Pipeline``. With more than two classes it is multinomial,
    and a feature enters for all the classes at once.

    If there are more features than rows, and they separate the classes, the predicted
    probabilities are sharpened as far as an internal cross-validation supports.

    Parameters
    ----------
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is normal, with a learned
        scale. The next three vanish at zero. Only ``"auto"`` fits more than two
        classes.
    prior_scale : float or "auto", default=None
        The scale g. The prior variance of a slope is g times the inverse of a row's
        information, which for two classes in the proportions m and 1 - m is
        ``1 / (m (1 - m))``. Larger values expect larger effects. ``"auto"`` learns g.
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
        The labels, sorted.
    cluster_scale_ : ndarray of shape (n_cluster_features,)
        For each of `clusters`, the posterior median of the standard deviation between
        its clusters, in the units of the linear predictor.
    coef_ : ndarray of shape (1, n_coefs) or (n_classes, n_coefs)
        Posterior mean slopes, averaged over models. With two classes they are for the
        log odds of the second. With more, each column sums to zero.
    background_coef_ : ndarray of the shape of `coef_`
        The part of `coef_` from a background of tiny effects. It is zero with ten or
        more rows for each feature. Inclusion probabilities concern the other part.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The posterior mean intercepts.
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
        self.fit_intercept = fit_intercept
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
    ) -> "LogisticBVS":
        """Compute the posterior over models and coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features: numbers in any units, text or categories. Any may be missing.
        y : array-like of shape (n_samples,)
            Labels of two classes or more.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row, read as ``weight_type`` says. 0 leaves a row out.

        Returns
        -------
        LogisticBVS
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def decision_function(self, X: ArrayLike) -> Floats:
        """Predict the log odds that :meth:`predict_proba` implies.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, those of the second. With more, each row sums to zero.
            They are nearer to zero than ``X @ coef_.T + intercept_`` where that is
            uncertain, unless they have been sharpened.
        """
        logs = self.predict_log_proba(X)
        if len(self.classes_) == 2:
            return logs[:, 1] - logs[:, 0]
        return logs - logs.mean(axis=1, keepdims=True)

    def _log_masses(self, X: ArrayLike) -> Floats:
        new = self._new_rows(X)
        logs = np.empty((len(new.X), len(self.classes_)))
        for rows, logits in self._logits(new):
            logs[rows] = np.log(_class_probabilities(logits).sum(axis=-1)).T
        return self._power * logs

    def _sharpens(self, n_features: int, n_samples: float) -> bool:
        is_default = self._is_adaptive() and self.prior_scale is None
        return is_default and n_features > n_samples

    def _read(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> Table:
        features, labels = validate_labelled_data(self, X, y, min_rows(sample_weight))
        weights = validate_weights(sample_weight, len(labels))
        _refuse_proportions(labels)
        self.classes_ = classes = find_classes(labels, weights, "LogisticBVS")
        check_classification_targets(labels)
        if len(classes) > _MAX_CLASSES:
            raise ValueError(
                f"y has {len(classes):,} classes, and at most {_MAX_CLASSES} can be "
                "fitted. Merge the rare ones. For grades use OrdinalBVS, and for "
                "counts CountBVS."
            )
        if len(classes) > 2 and not self._is_adaptive():
            raise ValueError(
                f"prior={self.prior!r} is for two classes, and y has "
                f"{listing(classes)}. Leave prior at its default."
            )
        return Table(features, 1.0 * places_of(labels, classes), weights)

    def _families(self, table: Table) -> MakeOutcome:
        return binary_outcome if len(self.classes_) == 2 else multiclass_outcome

    def _residuals(self, table: Table) -> Floats:
        """A row for each predictor: its class's mark less its fitted probability."""
        fitted = np.array([view._fitted(table) for view in self._views()])
        found = _class_probabilities(fitted + self.intercept_[:, None])
        return ((np.arange(len(found))[:, None] == table.y) - found)[-len(fitted) :]

    def _scores(self, table: Table) -> Floats:
        return self._direction @ self._residuals(table)

    def _all_scores(self, table: Table) -> Floats:
        found = self._residuals(table)
        return linalg.helmert(len(found)) @ found if len(found) > 1 else found

    def _warn(self, table: Table, posterior: Posterior) -> None:
        if self.prior == "imom":
            fitted = self._fitted(table)
            _warn_of_separation(fitted, table.y > 0, table.weights)
        super()._warn(table, posterior)


def _class_probabilities(logits: Floats) -> Floats:
    """Along the first axis. A single predictor is the log odds of the second class."""
    if len(logits) == 1:
        odds = np.exp(logits[0].clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))
        first = 1 / (1 + odds)
        return np.array([first, odds * first])
    return special.softmax(
        np.maximum(logits - logits.max(axis=0), -MAX_LOG_ODDS), axis=0
    )


def _refuse_proportions(labels: NDArray) -> None:
    if labels.dtype.kind == "f" and 0 <= labels.min() <= labels.max() <= 1:
        require_rows(
            (labels > 0) & (labels < 1),
            "y is continuous, with proportions where labels are needed,",
            "For successes out of trials, give each row twice: with y = 1 and the "
            "successes as its sample_weight, and with y = 0 and the failures.",
        )


def _warn_of_separation(fitted: Floats, second: NDArray, weights: Floats) -> None:
    counted = weights > 0
    if fitted[counted & second].min() >= fitted[counted & ~second].max() > fitted.min():
        warn(
            "The features separate the classes. Under prior='imom' the slopes then "
            "have no mean, so coef_ is arbitrarily large. Use prior='auto' or 'mom'."
        )
