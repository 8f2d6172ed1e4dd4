"""Find the features that predict a treatment, and so may confound its effect.

A confounder that moves y only a little would often be left out of y's model, although
its bias is as large as its effect on the treatment allows. So the treatment gets a
model of its own (Belloni, Chernozhukov and Hansen 2014).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skbvs._data.scaling import Standardized, standardize_columns
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers
from skbvs.selection._tuning import TUNING
from skbvs.selection.adaptive._search import search_adaptively
from skbvs.selection.likelihoods._families import make_families
from skbvs.selection.model._features import FeaturePrior, SizePrior
from skbvs.selection.model._problem import DEFAULT_TOL, make_problem
from skbvs.selection.model._space import MAX_MODEL_SIZE, make_space
from skbvs.selection.model._terms import MAIN, Terms

_SETTINGS = {
    **dict.fromkeys(["prior", "solver", "integration", "hessian"], "auto"),
    **dict.fromkeys(["quantile", "prior_scale", "skew_prior_scale"]),
    "errors": "normal",
    "skew_prior": "mom",
    "noise_prior": (0.01, 1e-10),
    "fit_intercept": True,
}
_MAX_PROBABILITY = 0.999  # This keeps the log odds finite.


class Confounders(NamedTuple):
    forced: Integers  # The indices of the features to force in.
    favored: Floats  # This is added to each sampler column's prior log odds.


def find_confounders(
    data: Standardized,
    terms: Terms,
    prior: FeaturePrior,
    treatment: int,
    max_features: int | None,
    n_jobs: int | None,
) -> Confounders:
    """Force in the probable predictors of the treatment, and favour the others.

    The probable ones are forced because shrinking their slopes would also bias the
    effect. The others have their prior odds in the model of y raised according to their
    posterior odds in the model of the treatment.
    """
    label = prior.labels[treatment]
    dependents = prior.ancestors[:, [label]].toarray()[prior.labels, 0]
    others = prior._replace(
        inclusion=np.where(dependents | (prior.labels == label), 0, prior.inclusion),
        size_prior=SizePrior(TUNING.spare_groups),
    )
    columns = (prior.labels[terms.features] == label) & (terms.kinds == MAIN)
    shares = np.zeros(len(terms.X))
    for target in terms.X[columns]:
        shares = np.maximum(shares, _predictors(data, terms, others, target, n_jobs))

    by_feature = terms.by_feature(shares) * (prior.inclusion < 1)
    forced = _with_room(by_feature, terms, prior, data.n_samples, max_features)
    # A feature's usual prior odds are about the proportion of features included.
    log_base = np.log((1 + by_feature.sum()) / len(by_feature))
    favored = np.logaddexp(
        0, special.logit(np.minimum(shares, _MAX_PROBABILITY)) - log_base
    )
    # Raising the odds on average would favour every further feature, and so the largest
    # model. So the factors of the main effects are scaled to average 1, and curves and
    # interactions are favoured only if they are probable.
    main = terms.kinds == MAIN
    is_free = (prior.inclusion > 0) & (prior.inclusion < 1)
    is_free[[treatment, *forced]] = False
    if (free := main & is_free[terms.features]).any():
        favored[main] -= np.log(np.mean(np.exp(favored[free])))
    return Confounders(forced, favored * (main | (shares > 0.5)))


def _predictors(
    data: Standardized,
    terms: Terms,
    prior: FeaturePrior,
    target: Floats,
    n_jobs: int | None,
) -> Floats:
    """Return each column's inclusion probability in the model of the treatment.

    The result determines the model of y, so the run has a fixed seed.
    """
    weights, clusters = data.weights, data.clusters
    for codes in sorted(clusters, key=np.ptp):
        first = np.unique(codes, return_index=True)[1][codes - codes.min()]
        if np.ptp(codes) and (target == target[first]).all():
            # Whole clusters were treated, so each of them counts as one row.
            weights, clusters = weights / np.bincount(codes, weights)[codes], ()
            break
    X = terms.X[:] - (terms.X @ weights)[:, None] / weights.sum()
    y = standardize_columns(target[:, None], weights=weights).values[0]
    varies = np.ptp(X, axis=1) > 0
    X[~varies] = 1  # Without an intercept, a constant may be a feature.
    data = replace(data, X=X, y=y, weights=weights)
    space = make_space(terms, prior, data.n_samples, len(prior.labels))
    if not (space.n_groups and y.any()):
        return np.zeros(len(X))
    posterior = search_adaptively(
        make_problem(data, make_families(_SETTINGS), _SETTINGS),
        space,
        Effort(TUNING.pilot_chains, TUNING.treatment_pilot, DEFAULT_TOL, n_jobs, False),
        np.random.default_rng(0),
        named=True,
        dense=False,
        clusters=clusters,
    )
    return space.by_column(posterior.probabilities, 0) * varies


def _with_room(
    probabilities: Floats,
    terms: Terms,
    prior: FeaturePrior,
    n_samples: float,
    max_features: int | None,
) -> Integers:
    """Return the probable features, up to half of the model's remaining capacity."""
    order = np.argsort(-probabilities, kind="stable")
    order = order[probabilities[order] > 0.5]
    owners = terms.features[terms.kinds == MAIN]
    widths = np.bincount(owners, minlength=len(probabilities))
    forced = prior.inclusion == 1
    n_columns = (min(n_samples, MAX_MODEL_SIZE) - widths[forced].sum()) / 2
    n_features = ((max_features or n_samples / 2) - forced.sum()) / 2
    fits = np.cumsum(widths[order]) <= n_columns
    fits &= np.arange(1, len(order) + 1) <= n_features
    # A group enters whole or not at all.
    return order[~np.isin(prior.labels[order], prior.labels[order[~fits]])]
