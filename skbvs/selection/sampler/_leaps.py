"""Choose the slopes with which a column of few rows could explain an outlier."""

from typing import NamedTuple

import numpy as np

from skbvs._typing import Floats, Integers
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.sampler._start import ChainState

_N_PICKS, _MAX_ROWS = 256, 100


class Leaps(NamedTuple):
    """Groups to flip, each with its own proposal for the slope."""

    groups: Integers = np.empty(0, dtype=np.intc)
    proposals: Floats = np.empty((0, 2))  # the centre and the deviation
    per_sweep: int = 0


def plan_leaps(
    problem: Problem,
    space: ModelSpace,
    inclusion: Floats,
    state: ChainState,
    generator: np.random.Generator,
) -> Leaps:
    """Where errors discount an outlier, no birth is drawn towards that mode."""
    if not any(family.discounts_outliers for family in problem.families):
        return Leaps()
    rows, tuning, scale = problem.rows, problem.tuning, state.parameters[0]
    members, coef = problem.X[state.columns], np.array(state.coef)
    norms = problem.squared_norms
    # What the members of few rows explain now, they must be able to give up.
    broad = np.max(members**2, axis=1) < tuning.leap_leverage * norms[state.columns]
    residual = problem.y - (coef * broad) @ members - state.intercept * rows.ones
    sizes = np.abs(rows.plain(residual))
    far = np.flatnonzero(sizes > tuning.leap_residual * scale)
    far = far[np.argsort(-sizes[far], kind="stable")[:_MAX_ROWS]]
    cells = problem.X[:, far]
    single = space.by_column(space.group_sizes == 1, 0)[:, None] > 0
    columns, places = np.nonzero(
        single & (cells**2 >= tuning.leap_leverage * norms[:, None])
    )
    if not len(columns):
        return Leaps()
    groups, far = space.group_of[columns], far[places]
    proposals = np.column_stack([residual[far], scale * rows.ones[far]])
    proposals /= cells[columns, places, None]
    proposals[:, 1] = np.abs(proposals[:, 1])
    weights = inclusion[groups] * (1 - inclusion[groups]) + 0.01
    picks = generator.choice(len(groups), _N_PICKS, p=weights / weights.sum())
    return Leaps(
        groups[picks], proposals[picks], min(len(groups), tuning.leaps_per_sweep)
    )
