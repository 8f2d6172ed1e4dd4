"""The statistical model, as the kernels are given it, and what a search returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbvs._common import parameters
from skbvs._common.batches import Draws
from skbvs._common.parameters import MODERATE, NONE, one_of
from skbvs._common.scaling import Integers, Standardized
from skbvs._common.validation import Floats
from skbvs._common.vectors import padded
from skbvs.selection.priors._named import (
    NONLOCAL,
    PRIORS,
    SKEW_SCALES,
    SLOPE_SCALES,
    Prior,
)

# Kernels know a family by its place here: odd ones have a free skew.
FAMILIES = ("normal", "twopiece_normal", "laplace", "twopiece_laplace")
N_KEPT_MODELS = 1000
# A learned prior scale is log-normal about the default: within a factor of 20 of it,
# with probability 0.95.
_PRIOR_SCALE_SPREAD = 1.5

ALLOWED = {
    "errors": one_of("auto", *FAMILIES),
    "quantile": NONE | parameters.QUANTILE,
    "prior": one_of(*PRIORS),
    "prior_scale": NONE | MODERATE,
    "skew_prior": NONLOCAL,
    "skew_prior_scale": NONE | MODERATE,
    "noise_prior": parameters.Allowed(
        "a pair (a, b) of numbers from 1e-30 to 1e30",
        lambda value: parameters.array_of(MODERATE).contains(value) and len(value) == 2,
    ),
    "solver": one_of("auto", "cd", "newton"),
    "integration": one_of("auto", "laplace", "importance"),
    "hessian": one_of("auto", "asymptotic", "adjusted"),
}


@dataclass(frozen=True)
class Problem:
    """`X` has a row for each standardised column; it, `y` and `ones` end in zeros."""

    X: Floats
    y: Floats
    ones: Floats
    n_rows: int
    squared_norms: Floats
    fit_intercept: bool
    families: tuple[int, ...]
    fixed_skew: float  # atanh(alpha), in families where it is not free
    prior: Prior
    prior_scale: float
    prior_scale_spread: float  # of its logarithm, a priori; 0 if it is fixed
    skew_prior: Prior
    skew_prior_scale: float
    noise_prior: tuple[float, float]
    solver: str
    integration: str
    hessian: str


def make_problem(data: Standardized, settings: dict[str, Any]) -> Problem:
    """`settings` holds `fit_intercept` and the parameters in `ALLOWED`."""
    errors, quantile = settings["errors"], settings["quantile"]
    if quantile is None:
        names = FAMILIES if errors == "auto" else (errors,)
    elif errors in ("auto", "twopiece_laplace"):
        names = ("laplace",)  # the family whose skew is fixed
    else:
        raise ValueError(
            "quantile fixes the skew of two-piece Laplace errors, so errors must be "
            f"'auto' or 'twopiece_laplace' with it; got {errors!r}."
        )
    prior, skew_prior = settings["prior"], settings["skew_prior"]
    learned = settings["prior_scale"] == "auto"
    prior_scale = None if learned else settings["prior_scale"]
    return Problem(
        X=padded(data.X),
        y=padded(data.y),
        ones=padded(np.ones(len(data.y))),
        n_rows=len(data.y),
        squared_norms=np.einsum("ij,ij->i", data.X, data.X),
        fit_intercept=bool(settings["fit_intercept"]),
        families=tuple(map(FAMILIES.index, names)),
        fixed_skew=0.0 if quantile is None else np.arctanh(2 * quantile - 1),
        prior=PRIORS[prior],
        prior_scale=prior_scale or SLOPE_SCALES.get(prior, len(data.y)),
        prior_scale_spread=_PRIOR_SCALE_SPREAD if learned else 0.0,
        skew_prior=PRIORS[skew_prior],
        skew_prior_scale=settings["skew_prior_scale"] or SKEW_SCALES[skew_prior],
        noise_prior=tuple(settings["noise_prior"]),
        solver=settings["solver"],
        integration=settings["integration"],
        hessian=settings["hessian"],
    )


class Effort(NamedTuple):
    n_chains: int
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: bool


class Models(NamedTuple):
    """The most probable models, in order."""

    columns: sparse.csr_array
    family: Integers
    probability: Floats


class Posterior(NamedTuple):
    """`probabilities` has an entry for each free group, then one for each family."""

    probabilities: Floats
    std_errors: Floats
    chain_probabilities: Floats
    models: Models
    draws: Draws
    n_iter: int
