"""The steps of a fit that classes, counts and times share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbvs._base import parameters
from skbvs._data.scaling import Standardized
from skbvs._data.table import YScaling
from skbvs._kernels.arrays import column_means
from skbvs._typing import Floats
from skbvs.selection._tuning import Tuning
from skbvs.selection.estimators._base import Search, SearchingSelector
from skbvs.selection.likelihoods.rowwise._outcomes import Outcome
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._stack import Stack
from skbvs.selection.model._terms import Terms
from skbvs.selection.priors._slabs import Slab, make_slab, normal_slab
from skbvs.selection.sampler._steering import Task, sample_steered

MakeOutcome = Callable[..., Outcome]  # from the parts of y, and the weights

_MAX_LOG = 300


class OutcomeSelector(SearchingSelector):
    """Its linear predictor has natural units, so only the columns are standardised."""

    prior: str
    prior_scale: float | str | None
    _tuning = Tuning(spare_groups=2, complexity=4, rare_share=0.01, max_share=0.95)

    def summary(
        self, level: float = 0.95, *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """Tabulate each coefficient's posterior, averaged over models.

        Parameters
        ----------
        level : float, default=0.95
            The probability within each interval.
        exponentiate : bool, default=False
            Whether to give ratios of odds, rates, hazards or times: the exponentials of
            ``mean``, ``low`` and ``high``. That of a factor's level is to the average
            row, and not to a reference level.

        Returns
        -------
        DataFrame
            Indexed by ``coef_names_``, and first by the class if there are more than
            two. The columns are ``inclusion_probability``, ``mean`` (which is
            ``coef_``), and the ends ``low`` and ``high`` of the equal-tailed interval.
            A model without the feature counts as a coefficient of zero. Any background
            adds its mean to both ends, and nothing to the width. If any feature was
            forced in, a last column ``forced`` is 1 for those and 0 for the rest.
        """
        parameters.BOOLEAN.check("exponentiate", exponentiate)
        table = self._summary(level)
        if exponentiate:
            names = ["mean", "low", "high"]
            table[names] = bounded_exp(table[names].to_numpy())
        return table

    def _summary(self, level: float) -> pd.DataFrame:
        return super().summary(level)

    def _is_adaptive(self) -> bool:
        return self.prior == "auto"

    def _y_scaling(self, families: MakeOutcome) -> YScaling:
        return "none"

    def _posterior(self, search: Search, terms: Terms, space: ModelSpace) -> Posterior:
        data = search.data
        make_outcome: MakeOutcome = search.families
        outcome = make_outcome(data.y, *data.others, data.weights)
        # The signal that a test needs grows as the root of its degrees of freedom.
        slab = self._slab(data.n_samples * self._n_predictors() ** 0.5)
        task = Task(
            terms.X,
            data.weights,
            outcome,
            slab,
            self.fit_intercept,
            self._tuning,
            clusters=data.clusters,
            dense=self._is_adaptive() and self.max_features is self.prior_scale is None,
            sharpens=self._sharpens(space.n_features.sum(), data.n_samples),
        )
        if outcome.contrasts is None:
            return sample_steered(task, space, search.effort, search.generator)
        stack = Stack(outcome.contrasts, self.fit_intercept)
        found = sample_steered(
            task.stacked(stack), stack.space(space), search.effort, search.generator
        )
        return stack.unstack(found, terms.X, data.weights)

    def _sharpens(self, n_features: int, n_samples: float) -> bool:
        return False

    def _store(
        self, posterior: Posterior, data: Standardized, shares: dict[str, float]
    ) -> None:
        intercept = self._store_background(posterior, data)
        self._draws = data.in_user_units(posterior.draws["coef"], intercept, np.ones(1))
        del self._draws["scale"]
        self.coef_ = column_means(self._draws["coef"]) + self.background_coef_

    def _cdf_bounds(self, X: ArrayLike, y: Any) -> tuple[Floats, Floats]:
        """The predictive CDF at either end of the values that each y stands for."""
        raise NotImplementedError

    def _slab(self, n_samples: float) -> Slab:
        if self.prior != "auto":
            return make_slab(self.prior, self.prior_scale, n_samples)
        slab = normal_slab(n_samples, self._tuning)
        if self.prior_scale is None or isinstance(self.prior_scale, str):
            return slab
        return replace(slab, scale=self.prior_scale, scale_spread=0.0)


def bounded_exp(logs: Floats) -> Floats:
    """Positive and finite for any row, and so are their squares."""
    return np.exp(np.clip(logs, -_MAX_LOG, _MAX_LOG))
