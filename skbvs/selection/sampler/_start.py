"""Where the chains start."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbvs._mcmc.differences import can_fit_all, find_differences, find_suppressors
from skbvs._typing import Floats, Integers
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._random import whiten
from skbvs.selection.model._space import ModelSpace

_MAX_START_SIZE = 50
_MANY_ROWS = 1000


class EffectState(NamedTuple):
    """As in `RandomEffects`, and the tuning of their Hamiltonian steps."""

    scales: Sequence[float]
    innovations: Floats
    leap_size: float
    n_updates: float = 0.0


class ChainState(NamedTuple):
    """All that a chain carries from round to round, so any worker can continue it."""

    generator: np.random.Generator
    columns: list[int]  # the forced ones, those with a slope, and those of terms
    coef: list[float]
    intercept: float
    prior_scale: float
    family: int
    parameters: Sequence[float]  # the family's own
    ridges: Sequence[float] = ()  # for each column
    leap_size: float = 1.0
    n_updates: float = 0.0
    counts: Floats | float = 0.0  # as in `Walker`
    effects: EffectState | None = None


class _Start(NamedTuple):
    columns: list[int]
    coef: Floats
    scale: float
    prior_scale: float


def with_new_effects(state: ChainState, problem: Problem) -> ChainState:
    """Innovations mean nothing under another guide, so they are drawn afresh."""
    if not problem.random_terms:
        return state
    count = sum(len(term.sizes) for term in problem.random_terms)
    innovations = state.generator.standard_normal(count)
    if state.effects:
        effects = state.effects._replace(innovations=innovations, n_updates=0.0)
    else:
        scales = [term.scale for term in problem.random_terms]
        effects = EffectState(scales, innovations, min(4 * count**-0.25, 2))
    return state._replace(effects=effects)


def starting_states(
    problem: Problem, space: ModelSpace, generators: list[np.random.Generator]
) -> list[ChainState]:
    """Chains start in turn from the smallest model and from a large one.

    Then they disagree, and go on, if a mode can be reached from one side only.
    """
    tamed = _without_gross_outliers(problem)
    # From a family that such outliers sway, the way back would outlast the warm-up.
    families = [
        place
        for place, family in enumerate(problem.families)
        if family.is_only_start
        or (family.discounts_outliers and (tamed != problem.y).any())
    ] or list(range(len(problem.families)))
    given, tamed = problem, whiten(tamed[None], problem.random_terms)[0]
    problem = replace(problem.whitened, y=tamed)
    starts = [_fit_start(problem, space, space.columns([]))]
    if len(generators) > 1:
        suppressors = _suppressors(problem, space, given.whitened)
        starts.append(_large_start(problem, space, suppressors))
    states = []
    for chain, generator in enumerate(generators):
        columns, coef, scale, prior_scale = starts[chain % len(starts)]
        family = families[chain % len(families)]
        states.append(
            ChainState(
                generator,
                columns,
                list(coef),
                intercept=0.0,
                prior_scale=prior_scale,
                family=family,
                parameters=problem.families[family].start(scale, generator),
                ridges=[1 / prior_scale] * len(columns),
            )
        )
    return [with_new_effects(state, given) for state in states]


def _without_gross_outliers(problem: Problem) -> Floats:
    """No value of a y with variance 1 is this far from its median.

    Where y was scaled without its outliers they are, and would drown least squares.
    """
    ones, n_rows = problem.rows.ones, problem.rows.n_rows
    middle = np.median(problem.y[:n_rows] / ones[:n_rows]) * ones
    reach = np.sqrt(2 * problem.rows.n_samples)
    return np.clip(problem.y, middle - reach, middle + reach)


def _fit_start(
    problem: Problem, space: ModelSpace, columns: list[int], *, shrunk: bool = True
) -> _Start:
    """Fit those columns by ridge regression, or else under a prior that allows more.

    The slopes of a difference are large, and the usual prior would expel them at once.
    """
    columns = sorted(columns, key=lambda j: space.leaders[j] >= 0)
    X, in_term = problem.X[columns], space.leaders[columns] >= 0
    ridges = np.where(in_term, 1 / problem.slab.scale, problem.ridge) * shrunk
    coef = _ridge_solve(X @ X.T + np.diag(ridges), X @ problem.y)
    residual = problem.y - coef @ X
    scale = float(np.sqrt(residual @ residual / problem.rows.n_samples + 1e-4))
    density = problem.slab.density
    if not (problem.ridge and shrunk) or density.power + density.barrier:
        coef += np.copysign(0.1 * scale, coef)  # Non-local priors vanish at 0.
    is_wider = problem.slab.scale_spread and columns and not shrunk
    needed = np.mean(coef**2) / scale**2 if is_wider else 0
    return _Start(columns, coef, scale, max(problem.slab.scale, needed))


def _ridge_solve(gram: Floats, products: Floats) -> Floats:
    """The ridge outweighs rounding even where columns are far from centred."""
    return np.linalg.solve(gram + np.diag(0.01 + 1e-12 * gram.diagonal()), products)


def _pruned(problem: Problem, space: ModelSpace, columns: list[int]) -> list[int]:
    """Drop the weakest column while its z-score is below 2.

    A chain would drop them too, but read all the rows many times for each.
    """
    X = problem.X[columns]
    inverse, products = _ridge_solve(X @ X.T, np.eye(len(X))), X @ problem.y
    coef = inverse @ products
    variance = (problem.y @ problem.y - coef @ products) / problem.rows.n_samples
    free, kept = space.tied[columns] == 0, np.ones(len(columns), dtype=bool)
    while len(candidates := np.flatnonzero(free & kept)):
        gains = coef[candidates] ** 2 / inverse.diagonal()[candidates]
        if gains.min() > 4 * variance:
            break
        weakest = candidates[gains.argmin()]
        shares = inverse[weakest] / inverse[weakest, weakest]
        coef -= coef[weakest] * shares
        inverse -= np.outer(inverse[weakest], shares)
        kept[weakest] = False
    return np.array(columns, dtype=int)[kept].tolist()


def _suppressors(problem: Problem, space: ModelSpace, given: Problem) -> Integers:
    """Return the groups of `find_suppressors`. The `given` problem has the same X."""
    # Copies of a row add nothing here, since enough columns would fit them exactly.
    n_samples = min(
        problem.n_observations, problem.n_scored_rows or problem.rows.n_rows
    )
    if not can_fit_all(len(problem.X), n_samples):
        return np.empty(0, dtype=int)
    columns = find_suppressors(given.gram, *problem.products_with_y, n_samples)
    return np.setdiff1d(space.group_of[columns], -1) if len(columns) else columns


def _large_start(problem: Problem, space: ModelSpace, suppressors: Integers) -> _Start:
    """Add the group that best matches the residual, until the model is large.

    Then add the `suppressors`, and any pairs of columns that match it only together.
    """
    costs = np.where(space.is_term, 1, space.group_sizes)  # A term is shrunk.
    room = min(
        space.max_size - len(space.forced),
        int(problem.rows.n_samples) // 4,
        _MAX_START_SIZE if space.n_groups <= _MAX_START_SIZE else 10,
    )
    many_rows = problem.rows.n_rows >= _MANY_ROWS
    groups = range(space.n_groups)
    if (
        room >= costs.sum()
        and space.has_room(groups)
        and not problem.slab.least_leftover
    ):
        columns = space.columns(groups)
        kept = _pruned(problem, space, columns) if many_rows else columns
        return _fit_start(problem, space, kept, shrunk=not len(suppressors))
    model, sizes = _GrowingModel(problem, space), space.group_sizes
    open_groups = np.ones(space.n_groups, dtype=bool)
    while (open_groups := open_groups & (costs <= room)).any():
        squares = model.z_scores()[space.members] ** 2
        gains = np.add.reduceat(squares, space.starts[:-1]) / sizes
        group = int(np.argmax(np.where(open_groups, gains, -1)))
        line = model.lacking([group])
        open_groups[group] = False
        if costs[line].sum() <= room and model.add(line):
            open_groups[line] = False
            room -= costs[line].sum()
    size, z = len(model.columns), model.z_scores()
    for pair in find_differences(problem.X, problem.rows.n_rows, z, space.group_of):
        model.add(model.lacking(pair[pair >= 0]))
    for group in suppressors:
        model.add(model.lacking([group]))
    shrunk = len(model.columns) == size and not len(suppressors)
    return _fit_start(problem, space, model.columns, shrunk=shrunk)


class _GrowingModel:
    """A least-squares fit, to which groups are added."""

    def __init__(self, problem: Problem, space: ModelSpace) -> None:
        self._problem, self._space = problem, space
        self.columns = space.columns([])
        self._groups: list[int] = []
        self._with_model = problem.X[self.columns] @ problem.X.T

    def z_scores(self) -> Floats:
        """Return that of each column, in the regression of the residuals on it."""
        problem, columns = self._problem, self.columns
        with_y, total = problem.products_with_y
        coef = _ridge_solve(self._with_model[:, columns], with_y[columns])
        squares = max(total - float(coef @ with_y[columns]), 1e-8 * total) + 1e-300
        variance = squares / problem.n_observations
        products = with_y - coef @ self._with_model
        return products / np.sqrt(problem.squared_norms) / np.sqrt(variance)

    def lacking(self, groups: Iterable[int]) -> list[int]:
        """Return those of the groups and their ancestors that are not in the model."""
        lines = (g for each in groups for g in [*self._space.ancestors_of(each), each])
        return [g for g in dict.fromkeys(lines) if g not in self._groups]

    def add(self, groups: list[int]) -> bool:
        """Add the groups, unless the prior rules the result out."""
        X, space = self._problem.X, self._space
        members = space.columns(groups)[len(space.forced) :]
        if not space.has_room(self._groups + groups) or self._problem.slab.rules_out(
            X, self.columns + members
        ):
            return False
        self._groups += groups
        self.columns += members
        self._with_model = np.vstack([self._with_model, X[members] @ X.T])
        return True
