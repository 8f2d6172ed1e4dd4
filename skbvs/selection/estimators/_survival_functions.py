"""One row's survival function, in the form that scikit-survival's scorers call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skbvs._base.persistence import require_refit
from skbvs._typing import Floats
from skbvs.selection.estimators._times import validate_horizons
from skbvs.selection.likelihoods._noise import TwoPieceNoise


class SurvivalFunction:
    """Call it with any times. `x` is a grid of them, and `y` its values there."""

    def __init__(
        self,
        locations: Floats,
        scale: Floats,
        noise: TwoPieceNoise,
        grid: Floats | None,
    ) -> None:
        self._mixture, self._grid = (locations[None], scale, noise), grid

    def __call__(self, times: ArrayLike) -> Any:
        found = survival(*self._mixture, validate_horizons(times))[0]
        return found if np.ndim(times) else float(found[0])

    @property
    def x(self) -> Floats:
        return require_refit(self._grid, "a grid of times")

    @property
    def y(self) -> Floats:
        return self(self.x)


def survival(
    locations: Floats, scale: Floats, noise: TwoPieceNoise, times: Floats
) -> Floats:
    """From each row's log times in each draw, with a column for each of `times`."""
    with np.errstate(divide="ignore"):
        logs = np.log(times)
    found = np.empty((len(locations), len(logs)))
    for column, log in zip(found.T, logs, strict=True):
        column[:] = 1 - noise.cdf((log - locations) / scale).mean(axis=1)
    return found
