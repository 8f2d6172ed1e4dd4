"""Counts, under the log link."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skbvs._kernels.arrays import padded
from skbvs._typing import Floats
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise import _dispersed
from skbvs.selection.likelihoods.rowwise._links import Poisson
from skbvs.selection.likelihoods.rowwise._outcomes import LinkFamily, Outcome

_DISPERSED = {
    "negative_binomial": (_dispersed.NegativeBinomial,),
    "zero_inflated": (_dispersed.ZeroInflated, _dispersed.Boosted),
    "heavy_tailed": (_dispersed.HeavyTailed,),
}
COUNT_FAMILIES = ("poisson", *_DISPERSED)
_GROSS = 10  # times the 90% point
_FIRST_PLAN = {
    "log_scale": -0.7,
    "scale_error": 0.7,
    "shape": -1.0,
    "shape_slope": 0.0,
    "shape_error": 1.0,
}
# Heavy tails have another mode, where the variance is in proportion to the mean.
_OTHER_MODES = {"heavy_tailed": (_FIRST_PLAN | {"log_scale": -2.5, "shape": 1.0},)}


@dataclass(frozen=True)
class PoissonFamily(LinkFamily):
    log_constant: float

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return (0.0,) * 4


@dataclass(frozen=True)
class DispersedFamily(LinkFamily):
    leniency = 4  # It overlaps with the others, and only the features need `tol`.
    levels: tuple[Floats, Floats]  # the distinct values of y, and the weight of each
    plans: tuple[dict[str, float], ...] = (_FIRST_PLAN,)

    @property
    def is_only_start(self) -> bool:
        """Other families fit a gross outlier by slopes that no jump can undo."""
        if self.name != "heavy_tailed":
            return False
        values, counts = self.levels
        high = values[np.searchsorted(counts.cumsum(), 0.9 * counts.sum())]
        return bool(values[-1] > _GROSS * (high + 1))

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        values, counts = self.levels
        zeros = (counts[0] * (values[0] == 0) + 0.1) / (counts.sum() + 1) / 2
        return scale, zeros, 0.5, zeros / self.unit

    def steered(self, rows: Rows, residual: Floats) -> "DispersedFamily":
        kernel = self.likelihood(rows)
        assert isinstance(kernel, _dispersed.NegativeBinomial)
        starts = _FIRST_PLAN, *_OTHER_MODES.get(self.name, ())
        return replace(
            self, plans=tuple(kernel.approximate(residual, s) for s in starts)
        )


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
