"""Advance several Markov chains in rounds, until a sampler's rule says to stop."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from tqdm import tqdm

from skbvs._mcmc.batches import Batches, Draws
from skbvs._typing import Floats

State = TypeVar("State")
Records = list[tuple[Floats, Draws]]  # one chain's sums and draws, from each run
Map = Callable[[Callable, list[tuple]], Iterable[Any]]  # as `Workers.map`


class Runner(Generic[State]):
    """A sampler supplies `_next_goal` and `_plan`, and may `_observe` each round.

    `run_chain(shared, state, plan, runs)` continues a chain, on any worker, and returns
    its new state and its `Records`.
    """

    def __init__(
        self,
        run_chain: Callable[..., tuple[State, Records]],
        states: list[State],
        batches: Batches,
        map_tasks: Map,
        progress: tqdm | None = None,
    ) -> None:
        self.states, self.batches = states, batches
        self._run_chain, self._map, self._progress = run_chain, map_tasks, progress

    @property
    def n_sweeps(self) -> int:
        return self.batches.n_sweeps

    @property
    def exhausted(self) -> bool:
        return self.batches.exhausted

    def run(self, next_goal: Callable[[], float | None] | None = None) -> None:
        """Run rounds towards each goal, in sweeps. A goal of None ends the run."""
        next_goal = next_goal or self._next_goal
        while not self.exhausted and (goal := next_goal()) is not None:
            self._advance(goal)

    def _advance(self, goal: float) -> None:
        """Run one round."""
        before, plan = self.n_sweeps, self._plan()
        runs = self.batches.next_round(goal)
        tasks = [(state, plan, runs) for state in self.states]
        states, records = zip(*self._map(self._run_chain, tasks), strict=True)
        self.states = list(states)
        self.batches.add_round(runs, records)
        self._observe(list(records))
        if self._progress is not None and not self._progress.disable:
            error = self.batches.std_errors().max(initial=0)
            self._progress.set_postfix(error=error, refresh=False)
            self._progress.update(self.n_sweeps - before)

    def _next_goal(self) -> float | None:
        """The rule for stopping."""
        raise NotImplementedError

    def _plan(self) -> Any:
        """How the chains are tuned for the next round."""
        raise NotImplementedError

    def _observe(self, records: list[Records]) -> None:
        """Learn from the round that has just ended."""
