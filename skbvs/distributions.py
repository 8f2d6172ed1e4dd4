"""Error distributions that SciPy lacks.

SciPy has the others: the two-piece Laplace is ``scipy.stats.laplace_asymmetric``, and
the exponential power is ``scipy.stats.gennorm``.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

__all__ = ["twopiece_normal"]


class _Shape(NamedTuple):
    """What SciPy reads about a shape parameter. Its own class for this is private."""

    name: str
    integrality: bool
    endpoints: tuple[float, float]
    inclusive: tuple[bool, bool]
    domain: tuple[float, float]  # the least and the greatest value allowed


class _TwoPieceNormal(stats.rv_continuous):
    r"""A two-piece normal continuous random variable.

    %(before_notes)s

    Notes
    -----
    With :math:`\phi` the standard normal density and :math:`-1 < \alpha < 1`, the
    density is :math:`\phi(x / (1 + \alpha))` for :math:`x < 0`, and
    :math:`\phi(x / (1 - \alpha))` for :math:`x \ge 0`. ``loc`` is the mode, and a
    negative ``alpha`` gives a long upper tail.

    %(after_notes)s
    """

    def _argcheck(self, alpha: Any) -> Any:
        return np.abs(alpha) < 1

    def _shape_info(self) -> list[_Shape]:
        most = np.nextafter(1.0, 0.0)
        return [_Shape("alpha", False, (-1.0, 1.0), (False, False), (-most, most))]

    def _logpdf(self, x: Any, alpha: Any) -> Any:
        return stats.norm.logpdf(x / np.where(x < 0, 1 + alpha, 1 - alpha))

    def _pdf(self, x: Any, alpha: Any) -> Any:
        return np.exp(self._logpdf(x, alpha))

    def _cdf(self, x: Any, alpha: Any) -> Any:
        side = np.where(x < 0, 1 + alpha, 1 - alpha)
        tail = side * special.ndtr(-np.abs(x) / side)
        return np.where(x < 0, tail, 1 - tail)

    def _sf(self, x: Any, alpha: Any) -> Any:
        return self._cdf(-x, -alpha)

    def _logcdf(self, x: Any, alpha: Any) -> Any:
        side = np.where(x < 0, 1 + alpha, 1 - alpha)
        log_tail = np.log(side) + special.log_ndtr(-np.abs(x) / side)
        return np.where(x < 0, log_tail, special.log1p(-np.exp(log_tail)))

    def _logsf(self, x: Any, alpha: Any) -> Any:
        return self._logcdf(-x, -alpha)

    def _ppf(self, q: Any, alpha: Any) -> Any:
        below = q < (1 + alpha) / 2
        side = np.where(below, 1 + alpha, 1 - alpha)
        z = special.ndtri(np.where(below, q, 1 - q) / side)
        return np.where(below, side, -side) * z

    def _isf(self, q: Any, alpha: Any) -> Any:
        return -self._ppf(q, -alpha)

    def _munp(self, n: int, alpha: Any) -> Any:
        half_normal = 2 ** (n / 2) * special.gamma((n + 1) / 2) / np.sqrt(np.pi)
        pieces = (1 - alpha) ** (n + 1) + (-1) ** n * (1 + alpha) ** (n + 1)
        return half_normal * pieces / 2

    def _fitstart(self, data: Any, args: Any = None) -> Any:
        return super()._fitstart(data, args=(0.0,))


twopiece_normal = _TwoPieceNormal(name="twopiece_normal", shapes="alpha")
