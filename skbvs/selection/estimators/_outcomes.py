"""The steps of a fit that the three kinds of outcome share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skbvs._data.scaling import Standardized, standardize
from skbvs._data.weights import merge_rows
from skbvs._inference.influence import Influence
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats
from skbvs.selection.adaptive._repeats import discount_repeats
from skbvs.selection.estimators._base import SearchingSelector
from skbvs.selection.likelihoods.rowwise._outcomes import Outcome
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._space import UNIFORM_SIZES, SizePrior
from skbvs.selection.priors._slabs import Slab, make_slab, normal_slab
from skbvs.selection.sampler._steering import Task, sample_steered

_SIZES = SizePrior(
    spare_groups=2, complexity=4
)  # See benchmarks/outcomes/selectors.py.
_MAX_LOG = 300


class Found(NamedTuple):
    """What is left to each estimator to store."""

    data: Standardized
    log_odds: Floats  # the prior's, for the rows of `data.X`
    posterior: Posterior
    shares: dict[str, float]  # the probability of each family
    families: np.ndarray  # of each draw


class OutcomeSelector(SearchingSelector):
    """Its linear predictor has natural units, so only the columns are standardised."""

    prior: str
    prior_scale: float | str | None
    fit_intercept: bool
    random_state: RandomState

    def _sample(
        self,
        X: Floats,
        y: list[Floats],
        weights: Floats,
        make_outcome: Callable[..., Outcome],
        favored: Floats | None = None,
    ) -> Found:
        """`make_outcome` gets the parts of y, sorted by the first, and the weights.

        `favored` is added to the prior log odds of the user's columns.
        """
        first, *others = y
        table, first, weights = merge_rows(
            np.column_stack([*others, X]) if others else X, first, weights
        )
        others = list(table[:, : len(others)].T.copy())
        data = standardize(
            table[:, len(others) :], first, self.fit_intercept, weights=weights
        )
        del table
        data = replace(data, y_center=0.0, y_scale=1.0)
        adaptive = self.prior == "auto"
        if adaptive and self.max_features is None:
            data = discount_repeats(data)
        space = self._space(data, _SIZES if adaptive else UNIFORM_SIZES)
        if favored is not None:
            firsts = data.varying[space.members[space.starts[:-1]]]
            space = replace(space, log_odds=space.log_odds + favored[firsts])
        task = Task(
            data.X,
            data.weights,
            make_outcome(first, *others, data.weights),
            self._slab(data.n_samples),
            self.fit_intercept,
        )
        generator = make_generator(self.random_state)
        posterior = sample_steered(task, space, self._effort(), generator)

        draws = posterior.draws
        self._draws = data.in_user_units(draws["coef"], draws["intercept"], np.ones(1))
        del self._draws["scale"]
        self.coef_ = self._draws["coef"].mean(axis=0)
        shares = self._store_search(posterior, space, data)
        families = np.array(posterior.families)[draws["family"]]
        return Found(data, space.column_log_odds(), posterior, shares, families)

    def _cdf_bounds(self, X: ArrayLike, y: Any) -> tuple[Floats, Floats]:
        """The predictive CDF at either end of the values that each y stands for."""
        raise NotImplementedError

    def _slab(self, n_samples: float) -> Slab:
        if self.prior != "auto":
            return make_slab(self.prior, self.prior_scale, n_samples)
        slab = normal_slab(n_samples)
        if self.prior_scale is None or isinstance(self.prior_scale, str):
            return slab
        return replace(slab, scale=self.prior_scale, scale_spread=0.0)

    def _warn(self, X: Floats, y: Floats, influence: Influence, found: Found) -> None:
        self._warn_of_rows(X, y, influence)
        self._warn_of_error(found.posterior)


def bounded_exp(logs: Floats) -> Floats:
    """Positive and finite for any row, and so are their squares."""
    return np.exp(np.clip(logs, -_MAX_LOG, _MAX_LOG))
