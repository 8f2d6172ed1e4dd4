"""Search the models with several Markov chains, in rounds between which they adapt."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skbvs._common.batches import N_KEPT_DRAWS, Batches, Draws, sparse_rows
from skbvs._common.parallel import progress_bar, workers
from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs.twopiece._chain import Chain
from skbvs.twopiece._joint import JointWalker
from skbvs.twopiece._marginal import MarginalWalker
from skbvs.twopiece._problem import (
    N_KEPT_MODELS,
    Effort,
    Models,
    Posterior,
    Problem,
)
from skbvs.twopiece._space import ModelSpace
from skbvs.twopiece._target import Target

_MAX_PRODUCTS = 2**22  # 32 MiB
_MAX_START_SIZE = 50

# A run that has yet to meet a rare mode understates its error. So no run stops before
# it has made _MIN_SWEEPS or done _MIN_WORK, and until it has done _LONG_RUN_WORK it
# must reach a quarter of `tol`. One core does about 1.5e9 units of work a second.
_MIN_SWEEPS = 2048
_MIN_WORK = 4e8
_LONG_RUN_WORK = 3e10


class ChainState(NamedTuple):
    """All that a chain carries from round to round, so any worker can continue it."""

    generator: np.random.Generator
    columns: list[int]
    coef: list[float]
    intercept: float
    scale: float
    prior_scale: float
    family: int
    skew: float
    leap_size: float = 1.0
    n_updates: float = 0.0
    jump_rate: float = 1.0
    work: float = 0.0


def sample_models(
    problem: Problem, space: ModelSpace, effort: Effort, generator: np.random.Generator
) -> Posterior:
    batches = Batches(effort.n_chains, effort.max_iter)
    products = _Products(problem.X)
    inclusion = np.full(space.n_groups, 0.5)
    with (
        workers((problem, space), effort.n_jobs) as pool,
        progress_bar(effort.verbose, "sweeps") as progress,
    ):
        states = _starting_states(problem, space, generator.spawn(effort.n_chains))
        while True:
            n_sweeps, thinning = batches.next_run()
            products.cover(states, space.by_column(inclusion, 1) * batches.n_sweeps)
            plan = _rates(inclusion), products.table, products.slots, n_sweeps, thinning
            tasks = [(state, *plan) for state in states]
            states = batches.add(n_sweeps, pool.map(_advance, tasks))
            inclusion, families = np.split(batches.means(), [space.n_groups])
            jump_rate = _jump_rate(problem, families)
            states = [state._replace(jump_rate=jump_rate) for state in states]
            std_errors = batches.std_errors()
            goal = _goal(effort.tol, batches.n_sweeps, sum(s.work for s in states))
            progress.set_postfix(error=std_errors.max(), goal=goal, refresh=False)
            progress.update(n_sweeps)
            if std_errors.max() < goal or batches.exhausted:
                break
    draws = batches.draws(N_KEPT_DRAWS)
    return Posterior(
        probabilities=batches.means(),
        std_errors=std_errors,
        chain_probabilities=batches.chain_means(),
        models=_most_visited(draws),
        draws=draws,
        n_iter=batches.n_sweeps,
    )


def _goal(tol: float, n_sweeps: int, work: float) -> float:
    if n_sweeps < _MIN_SWEEPS and work < _MIN_WORK:
        return 0.0
    return tol / 4 if work < _LONG_RUN_WORK else tol


def _advance(
    shared: tuple[Problem, ModelSpace],
    state: ChainState,
    rates: Floats,
    products: Floats,
    slots: Integers,
    n_sweeps: int,
    thinning: int,
) -> tuple[ChainState, Floats, Draws]:
    problem, space = shared
    walker = (JointWalker if problem.integration == "auto" else MarginalWalker)(
        Target(problem, products, slots), space.max_size, state, problem
    )
    sums, rows, columns, slopes = Chain(walker, space, rates).run(n_sweeps, thinning)
    family, intercept, scale, skew, prior_scale, sizes = rows.T
    draws = {
        "coef": sparse_rows(slopes, columns, sizes, len(problem.X)),
        "intercept": intercept,
        "scale": scale,
        "skew": skew,
        "family": family.astype(int),
        "prior_scale": prior_scale,
    }
    return walker.save(state)._replace(work=state.work + walker.work), sums, draws


def _rates(inclusion: Floats) -> Floats:
    """How often to try each birth and death: always if in doubt, and never not."""
    odds = (inclusion + 1e-9) / (1 - inclusion + 1e-9)
    floor = np.clip(10 / max(len(odds), 1), 0.005, 1)
    return np.array([np.clip(8 * odds, floor, 1), np.clip(8 / odds, 0.1, 1)])


def _jump_rate(problem: Problem, families: Floats) -> float:
    """How often to try other families, or the other sign of the skew."""
    if len(problem.families) == 1:
        return 0.5 * (problem.families[0] % 2)
    return float(np.clip(10 * (1 - families.max()), 0.25, 1))


class _Products:
    """A bounded part of X'X: all the columns against those often in the model."""

    def __init__(self, X: Floats) -> None:
        self._X = X
        # Short columns multiply faster than a large table comes from memory.
        worthwhile = X.shape[1] > 128 or len(X) <= 1024
        self._capacity = _MAX_PRODUCTS // max(len(X), 1) if worthwhile else 0
        self._clear()

    def _clear(self) -> None:
        self.table = np.empty((len(self._X), 0))
        self.slots = np.full(len(self._X), -1, dtype=np.intc)

    def cover(self, states: list[ChainState], visits: Floats) -> None:
        """Add the columns whose `visits` so far would have repaid their products."""
        visits = visits.copy()
        for state in states:
            visits[state.columns] += 20
        wanted = np.argsort(-visits, kind="stable")[: self._capacity]
        wanted = wanted[visits[wanted] >= 20]
        if self.table.shape[1] + np.sum(self.slots[wanted] < 0) > self._capacity:
            self._clear()
        new = wanted[self.slots[wanted] < 0]
        if len(new):
            # New arrays, not changed ones: joblib sends each array to a worker once.
            self.slots = self.slots.copy()
            self.slots[new] = self.table.shape[1] + np.arange(len(new))
            self.table = np.hstack([self.table, self._X @ self._X[new].T])


def _starting_states(
    problem: Problem, space: ModelSpace, generators: list[np.random.Generator]
) -> list[ChainState]:
    """Chains start in turn from the smallest model and from a large one.

    Then they disagree, and go on, if a mode can be reached from one side only.
    """
    starts = [space.columns([])]
    if len(generators) > 1:
        starts.append(_large_model(problem, space))
    states = []
    for chain, generator in enumerate(generators):
        columns = starts[chain % len(starts)]
        coef, residual = _ridge_fit(problem, columns)
        scale = float(np.sqrt(residual @ residual / problem.n_rows + 1e-4))
        coef += np.copysign(0.1 * scale, coef)  # Non-local priors vanish at zero.
        states.append(
            ChainState(
                generator,
                columns,
                list(coef),
                intercept=0.0,
                scale=scale,
                prior_scale=problem.prior_scale,
                family=problem.families[chain % len(problem.families)],
                skew=generator.choice([-0.3, 0.3]),
            )
        )
    return states


def _ridge_fit(problem: Problem, columns: list[int]) -> tuple[Floats, Floats]:
    X = problem.X[columns]
    coef = np.linalg.solve(X @ X.T + 0.01 * np.eye(len(X)), X @ problem.y)
    return coef, problem.y - coef @ X


def _large_model(problem: Problem, space: ModelSpace) -> list[int]:
    """Add the group that best matches the residual, until the model is large."""
    room = min(
        space.max_size - len(space.forced),
        problem.n_rows // 4,
        _MAX_START_SIZE if space.n_groups <= _MAX_START_SIZE else 10,
    )
    sizes = space.group_sizes
    open_groups = np.ones(space.n_groups, dtype=bool)
    chosen: list[int] = []
    while (open_groups := open_groups & (sizes <= room)).any():
        _, residual = _ridge_fit(problem, space.columns(chosen))
        gains = (problem.X @ residual) ** 2 / problem.squared_norms
        gains = np.add.reduceat(gains[space.members], space.starts[:-1]) / sizes
        group = int(np.argmax(np.where(open_groups, gains, -1)))
        open_groups[group] = False
        if not is_ruled_out(problem, space.columns([*chosen, group])):
            chosen.append(group)
            room -= sizes[group]
    return space.columns(chosen)


def is_ruled_out(problem: Problem, columns: list[int]) -> bool:
    """Zellner's prior does not exist for collinear columns."""
    if not (problem.prior.is_local and columns):
        return False
    X = problem.X[columns] / np.sqrt(problem.squared_norms[columns, None])
    return bool(linalg.eigvalsh(X @ X.T)[0] < 2e-6)


def _most_visited(draws: Draws) -> Models:
    coef = draws["coef"].sorted_indices()
    models = [coef.indices[a:b].tobytes() for a, b in pairwise(coef.indptr)]
    keys = list(zip(models, draws["family"].tolist(), strict=True))
    example = {key: row for row, key in enumerate(keys)}
    ranked = Counter(keys).most_common(N_KEPT_MODELS)
    rows = np.array([example[key] for key, _ in ranked])
    counts = np.array([count for _, count in ranked])
    return Models(coef[rows].astype(bool), draws["family"][rows], counts / len(keys))
