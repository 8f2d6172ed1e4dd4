"""Keep and report a linear predictor for each class."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skbvs._base import parameters
from skbvs._base.estimator import NewRows
from skbvs._base.locations import drawn_locations
from skbvs._data.scaling import Standardized
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats
from skbvs.selection.estimators._classifier import ClassSelector
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import Terms

_OWN = "_draws", "_clusters", "_expansion"


class MulticlassSelector(ClassSelector):
    """`coef_` has a row for each predictor, and `_draws` are of one combination.

    With two classes that is the only predictor. With more, `_by_class` has what differs
    for each, and every report is made by their `_views`.
    """

    intercept_: Floats
    _by_class: list[dict[str, Any]]
    _direction: Floats  # of that combination
    _power: float  # as in `Posterior`

    def effects(
        self,
        feature: int | str,
        values: ArrayLike | None = None,
        level: float = 0.95,
        *,
        part: str = "mean",
    ) -> pd.DataFrame:
        """Tabulate one feature's contribution to the log odds.

        It includes any curve, and no interaction. It is centred: its mean over the
        training rows is zero. Models without the feature count as an effect of zero.

        Parameters
        ----------
        feature : int or str
            By index or by name.
        values : array-like, default=None
            Where to evaluate it. None is every level of a factor, or a grid over the
            training range of a number. NaN stands for a missing value.
        level : float, default=0.95
            The probability within each interval.
        part : {"mean"}, default="mean"
            Only ``TwoPieceBVS`` has another.

        Returns
        -------
        DataFrame
            With columns ``value``, the posterior ``mean``, and the ends ``low`` and
            ``high`` of the equal-tailed interval. With more than two classes it has a
            block of rows for each, and a first column ``class``.
        """
        table = self._stacked(
            lambda view: ClassSelector.effects(view, feature, values, level, part=part)
        )
        return (
            table.reset_index("class").reset_index(drop=True)
            if self._by_class
            else table
        )

    def sample_posterior(
        self, n_draws: int, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Draw parameters from the posterior.

        The draws are picked from the few thousand that the fit kept, so asking for
        more than that repeats some.

        Parameters
        ----------
        n_draws : int
            The number of draws.
        random_state : int, RandomState, Generator or None, default=None
            Decides which draws are picked.

        Returns
        -------
        DataFrame
            A row for each draw. The columns are ``intercept`` and ``coef_names_``. With
            more than two classes, they are indexed first by the class.
        """
        check_is_fitted(self)
        if self._by_class:  # Every class needs the same draws.
            parameters.RANDOM_STATE.check("random_state", random_state)
            random_state = int(make_generator(random_state).integers(2**32))
        return self._stacked(
            lambda view: ClassSelector.sample_posterior(view, n_draws, random_state), 1
        )

    def chain_draws(self) -> dict[str, Floats]:
        """Get the kept draws of each Markov chain, in order.

        ``arviz.convert_to_dataset`` makes them into what its functions read.

        Warm-up is left out, and the rest is thinned to at most 4,000 draws in all.

        Returns
        -------
        dict of ndarray
            ``"coef"`` has shape (n_chains, n_draws, n_coefs). ``"intercept"`` and
            ``"model_size"`` (the number of features in the model) have shape (n_chains,
            n_draws). With more than two classes, the first two have a third axis for
            the class.
        """
        found, *others = map(ClassSelector.chain_draws, self._views())
        for name in ("coef", "intercept") if others else ():
            found[name] = np.stack([each[name] for each in (found, *others)], axis=2)
        return found

    def _summary(self, level: float) -> pd.DataFrame:
        return self._stacked(lambda view: ClassSelector._summary(view, level))

    def _stacked(
        self, report: Callable[["MulticlassSelector"], pd.DataFrame], axis: int = 0
    ) -> pd.DataFrame:
        tables = [*map(report, self._views())]
        if len(tables) == 1:
            return tables[0]
        return pd.concat(tables, axis=axis, keys=self.classes_, names=["class", None])

    def _views(self) -> list["MulticlassSelector"]:
        """An estimator with one predictor, for each of this one's."""
        check_is_fitted(self)
        views = [self._like(own) for own in self._by_class]
        for view, direction in zip(views, np.eye(len(views)), strict=True):
            view._direction = direction
        return views or [self]

    def _like(self, attributes: dict[str, Any]) -> "MulticlassSelector":
        view = object.__new__(type(self))
        view.__dict__ = vars(self) | attributes | {"_by_class": []}
        return view

    def _n_predictors(self) -> int:
        return len(self.classes_) - 1

    def _slopes(self) -> Floats:
        return self._direction @ self.coef_

    def _background(self) -> Floats:
        return self._direction @ self.background_coef_

    def _store_run(
        self, posterior: Posterior, space: ModelSpace, terms: Terms, data: Standardized
    ) -> None:
        views = [self._like({}) for _ in posterior.classes]
        for view, own in zip(
            [*views, self], [*posterior.classes, posterior], strict=True
        ):
            ClassSelector._store_run(view, own, space, terms, data)
        self._by_class = [{name: vars(view)[name] for name in _OWN} for view in views]
        self._direction = (
            np.ones(1) if posterior.direction is None else posterior.direction
        )
        self._power = posterior.power
        views = views or [self]
        self.coef_ = np.array([view.coef_ for view in views])
        self.background_coef_ = np.array([view.background_coef_ for view in views])
        self.intercept_ = np.array([view._draws["intercept"].mean() for view in views])

    def _logits(self, new: NewRows) -> Iterator[tuple[slice, Floats]]:
        """Blocks of rows, with axes for the predictors, the rows and the draws.

        The error of filled cells is taken to lie along the `_direction`.
        """
        streams = [
            drawn_locations(
                view,
                new._replace(fill_errors=share * new.fill_errors),
                view._predictive_draws(),
                k,
            )
            for k, (view, share) in enumerate(
                zip(self._views(), self._direction, strict=True)
            )
        ]
        for blocks in zip(*streams, strict=True):
            yield blocks[0][0], np.array([logits for _, logits in blocks])
