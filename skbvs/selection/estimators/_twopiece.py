"""Bayesian variable selection with two-piece errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from skbvs._base import parameters
from skbvs._base.parameters import Allowed
from skbvs._data.encoding.encoder import LINE
from skbvs._data.missed import warn_of_missed_effects
from skbvs._data.reduced.lazy import NeedsRowsError, collect, is_lazy
from skbvs._data.reduced.moments import StandIns
from skbvs._data.response import (
    warn_of_constant,
    warn_of_dominant_row,
    warn_of_thin_tails,
    warn_of_ties,
)
from skbvs._data.scaling import Standardized
from skbvs._data.table import Table, YScaling
from skbvs._inference import sandwich
from skbvs._inference.empirical import EmpiricalNoise
from skbvs._inference.predictive import Noise
from skbvs._kernels.arrays import column_means, evenly_spaced
from skbvs._mcmc.streams import RandomState
from skbvs._typing import Floats, Integers
from skbvs.selection.adaptive._search import search_adaptively
from skbvs.selection.adaptive._spread import SpreadTerms
from skbvs.selection.estimators._base import Search, SearchingSelector
from skbvs.selection.estimators._reduced import ReducedRegressor
from skbvs.selection.estimators._spread import (
    fill_errors,
    in_user_units,
    linear_slopes,
    spread_probabilities,
)
from skbvs.selection.likelihoods._families import (
    FAMILIES,
    PAPER_FAMILIES,
    Family,
    make_families,
    require_modes,
)
from skbvs.selection.likelihoods._noise import (
    MixedNoise,
    TwoPieceNoise,
    family_scores,
    mean_scores,
)
from skbvs.selection.model._nonlinear import Request
from skbvs.selection.model._posterior import (
    Posterior,
    constant_posterior,
)
from skbvs.selection.model._problem import ALLOWED, DEFAULT_TOL, make_problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import Terms
from skbvs.selection.paper._search import search_models

_FEW_DRAWS = 16


class TwoPieceBVS(ReducedRegressor):
    """Bayesian variable selection when errors may be skewed or heavy-tailed.

    A linear regression that averages over sets of features and over families of
    errors. It is a regressor, and a feature selector for a ``Pipeline``.

    The default model learns the size of the effects, and how the spread of the errors
    depends on X. It uses skewed or heavy-tailed errors only where they fit the same
    mean as normal ones, and allows for a background of tiny effects. A named `prior`
    gives the model of Rossell and Rubio (2018) instead. Setting `prior_scale`,
    `integration` or ``search="enumerate"`` implies a named prior.

    Parameters
    ----------
    errors : str or list of str, default="auto"
        ``"normal"``, ``"twopiece_normal"``, ``"laplace"``, ``"twopiece_laplace"``,
        ``"student"`` or ``"twopiece_student"``; or a list of them, with equal prior
        probabilities. ``"auto"`` is the first four with a named prior, and whichever
        the data call for in the default model. The last two learn their degrees of
        freedom, and discount gross outliers in y; they cannot be enumerated,
        nor have an `integration`.
    quantile : float, default=None
        Select features for this quantile of y, and predict it. The errors are then
        two-piece Laplace with the skew fixed at ``2 * quantile - 1``.
    prior : {"auto", "imom", "mom", "emom", "zellner"}, default="auto"
        The prior on slopes that are not zero. ``"auto"`` is the default model, or
        ``"imom"`` if another parameter implies a named prior. The next three vanish at
        zero.
    prior_scale : float or "auto", default=None
        The scale g: larger values expect larger effects. None gives effects a 99%
        chance to exceed 0.2 standard deviations of the errors (for ``"zellner"``, it
        is the number of rows). ``"auto"`` learns it from the data. See
        :func:`elicit_prior_scale`.
    skew_prior : {"mom", "imom", "emom"}, default="mom"
        The prior on ``atanh`` of the skew.
    skew_prior_scale : float, default=None
        Its scale. None gives the skew a 99% chance to exceed 0.2 in size.
    noise_prior : (float, float), default=(0.01, 1e-10)
        The pair (a, b): the variance of the errors, with y standardised, is about
        inverse gamma with shape a / 2 and rate b / 2.
    prior_inclusion : float or array-like of shape (n_features,), default=None
        Independent prior probabilities of inclusion. None is the Beta-Binomial(1, 1)
        prior, under which every number of features is equally likely. In the default
        model, the common probability is at most ``1 / 2 + 1 / n_features``.
    max_features : int, default=None
        The most features in a model, forced ones included. None is half the number of
        rows. No model has more than 2,000 coefficients. A limit rules out a background,
        which would give every feature an effect.
    always_include : list of int or str, default=None
        Columns that are in every model, by index or by name. They are adjusted for,
        and not tested: their prior is wide, and peaks at zero.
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
        If False, the density of the errors peaks at zero, and ``intercept_`` is only
        their mean. A constant column is then a feature.
    threshold : float, default=0.5
        ``get_support`` and ``transform`` keep features more probable than this.
    keep : {"probable", "sets"}, default="probable"
        With ``"sets"``, they also keep the best member of each of the
        :meth:`credible_sets`.
    search : {"auto", "enumerate", "mcmc"}, default="auto"
        How models are visited. ``"auto"`` is MCMC, unless ``integration`` is set and
        there are at most 4,096 models.
    solver : {"auto", "cd", "newton"}, default="auto"
        How a model's mode is found, wherever one is needed: by coordinate descent, or
        by damped Newton steps (``"auto"``).
    integration : {"auto", "laplace", "importance"}, default="auto"
        How a model's parameters are integrated out. ``"laplace"`` is approximate.
        ``"auto"`` is importance sampling when enumerating; in MCMC it samples the
        parameters along with the model, which is exact and needs no mode.
    hessian : {"auto", "asymptotic", "adjusted"}, default="auto"
        The curvature used at a mode under Laplace errors: the expected information,
        or that rescaled to the data (``"auto"``).
    sandwich : "auto" or bool, default="auto"
        Whether to widen the intervals of slopes where the spread of the errors depends
        on X. It changes no probability, nor `coef_`. ``"auto"`` is True in the default
        model. With a named prior it only warns, if the intervals are too narrow.
    spread : "auto" or bool, default="auto"
        Whether the logarithm of the errors' scale has a predictor of its own, selected
        from the same features and the fitted mean. ``"auto"`` is True in the default
        model, and False with a named prior, which has no such predictor.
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
        The most sweeps that each chain makes. None limits the computation instead, to
        about a minute at the default `tol`, and to more at a lower one.
    tol : float, default=0.03
        The largest Monte Carlo standard error accepted in any feature's or family's
        probability.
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
    spread_probabilities_ : ndarray of shape (n_features,)
        The probability that each feature changes the spread of the errors, by itself or
        through the mean. It is 0 without `spread`.
    error_probabilities_ : dict
        The posterior probability of each of the first four families, and of any other
        that was fitted. In the default model, that of ``"normal"`` is 1 if the normal
        likelihood was chosen, and 0 if not. A 1 does not say that errors are normal.
    cluster_scale_ : ndarray of shape (n_cluster_features,)
        For each of `clusters`, the posterior median of the standard deviation between
        its clusters, in the units of the linear predictor.
    coef_ : ndarray of shape (n_coefs,)
        Posterior mean slopes, averaged over models, with any background.
    background_coef_ : ndarray of shape (n_coefs,)
        The background's part of `coef_`. It is zero with a named prior, and with ten
        or more rows for each feature. Inclusion probabilities concern the other part.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    intercept_ : float
        The posterior mean intercept, including the mean of the errors unless
        ``quantile`` is set.
    scale_ : float
        The posterior mean scale of the errors (the square root of Rossell and Rubio's
        vartheta), in the units of y. With `spread`, it is that of an average row.
    skew_ : float
        The posterior mean of the skew, alpha. Negative means a long upper tail.
    df_ : float
        The median of the degrees of freedom, over the posterior draws with Student
        errors; infinite if there are none.
    prior_scale_ : float
        The prior scale that was used; if it was learned, its posterior median.
    n_iter_ : int
        The sweeps made by each chain, or the rounds of an enumeration.
    converged_ : bool
        Whether ``tol`` was reached.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    References
    ----------
    D. Rossell and F. J. Rubio (2018). Tractable Bayesian variable selection: beyond
    normality. Journal of the American Statistical Association.

    Examples
    --------
    >>> from skbvs import TwoPieceBVS
    >>> from skbvs.datasets import make_twopiece_regression
    >>> X, y = make_twopiece_regression(400, 20, random_state=0)
    >>> model = TwoPieceBVS(random_state=0).fit(X, y)
    >>> model.get_support(indices=True)
    array([0, 1, 2])
    >>> max(model.error_probabilities_, key=model.error_probabilities_.get)
    'twopiece_laplace'
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, Allowed]] = (
        ALLOWED
        | SearchingSelector._allowed
        | {
            "search": parameters.one_of("auto", "enumerate", "mcmc"),
            "spread": parameters.AUTO | parameters.BOOLEAN,
        }
    )
    _former_defaults: ClassVar[dict[str, Any]] = {"sandwich": False, "spread": False}
    spread_probabilities_: Floats

    def __init__(
        self,
        *,
        errors: str | Sequence[str] = "auto",
        quantile: float | None = None,
        prior: str = "auto",
        prior_scale: float | str | None = None,
        skew_prior: str = "mom",
        skew_prior_scale: float | None = None,
        noise_prior: tuple[float, float] = (0.01, 1e-10),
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
        search: str = "auto",
        solver: str = "auto",
        integration: str = "auto",
        hessian: str = "auto",
        sandwich: bool | str = "auto",
        spread: bool | str = "auto",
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
        self.quantile = quantile
        self.prior = prior
        self.prior_scale = prior_scale
        self.skew_prior = skew_prior
        self.skew_prior_scale = skew_prior_scale
        self.noise_prior = noise_prior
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
        self.search = search
        self.solver = solver
        self.integration = integration
        self.hessian = hessian
        self.sandwich = sandwich
        self.spread = spread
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
    ) -> "TwoPieceBVS":
        """Compute the posterior over models, error families and parameters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features: numbers in any units, text or categories. Any may be missing.
            With ``errors="normal"``, a Dask array or frame of complete numbers is
            reduced to sums of products on its cluster, and may be of any length.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weight of each row, read as ``weight_type`` says. 0 leaves a row out.

        Returns
        -------
        TwoPieceBVS
            The fitted estimator.
        """
        if is_lazy(X):
            try:
                self._fit_remotely(X, y, sample_weight)
                return self
            except NeedsRowsError as error:
                reason = str(error)
            X = collect(X, reason)
        return self._fit(X, y, sample_weight)

    def fit_summary(
        self, z_scores: ArrayLike, correlations: ArrayLike, n_samples: float
    ) -> "TwoPieceBVS":
        """Compute the posterior from summary statistics, under normal errors.

        With the correlations of the same rows, it is the posterior that :meth:`fit`
        gives with ``errors="normal"``, ``spread=False`` and ``sandwich=False``. If they
        are from other rows, such as a reference panel, it learns how far they disagree
        with the z-scores, and allows for that. The results are for columns and a y
        that have the mean 0 and the standard deviation 1.

        Parameters
        ----------
        z_scores : array-like of shape (n_features,)
            For each feature, its slope over its standard error, in the regression of y
            on that feature alone and an intercept. The index of a Series names them.
        correlations : array-like of shape (n_features, n_features)
            The features' correlations, with their signs. It may be singular. A frame
            is aligned with a Series of z-scores by name.
        n_samples : float
            The number of rows that the z-scores come from.

        Returns
        -------
        TwoPieceBVS
            The fitted estimator.

        Examples
        --------
        >>> from skbvs import TwoPieceBVS
        >>> correlations = [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]
        >>> model = TwoPieceBVS(random_state=0)
        >>> model.fit_summary([8, 5, 0.5], correlations, 1000).get_support()
        array([ True, False, False])
        """
        self._fit_summary(z_scores, correlations, n_samples)
        return self

    def _scores(self, table: Table) -> Floats:
        return mean_scores(self._draws, table.y - self._fitted(table))

    def _is_adaptive(self) -> bool:
        """Any setting of Rossell and Rubio's model asks for that model."""
        return (
            self.prior == self.integration == "auto"
            and self.prior_scale is None
            and self.search != "enumerate"
        )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.spread and self.spread != "auto" and not self._is_adaptive():
            raise ValueError(
                "spread=True belongs to the default model. Leave prior, prior_scale, "
                "integration and search at their defaults."
            )

    def _read(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> Table:
        self._families()  # Parameters that conflict are refused before any work.
        return super()._read(X, y, sample_weight)

    def _families(self, table: Table | None = None) -> tuple[Family, ...]:
        auto = FAMILIES if self._is_adaptive() else PAPER_FAMILIES
        families = make_families(self._parameters(), auto)
        if self.search == "enumerate" or self.integration != "auto":
            require_modes(families, "Leave search and integration at 'auto'.")
        return families

    def _y_scaling(self, families: tuple[Family, ...]) -> YScaling:
        robust = any(family.discounts_outliers for family in families)
        return "robust" if robust else "plain"

    def _posterior(self, search: Search, terms: Terms, space: ModelSpace) -> Posterior:
        data, settings = replace(search.data, X=terms.X), self._parameters()
        if not data.y_scale:  # It calls for no family that was not named.
            problem = make_problem(data, make_families(settings), settings)
            return constant_posterior(problem, space)
        problem = make_problem(data, search.families, settings, self._tuning)
        if not self._is_adaptive():
            return search_models(
                problem, space, self.search, search.effort, search.generator
            )

        reduced = isinstance(search.table, StandIns)  # They have no residuals to show.
        named = self.quantile is not None or "auto" not in np.atleast_1d(self.errors)
        has_spread = self.spread and not reduced
        return search_adaptively(
            problem,
            space,
            search.effort,
            search.generator,
            named=named or reduced,
            dense=self.max_features is None,  # A background gives every column a slope.
            clusters=data.clusters,
            candidates=self._spread_terms(search, terms) if has_spread else None,
        )

    def _spread_terms(self, search: Search, terms: Terms) -> SpreadTerms:
        def with_curves(features: Integers) -> Terms:
            curved = np.isin(np.arange(self.n_features_in_), features)
            return self._expand(search, terms, Request(curved, np.empty((0, 2), int)))

        errors = partial(fill_errors, search, terms, self._encoder.is_level)
        return SpreadTerms(terms, search.prior, with_curves, errors)

    def _run(
        self,
        search: Search,
        terms: Terms,
        favored: Floats | None = None,
    ) -> tuple[ModelSpace, Posterior]:
        space, posterior = super()._run(search, terms, favored)
        self.spread_probabilities_, self._spread = np.zeros(self.n_features_in_), None
        if fit := posterior.spread:
            in_mean = self.inclusion_probabilities_
            self.spread_probabilities_ = spread_probabilities(fit, in_mean)
            # The final slopes may rank the rows differently, as when none is selected.
            table, data = search.table, search.data
            excess = linear_slopes(data, terms, fit.pilot_slopes) - self._slopes()
            with np.errstate(over="ignore", invalid="ignore"):  # in rows of no weight
                fitted = self._fitted(table, clusters=False) + table.X @ excess
            self._spread = in_user_units(fit, data, fitted[data.rows], excess)
        return space, posterior

    def _noise(self, draws: dict[str, Any]) -> Noise:
        families, alpha = draws["family"], draws["skew"]
        df = draws.get("df", np.full(len(alpha), np.inf))
        if self._residual_knots is None:
            return TwoPieceNoise(families, alpha, df)
        rest = families != "normal"  # A fit that was stored in format 2 can have both.
        return MixedNoise(
            ~rest,
            EmpiricalNoise(self._residual_knots),
            TwoPieceNoise(families[rest], alpha[rest], df[rest]),
        )

    def _store(
        self, posterior: Posterior, data: Standardized, shares: dict[str, float]
    ) -> None:
        self.error_probabilities_ = dict.fromkeys(PAPER_FAMILIES, 0.0) | shares
        draws = posterior.draws
        scale, asymmetry, df = draws["parameters"].T
        widening = draws.get("widening", np.ones(len(scale)))
        intercept = self._store_background(posterior, data)
        self._residual_knots = posterior.residual_knots
        self._draws = draws = {
            **data.in_user_units(draws["coef"], intercept, scale),
            "skew": np.tanh(asymmetry),
            "family": posterior.family_of_draws,
        }
        if not set(shares) <= set(PAPER_FAMILIES):
            draws["df"] = df
        draws["_widening"] = widening
        learned = df[np.isfinite(df)]
        self.df_ = float(np.median(learned)) if len(learned) else np.inf
        noise = TwoPieceNoise(draws["family"], draws["skew"], df)
        offset = noise.mean() if self.quantile is None else 0
        self.coef_ = column_means(draws["coef"]) + self.background_coef_
        self.intercept_ = float(np.mean(draws["intercept"] + draws["scale"] * offset))
        self.scale_ = float(draws["scale"].mean())
        self.skew_ = float(draws["skew"].mean())

    def _widen(self, data: Standardized) -> Integers:
        shrunk = (self._encoder.kinds != LINE) & self._is_adaptive()
        self._draws, _, too_narrow = sandwich.apply(
            self.sandwich,
            data,
            self._draws,
            family_scores(self._draws, data.y_scale),
            exact=not self._is_adaptive(),
            misspecified=self.quantile is not None,  # The skew is not that of y.
            fit_intercept=self.fit_intercept,
            background=self.background_coef_,
            terms=np.where(shrunk, self._encoder.features, -1),
        )
        return too_narrow

    def _error_bounds(self) -> Floats:
        """The errors' 5% and 95% points, as medians over a few draws."""
        draws = self._pick(evenly_spaced(len(self._draws["scale"]), _FEW_DRAWS))
        noise = self._noise(draws)
        return np.median([draws["scale"] * noise.ppf(q) for q in (0.05, 0.95)], axis=1)

    def _warn(self, table: Table, posterior: Posterior) -> None:
        X, y, weights = table[:3]
        if not self.scale_:
            warn_of_constant(self.intercept_)
            return
        if isinstance(table, StandIns):
            super()._warn(table, posterior)
            return
        location = self._fitted(table) + self._draws["intercept"].mean()
        robust = self.error_probabilities_["normal"] < 0.5
        if robust and not warn_of_ties(y, location, weights):
            names, is_mean = self.coef_names_, self.quantile is None
            warn_of_missed_effects(X, y, location, weights, names, is_mean=is_mean)
            if self.df_ < np.inf:
                warn_of_thin_tails(y - location, self._error_bounds(), weights)
        if sum(map(self.error_probabilities_.__getitem__, PAPER_FAMILIES)) > 0.5:
            warn_of_dominant_row(y, location, weights)
        super()._warn(table, posterior)
