"""Times to an event: accelerated failure times, and proportional hazards.

In both, the events must come first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skbvs._kernels.arrays import padded
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._families import SKEWED, base_of
from skbvs.selection.likelihoods.rowwise import _censored
from skbvs.selection.likelihoods.rowwise._cox import PartialLikelihood
from skbvs.selection.likelihoods.rowwise._outcomes import (
    LinkFamily,
    Outcome,
    RowwiseFamily,
)
from skbvs.selection.priors._slabs import DENSITIES, SKEW_SCALES

_CENSORED = {
    "normal": _censored.CensoredNormal,
    "laplace": _censored.CensoredLaplace,
    "student": _censored.CensoredStudent,
}


@dataclass(frozen=True)
class CensoredFamily(RowwiseFamily):
    n_events: int
    durations: Floats | None  # as in `Censored`, if any row enters late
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


class RiskSets(NamedTuple):
    """The event times are numbered from 1. Each row has those up to its two times."""

    entries: Integers
    exits: Integers
    deaths: Floats  # the weight of the events at each time

    def totals(self, values: Floats) -> Floats:
        """At each time, the sum of the values of the rows that are at risk."""
        size = len(self.deaths)
        leaving = np.bincount(self.exits, values, size)
        return np.cumsum((leaving - np.bincount(self.entries, values, size))[::-1])[
            ::-1
        ]

    def accumulate(self, steps: Floats) -> Floats:
        """For each row, the sum of the steps at the times when it is at risk."""
        totals = np.cumsum(steps)
        return totals[self.exits] - totals[self.entries]


@dataclass(frozen=True)
class CoxFamily(LinkFamily):
    risk_sets: RiskSets


def censored_outcome(
    censored: Floats,
    time: Floats,
    entry: Floats,
    weights: Floats,
    names: tuple[str, ...],
) -> Outcome:
    logs, durations = np.log(time), None
    if entry.any():
        durations = padded(logs - np.log(np.where(entry, entry, time)))
    data = padded(weights), int(np.sum(censored == 0)), durations
    families = [
        CensoredFamily(name, _CENSORED[name.removeprefix(SKEWED)], *data)
        for name in names
    ]
    return Outcome(tuple(families), logs, np.ones(len(logs)))


def find_risk_sets(
    censored: Floats, time: Floats, entry: Floats, weights: Floats
) -> RiskSets:
    """A row is at risk after its entry, or from the very start if that is 0."""
    deaths = weights * (1 - censored)
    times = np.unique(time[deaths > 0])
    entries, exits = np.searchsorted(times, [entry, time], "right").astype(np.intc)
    return RiskSets(
        entries * (entry > 0), exits, np.bincount(exits, deaths).astype(float)
    )


def cox_outcome(
    censored: Floats, time: Floats, entry: Floats, weights: Floats
) -> Outcome:
    """The guess is a step of Newton's method from equal risks."""
    sets, events = find_risk_sets(censored, time, entry, weights), 1 - censored
    expected = sets.accumulate(sets.deaths / np.maximum(sets.totals(weights), 1e-300))
    unit = weights.sum() / sets.deaths.sum()
    guess = unit * (events - expected)
    data = padded(weights), padded(events), padded(guess), float(unit), sets
    return Outcome(
        (CoxFamily("cox", PartialLikelihood, *data),), guess, np.ones(len(time))
    )
