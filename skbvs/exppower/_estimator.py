"""Objective Bayesian regression with exponential-power errors."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skbvs._base.estimator import Fit
from skbvs._base.parameters import FRACTION, Allowed, number, one_of
from skbvs._base.regressor import PosteriorRegressor
from skbvs._data.memory import require_memory
from skbvs._data.missed import warn_of_missed_effects
from skbvs._data.names import listing, parameter_label
from skbvs._data.response import (
    fitted_values,
    warn_of_constant,
    warn_of_dominant_row,
    warn_of_ties,
)
from skbvs._data.scaling import Standardized
from skbvs._data.table import Table, prepare
from skbvs._data.warn import warn
from skbvs._inference import sandwich
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats, Integers
from skbvs.exppower import _marginals
from skbvs.exppower._basis import make_basis
from skbvs.exppower._noise import ExponentialPowerNoise, make_score
from skbvs.exppower._posterior import ShapePosterior, compute_posterior
from skbvs.exppower._priors import ALLOWED, make_prior

_MIN_EFFECTIVE_SIZE = 400
_PARAMETERS = ("intercept", "scale", "power_deviation", "shape")
_BOUND = number("a number", lambda x: True) | Allowed(
    "infinity", lambda value: isinstance(value, float) and abs(value) == np.inf
)


class EPRegressor(PosteriorRegressor):
    """Objective Bayesian linear regression with exponential-power errors.

    The errors have density ``exp(-(Gamma(1 + 1/p) |e| / scale)^p) / (2 scale)``. Their
    shape p is learned: 1 is Laplace, 2 is normal, and infinity is uniform. There is
    nothing to tune, and no Markov chain.

    Parameters
    ----------
    prior : str, default="jeffreys"
        ``"jeffreys"``, the independence Jeffreys prior; ``"uniform"`` on the shape;
        ``"jeffreys_joint"``, which takes the scale and the shape together; or
        ``"jeffreys_rule"``. The last two need `max_shape`.
    max_shape : float, default=None
        The largest shape. None is no limit for ``"jeffreys"``, and 10 for
        ``"uniform"``.
    integration : {"auto", "laplace", "newton_cotes", "importance"}, default="auto"
        How the coefficients are integrated at each shape. ``"auto"`` is adaptive
        importance sampling. ``"laplace"`` is approximate, and ``"newton_cotes"`` takes
        at most three coefficients, the intercept included.
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    sandwich : "auto" or bool, default="auto"
        Whether to widen the intervals of coefficients where the spread of the errors
        depends on X. ``"auto"`` keeps the exact posterior, and warns if its intervals
        are too narrow; False keeps it silently.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Text and categorical columns are always factors. Names, indices or a boolean
        mask add numeric columns that hold codes.
    weight_type : {"auto", "frequency", "importance"}, default="auto"
        How ``sample_weight`` is read. A frequency counts rows. Importance weights
        (survey, class or boosting weights) are scaled to their effective sample size,
        so only their ratios matter. ``"auto"`` reads whole numbers as frequencies, and
        anything else as importance weights.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same result in every fit.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefs,)
        The posterior mean slopes; 0 for constant and for redundant columns.
    coef_names_ : ndarray of shape (n_coefs,)
        A name for each numeric feature, each level of a factor (``region[north]``) and
        each missing-value indicator (``bmi[missing]``).
    intercept_ : float
        The posterior mean intercept.
    shape_ : float
        The posterior median of the shape, which has no mean.
    scale_ : float
        The posterior median of the scale, sigma in Salazar et al. (2012).
    power_deviation_ : float
        The posterior median of ``(E |e|^p)^(1/p)``, their sigma_p.
    log_bayes_factor_ : float
        The log Bayes factor against normal errors.
    effective_sample_size_ : float
        The quality of the integration. The error of a posterior mean is about its
        standard deviation over the square root of this.
    converged_ : bool
        Whether that is at least 400. The fit warns if it is not.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    References
    ----------
    E. Salazar, M. A. R. Ferreira and H. S. Migon (2012). Objective Bayesian analysis
    for exponential power regression models.

    Examples
    --------
    >>> from skbvs import EPRegressor
    >>> from skbvs.datasets import make_twopiece_regression
    >>> X, y = make_twopiece_regression(400, 3, errors="laplace", random_state=0)
    >>> model = EPRegressor(random_state=0).fit(X, y)
    >>> model.shape_probability(1, 1.5) > 0.99
    True
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, Allowed]] = ALLOWED | {
        "integration": one_of("auto", "laplace", "newton_cotes", "importance"),
    }
    _former_defaults: ClassVar[dict[str, Any]] = {"sandwich": False}

    def __init__(
        self,
        *,
        prior: str = "jeffreys",
        max_shape: float | None = None,
        integration: str = "auto",
        fit_intercept: bool = True,
        sandwich: bool | str = "auto",
        categorical_features: ArrayLike | str | None = "from_dtype",
        weight_type: str = "auto",
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.prior = prior
        self.max_shape = max_shape
        self.integration = integration
        self.fit_intercept = fit_intercept
        self.sandwich = sandwich
        self.categorical_features = categorical_features
        self.weight_type = weight_type
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "EPRegressor":
        """Compute the posterior of the coefficients, the scale and the shape.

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
        EPRegressor
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the marginal posterior of every parameter.

        Parameters
        ----------
        level : float, default=0.95
            The probability within each interval.

        Returns
        -------
        DataFrame
            With rows ``intercept``, ``coef_names_``, ``scale``, ``power_deviation`` and
            ``shape``; and columns ``median``, ``mode``, and the ends ``hpd_low`` and
            ``hpd_high`` of the interval of highest density. A parameter that shares a
            feature's name gains an underscore.
        """
        check_is_fitted(self)
        FRACTION.check("level", level)
        rows = [
            (
                _marginals.quantile(marginal, 0.5),
                _marginals.mode(marginal),
                *_marginals.shortest_interval(marginal, level),
            )
            for marginal in self._marginals
        ]
        columns = ["median", "mode", "hpd_low", "hpd_high"]
        return pd.DataFrame(rows, index=self._parameter_names(), columns=columns)

    def marginal_density(self, name: str) -> tuple[Floats, Floats]:
        """Evaluate one parameter's posterior density.

        Parameters
        ----------
        name : str
            A row of :meth:`summary`.

        Returns
        -------
        grid : ndarray
            Increasing values of the parameter, closest where it is most probable.
        density : ndarray
            The density at each.
        """
        check_is_fitted(self)
        names = self._parameter_names()
        if names.count(name) != 1:
            raise ValueError(
                f"name must be exactly one of {listing(names)}; got {name!r}."
            )
        grid, _, density = self._marginals[names.index(name)].copy()
        if not density.any():
            raise ValueError(f"{name!r} is exactly {grid[0]:g}, so it has no density.")
        return grid, density

    def shape_probability(self, low: float = 1.0, high: float = np.inf) -> float:
        """Compute the posterior probability that the shape is in an interval.

        Parameters
        ----------
        low : float, default=1.0
            Its lower end.
        high : float, default=inf
            Its upper end.

        Returns
        -------
        float
            The probability.
        """
        check_is_fitted(self)
        _BOUND.check("low", low)
        _BOUND.check("high", high)
        if low > high:
            raise ValueError(f"low must not exceed high; got {low} and {high}.")
        grid, cdf, _ = self._marginals[-1]
        return float(np.ptp(np.interp([low, high], grid, cdf)))

    def _sample(self, table: Table) -> Fit:
        require_memory(
            4.0 * table.X.size + 50.0 * min(table.X.shape) ** 2,
            f"A regression of shape {table.X.shape}",
            "Use fewer features, or TwoPieceBVS.",
        )
        data = prepare(table, self.fit_intercept)
        imputed = np.zeros(table.X.shape[1], dtype=bool)
        if table.unfilled is not None:
            imputed |= np.isnan(table.unfilled[table.weights > 0]).any(axis=0)
        basis = make_basis(data, bool(self.fit_intercept), imputed[data.varying])
        posterior = compute_posterior(
            data,
            basis,
            make_prior(self.prior, self.max_shape, len(basis.R)),
            self.integration,
            make_generator(self.random_state),
            self.verbose,
        )
        self._store(posterior, data.varying[basis.kept])
        redundant = np.delete(data.varying, basis.kept)
        return Fit(data, partial(self._warn, table, redundant))

    def _scores(self, table: Table) -> Floats:
        if not self.scale_:
            return np.zeros(len(table.y))
        score = make_score(self.shape_, self.power_deviation_, unit=1)
        return score(table.y - table.X @ self.coef_ - self.intercept_)

    def _parameter_names(self) -> list[str]:
        features = self.coef_names_
        first, *last = (parameter_label(name, features) for name in _PARAMETERS)
        return [first, *features, *last]

    def _noise(self, draws: dict[str, Any]) -> ExponentialPowerNoise:
        return ExponentialPowerNoise(draws["shape"])

    def _store(self, posterior: ShapePosterior, kept: Integers) -> None:
        self.intercept_ = float(posterior.mean[0])
        self.coef_ = np.zeros(len(self._encoder.kinds))
        self.coef_[kept] = posterior.mean[1:]
        intercept, *slopes, scale, deviation, shape = posterior.marginals
        by_column = dict(zip(kept, slopes, strict=True))
        zero = _marginals.point_mass(0)
        slopes = [by_column.get(j, zero) for j in range(len(self.coef_))]
        self._marginals = [intercept, *slopes, scale, deviation, shape]
        self.scale_, self.power_deviation_, self.shape_ = (
            float(_marginals.quantile(marginal, 0.5))
            for marginal in self._marginals[-3:]
        )
        self._draws = posterior.draws
        self.log_bayes_factor_ = posterior.log_bayes_factor
        self.effective_sample_size_ = posterior.effective_size
        self.converged_ = posterior.effective_size >= _MIN_EFFECTIVE_SIZE

    def _widen(self, data: Standardized) -> Integers:
        score = make_score(self.shape_, self.power_deviation_, data.y_scale)
        self._draws, factors, too_narrow = sandwich.apply(
            self.sandwich,
            data,
            self._draws,
            [(slice(None), score)],
            exact=True,
            fit_intercept=self.fit_intercept,
        )
        for j in np.flatnonzero(factors > 1):
            self._marginals[j] = _marginals.stretch(self._marginals[j], factors[j])
        return too_narrow

    def _warn(self, table: Table, redundant: Integers) -> None:
        X, y, weights = table[:3]
        counted = y[weights > 0]
        if counted.min() == counted.max():
            warn_of_constant(self.intercept_)
            return
        if len(redundant):
            warn(
                f"Columns {listing(self.coef_names_[redundant])} are collinear with "
                "those before them, so their coefficients are set to zero."
            )
        if not self.scale_:
            warn(
                "y is an exact linear function of X: in this perfect fit the scale is "
                "zero, and the shape keeps its prior."
            )
            return
        location = fitted_values(X, self.coef_, self.intercept_)
        if not warn_of_ties(y, location, weights):
            names = self.coef_names_
            warn_of_missed_effects(X, y, location, weights, names, is_mean=True)
        warn_of_dominant_row(y, location, weights)
        if not self.converged_:
            warn(
                "The integration is not accurate: its effective sample size is "
                f"{self.effective_sample_size_:.0f}, below {_MIN_EFFECTIVE_SIZE}. Use "
                "fewer features, a max_shape, integration='auto', or TwoPieceBVS.",
                ConvergenceWarning,
            )
