"""What a search over sets of features leaves in an estimator."""

from itertools import pairwise

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skbvs._base.estimator import PREDICTIVE_DRAWS
from skbvs._base.parameters import (
    COUNT,
)
from skbvs._base.persistence import require_refit
from skbvs._base.selector import Selector
from skbvs._data.memory import require_memory
from skbvs._data.names import feature_names
from skbvs._data.scaling import Standardized, require_finite
from skbvs._kernels.arrays import evenly_spaced
from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats
from skbvs.selection.model._posterior import Posterior, rows_by_chain
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import (
    Terms,
)

_MAX_EFFECTS, _FEW_DRAWS = 2**22, 128  # of clusters, that a fit keeps
_UNTRACED = "coef", "family", "df"


class SearchResults(Selector):
    """Stores the parts of a posterior that every likelihood has, and reports them."""

    tol: float
    background_coef_: Floats

    def top_models(self, n: int = 10) -> pd.DataFrame:
        """List the most probable pairs of a set of features and a family.

        Parameters
        ----------
        n : int, default=10
            How many to list. The fit keeps at most 1,000.

        Returns
        -------
        DataFrame
            With columns ``features`` (a tuple of names), ``family`` and
            ``probability``, most probable first.
        """
        check_is_fitted(self)
        COUNT.check("n", n)
        names, columns = feature_names(self), self._models["columns"]
        return pd.DataFrame(
            {
                "features": [
                    tuple(names[columns.indices[start:stop]])
                    for start, stop in pairwise(columns.indptr[: n + 1])
                ],
                "family": self._models["family"][:n],
                "probability": self._models["probability"][:n],
            }
        )

    def top_interactions(self, n: int = 10) -> pd.DataFrame:
        """List the most probable interactions, among the pairs that were tried.

        Parameters
        ----------
        n : int, default=10
            How many to list.

        Returns
        -------
        DataFrame
            With columns ``features`` (a pair of names) and ``probability``, most
            probable first. It is empty without ``interactions``.
        """
        check_is_fitted(self)
        COUNT.check("n", n)
        best = np.argsort(-self._pair_probabilities, kind="stable")[:n]
        pairs = feature_names(self)[self._pairs[best]]
        return pd.DataFrame(
            {
                "features": pd.Series([*map(tuple, pairs)], dtype=object),
                "probability": self._pair_probabilities[best],
            }
        )

    def chain_draws(self) -> dict[str, Floats]:
        """Get the kept draws of each Markov chain, in order.

        ``arviz.convert_to_dataset`` makes them into what its functions read.

        Warm-up is left out, and the rest is thinned to at most 4,000 draws in all.

        Returns
        -------
        dict of ndarray
            ``"coef"`` has shape (n_chains, n_draws, n_coefs). The others have shape
            (n_chains, n_draws): ``"intercept"``, ``"model_size"`` (the number of
            features in the model), and parameters such as ``"scale"`` and ``"skew"``.
            They are as in :meth:`sample_posterior`.
        """
        check_is_fitted(self)
        rows = require_refit(self._chain_rows, "chain_draws")
        if not rows.size:
            raise ValueError(
                "This fit kept no draws from Markov chains. Use search='mcmc', with a "
                "y that varies and a larger max_iter."
            )
        require_memory(
            1.0 * rows.size * self.coef_.size,
            "An array of every draw's slopes",
            "Fit fewer features, or see plot_chains.",
        )
        draws = self._reported(self._pick(rows.ravel()))
        coef = draws["coef"].toarray()
        coef += self._background()
        sizes = np.diff(self._encoder.features_in(draws["coef"]).indptr)
        found = {"coef": coef, "model_size": sizes}
        found |= {name: v for name, v in draws.items() if name not in _UNTRACED}
        return {k: v.reshape(*rows.shape, *v.shape[1:]) for k, v in found.items()}

    def _store_search(
        self, posterior: Posterior, space: ModelSpace, terms: Terms
    ) -> dict[str, float]:
        """All but the coefficients. Returns the probability of each family."""

        def by_feature(values: Floats, forced: float) -> Floats:
            return terms.by_feature(space.by_column(values, forced))

        self.inclusion_probabilities_ = by_feature(posterior.probabilities, 1)
        # Each estimate has its own error, which must not put a part above its whole.
        features, n_curves = terms.expansion.features, len(terms.expansion.curves)
        of_terms = np.minimum(
            space.by_column(posterior.probabilities, 1)[terms.firsts],
            self.inclusion_probabilities_[features].min(axis=1),
        )
        self.curve_probabilities_ = np.zeros(self.n_features_in_)
        self.curve_probabilities_[features[:n_curves, 0]] = of_terms[:n_curves]
        self._pairs, self._pair_probabilities = features[n_curves:], of_terms[n_curves:]
        self.inclusion_std_errors_ = by_feature(posterior.std_errors, 0)
        self._chain_probabilities = np.reshape(
            [by_feature(chain, 1) for chain in posterior.chain_probabilities],
            (-1, self.n_features_in_),
        )
        self._chain_rows = rows_by_chain(
            posterior.draws, len(self._chain_probabilities)
        )
        features, family, probability = posterior.top_models(terms)
        firsts = posterior.first_of_names
        self._models = {
            "columns": features,
            "family": np.array(posterior.families)[family],
            "probability": probability,
        }
        self.prior_scale_ = float(np.median(posterior.draws["prior_scale"]))
        self.n_iter_ = posterior.n_iter
        self._move_counts = posterior.counts
        self.converged_ = bool(posterior.std_errors.max() < self.tol)
        shares = np.bincount(firsts, posterior.probabilities[space.n_groups :]).tolist()
        return {posterior.families[k]: shares[k] for k in firsts}

    def _background(self) -> Floats:
        return np.ravel(self.background_coef_)

    def _store_background(self, posterior: Posterior, data: Standardized) -> Floats:
        """Returns the standardised intercepts, with the centring of its columns."""
        slopes = np.broadcast_to(posterior.background, len(data.X))
        self.background_coef_ = data.slopes_in_user_units(slopes)
        return posterior.draws["intercept"] - slopes @ (data.x_center / data.x_scale)

    def _store_random(self, draws: Draws, unit: float) -> None:
        """The clusters' intercepts, in as many draws as there is room for."""
        if "doubt" in draws:
            self._draws["_doubt"] = unit * draws["doubt"]
        self.cluster_scale_ = np.empty(0)
        if not len(features := self._clusters.features):
            return
        n_draws, count = len(draws["intercept"]), sum(map(len, self._clusters.labels))
        if not unit:  # y is constant.
            scales, effects = np.zeros((n_draws, len(features))), np.zeros((1, count))
        else:
            scales, effects = unit * draws["cluster_scales"], draws["cluster_effects"]
        most = np.clip(_MAX_EFFECTS // count, _FEW_DRAWS, PREDICTIVE_DRAWS)
        self._clusters = self._clusters._replace(
            means=unit * effects.mean(axis=0, dtype=float),
            draws=effects[evenly_spaced(len(effects), int(most))],
            unit=unit,
        )
        self._draws["_cluster_scales"] = scales
        self.cluster_scale_ = np.median(scales, axis=0)
        self.inclusion_probabilities_[features] = 1
        self._chain_probabilities[:, features] = 1

    def _store_nonlinear(self, posterior: Posterior, terms: Terms, unit: float) -> None:
        """Only the terms that are in some draw."""
        self._expansion = terms.expansion
        if terms.n_linear == len(terms.X):
            return
        self._expansion, coef = terms.drawn_terms(posterior.draws["coef"])
        if coef.shape[1]:
            with np.errstate(over="ignore"):
                self._draws["_nonlinear"] = coef * unit
            require_finite(self._draws["_nonlinear"].data)
