"""Survival functions, as averages over posterior draws.

`locations` has a row for each observation and a column for each draw. `survival` takes
a row of times for each observation, or one row for all.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skbvs._base.persistence import require_refit
from skbvs._typing import Floats
from skbvs.selection.estimators._outcomes import bounded_exp
from skbvs.selection.estimators._times import validate_horizons
from skbvs.selection.likelihoods._noise import TwoPieceNoise


class AcceleratedCurves(NamedTuple):
    locations: Floats  # of the log times
    scale: Floats
    noise: TwoPieceNoise

    def survival(self, times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            logs = np.log(times)
        found = np.empty((len(self.locations), logs.shape[1]))
        for column, log in zip(found.T, logs.T, strict=True):
            errors = (log[:, None] - self.locations) / self.scale
            column[:] = self.noise.sf(errors).mean(axis=1)
        return found

    def of_row(self, row: int) -> "AcceleratedCurves":
        return self._replace(locations=self.locations[[row]])


class ProportionalCurves(NamedTuple):
    locations: Floats  # the log risks
    baseline: Floats  # times, over the cumulative hazard from each on

    def survival(self, times: Floats) -> Floats:
        steps, hazards = self.baseline
        hazards = np.append(0, hazards)[np.searchsorted(steps, times, "right")]
        risks = bounded_exp(self.locations)
        found = np.empty((len(risks), times.shape[1]))
        for column, hazard in zip(found.T, hazards.T, strict=True):
            column[:] = np.exp(-hazard[:, None] * risks).mean(axis=1)
        return found

    def of_row(self, row: int) -> "ProportionalCurves":
        return self._replace(locations=self.locations[[row]])


Curves = AcceleratedCurves | ProportionalCurves


class SurvivalFunction:
    """One row's, in the form that scikit-survival's scorers call.

    Call it with any times. `x` is a grid of them, and `y` its values there.
    """

    def __init__(self, curve: Curves, grid: Floats | None) -> None:
        self._curve, self._grid = curve, grid

    def __call__(self, times: ArrayLike) -> Any:
        found = self._curve.survival(validate_horizons(times)[None])[0]
        return found if np.ndim(times) else float(found[0])

    @property
    def x(self) -> Floats:
        return require_refit(self._grid, "a grid of times")

    @property
    def y(self) -> Floats:
        return self(self.x)
