"""What the estimators that search over sets of features share."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skbvs._base import parameters
from skbvs._base.estimator import Fit
from skbvs._base.parameters import (
    BOOLEAN,
    COLUMN,
    COUNT,
    INDEX,
    NONE,
    PROBABILITY,
    Allowed,
    array_of,
)
from skbvs._data.encoding.encoder import LINE
from skbvs._data.names import feature_names, positions
from skbvs._data.scaling import Standardized
from skbvs._data.table import Table, YScaling, prepare
from skbvs._data.warn import warn
from skbvs._inference.curvature import find_stand_ins, warn_of_curves
from skbvs._inference.influence import Influence, measure_influence
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats
from skbvs.selection._tuning import TUNING, Tuning
from skbvs.selection.adaptive._confounders import find_confounders
from skbvs.selection.adaptive._repeats import discount_repeats
from skbvs.selection.estimators._results import SearchResults
from skbvs.selection.model._features import (
    UNIFORM_SIZES,
    FeaturePrior,
    SizePrior,
    make_feature_prior,
)
from skbvs.selection.model._mixed import cluster_log_odds
from skbvs.selection.model._nonlinear import (
    Expander,
    Pilot,
    Request,
    is_asked,
    read_request,
)
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import ALLOWED
from skbvs.selection.model._space import ModelSpace, make_space
from skbvs.selection.model._terms import (
    MAIN,
    Terms,
    make_terms,
)

_LABELS = Allowed(
    "a list with a label for each column",
    lambda value: np.asarray(value, dtype=object).ndim == 1,
)
_PARENTS = Allowed(
    "a dict from a column to a list of columns, each by index or by name",
    lambda value: (
        isinstance(value, Mapping)
        and all(map(COLUMN.contains, value))
        and all(map(_is_columns, value.values()))
    ),
)
_PAIRS = Allowed(
    "a list of pairs of columns, each by index or by name",
    lambda value: (
        isinstance(value, Collection)
        and not isinstance(value, str)
        and all(array_of(COLUMN).contains(pair) and len(pair) == 2 for pair in value)
    ),
)


def _is_columns(value: Any) -> bool:
    if np.isscalar(value) or not np.iterable(value):
        return COLUMN.contains(value)
    return isinstance(value, Collection) and all(map(COLUMN.contains, value))


class Search(NamedTuple):
    """What the runs of one search share."""

    table: Table
    data: Standardized
    families: Any
    prior: FeaturePrior
    favored: Floats | float  # added to the prior log odds of each feature
    effort: Effort
    generator: np.random.Generator


class SearchingSelector(SearchResults):
    """The steps of a search over models.

    A subclass supplies `_families`, `_y_scaling`, `_posterior` and `_store`.
    """

    fit_intercept: bool
    prior_inclusion: Any
    max_features: int | None
    always_include: Any
    feature_groups: Any
    feature_parents: Mapping[Any, Any] | None
    curves: Any
    interactions: Any
    clusters: Any
    treatment: int | str | None
    n_chains: int
    max_iter: int | None
    n_jobs: int | None
    random_state: RandomState
    verbose: bool
    _tuning: ClassVar[Tuning] = TUNING
    _takes_sparse = True

    _allowed: ClassVar[dict[str, Allowed]] = {
        "prior": ALLOWED["prior"],
        "prior_scale": ALLOWED["prior_scale"] | parameters.AUTO,
        "prior_inclusion": NONE | PROBABILITY | array_of(PROBABILITY),
        "max_features": NONE | INDEX,
        "always_include": NONE | array_of(COLUMN),
        "feature_groups": NONE | _LABELS,
        "feature_parents": NONE | _PARENTS,
        "curves": BOOLEAN | array_of(COLUMN),
        "interactions": BOOLEAN | _PAIRS,
        "clusters": NONE | COLUMN | array_of(COLUMN),
        "treatment": NONE | COLUMN,
        "n_chains": COUNT,
        "max_iter": NONE | COUNT,
        "tol": parameters.POSITIVE,
    }

    def _sample(self, table: Table) -> Fit:
        return self._search(table, self._families(table))

    def _search(
        self,
        table: Table,
        families: Any,
        favored: Floats | float = 0.0,
        *,
        is_pilot: bool = False,
    ) -> Fit:
        """`favored` is added to the prior log odds of the features."""
        adaptive, prior = self._is_adaptive(), self._feature_prior()
        data = prepare(
            table, self.fit_intercept, self._y_scaling(families), dummies=not adaptive
        )
        terms = make_terms(data, self._encoder, prior.blocks, pooled=adaptive)
        if adaptive and (least := self._tuning.rare_share):
            factors = terms.damping(prior.inclusion < 1, data.weights, least)
            terms = terms.times(factors)
            if self.prior_inclusion is None:  # as in `ModelSpace.leveling_log_odds`
                favored = favored + terms.by_feature(np.log(factors))
        if adaptive and self.max_features is None:
            data = discount_repeats(data, len(terms.X))
        generator = make_generator(self.random_state)
        search = Search(
            table, data, families, prior, favored, self._effort(), generator
        )
        if is_pilot:
            search = self._as_pilot(search, self._tuning.pilot_sweeps)
        if self._is_nonlinear():
            names = feature_names(self)
            request = read_request(self.curves, self.interactions, self._encoder, names)
            terms = self._expand(search, terms, request)
        favored_columns = None
        if self.treatment is not None:
            if self._treated() not in terms.features:
                raise ValueError(
                    f"treatment={self.treatment!r} does not vary, so its effect cannot "
                    "be estimated."
                )
            forced, favored_columns = find_confounders(
                data, terms, prior, self._treated(), self.max_features, self.n_jobs
            )
            search = search._replace(prior=self._feature_prior(forced))
        space, posterior = self._run(search, terms, favored_columns)
        data = replace(data, row_scales=posterior.row_scales)
        if terms.n_linear < len(terms.X):  # Later steps see what is left for the lines.
            coef = posterior.draws["coef"].mean(axis=0)[terms.n_linear :]
            data = replace(data, y=data.y - coef @ terms.X[terms.n_linear :])
        if data.clusters and data.y_scale:
            effects = self._clusters.fitted(np.transpose(data.clusters))
            data = replace(data, y=data.y - effects / data.y_scale)
        log_odds = terms.by_feature(space.column_log_odds())
        log_odds[self._clusters.features] = np.inf
        return Fit(data, partial(self._warn, table, posterior), log_odds)

    def _run(
        self, search: Search, terms: Terms, favored: Floats | None = None
    ) -> tuple[ModelSpace, Posterior]:
        """Sample the models that those terms make, and store the result.

        `favored` is added to the prior log odds of their columns.
        """
        data = replace(search.data, X=terms.X)
        space = make_space(
            terms, search.prior, data.n_samples, self.max_features, self._n_predictors()
        )
        by_feature = np.broadcast_to(search.favored, self.n_features_in_)
        space = space.favoring(by_feature[terms.features] * (terms.kinds == MAIN))
        if data.clusters and self.prior_inclusion is None:
            space = space.favoring(cluster_log_odds(data, space, self.fit_intercept))
        if favored is not None:
            space = space.favoring(favored)
        posterior = self._posterior(search, terms, space)
        self._store_run(posterior, space, terms, search.data)
        return space, posterior

    def _store_run(
        self, posterior: Posterior, space: ModelSpace, terms: Terms, data: Standardized
    ) -> None:
        shares = self._store_search(posterior, space, terms)
        self._store(posterior.in_columns_of(terms), data, shares)
        self._store_nonlinear(posterior, terms, data.y_scale)
        self._store_random(posterior.draws, data.y_scale)

    def _expand(self, search: Search, terms: Terms, request: Request) -> Terms:
        """Add the curves, and then the pairs, which a short run without them shapes."""
        rows = search.table.filled.take(search.data.rows)
        expander = Expander(request, rows, search.data, self._encoder, self._tuning)
        if not request.has_pairs:
            return terms.expanded(expander.additive(), rows)
        pilot = self._pilot(search, terms.expanded(expander.additive(), rows))
        expansion, n_pairs = expander.with_pairs(pilot, search.prior.inclusion > 0)
        return terms.expanded(expansion, rows, n_pairs)

    def _as_pilot(self, search: Search, n_sweeps: int) -> Search:
        """A pilot chooses a part of the model, which no seed or chain count changes."""
        effort = search.effort._replace(
            n_chains=self._tuning.pilot_chains, max_iter=n_sweeps, verbose=False
        )
        return search._replace(effort=effort, generator=np.random.default_rng(0))

    def _pilot(self, search: Search, terms: Terms) -> Pilot:
        _, posterior = self._run(self._as_pilot(search, self._tuning.pair_pilot), terms)
        with np.errstate(all="ignore"):  # Rows of weight zero may hold anything.
            scores = [
                measure_influence(each, search.table.weights).scores[search.data.rows]
                for each in self._all_scores(search.table)
            ]
        return Pilot(
            self.inclusion_probabilities_,
            terms.strengths(posterior.draws["coef"], search.data.weights),
            self._slopes(),
            np.array(scores),
        )

    def _n_predictors(self) -> int:
        return 1

    def _all_scores(self, table: Table) -> Floats:
        """A row of `_scores` for each predictor."""
        return self._scores(table)[None]

    def _effort(self) -> Effort:
        return Effort(self.n_chains, self.max_iter, self.tol, self.n_jobs, self.verbose)

    def _is_nonlinear(self) -> bool:
        return is_asked(self.curves) or is_asked(self.interactions)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        structured = bool(self._cluster_columns()) or self.treatment is not None
        for asked, names in [
            (self._is_nonlinear(), "curves and interactions"),
            (structured, "clusters and treatment"),
        ]:
            if asked and not self._is_adaptive():
                raise ValueError(
                    f"{names} belong to the default model. Leave prior at its default, "
                    "and for TwoPieceBVS also prior_scale, integration and search."
                )

    def _cluster_columns(self) -> list[int | str]:
        if self.clusters is None:
            return []
        return [self.clusters] if COLUMN.contains(self.clusters) else [*self.clusters]

    def _treated(self) -> int:
        (feature,) = positions([self.treatment], feature_names(self), "treatment")
        if feature in self._clusters.features:
            raise ValueError(
                f"treatment={self.treatment!r} is also in clusters, so it has no slope."
            )
        return int(feature)

    def _is_adaptive(self) -> bool:
        """Whether the parameters ask for the default model."""
        raise NotImplementedError

    def _families(self, table: Table) -> Any:
        raise NotImplementedError

    def _y_scaling(self, families: Any) -> YScaling:
        raise NotImplementedError

    def _posterior(self, search: Search, terms: Terms, space: ModelSpace) -> Posterior:
        raise NotImplementedError

    def _store(
        self, posterior: Posterior, data: Standardized, shares: dict[str, float]
    ) -> None:
        """The coefficients and the errors. `shares` are the families' probabilities."""
        raise NotImplementedError

    def _feature_prior(self, confounders: Iterable[int] = ()) -> FeaturePrior:
        forced = [] if self.always_include is None else [*self.always_include]
        if self.treatment is not None:
            forced += [self._treated(), *confounders]
        sizes = SizePrior(self._tuning.spare_groups, self._tuning.complexity)
        return make_feature_prior(
            feature_names(self),
            prior_inclusion=self.prior_inclusion,
            always_include=forced,
            feature_groups=self.feature_groups,
            feature_parents=self.feature_parents,
            size_prior=sizes if self._is_adaptive() else UNIFORM_SIZES,
        )

    def _warn_of_rows(self, table: Table, influence: Influence) -> None:
        super()._warn_of_rows(table, influence)
        if is_asked(self.curves) or not self._is_adaptive():
            return
        stand_ins, curved = find_stand_ins(
            table.X,
            self._slopes(),
            self._probabilities(),
            self._encoder.kinds == LINE,
            influence,
        )
        found = stand_ins[~self._forced_columns()[stand_ins]]
        warn_of_curves(self.coef_names_[found], self.coef_names_[curved])

    def _warn(self, table: Table, posterior: Posterior) -> None:
        if self.converged_:
            return
        sampled = len(posterior.chain_probabilities)
        remedy = "Raise max_iter" if sampled else "Use search='mcmc'"
        if sampled and self.max_iter is None:
            remedy = (
                f"The fit reached its bound on work after {self.n_iter_:,} sweeps. "
                "Set max_iter above that number"
            )
        warn(
            "The largest Monte Carlo error of a probability is "
            f"{posterior.std_errors.max():.2g}, above tol={self.tol}. {remedy}, "
            "or raise tol.",
            ConvergenceWarning,
        )
