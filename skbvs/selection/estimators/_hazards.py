"""The baseline of a fit of proportional hazards, and a check that they do not cross."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from skbvs._data.names import listing
from skbvs._data.table import Table
from skbvs._data.warn import warn
from skbvs._kernels.arrays import evenly_spaced
from skbvs._typing import Floats, Integers
from skbvs.selection.estimators._outcomes import bounded_exp
from skbvs.selection.estimators._reversals import Steps
from skbvs.selection.likelihoods.rowwise._times import RiskSets, find_risk_sets

_MAX_STEPS = 1000  # of a baseline that is kept
_SPLITS = np.array([0.25, 0.5, 0.75])  # The events are split at these proportions.


class Hazards:
    """At the `log_risks` of the table's rows."""

    def __init__(self, table: Table, log_risks: Floats) -> None:
        counted = table.weights > 0
        self._weights, self._events = table.weights, counted & (table.y == 0)
        self._times = np.unique(table.others[0][self._events])
        self._sets = sets = _risk_sets(table)
        self._risks = bounded_exp(np.where(counted, log_risks, 0))
        masses = self._weights * self._risks
        self._dying = np.bincount(sets.exits, masses * self._events)[1:]
        self._at_risk = np.maximum(sets.totals(masses)[1:], self._dying)
        # Efron's steps, as in `PartialLikelihood`, unless rounding would show in them.
        deaths = sets.deaths[1:]
        x = deaths * np.minimum(self._at_risk / self._dying, 1e6)
        factors = (
            (special.digamma(x + 1) - special.digamma(x - deaths + 1)) * x / deaths
        )
        self._steps = factors * deaths / self._at_risk

    def baseline(self) -> Floats:
        """Event times, over the cumulative hazard from each on."""
        last = len(self._times) - 1
        kept = np.union1d(0, last - evenly_spaced(last + 1, _MAX_STEPS))
        return np.array([self._times, np.cumsum(self._steps)])[:, kept]

    def martingale_residuals(self) -> Floats:
        sets = self._sets
        spared = (self._steps * self._at_risk - sets.deaths[1:]) / self._dying
        hazards = sets.accumulate(np.append(0, self._steps))
        hazards -= self._events * np.append(0, spared)[sets.exits]
        return self._events - self._risks * hazards

    def period_steps(self, Z: Floats, rows: Integers) -> Steps:
        """Compare early and late events, by the sums of Schoenfeld's residuals."""
        deaths = self._sets.deaths[1:]
        early = np.cumsum(deaths) - deaths / 2 < deaths.sum() * _SPLITS[:, None]
        periods = np.array([early, ~early])
        residuals, informations = self._schoenfeld(Z, rows)
        variances = 1 / (periods @ informations + 1e-9)
        return Steps(periods @ residuals * variances, variances, variances.sum(axis=0))

    def _schoenfeld(self, Z: Floats, rows: Integers) -> tuple[Floats, Floats]:
        """At each time, the sum of each column's residuals, and its variance."""
        sets, weights = self._sets, self._weights[rows]
        shape, deaths = (len(sets.deaths), len(rows)), sets.deaths[1:, None]

        def by_time(values: Floats, times: Integers) -> sparse.csr_array:
            return sparse.csr_array(
                (values, (times[rows], np.arange(len(rows)))), shape
            )[1:]

        masses = weights * self._risks[rows]
        leaving = by_time(masses, sets.exits) - by_time(masses, sets.entries)
        means, squares = (
            np.cumsum((leaving @ values)[::-1], axis=0)[::-1] / self._at_risk[:, None]
            for values in (Z, Z**2)
        )
        residuals = (
            by_time(weights * self._events[rows], sets.exits) @ Z - deaths * means
        )
        return residuals, np.maximum(deaths * (squares - means**2), 0)


def _risk_sets(table: Table) -> RiskSets:
    time, entry = table.others
    return find_risk_sets(table.y, time, entry, table.weights)


def require_order(table: Table) -> None:
    sets = _risk_sets(table)
    if (sets.totals(table.weights) <= sets.deaths * (1 + 1e-9))[1:].all():
        raise ValueError(
            "No row of y that is at risk outlasts an event, as when all the times are "
            "tied. Cox's model learns only from the order of the times, so it has "
            "nothing to fit. Give finer times."
        )


def warn_of_crossing(names: NDArray[np.object_]) -> None:
    if len(names):
        warn(
            f"The hazards cross for features {listing(names)}: their hazard ratio is "
            "clearly above 1 in one period, and below 1 in another. The fit averages "
            "the two, so it may miss or misstate the effect. Fit the periods apart: "
            "censor the rows at the change, and give that time as the 'entry' of those "
            "that outlast it."
        )
