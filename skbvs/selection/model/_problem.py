"""The statistical model, as the kernels are given it, and how to work on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skbvs._base import parameters
from skbvs._base.parameters import MODERATE, NONE, one_of
from skbvs._data.columns import Matrix, products_with, squared_norms, weighted
from skbvs._data.scaling import Standardized
from skbvs._kernels.arrays import padded
from skbvs._typing import Floats, Integers
from skbvs.selection._tuning import TUNING, Tuning
from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._families import ERRORS, ConjugateFamily, Family
from skbvs.selection.likelihoods._rows import Rows, make_rows
from skbvs.selection.model._random import RandomTerm, whiten
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.priors._slabs import DENSITIES, NONLOCAL, Slab, make_slab

DEFAULT_TOL = 0.03
ALLOWED = {
    "errors": ERRORS,
    "quantile": NONE | parameters.QUANTILE,
    "prior": one_of("auto", *DENSITIES),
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


class Factors(NamedTuple):
    """The columns of a `Stack`: each is a feature, repeated, times a loading."""

    features: Floats
    contrasts: Floats  # a row for each class
    loadings: Floats  # a row for each contrast, over the stacked rows
    curvatures: Floats  # by observation, the products of each pair of loadings


@dataclass(frozen=True)
class Problem:
    """`X` has a row for each standardised column. Its rows, and `y`, end in zeros.

    Both are multiplied by the roots of the weights. Every inner product is then a
    weighted one, and only the likelihoods need know of weights. X may be
    `SparseColumns`, unless there are random terms.
    """

    X: Matrix
    y: Floats
    rows: Rows
    squared_norms: Floats
    families: tuple[Any, ...]  # each a `Family`, or with the same methods
    slab: Slab
    solver: str = "auto"
    integration: str = "auto"
    hessian: str = "auto"
    # Of a normal prior on the intercept, which only the joint sampler heeds. At 0 it is
    # flat; calibration needs one that can be drawn from.
    intercept_precision: float = 0.0
    # Every model starts with so many forced columns, whose prior has this precision.
    n_forced: int = 0
    forced_precision: float = 0.0
    # Added to X'X wherever that only steers the joint sampler, to stand for the prior.
    ridge: float = 0.0
    information: float = 1.0  # The ridge of a term is divided by this there.
    random_terms: tuple[RandomTerm, ...] = ()  # which only the joint sampler heeds
    factors: Factors | None = None  # of X
    n_passes: int = 0  # of quick moves in each sweep, which need those factors
    n_scored_rows: int = 0  # of the table, where the rows here are its scores
    level: float | None = None  # Under a link, the predictor where the fit is zero.
    tuning: Tuning = TUNING

    def adjusting_for(self, forced: Integers) -> "Problem":
        """Give the forced columns a wide prior that peaks at zero.

        Its deviation is ten times the largest slope that a y of variance 1 could need,
        which is larger if those columns are correlated. Exact duplicates are left out.
        """
        if not len(forced) or self.slab.reads_columns:
            return self
        unit = self.X[forced] / np.sqrt(self.squared_norms[forced, None])
        gram = unit @ unit.T if len(forced) <= len(self.y) else unit.T @ unit
        eigenvalues = np.linalg.eigvalsh(gram)
        least = min(eigenvalues[eigenvalues > 1e-12][0], 1)
        return replace(self, n_forced=len(forced), forced_precision=least / 100)

    def check_groups(self, space: ModelSpace) -> None:
        large_groups = np.flatnonzero(space.group_sizes > 1)
        for groups in [(), *zip(large_groups, strict=True)]:
            if self.slab.rules_out(self.X, space.columns(groups)):
                raise ValueError(
                    "prior='zellner' does not exist for collinear columns, and "
                    "always_include or feature_groups holds some together. Drop one "
                    "dummy of each factor, or pass the factor itself; or use another "
                    "prior."
                )

    def dense(self) -> "Problem":
        return replace(self, X=self.X[:])

    @property
    def family_names(self) -> tuple[str, ...]:
        return tuple(family.name for family in self.families)

    @property
    def collapses(self) -> bool:
        """Whether the coefficients and the scale integrate out in closed form."""
        return isinstance(self.families[0], ConjugateFamily)

    @property
    def n_predictors(self) -> int:
        return len(self.factors.loadings) if self.factors else 1

    @property
    def n_observations(self) -> float:
        """Each row counts once for each of its predictors."""
        return self.rows.n_samples * self.n_predictors

    @property
    def is_dear(self) -> bool:
        """Whether each move reads many rows."""
        return not self.collapses and self.rows.n_rows >= self.tuning.dear_rows

    @cached_property
    def products_with_y(self) -> tuple[Floats, float]:
        """Those of the columns, and its own."""
        return self.X @ self.y, float(self.y @ self.y)

    @cached_property
    def gram(self) -> Floats:
        """The products of all the columns, which only narrow tables can afford."""
        return products_with(self.X, np.arange(len(self.X)))

    @property
    def whitened(self) -> "Problem":
        """Its like for generalised least squares, which has no random terms."""
        return self._whitened if self.random_terms else self

    @cached_property
    def _whitened(self) -> "Problem":
        if not any(term.scale and term.follows for term in self.random_terms):
            return replace(self, random_terms=())
        X, y = (whiten(x, self.random_terms) for x in (self.X[:], self.y[None]))
        norms = squared_norms(X)
        return replace(self, X=X, y=y[0], squared_norms=norms, random_terms=())

    def likelihoods(self) -> list[Likelihood]:
        """A new kernel for each family."""
        return [family.likelihood(self.rows) for family in self.families]


def make_problem(
    data: Standardized,
    families: tuple[Family, ...],
    settings: dict[str, Any],
    tuning: Tuning = TUNING,
) -> Problem:
    """`settings` holds `fit_intercept` and the parameters in `ALLOWED`."""
    rows = make_rows(data.weights, settings["fit_intercept"])
    X = weighted(data.X, rows.ones)
    return Problem(
        X=X,
        y=padded(data.y * np.sqrt(data.weights)),
        rows=rows,
        squared_norms=squared_norms(X),
        families=families,
        slab=make_slab(settings["prior"], settings["prior_scale"], data.n_samples),
        solver=settings["solver"],
        integration=settings["integration"],
        hessian=settings["hessian"],
        tuning=tuning,
    )
