"""The priors on slopes and on the skew, and the choice of their scales."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize

from skbvs._common.parameters import FRACTION, POSITIVE, one_of


class Prior(NamedTuple):
    """The density ``constant |u|^power exp(-barrier / u^2 - gaussian u^2 / 2)``."""

    log_constant: float
    power: float
    barrier: float
    gaussian: float

    @property
    def is_local(self) -> bool:
        return not (self.power or self.barrier)

    def density(self, u: float) -> float:
        exponent = self.log_constant - self.barrier / u**2 - self.gaussian * u**2 / 2
        return abs(u) ** self.power * np.exp(exponent)


_LOG_NORMAL = -np.log(2 * np.pi) / 2
PRIORS = {
    "imom": Prior(-np.log(np.pi) / 2, power=-2, barrier=1, gaussian=0),
    "mom": Prior(_LOG_NORMAL, power=2, barrier=0, gaussian=1),
    "emom": Prior(_LOG_NORMAL + np.sqrt(2), power=0, barrier=1, gaussian=1),
    "zellner": Prior(_LOG_NORMAL, power=0, barrier=0, gaussian=1),
}
NONLOCAL = one_of("imom", "mom", "emom")

# `elicit_prior_scale` at 0.2 and at atanh(0.2), to the digits that the paper uses.
SLOPE_SCALES = {"imom": 0.133, "mom": 0.348, "emom": 0.119}
SKEW_SCALES = {"imom": 0.136, "mom": 0.357, "emom": 0.122}


def elicit_prior_scale(
    min_effect: float = 0.2, *, prior: str = "imom", probability: float = 0.99
) -> float:
    """Find the ``prior_scale`` under which effects exceed a given size.

    Parameters
    ----------
    min_effect : float, default=0.2
        The smallest effect that matters: the change in y, in standard deviations of
        the errors, when a feature changes by one standard deviation. For
        ``skew_prior_scale``, pass ``atanh`` of the smallest skew that matters.
    prior : {"imom", "mom", "emom"}, default="imom"
        The prior.
    probability : float, default=0.99
        The prior probability that an effect which is not zero exceeds `min_effect`.

    Returns
    -------
    float
        The scale.

    Examples
    --------
    >>> from skbvs import elicit_prior_scale
    >>> round(elicit_prior_scale(0.2, prior="mom"), 3)
    0.348
    """
    POSITIVE.check("min_effect", min_effect)
    NONLOCAL.check("prior", prior)
    FRACTION.check("probability", probability)

    def excess(log_limit: float) -> float:
        # Over t = log u, where all three densities die out within (-40, 40).
        tail, _ = integrate.quad(
            lambda t: np.exp(t) * PRIORS[prior].density(np.exp(t)),
            log_limit,
            40,
            points=[t for t in (-2, 0, 2) if t > log_limit] or None,
        )
        return 2 * tail - probability

    return float((min_effect / np.exp(optimize.brentq(excess, -40, 40))) ** 2)
