"""The errors of each posterior draw, whose families may differ."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skbvs._inference.predictive import Noise
from skbvs._inference.sandwich import Score
from skbvs._inference.tables import EDGES, Tables, dither, tabulate
from skbvs._kernels.arrays import median
from skbvs._typing import Floats, Mask
from skbvs.selection.likelihoods._bases import Base
from skbvs.selection.likelihoods._families import base_of

_FINENESS = 64  # Table k is for _FINENESS / k degrees of freedom.


class TwoPieceNoise:
    """Errors of scale 1. Draws run along the last axis of every argument."""

    def __init__(
        self, families: NDArray[np.str_], alpha: Floats, df: Floats | float = np.inf
    ) -> None:
        self._bases = [(base_of(n), families == n) for n in np.unique(families)]
        self._alpha = alpha
        self._df = np.broadcast_to(df, families.shape)

    def _by_base(self, function: str, *values: Floats) -> Floats:
        """Apply that function of each draw's `Base`."""
        result = np.empty(np.broadcast(self._df, *values).shape)
        for base, draws in self._bases:
            result[..., draws] = getattr(base, function)(
                *(value[..., draws] for value in values), self._df[draws]
            )
        return result

    def _side(self, below: Any) -> Floats:
        """The scale of the lower or the upper piece, which is twice its mass."""
        return np.where(below, 1 + self._alpha, 1 - self._alpha)

    def pdf(self, x: Floats) -> Floats:
        return self._by_base("pdf", np.abs(x) / self._side(x < 0))

    def cdf(self, x: Floats) -> Floats:
        tail = self._tail(x)
        return np.where(x < 0, tail, 1 - tail)

    def sf(self, x: Floats) -> Floats:
        """1 less `cdf`, with all its digits in the upper tail."""
        tail = self._tail(x)
        return np.where(x < 0, 1 - tail, tail)

    def _tail(self, x: Floats) -> Floats:
        """The probability beyond x, on its side of zero."""
        side = self._side(x < 0)
        return side * self._by_base("tail", np.abs(x) / side)

    def ppf(self, q: float) -> Floats:
        below = q < (1 + self._alpha) / 2
        side = self._side(below)
        distance = self._by_base("distance", np.where(below, q, 1 - q) / side)
        return np.where(below, -side, side) * distance

    def mean(self) -> Floats:
        return -2 * self._alpha * self._by_base("mean_distance")

    def var(self) -> Floats:
        return self._by_base("variance") * (1 + 3 * self._alpha**2) - self.mean() ** 2

    def tables(self, n_draws: int) -> Tables:
        numbers = (_FINENESS / self._df + dither(n_draws)).astype(int)
        shape = np.empty(n_draws, dtype=np.intc)
        lines: list[Floats] = []
        for base, draws in self._bases:
            used, places = np.unique(numbers[draws], return_inverse=True)
            shape[draws] = len(lines) + places
            lines += [_lines(base, number) for number in used]
        return Tables(np.array(lines), shape, self._alpha, np.ones(n_draws))


@cache
def _lines(base: Base, number: int) -> Floats:
    tail = base.tail(EDGES[EDGES >= 0], _FINENESS / max(number, 1e-6))
    return tabulate(np.append(tail[:0:-1], 1 - tail))


def family_scores(draws: dict[str, Any], unit: float) -> Iterator[tuple[Mask, Score]]:
    """Each family's draws, and its score at their medians, with y in that unit."""
    for own, name, scale, alpha, df in _typical_errors(draws):
        yield own, partial(_score, name, scale / unit, alpha, df)


def mean_scores(
    draws: dict[str, Any], residual: Floats, censored: Mask | None = None
) -> Floats:
    """Each row's score, averaged over the families. `residual` has no intercept."""
    total = np.zeros(len(residual))
    for own, name, scale, alpha, df in _typical_errors(draws):
        errors = (residual - draws["intercept"][own].mean()) / scale
        scores = _score(name, 1, alpha, df, errors)
        if censored is not None:  # It is the hazard, which far out is an event's score.
            noise = TwoPieceNoise(np.array([name]), np.array([alpha]), df)
            x = errors[censored, None]
            tail = noise.sf(x)
            hazard = np.where(tail > 1e-10, noise.pdf(x) / tail, scores[censored, None])
            scores[censored] = hazard[:, 0]
        total += own.mean() * scores / scale
    return total


def _typical_errors(
    draws: dict[str, Any],
) -> Iterator[tuple[Mask, str, float, float, float]]:
    """Each family's draws and name, and their median scale, skew and df."""
    df = draws.get("df", np.full(len(draws["scale"]), np.inf))
    for name in np.unique(draws["family"]):
        own = draws["family"] == name
        values = draws["scale"][own], draws["skew"][own], df[own]
        yield own, name, *median(np.array(values))


def _score(family: str, scale: float, alpha: float, df: float, x: Floats) -> Floats:
    side = scale * np.where(x < 0, -1 - alpha, 1 - alpha)
    return base_of(family).score(x / side, df) / side


class MixedNoise:
    """One distribution for the `chosen` draws, and another for the rest."""

    def __init__(
        self, chosen: NDArray[np.bool_], distribution: Noise, rest: Noise
    ) -> None:
        self._parts = [(chosen, distribution), (~chosen, rest)]
        self._n_draws = len(chosen)

    def _at(self, method: str, x: Floats) -> Floats:
        result = np.empty(np.broadcast_shapes(x.shape, (self._n_draws,)))
        x = np.broadcast_to(x, result.shape)
        for draws, distribution in self._parts:
            result[..., draws] = getattr(distribution, method)(x[..., draws])
        return result

    def _each(self, method: str, *arguments: float) -> Floats:
        result = np.empty(self._n_draws)
        for draws, distribution in self._parts:
            result[draws] = getattr(distribution, method)(*arguments)
        return result

    def pdf(self, x: Floats) -> Floats:
        return self._at("pdf", x)

    def cdf(self, x: Floats) -> Floats:
        return self._at("cdf", x)

    def ppf(self, q: float) -> Floats:
        return self._each("ppf", q)

    def mean(self) -> Floats:
        return self._each("mean")

    def var(self) -> Floats:
        return self._each("var")

    def tables(self, n_draws: int) -> Tables | None:
        """None if both distributions have draws."""
        whole = [distribution for draws, distribution in self._parts if draws.all()]
        return whole[0].tables(n_draws) if whole else None
