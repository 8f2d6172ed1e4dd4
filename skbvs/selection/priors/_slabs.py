"""The priors on slopes and on the skew, and the choice of their scales."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, optimize

from skbvs._base.parameters import FRACTION, POSITIVE, one_of
from skbvs._data.columns import Matrix
from skbvs.selection._tuning import TUNING, Tuning
from skbvs.selection.priors._mixture import Mixture
from skbvs.selection.priors._slopes import SlopePrior, Zellner


class Density(NamedTuple):
    """The density ``constant |u|^power exp(-barrier / u^2 - gaussian u^2 / 2)``."""

    log_constant: float
    power: float
    barrier: float
    gaussian: float

    def pdf(self, u: float) -> float:
        exponent = self.log_constant - self.barrier / u**2 - self.gaussian * u**2 / 2
        return abs(u) ** self.power * np.exp(exponent)


_LOG_NORMAL = -np.log(2 * np.pi) / 2
DENSITIES = {
    "imom": Density(-np.log(np.pi) / 2, power=-2, barrier=1, gaussian=0),
    "mom": Density(_LOG_NORMAL, power=2, barrier=0, gaussian=1),
    "emom": Density(_LOG_NORMAL + np.sqrt(2), power=0, barrier=1, gaussian=1),
    "zellner": Density(_LOG_NORMAL, power=0, barrier=0, gaussian=1),
}
NONLOCAL = one_of("imom", "mom", "emom")

# `elicit_prior_scale` at 0.2 and at atanh(0.2), as Rossell and Rubio (2018) round it.
SLOPE_SCALES = {"imom": 0.133, "mom": 0.348, "emom": 0.119}
SKEW_SCALES = {"imom": 0.136, "mom": 0.357, "emom": 0.122}
# A learned scale is log-normal about the default: within a factor of 20 of it, with
# probability 0.95.
_SCALE_SPREAD = 1.5


@dataclass(frozen=True)
class Slab:
    """The prior on slopes that are not zero."""

    kernel: type[SlopePrior]
    density: Density
    scale: float
    scale_spread: float  # of its logarithm, a priori; 0 if it is fixed
    least_scale: float  # where a learned one is cut off

    @property
    def reads_columns(self) -> bool:
        """Whether it is defined through X'X."""
        return self.kernel is Zellner

    @property
    def least_leftover(self) -> float:
        """Such a prior does not exist for collinear columns."""
        return 1e-6 if self.reads_columns else 0

    def prior(self) -> SlopePrior:
        return self.kernel(self)

    def rules_out(self, X: Matrix, columns: list[int]) -> bool:
        """Whether the model with those rows of X has no prior probability."""
        if not (self.least_leftover and columns):
            return False
        unit = X[columns] / linalg.norm(X[columns], axis=1, keepdims=True)
        return bool(linalg.eigvalsh(unit @ unit.T)[0] < 2 * self.least_leftover)


def make_slab(name: str, scale: float | str | None, n_samples: float) -> Slab:
    """Of a named prior, for which "auto" is iMOM."""
    name = "imom" if name == "auto" else name
    default = SLOPE_SCALES.get(name, n_samples)
    return Slab(
        kernel=Zellner if name == "zellner" else SlopePrior,
        density=DENSITIES[name],
        scale=default if scale is None or isinstance(scale, str) else scale,
        scale_spread=_SCALE_SPREAD if scale == "auto" else 0.0,
        # The default expects effects above 0.2, which is one standard error at 25 rows.
        # Admitting less than one would trade selection for a slow ridge regression.
        least_scale=default * min(25 / n_samples, 1),
    )


def robust_slab(n_samples: float, tuning: Tuning = TUNING) -> Slab:
    """Of the adaptive model's robust fit: iMOM, with a learned scale."""
    slab = make_slab("imom", "auto", n_samples)
    least = min(tuning.floor**2 / n_samples, slab.scale)
    return replace(slab, least_scale=least)


def mixture_slab(n_samples: float, tuning: Tuning = TUNING) -> Slab:
    """Of the adaptive model's fit of the mean: Cauchy, with a learned scale."""
    least = tuning.floor**2 / n_samples
    scale = max(SLOPE_SCALES["imom"], least)
    normal = DENSITIES["zellner"]  # Each slope is normal, given a variance of its own.
    return Slab(Mixture, normal, scale, _SCALE_SPREAD, least)


def normal_slab(n_samples: float, tuning: Tuning = TUNING) -> Slab:
    """For classes, counts and times: where classes separate, it still has a mean."""
    return replace(mixture_slab(n_samples, tuning), kernel=SlopePrior)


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
            lambda t: np.exp(t) * DENSITIES[prior].pdf(np.exp(t)),
            log_limit,
            40,
            points=[t for t in (-2, 0, 2) if t > log_limit] or None,
        )
        return 2 * tail - probability

    return float((min_effect / np.exp(optimize.brentq(excess, -40, 40))) ** 2)
