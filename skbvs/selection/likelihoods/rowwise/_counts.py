"""Counts, under the log link."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from skbvs._kernels.arrays import padded
from skbvs._typing import Floats
from skbvs.selection.likelihoods._families import Rows
from skbvs.selection.likelihoods.rowwise import _dispersed
from skbvs.selection.likelihoods.rowwise._links import Poisson
from skbvs.selection.likelihoods.rowwise._outcomes import LinkFamily, Outcome

_DISPERSED = {
    "negative_binomial": (_dispersed.NegativeBinomial,),
    "zero_inflated": (_dispersed.ZeroInflated, _dispersed.Boosted),
    "heavy_tailed": (_dispersed.HeavyTailed,),
}
COUNT_FAMILIES = ("poisson", *_DISPERSED)
_FIRST_PLAN = {
    "log_scale": -0.7,
    "scale_error": 0.7,
    "shape": -1.0,
    "shape_slope": 0.0,
    "shape_error": 1.0,
}


@dataclass(frozen=True)
class PoissonFamily(LinkFamily):
    log_constant: float

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return (0.0,) * 4


@dataclass(frozen=True)
class DispersedFamily(LinkFamily):
    levels: tuple[Floats, Floats]  # the distinct values of y, and the weight of each
    plan: dict[str, float] = field(default_factory=_FIRST_PLAN.copy)

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return scale, 0.25, 0.5, 0.3 / self.unit

    def steered(self, rows: Rows, residual: Floats) -> "DispersedFamily":
        kernel = self.likelihood(rows)
        assert isinstance(kernel, _dispersed.NegativeBinomial)
        return replace(self, plan=kernel.approximate(residual))


def count_outcome(
    y: Floats, exposure: Floats, weights: Floats, names: tuple[str, ...]
) -> Outcome:
    """The zeros must come first. Extra zeros have two forms, which share one name."""
    mean = np.average(y, weights=weights)
    expected = mean * exposure / np.average(exposure, weights=weights)
    means = y + np.minimum(expected, 1) / 2  # Zero has no logarithm.
    data = padded(weights), padded(y), padded(np.log(means)), float(1 / mean)
    values, places = np.unique(y, return_inverse=True)
    levels = values, np.bincount(places, weights).astype(float)
    log_constant = -float(levels[1] @ special.gammaln(values + 1))
    families: list[LinkFamily] = []
    if "poisson" in names:
        families.append(PoissonFamily("poisson", Poisson, *data, log_constant))
    for name in names:
        kernels = _DISPERSED.get(name, ())
        families += [DispersedFamily(name, kernel, *data, levels) for kernel in kernels]
    precisions = means if names == ("poisson",) else means / (1 + means)
    return Outcome(tuple(families), np.log(means) - np.log(exposure), precisions)
