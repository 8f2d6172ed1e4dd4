"""The basis and the prior of a curve. doc/methods/terms.md describes them."""

from typing import NamedTuple

import numpy as np

from skbvs._data.encoding.basis import (
    FeatureBasis,
    line_coefficients,
    principal_axes,
    unit_of,
)
from skbvs._data.statistics import tally
from skbvs._typing import Floats
from skbvs.selection._tuning import Tuning

_LEAST_INTERVAL = 1e-100
_ROUNDING = 1e-10  # A curve with less of the variance than this is only a line.


class Shape(NamedTuple):
    """A number's functions, which are centred, uncorrelated and of variance 1."""

    basis: FeatureBasis  # the line, and then the directions of any curve
    shares: Floats  # of the curve's prior variance, in each of its directions

    def curve(self) -> FeatureBasis:
        """With standard normal coefficients, its effect has the variance 1."""
        coef = self.basis.coef[:, 1:] * np.sqrt(self.shares)
        return self.basis._replace(coef=coef)


def learn_shape(
    feature: int, column: int, x: Floats, weights: Floats, curved: bool, tuning: Tuning
) -> Shape:
    """`x` must vary."""
    mass, labels = tally(x, weights / weights.sum())
    values = np.empty(len(mass))
    values[labels] = x
    curved = curved and len(values) > 2
    knots = _knots(values, mass, tuning) if curved else values[[0, -1]]
    basis = FeatureBasis(feature, column, knots, np.eye(len(knots) + 2))
    splines = basis.at(values)
    gram, means = splines.T * mass @ splines, mass @ splines

    line = line_coefficients(knots / unit_of(knots))
    line -= means @ line
    line /= np.sqrt(mass @ (splines @ line) ** 2)
    plain = Shape(basis._replace(coef=line[:, None]), np.empty(0))
    if not curved:
        return plain
    waves = _waves(len(knots), tuning.curve_decay)
    waves -= means @ waves + np.outer(line, line @ gram @ waves)
    covariance = waves.T @ gram @ waves
    if covariance.trace() < _ROUNDING:
        return plain
    least = max(
        tuning.least_information / weights.sum(), _ROUNDING / covariance.trace()
    )
    shares, axes = principal_axes(covariance, least, len(values) - 2)
    coef = np.column_stack([line, waves @ axes / np.sqrt(shares)])
    return Shape(basis._replace(coef=coef), shares / shares.sum())


def _knots(values: Floats, mass: Floats, tuning: Tuning) -> Floats:
    """Even steps in the ranks, blended with the values so that a long tail has some."""
    unit = unit_of(values)
    ranks, values = np.cumsum(mass) - mass / 2, values / unit
    places = sum(
        share * (each - each[0]) / (each[-1] - each[0])
        for share, each in [
            (1 - tuning.value_share, ranks),
            (tuning.value_share, values),
        ]
    )
    steps = np.linspace(0, 1, tuning.curve_intervals + 1)[1:-1]
    inner = np.unique(np.interp(steps, places, values))
    # A spline divides by its intervals, which beside a huge value could underflow.
    apart = (np.diff(inner, prepend=values[0]) > _LEAST_INTERVAL) & (
        values[-1] - inner > _LEAST_INTERVAL
    )
    return np.r_[values[0], inner[apart], values[-1]] * unit


def _waves(n_knots: int, decay: float) -> Floats:
    """A root of the B-splines' prior covariance: cosines of the knots' order.

    At a `decay` of 1 their sizes would be those in a random walk, and at 2 those in its
    integral, which is the prior of a smoothing spline.
    """
    places = line_coefficients(np.linspace(0, 1, n_knots))
    orders = np.arange(1, len(places))
    sizes = np.maximum(orders - 0.5, 1) ** -decay
    return np.cos(np.pi * np.outer(places, orders)) * sizes
