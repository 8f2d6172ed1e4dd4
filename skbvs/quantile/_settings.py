"""The parameters that the regressor and the graph share."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skbvs._base.parameters import AUTO, COUNT, NONE, POSITIVE, number, one_of
from skbvs._typing import Floats

_BOUNDED = number("a number from 1e-8 to 1e8", lambda x: 1e-8 <= x <= 1e8)
ALLOWED = {
    "method": one_of("vb", "mean_field", "mcmc"),
    "loss_weight": one_of("auto", "calibrated", "learned") | _BOUNDED,
    "slab_variance": AUTO | _BOUNDED,
    "max_iter": NONE | COUNT,
    "tol": NONE | POSITIVE,
}

# "mean_field" keeps dense square matrices over all the columns; "mcmc" over those in
# the model, and over all of them for its surrogate unless they are more than this.
MAX_DENSE_COLUMNS = 2000
# The loss weights of a graph's "vb", in its start and after it.
# benchmarks/graph/constants.py shows their effect.
_GRAPH_WEIGHTS = (2.3, 3.0)
_SAMPLER_TOL = 0.015
# Without `max_iter`, at that `tol`. benchmarks/quantile/speed.py shows its effect.
_MAX_WORK = 3e10
_MAX_VARIATIONAL_ITERATIONS = 2**31 - 1  # Those kernels count in a C int.


class Settings(NamedTuple):
    method: str
    loss_weight: str | float
    start_weight: float | None  # for the dense start; None takes it as calibrated
    slab_variance: str | float
    shares_prior: bool  # whether the prior on inclusion is Beta-Binomial
    max_iter: int
    tol: float
    max_work: float  # the operations after which the regressor's chains stop


def make_settings(
    parameters: dict[str, Any], n_columns: int, for_graph: bool
) -> Settings:
    method = parameters["method"]
    if method == "mean_field" and n_columns > MAX_DENSE_COLUMNS:
        raise ValueError(
            f"method='mean_field' is limited to {MAX_DENSE_COLUMNS:,} columns, as its "
            f"cost grows with their cube; X has {n_columns:,}. Use method='vb'."
        )
    weight = parameters["loss_weight"]
    start_weight = None if isinstance(weight, str) else float(weight)
    if weight == "auto" and method == "mean_field":
        weight = 1.0  # as in Guha et al. (2020)
    elif weight == "auto" and method == "vb" and for_graph:
        # A fixed weight asks more of an edge the better its node is already explained,
        # where small errors in the model weigh most. The start chooses the edges; the
        # larger weight after it lets each quantile keep the weak ones.
        start_weight, weight = _GRAPH_WEIGHTS
    elif weight == "auto":
        weight = "calibrated"
    max_iter = int(parameters["max_iter"] or (50_000 if method == "mcmc" else 2000))
    if method != "mcmc":
        max_iter = min(max_iter, _MAX_VARIATIONAL_ITERATIONS)
    tol = parameters["tol"] or (_SAMPLER_TOL if method == "mcmc" else 0.01)
    # Errors fall with the square root of the work.
    work = _MAX_WORK * min(max(_SAMPLER_TOL / tol, 1), 1e100) ** 2
    return Settings(
        method=method,
        loss_weight=weight,
        start_weight=start_weight,
        slab_variance=parameters["slab_variance"],
        shares_prior=parameters["prior_inclusion"] is None,
        max_iter=max_iter,
        tol=tol,
        max_work=np.inf if parameters["max_iter"] else work,
    )


def graph_settings(shares_prior: bool) -> Settings:
    """The default settings of a graph's "vb"."""
    defaults = dict.fromkeys(["prior_inclusion", "max_iter", "tol"]) | {
        "method": "vb",
        "loss_weight": "auto",
        "slab_variance": "auto",
    }
    settings = make_settings(defaults, 0, for_graph=True)
    return settings._replace(shares_prior=shares_prior)


def prior_log_odds(prior_inclusion: Any, shape: tuple[int, ...]) -> Floats:
    """One number or an array of the shape; 0 under the Beta-Binomial prior."""
    given = np.asarray(0.5 if prior_inclusion is None else prior_inclusion, dtype=float)
    if given.shape not in ((), shape):
        raise ValueError(
            f"prior_inclusion must be one probability or an array of shape {shape}; "
            f"got shape {given.shape}."
        )
    return special.logit(given)
