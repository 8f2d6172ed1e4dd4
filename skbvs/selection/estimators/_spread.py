"""Between the sampler's fit of the spread and an estimator's columns and units."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skbvs._base.estimator import PREDICTIVE_DRAWS
from skbvs._data.scaling import Standardized
from skbvs._inference.spread import Spread, normal_scores
from skbvs._kernels.arrays import evenly_spaced
from skbvs._typing import Floats, Mask
from skbvs.selection.estimators._base import Search
from skbvs.selection.model._posterior import SpreadFit
from skbvs.selection.model._terms import Terms


def linear_slopes(data: Standardized, terms: Terms, slopes: Floats) -> Floats:
    """Convert the sampler's slopes to those of the encoder's columns."""
    return data.slopes_in_user_units(terms.slopes_to_columns(slopes))


def fill_errors(search: Search, terms: Terms, is_level: Mask, slopes: Floats) -> Floats:
    """Under the sampler's `slopes`, and in its units."""
    table, data = search.table, search.data
    if not table.imputer or table.unfilled is None:
        return np.zeros(len(data.y))
    slopes = linear_slopes(data, terms, slopes) * ~is_level
    return table.imputer.fill(table.unfilled[data.rows], slopes)[1] / data.y_scale


def spread_probabilities(fit: SpreadFit, in_mean: Floats) -> Floats:
    """A feature changes the spread by a term of its own, or through the mean.

    `in_mean` has its probability there.
    """
    coef = fit.posterior.draws["coef"].astype(bool)
    by_column = fit.space.by_column(fit.posterior.probabilities, 0)
    with_mean = coef[coef[:, [0]].nonzero()[0]]
    together = with_mean.sum(axis=0) / max(with_mean.shape[0], 1)
    own, both = (fit.terms.by_feature(values[1:]) for values in (by_column, together))
    through_mean = by_column[0] * (1 - both) * in_mean * (fit.terms.columns >= 0)
    return np.minimum(own + through_mean, 1)


def in_user_units(
    fit: SpreadFit, data: Standardized, fitted: Floats, pilot_excess: Floats
) -> Spread:
    """`fitted` has the pilot's mean for each row of the data, less the intercept."""
    draws, terms = fit.posterior.draws, fit.terms
    picks = evenly_spaced(len(draws["intercept"]), PREDICTIVE_DRAWS)
    with_mean, coef = draws["coef"][picks][:, [0]], draws["coef"][picks][:, 1:]
    lines = replace(data, y_center=0.0, y_scale=1.0).in_user_units(
        terms.to_columns(coef), draws["intercept"][picks], np.ones(1)
    )
    expansion, nonlinear = terms.drawn_terms(coef)

    knots = normal_scores(fitted, data.weights)
    unit = np.abs(knots[0]).max() or 1.0
    values = fitted / unit - np.average(fitted / unit, weights=data.weights)
    weighted = data.weights * values
    slope = weighted @ np.interp(fitted, *knots) / (weighted @ values + 1e-300) / unit
    return Spread(
        lines["intercept"],
        sparse.csr_array(sparse.hstack([lines["coef"], nonlinear])),
        expansion,
        with_mean.toarray()[:, 0],
        pilot_excess,
        knots,
        float(slope),
        fit.bounds,
    )
