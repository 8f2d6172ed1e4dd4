"""The marginal likelihood of a single model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from skbvs._base.parameters import COMMON, check_parameters
from skbvs._data.encoding.frames import take_factors
from skbvs._data.names import feature_names
from skbvs._data.table import encode, prepare, read_measurements
from skbvs._data.warn import warn
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs.selection.design._design import Design
from skbvs.selection.likelihoods._families import make_families, require_modes
from skbvs.selection.model._problem import ALLOWED, make_problem
from skbvs.selection.model._space import MAX_MODEL_SIZE
from skbvs.selection.paper._integrator import Integrator

_STD_ERROR = 0.01
_WARNING_STD_ERROR = 0.05
_DRAWS = (4_000, 16_000, 64_000, 256_000)


def log_marginal_likelihood(
    X: ArrayLike,
    y: ArrayLike,
    *,
    errors: str | Sequence[str] = "auto",
    quantile: float | None = None,
    prior: str = "imom",
    prior_scale: float | None = None,
    skew_prior: str = "mom",
    skew_prior_scale: float | None = None,
    noise_prior: tuple[float, float] = (0.01, 1e-10),
    fit_intercept: bool = True,
    solver: str = "auto",
    integration: str = "auto",
    hessian: str = "auto",
    random_state: RandomState = None,
) -> float:
    """Compute the log marginal likelihood of the model with all the columns of X.

    The value is that of the standardised data, so it does not depend on units.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The features. There may be none, and constant ones are ignored.
    y : array-like of shape (n_samples,)
        The response.
    errors : str or list of str, default="auto"
        As in :class:`TwoPieceBVS`, but not the Student families. Several are averaged.
    quantile, prior, prior_scale, skew_prior, skew_prior_scale, noise_prior : optional
        The model of Rossell and Rubio (2018), as in :class:`TwoPieceBVS`.
    fit_intercept : bool, default=True
        Whether the model has an intercept, whose prior is flat with density 1.
    solver : {"auto", "cd", "newton"}, default="auto"
        As in :class:`TwoPieceBVS`.
    integration : {"auto", "laplace", "importance"}, default="auto"
        ``"auto"`` is importance sampling, which aims at a standard error of 0.01, and
        warns if it cannot reach 0.05.
    hessian : {"auto", "asymptotic", "adjusted"}, default="auto"
        As in :class:`TwoPieceBVS`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the importance sampling.

    Returns
    -------
    float
        The log marginal likelihood; ``-inf`` for collinear columns under Zellner's
        prior, which rules them out.

    Examples
    --------
    >>> from skbvs import log_marginal_likelihood
    >>> from skbvs.datasets import make_twopiece_regression
    >>> X, y = make_twopiece_regression(200, 4, random_state=0)
    >>> true, full = (log_marginal_likelihood(X[:, :k], y) for k in (3, 4))
    >>> true > full
    True
    """
    settings = dict(locals())
    check_parameters(COMMON | ALLOWED, settings)
    families = make_families(settings)
    require_modes(families, "Compare them through TwoPieceBVS.error_probabilities_.")
    if np.shape(X)[1:] == (0,):  # scikit-learn insists on a column
        X = np.zeros((np.shape(X)[0], 1))
    (X, factors), reader = take_factors(X), BaseEstimator()
    table = read_measurements(reader, X, y, None)
    data = prepare(encode(table, factors, feature_names(reader)), fit_intercept)
    size = len(data.X)
    if not data.y_scale:
        raise ValueError("y is constant, so it cannot be standardised.")
    if size > MAX_MODEL_SIZE:
        raise ValueError(f"A model has at most {MAX_MODEL_SIZE} columns; X has {size}.")

    problem = make_problem(data, families, settings)
    generator = make_generator(random_state)
    integrator = Integrator(Design(problem), size, generator)
    model = np.array([[*range(size), -1]], dtype=np.intc)
    for n_draws in (0,) if integration == "laplace" else _DRAWS:
        draws = np.full((1, len(problem.families)), n_draws, dtype=np.intc)
        with serial_blas:
            values, variances = integrator.integrate(model, draws)
        if values.max() == -np.inf:
            return -np.inf
        std_error = np.sqrt(np.sum(special.softmax(values) ** 2 * variances))
        if std_error < _STD_ERROR:
            break
    if std_error > _WARNING_STD_ERROR:
        warn(
            f"The log marginal likelihood has a standard error of {std_error:.2g} or "
            "more. Use fewer columns, or compare models with TwoPieceBVS.",
            ConvergenceWarning,
        )
    return float(special.logsumexp(values) - np.log(values.size))
