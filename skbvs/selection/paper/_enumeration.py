"""Visit every model, a chunk at a time, in memory that does not grow with their number.

A first pass finds the Laplace approximation of the total. The second gives each model
importance draws by its share of that, and adds up the results.
"""

from collections.abc import Iterator
from itertools import combinations, islice
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from skbvs._kernels.arrays import blocks
from skbvs._mcmc.batches import N_KEPT_DRAWS, Draws, join_draws
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.workers import Workers, progress_bar, workers
from skbvs._typing import Floats, Integers
from skbvs.selection.design._design import Design
from skbvs.selection.model._posterior import N_KEPT_MODELS, Models, Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.paper._integrator import Integrator

MAX_MODELS = 2**22
_CHUNK = 256
_DRAWS = 4000  # for a model that has all the probability, in the first attempt
_MIN_DRAWS = 4
_MAX_ATTEMPTS = 4
_DRAWS_TO_PICK_FROM = 12

Shared = tuple[Problem, ModelSpace]


class _Chunk(NamedTuple):
    """Rows of groups and of columns, padded with -1; then values by row and family."""

    groups: Integers
    columns: Integers
    log_weight: Floats
    variance: Floats


def count_models(space: ModelSpace) -> int:
    """An upper bound on the number of models, which stops at `MAX_MODELS` and more."""
    total = 0
    for size in range(_most_groups(space) + 1):
        total += comb(space.n_groups, size)
        if total > MAX_MODELS:
            break
    return total


def enumerate_models(
    problem: Problem, space: ModelSpace, effort: Effort, generator: np.random.Generator
) -> Posterior:
    n_models = count_models(space)
    if n_models > MAX_MODELS:
        raise ValueError(
            f"search='enumerate' is limited to {MAX_MODELS:,} models, and "
            f"{space.n_groups} features or groups make more. Use search='mcmc', or "
            "lower max_features."
        )
    with workers((problem, space), effort.n_jobs) as pool:

        def visit(n_draws: int, log_total: float) -> _Totals:
            totals = _Totals(problem, space, generator)
            # Tasks are made as workers fall free, so they have a stream to themselves.
            (streams,) = generator.spawn(1)
            tasks = (
                (groups, n_draws, log_total, *streams.spawn(1))
                for groups in _chunks(space)
            )
            with progress_bar(effort.verbose, "models", n_models) as progress:
                for chunk in pool.map(_weigh, tasks):
                    totals.add(chunk)
                    progress.update(len(chunk.groups))
            return totals

        totals, n_iter = visit(0, 0.0), 1
        if problem.integration != "laplace":
            log_total = totals.log_total
            for n_iter in range(
                1, min(effort.max_iter or _MAX_ATTEMPTS, _MAX_ATTEMPTS) + 1
            ):
                totals = visit(_DRAWS * 4 ** (n_iter - 1), log_total)
                # Heavy-tailed weights hide some of the error.
                if totals.std_errors().max() < effort.tol / 4:
                    break
        return Posterior(
            probabilities=totals.probabilities(),
            std_errors=totals.std_errors(),
            chain_probabilities=np.empty((0, space.n_groups + len(problem.families))),
            models=totals.best_models(),
            draws=_draw_parameters(pool, totals.sampled, generator),
            n_iter=n_iter,
            families=problem.family_names,
        )


def _most_groups(space: ModelSpace) -> int:
    room = space.max_size - len(space.forced)
    return min(
        int(np.searchsorted(np.cumsum(np.sort(sizes)), most, "right"))
        for sizes, most in [
            (space.group_sizes, room),
            (space.n_features, space.max_features),
        ]
    )


def _chunks(space: ModelSpace) -> Iterator[Integers]:
    most, room = _most_groups(space), space.max_size - len(space.forced)
    sizes, n_features = space.group_sizes.tolist(), space.n_features.tolist()
    needs = [set(space.ancestors_of(g).tolist()) for g in range(space.n_groups)]
    models = (
        groups + (-1,) * (most - count)
        for count in range(most + 1)
        for groups in combinations(range(space.n_groups), count)
        if sum(sizes[g] for g in groups) <= room
        and sum(n_features[g] for g in groups) <= space.max_features
        and all(needs[g].issubset(groups) for g in groups)
    )
    while chunk := list(islice(models, _CHUNK)):
        yield np.array(chunk, dtype=int)


def _weigh(
    shared: Shared,
    groups: Integers,
    n_draws: int,
    log_total: float,
    generator: np.random.Generator,
) -> _Chunk:
    problem, space = shared
    columns = np.full((len(groups), space.max_size + 1), -1, dtype=np.intc)
    for row, model in zip(columns, groups, strict=True):
        members = space.columns(model[model >= 0])
        members[problem.n_forced :] = sorted(members[problem.n_forced :])
        row[: len(members)] = members
    log_prior = space.log_priors(groups)[:, None]

    integrator = Integrator(Design(problem), space.max_size, generator)
    draws = np.zeros((len(groups), len(problem.families)), dtype=np.intc)
    evidence, variance = integrator.integrate(columns, draws)
    if n_draws:
        log_share = np.minimum(evidence + log_prior - log_total, 0)
        draws[:] = _MIN_DRAWS + n_draws * np.exp(log_share / 2)
        evidence, variance = integrator.integrate(columns, draws)
    return _Chunk(groups, columns, evidence + log_prior, variance)


class _Totals:
    """Running sums over models, the best of them, and a sample of them by weight.

    The last two are rows of a family and then columns, padded with -1.
    """

    def __init__(
        self, problem: Problem, space: ModelSpace, generator: np.random.Generator
    ) -> None:
        self._n_groups = space.n_groups
        self._n_columns = len(problem.X)
        self._generator = generator
        self.log_total = -np.inf
        # Shares of the total so far, and their variances.
        self._shares = np.zeros(space.n_groups + len(problem.families))
        self._variances = np.zeros_like(self._shares)
        self._best = np.empty((0, space.max_size + 2), dtype=np.intc)
        self._best_log_weights: Floats = np.empty(0)
        self.sampled = np.empty((N_KEPT_DRAWS, space.max_size + 2), dtype=np.intc)

    def add(self, chunk: _Chunk) -> None:
        model, family = np.nonzero(chunk.log_weight > -np.inf)
        if not len(model):
            return
        log_weight = chunk.log_weight[model, family]
        log_total = np.logaddexp(self.log_total, special.logsumexp(log_weight))
        kept, share = np.exp(self.log_total - log_total), np.exp(log_weight - log_total)
        self.log_total = log_total

        events = np.column_stack([chunk.groups[model], self._n_groups + family])
        row, place = np.nonzero(events >= 0)
        variance = share**2 * chunk.variance[model, family]
        self._shares *= kept
        self._variances *= kept**2
        np.add.at(self._shares, events[row, place], share[row])
        np.add.at(self._variances, events[row, place], variance[row])

        rows = np.column_stack([family, chunk.columns[model]])
        replaced = np.flatnonzero(self._generator.random(N_KEPT_DRAWS) >= kept)
        if len(replaced) and share.any():
            self.sampled[replaced] = self._generator.choice(
                rows, len(replaced), p=share / share.sum()
            )
        log_weight = np.concatenate([self._best_log_weights, log_weight])
        order = np.argsort(-log_weight, kind="stable")[:N_KEPT_MODELS]
        self._best = np.concatenate([self._best, rows])[order]
        self._best_log_weights = log_weight[order]

    def probabilities(self) -> Floats:
        return np.minimum(self._shares / self._shares[self._n_groups :].sum(), 1)

    def std_errors(self) -> Floats:
        """By the delta method, for a ratio of sums of independent estimates."""
        inside, p = self._variances, self.probabilities()
        outside = np.maximum(inside[self._n_groups :].sum() - inside, 0)
        return np.sqrt((1 - p) ** 2 * inside + p**2 * outside)

    def best_models(self) -> Models:
        row, place = np.nonzero(self._best[:, 1:] >= 0)
        columns = sparse.csr_array(
            (np.ones(len(row), dtype=bool), (row, self._best[row, place + 1])),
            shape=(len(self._best), self._n_columns),
        )
        probability = np.exp(self._best_log_weights - self.log_total)
        return Models(columns, self._best[:, 0], probability)


def _draw_parameters(
    pool: Workers, sampled: Integers, generator: np.random.Generator
) -> Draws:
    models, counts = np.unique(sampled, axis=0, return_counts=True)
    chunks = blocks(len(models), 16)
    tasks = [(models[rows], counts[rows], *generator.spawn(1)) for rows in chunks]
    return join_draws(list(pool.map(_draw_within, tasks)), N_KEPT_DRAWS)


def _draw_within(
    shared: Shared, models: Integers, counts: Integers, generator: np.random.Generator
) -> Draws:
    problem, space = shared
    integrator = Integrator(Design(problem), space.max_size, generator)
    rows = np.repeat(models, counts, axis=0)
    values = np.zeros((len(rows), rows.shape[1] + 2))
    for model, count, stop in zip(models, counts, np.cumsum(counts), strict=True):
        columns = model[1:][model[1:] >= 0]
        values[stop - count : stop, : 3 + len(columns)] = integrator.sample(
            columns, model[0], count, _DRAWS_TO_PICK_FROM
        )
    row, place = np.nonzero(rows[:, 1:] >= 0)
    return {
        "coef": sparse.csr_array(
            (values[row, place + 3], (row, rows[row, place + 1])),
            shape=(len(rows), len(problem.X)),
        ),
        "intercept": values[:, 0],
        "prior_scale": np.full(len(rows), float(problem.slab.scale)),
        "family": rows[:, 0].astype(int),
        "parameters": np.column_stack([values[:, 1:3], np.full(len(rows), np.inf)]),
    }
