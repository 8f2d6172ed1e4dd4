"""Steer the moves of random effects, by what a short run has found.

`Effects` says what each quantity is for. None of them changes the posterior.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbvs._data.scaling import winsorize
from skbvs._kernels.arrays import evenly_spaced, padded
from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats
from skbvs.selection._tuning import Tuning
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._random import RandomTerm, split_effects

_N_DRAWS = 16  # over which a run is averaged


class Guide(NamedTuple):
    """Its arrays are posterior means for each row, and are not weighted."""

    scales: Floats
    parameters: list[tuple[int, Floats]]  # some draws, each with its family
    gradients: Floats  # of the log likelihood
    errors: Floats
    effects: Floats  # a row for each term


class Residual(NamedTuple):
    """That of one draw, weighted as the problem's y."""

    family: int
    parameters: Floats
    errors: Floats
    effects: Floats  # a row for each term, which the errors are without


def some_residuals(problem: Problem, draws: Draws) -> Iterator[Residual]:
    picks, terms = evenly_spaced(len(draws["family"]), _N_DRAWS), problem.random_terms
    coef = draws["coef"][picks]
    for pick, start, stop in zip(picks, coef.indptr, coef.indptr[1:], strict=False):
        fitted = coef.data[start:stop] @ problem.X[coef.indices[start:stop]]
        errors = problem.y - fitted - draws["intercept"][pick] * problem.rows.ones
        effects = np.empty((len(terms), len(errors)))
        if terms:
            values = split_effects(draws["effects"][pick].astype(float), terms)[1]
            effects[:] = [u @ term.Z for u, term in zip(values, terms, strict=True)]
            errors -= effects.sum(axis=0)
        parameters = np.array(draws["parameters"][pick])
        yield Residual(draws["family"][pick], parameters, errors, effects)


def measure_guide(problem: Problem, draws: Draws) -> Guide:
    kernels, rows, terms = problem.likelihoods(), problem.rows, problem.random_terms
    sums, drawn = np.zeros((2 + len(terms), len(problem.y))), []
    for family, parameters, errors, effects in some_residuals(problem, draws):
        scores = kernels[family].evaluate(errors, parameters)[1]
        sums[0] += np.nan_to_num(scores, posinf=0, neginf=0) * rows.ones
        sums[1:] += np.vstack([errors, effects]) * rows.inverse
        drawn.append((family, parameters))
    sums /= len(drawn)
    scales = np.median(split_effects(draws["effects"], terms)[0], axis=0)
    return Guide(scales, drawn, sums[0], sums[1], sums[2:])


def guided(
    problem: Problem, terms: Sequence[RandomTerm], guide: Guide | None = None
) -> Problem:
    """The problem with those terms, whose innovations are then about centred."""
    if not terms:
        return problem
    if guide is None:
        return _first_guided(problem, terms)
    rows, steered = problem.rows, []
    precision = _precision(problem, guide.parameters)
    residual = (guide.errors + guide.effects.sum(axis=0)) * rows.ones
    working = guide.gradients * rows.inverse / precision
    for term, scale, effects in zip(
        terms, guide.scales, guide.effects * rows.ones, strict=True
    ):
        anchors = term.Z @ (working + effects - rows.centered(residual))
        term = term._replace(anchors=anchors, scale=scale, precision=precision)
        steered.append(term._replace(follows=_should_follow(term, problem.tuning)))
        residual = residual - effects
    return replace(problem, random_terms=tuple(steered))


def _should_follow(term: RandomTerm, tuning: Tuning) -> bool:
    """Following multiplies the cost of every move by the rank of a background.

    That is repaid only if it would absorb much of the change that a slope makes.
    """
    ratios = term.scale**2 * term.precision * term.sizes
    absorbed = np.average(ratios / (1 + ratios), weights=term.sizes)
    return term.codes is not None or bool(absorbed >= tuning.least_absorbed)


def _first_guided(problem: Problem, terms: Sequence[RandomTerm]) -> Problem:
    """From an analysis of the variance of y, which takes no account of the columns."""
    rows = problem.rows
    tamed = (problem.y * rows.inverse)[None, : rows.n_rows]
    if any(family.discounts_outliers for family in problem.families):
        winsorize(tamed, rows.weights)
    residual = rows.centered(padded(tamed[0]) * rows.ones)
    outliers = rows.centered(problem.y) - residual
    total, freedom, between = residual @ residual, rows.n_samples, []
    for term in terms:
        means = term.Z @ residual / term.sizes
        between.append(np.sqrt(np.mean(means**2)))
        if term.codes is not None:
            residual, freedom = residual - means @ term.Z, freedom - len(means)
    # One row's worth of the total stands in where no cluster has two rows.
    within = (residual @ residual + total / rows.n_samples) / (max(freedom, 0) + 1)
    start = problem.families[0].start(np.sqrt(within + 1e-8), np.random.default_rng(0))
    precision = _precision(problem, [(0, np.array(start))])
    steered = []
    for term, scale in zip(terms, between, strict=True):
        least, most = (term.prior.scale(level, 1 / precision) for level in (0.1, 0.3))
        steered.append(
            term._replace(
                anchors=-(term.Z @ outliers),
                scale=most if term.codes is None else max(scale, least),
                precision=precision,
                # To follow, a stack's background would cost more than all the pilots.
                follows=term.codes is not None or not problem.factors,
            )
        )
    return replace(problem, random_terms=tuple(steered))


def _precision(problem: Problem, drawn: list[tuple[int, Floats]]) -> float:
    kernels = problem.likelihoods()
    return float(np.median([kernels[k].precision(values) for k, values in drawn]))
