"""Plan the chains' proposals between rounds, from what they have all seen."""

import math
from typing import NamedTuple

import numpy as np

from skbvs._data.columns import products_with
from skbvs._mcmc.batches import SparseRows
from skbvs._mcmc.differences import MAX_COLUMNS
from skbvs._typing import Floats, Integers
from skbvs.selection._tuning import Tuning
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import MAIN
from skbvs.selection.sampler._candidates import Proposals, choose_candidates
from skbvs.selection.sampler._leaps import Leaps, plan_leaps
from skbvs.selection.sampler._start import ChainState
from skbvs.selection.sampler._trades import Trades

_MAX_PRODUCTS = 2**22  # 32 MiB
_MODELS_A_RUN = 8  # from each chain
_MAX_EXCHANGE = 12  # groups, on both sides together


class Rates(NamedTuple):
    """How often a sweep looks at each group, in the forms that the chains need."""

    deaths: Floats  # the probability, while the group is in the model
    total_hazards: Floats  # of a look while it is out, summed over the groups before
    log_odds: Floats  # those of the prior, and of proposing the way back
    # For `Chain.displace`: the arrivals in a sweep, summed over the groups before; and
    # for each column, its rate of arrival over its prior odds.
    total_arrivals: Floats
    leaving: Floats
    swaps: float  # the probability that one is tried
    stretch: int  # the number of groups between two updates of the parameters


class Plan(NamedTuple):
    """As `Chain`, `JointWalker` and `Design` describe them."""

    rates: Rates
    exchanges: Integers
    n_exchanges: int
    trades: Integers
    n_trades: int
    leaps: Leaps
    candidates: Proposals | None
    jump_rate: float
    family_rates: Floats
    products: Floats
    product_slots: Integers


class Planner:
    def __init__(
        self, problem: Problem, space: ModelSpace, generator: np.random.Generator
    ) -> None:
        self._problem = problem
        self._space = space
        self._generator = generator
        self._products = _Products(problem)
        self._trades = Trades(problem, space)
        self._unseen: list[SparseRows] = []
        self._models: list[Integers] = []  # the columns of some draws

    def observe(self, coef: list[SparseRows]) -> None:
        """Take the chains' draws from a round, which may be the last."""
        self._unseen = coef

    def plan(
        self,
        probabilities: Floats,
        errors: Floats,
        n_sweeps: int,
        states: list[ChainState],
    ) -> Plan:
        """From the groups' and the families' probabilities after `n_sweeps`."""
        n_groups, tuning = self._space.n_groups, self._problem.tuning
        inclusion, families = probabilities[:n_groups], probabilities[n_groups:]
        # Quick moves do the work of the swaps, and of many of the births.
        is_quick = self._problem.n_passes > 0
        is_dear = is_quick or self._problem.is_dear
        eagerness = tuning.dear_eagerness if is_dear else tuning.eagerness
        # A column's products repay themselves the sooner, the more births are tried.
        tries = (
            _birth_rates(inclusion, eagerness).sum() * len(states) / max(n_groups, 1)
        )
        visits = self._space.by_column(inclusion, 1) * n_sweeps * max(80 * tries, 1)
        # One birth of a term needs the square of its width in products.
        widths = self._space.by_column(self._space.is_term * self._space.group_sizes, 0)
        costly = widths**2 > len(widths)
        # Stacked columns are long, and many enter at once.
        costly |= bool(self._problem.factors) and len(widths) ** 2 <= _MAX_PRODUCTS
        self._products.cover(states, visits + 20 * costly)
        for slopes, columns, starts, (n_draws, _) in self._unseen:
            self._trades.observe(columns, slopes)
            if n_sweeps > tuning.settling_sweeps:
                rows = range(0, n_draws, n_draws // _MODELS_A_RUN + 1)
                self._models += [columns[starts[i] : starts[i + 1]] for i in rows]
        n_exchanges = _n_exchanges(inclusion)
        rates = _rates(inclusion, eagerness, self._space, tuning)
        return Plan(
            rates._replace(swaps=0.0) if is_quick else rates,
            self._exchanges(tuning.pairs_per_exchange * n_exchanges, errors),
            n_exchanges,
            *self._trades.pairs(inclusion, self._generator),
            plan_leaps(
                self._problem, self._space, inclusion, states[0], self._generator
            ),
            self._candidates(inclusion),
            _jump_rate(self._problem, families),
            # A rare family is tried less often, and taken that much more readily.
            np.clip(8 * families, tuning.least_family_rate, 1),
            self._products.table,
            self._products.slots,
        )

    def _candidates(self, inclusion: Floats) -> Proposals | None:
        problem = self._problem
        if not (problem.factors and problem.n_passes):
            return None
        return choose_candidates(problem, problem.factors, self._space, inclusion)

    def _exchanges(self, n_pairs: int, errors: Floats) -> Integers:
        """Differences between models that were visited.

        When two collinear columns do the work of a third, every model on the way from
        the one to the other is poor, and only a direct exchange crosses the gap. Large
        models differ in much else, so each pair is cut down to some of the groups with
        the largest Monte Carlo `errors`.
        """
        if not (n_pairs and (models := self._models)):
            return np.empty((0, 2, _MAX_EXCHANGE + 1), dtype=np.intc)
        picks = self._generator.integers(len(models) // 5, len(models), 2 * n_pairs)
        picked = [models[i] for i in picks.tolist()]
        groups = self._space.group_of[np.concatenate(picked)]
        seen = np.flatnonzero(np.bincount(groups + 1)) - 1
        marks = np.zeros((len(picked), len(seen)), dtype=bool)
        rows = np.repeat(np.arange(len(picked)), [*map(len, picked)])
        marks[rows, np.searchsorted(seen, groups)] = True
        pairs = marks.reshape(n_pairs, 2, len(seen))
        ranks = np.argsort(np.argsort(-errors[seen], kind="stable"))
        cuts = 3 * (len(seen) / 2) ** self._generator.random((n_pairs, 1, 1))
        sides = (pairs > pairs[:, ::-1]) & (ranks < cuts)
        sizes = sides.sum(axis=2)
        kept = (sizes.sum(axis=1) > 1) & (sizes.sum(axis=1) <= _MAX_EXCHANGE)
        table = np.full((kept.sum(), 2, _MAX_EXCHANGE + 1), -1, dtype=np.intc)
        filled = np.arange(_MAX_EXCHANGE + 1) < sizes[kept, :, None]
        table[filled] = seen[np.nonzero(sides[kept])[2]]
        return table


def _odds(inclusion: Floats) -> Floats:
    return (inclusion + 1e-9) / (1 - inclusion + 1e-9)


def _birth_rates(inclusion: Floats, eagerness: float) -> Floats:
    floor = min(max(10 / max(len(inclusion), 1), 0.005), 1)
    return np.clip(eagerness * _odds(inclusion), floor, 1)


def _rates(
    inclusion: Floats, eagerness: float, space: ModelSpace, tuning: Tuning
) -> Rates:
    """How often to try each birth and death: a doubtful one in every sweep."""
    births = _birth_rates(inclusion, eagerness)
    deaths = np.clip(eagerness / _odds(inclusion), 0.1, 1)
    hazards = -np.log1p(-np.minimum(births, 1 - 1e-15))
    n_updates = np.clip(births.sum() / tuning.births_per_update, 1, tuning.max_updates)
    arrivals = tuning.arrival_rate * births * (~space.is_term & (space.kinds == MAIN))
    return Rates(
        deaths,
        np.append(0, hazards).cumsum(),
        space.log_odds + np.log(deaths / births),
        np.append(0, arrivals).cumsum(),
        np.append(space.by_column(arrivals * np.exp(-space.log_odds), 0), 0),
        # In a large model a swap moves one member of many, at the price of a sweep.
        min(tuning.groups_per_swap * tuning.max_swaps / (inclusion.sum() + 1), 1) ** 2,
        1 + int(len(births) / n_updates),
    )


def _n_exchanges(inclusion: Floats) -> int:
    """As many as the groups in which two draws differ: flips alone serve for few."""
    return min(max(math.ceil(2 * inclusion @ (1 - inclusion)), 1), 5)


def _jump_rate(problem: Problem, families: Floats) -> float:
    """How often to try other families, or the other modes of the only one."""
    if len(problem.families) == 1:
        return 0.5 * problem.families[0].has_modes
    return min(max(10 * (1 - families.max()), 0.25), 1)


class _Products:
    """A bounded part of X'X: all the columns against those often in the model."""

    def __init__(self, problem: Problem) -> None:
        self._X = X = problem.X
        # Short columns multiply faster than a large table comes from memory, and
        # `Factored` makes stacked ones shorter.
        worthwhile = X.shape[1] > 128 * problem.n_predictors**2 or len(X) <= 1024
        self._capacity = _MAX_PRODUCTS // max(len(X), 1) if worthwhile else 0
        self._clear()
        # All these products cost less than the sweeps that would find the useful ones.
        if len(X) <= MAX_COLUMNS:
            self.table = np.ascontiguousarray(problem.gram)
            self.slots = np.arange(len(X), dtype=np.intc)

    def _clear(self) -> None:
        self.table = np.empty((len(self._X), 0))
        self.slots = np.full(len(self._X), -1, dtype=np.intc)

    def cover(self, states: list[ChainState], visits: Floats) -> None:
        """Add the columns whose `visits` so far would have repaid their products."""
        if self.table.shape[1] == len(self._X):
            return
        for state in states:
            visits[state.columns] += 20
        wanted = np.argsort(-visits, kind="stable")[: self._capacity]
        wanted = wanted[visits[wanted] >= 20]
        if self.table.shape[1] + np.sum(self.slots[wanted] < 0) > self._capacity:
            self._clear()
        new = np.sort(wanted[self.slots[wanted] < 0])
        if len(new):
            # New arrays, not changed ones: joblib sends each array to a worker once.
            self.slots = self.slots.copy()
            self.slots[new] = self.table.shape[1] + np.arange(len(new))
            self.table = np.hstack([self.table, products_with(self._X, new)])
