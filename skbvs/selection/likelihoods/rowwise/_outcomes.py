"""The families for each kind of outcome, with the data that their kernels read."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from skbvs._kernels.arrays import padded
from skbvs._typing import Floats
from skbvs.selection.likelihoods._families import SKEWED, Rows, base_of
from skbvs.selection.likelihoods.rowwise import _censored, _links
from skbvs.selection.likelihoods.rowwise._rowwise import Rowwise
from skbvs.selection.priors._slabs import DENSITIES, SKEW_SCALES

COUNT_FAMILIES = ("poisson", "negative_binomial")
_CENSORED = {
    "normal": _censored.CensoredNormal,
    "laplace": _censored.CensoredLaplace,
    "student": _censored.CensoredStudent,
}


@dataclass(frozen=True)
class RowwiseFamily:
    """Its arrays over rows are padded."""

    name: str
    kernel: type[Rowwise]
    weights: Floats
    # A row's mean curvature near the posterior, times the unit for squared slopes.
    information: float = field(default=1.0, kw_only=True)
    has_modes = discounts_outliers = False

    def likelihood(self, rows: Rows) -> Rowwise:
        return self.kernel(rows, self)


@dataclass(frozen=True)
class LinkFamily(RowwiseFamily):
    y: Floats
    origins: Floats
    unit: float  # 1 over a row's information at the mean of y, with no overdispersion

    @cached_property
    def levels(self) -> tuple[Floats, Floats]:
        """The distinct values of y, and the weight of each."""
        values, places = np.unique(self.y, return_inverse=True)
        return values, np.bincount(places, self.weights).astype(float)

    @cached_property
    def log_constant(self) -> float:
        return -float(self.weights @ special.gammaln(self.y + 1))

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return scale, 0.0, 0.0


@dataclass(frozen=True)
class CensoredFamily(RowwiseFamily):
    n_events: int
    skew_prior = DENSITIES["mom"]
    skew_prior_scale = SKEW_SCALES["mom"]
    has_modes = True  # Only a jump moves the intercept and the scale together.

    @cached_property
    def events(self) -> float:
        return float(self.weights[: self.n_events].sum())

    @property
    def is_skewed(self) -> bool:
        return self.name.startswith(SKEWED)

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        asymmetry = generator.choice([-0.3, 0.3]) * self.is_skewed
        return scale, asymmetry, base_of(self.name).first_df


class Outcome(NamedTuple):
    """Chains start from a weighted least-squares fit to `guess`."""

    families: tuple[RowwiseFamily, ...]
    guess: Floats  # at each row's linear predictor
    precisions: Floats  # of those guesses, up to a factor


def binary_outcome(y: Floats, weights: Floats) -> Outcome:
    """The guess is a step of Newton's method from the mean of y."""
    mean = np.average(y, weights=weights)
    unit = 1 / (mean * (1 - mean))
    guess = special.logit(mean) + unit * (y - mean)
    data = padded(weights), padded(y), padded(guess), float(unit)
    family = LinkFamily("bernoulli", _links.Bernoulli, *data)
    return Outcome((family,), guess, np.ones(len(y)))


def count_outcome(
    y: Floats, exposure: Floats, weights: Floats, names: tuple[str, ...]
) -> Outcome:
    mean = np.average(y, weights=weights)
    expected = mean * exposure / np.average(exposure, weights=weights)
    means = y + np.minimum(expected, 1) / 2  # Zero has no logarithm.
    data = padded(weights), padded(y), padded(np.log(means)), float(1 / mean)
    kernels = {"poisson": _links.Poisson, "negative_binomial": _links.NegativeBinomial}
    families = [LinkFamily(name, kernels[name], *data) for name in names]
    precisions = means if names == ("poisson",) else means / (1 + means)
    return Outcome(tuple(families), np.log(means) - np.log(exposure), precisions)


def censored_outcome(
    censored: Floats, log_times: Floats, weights: Floats, names: tuple[str, ...]
) -> Outcome:
    """The events must come first."""
    data = padded(weights), int(np.sum(censored == 0))
    families = [
        CensoredFamily(name, _CENSORED[name.removeprefix(SKEWED)], *data)
        for name in names
    ]
    return Outcome(tuple(families), log_times, np.ones(len(log_times)))
