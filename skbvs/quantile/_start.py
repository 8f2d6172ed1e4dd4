"""The dense first iterations of the variational method, for many responses at once.

While every column is half in the model, the rows' latent weights are nearly equal.
Taking them as equal makes these iterations those of a normal regression: the same for
every quantile, and made of matrix products, for which single precision is enough.
"""

import math
from typing import NamedTuple

import numpy as np

from skbvs._kernels.arrays import median
from skbvs._kernels.cancellation import cancellation
from skbvs._typing import Floats
from skbvs.quantile._dense import take_influence, update_effects, weigh_columns
from skbvs.quantile._design import QuantileDesign
from skbvs.quantile._settings import Settings

_DENSE_ITERATIONS = 3
_CONJUGATE_STEPS = 4
_NEGLIGIBLE = 0.01
_CLIP = 5  # standard deviations: an outlier must not drown the start
_ADMISSION = 1.0  # in log odds: a column with less would only be dropped again
# benchmarks/graph/constants.py shows the effect of the next two.
_OCCAM = 1.5
_MAX_MARGINAL_SCORE = 4
_FEW_ROWS = 100  # Beyond these, the Occam penalty grows and marginal scores fade.
_MEDIAN_SCORE = 0.9  # the median |z| by chance, 0.67, with room for its own error


class Start(NamedTuple):
    """A row for each response."""

    inclusion: Floats
    effect: Floats


class State(NamedTuple):
    """A row for each response."""

    y: Floats
    products: Floats  # X'y
    log_odds: Floats
    n_free: Floats  # columns that the prior neither forces in nor out
    inclusion: Floats
    effect: Floats
    fitted: Floats  # X'X effect
    noise: Floats


def dense_start(
    design: QuantileDesign,
    responses: Floats,
    log_odds: Floats,
    settings: Settings,
    max_iter: int = 30,
) -> tuple[Start, Floats]:
    """The start, and a z-score for every column, whether it is in the model or not."""
    y = np.clip(responses, -_CLIP, _CLIP).astype(np.float32)
    inclusion = undecided(log_odds).astype(np.float32)
    effect = np.zeros_like(inclusion)
    state = State(
        y,
        design.weigh(y) @ design.single.T,
        log_odds.astype(np.float32),
        np.isfinite(log_odds).sum(axis=1, dtype=np.float32),
        inclusion.copy(),
        effect.copy(),
        effect.copy(),
        design.mean_product(y, y) + 1e-6,
    )
    marginal = state.products / np.sqrt(state.noise[:, None] * design.norms)
    scores = np.zeros_like(effect)
    moving = np.arange(len(y))
    for iteration in range(max_iter if inclusion.size else 0):
        if cancellation().is_set():
            raise KeyboardInterrupt
        update_effects(state, design, _CONJUGATE_STEPS)
        sparse = iteration >= _DENSE_ITERATIONS
        scores[moving] = _update_inclusion(state, design, settings, sparse)
        change = np.abs(state.inclusion - inclusion[moving]).max(axis=1)
        inclusion[moving], effect[moving] = state.inclusion, state.effect
        if sparse:
            moving = moving[change > 0.1]
            state = State(*(values[change > 0.1] for values in state))
            if not len(moving):
                break
    kept = inclusion > _NEGLIGIBLE
    scores = _with_marginal_scores(scores, marginal, design.n_samples)
    return Start(inclusion * kept, effect * kept), scores


def _with_marginal_scores(scores: Floats, marginal: Floats, n_samples: float) -> Floats:
    """Conditioning on other neighbours costs power, which few rows cannot spare.

    So the `marginal` z-scores, of plain correlations, are mixed in. They count for less
    where most of them are large, as under a common factor.
    """
    if not scores.size:
        return scores
    inflation = median(np.abs(marginal))[:, None] / _MEDIAN_SCORE
    weight = min(_FEW_ROWS / n_samples, 1) / np.maximum(inflation, 1) ** 2
    marginal = np.clip(marginal, -_MAX_MARGINAL_SCORE, _MAX_MARGINAL_SCORE)
    return (scores + weight * marginal) / (1 + weight)


def occam_penalty(n_samples: float) -> float:
    """What a column pays, in log odds, for the Occam factor that mean field lacks.

    Without one it would admit noise, and the faint traces of a model that is not quite
    linear, however many rows there are.
    """
    return _OCCAM * math.log(max(n_samples / _FEW_ROWS, 1))


def undecided(log_odds: Floats) -> Floats:
    """Inclusion probabilities to start from. From 1, every column would stay in."""
    return np.where(np.isinf(log_odds), log_odds > 0, 0.5)


def _update_inclusion(
    state: State, design: QuantileDesign, settings: Settings, sparse: bool
) -> Floats:
    """The mean-field update, amended once the fit is `sparse`. Returns z-scores."""
    residual = state.y - state.effect @ design.single
    squares = design.inner(residual, residual)
    variance = state.noise[:, None]
    if sparse:
        take_influence(residual, state.noise, design.padded_weight[: design.n_rows])
        products, noise = _robust_products(residual, design)
        noise = np.maximum(noise, variance / 2)
    else:
        products = state.products - state.fitted
        noise = np.repeat(variance, products.shape[1], axis=1)
    if settings.start_weight:  # The rows' weight is t / (2 spread), not 1 / variance.
        noise *= 2 / (settings.start_weight * np.sqrt(variance))

    scores, evidence, spread = weigh_columns(state, design.norms, products, noise)
    state.noise[:] = (squares + spread.sum(axis=1)) / design.n_samples + 1e-6
    log_odds = _prior_log_odds(state, design, settings, sparse)
    evidence += log_odds
    if sparse:
        # By that update a column that is out never returns, and with more columns
        # than rows the dense iterations drop most of them. So admit the best one.
        gain = np.where(state.inclusion < _NEGLIGIBLE, log_odds + scores**2 / 2, 0)
        rows, best = np.arange(len(gain)), gain.argmax(axis=1)
        admitted = gain[rows, best] > _ADMISSION
        evidence[rows[admitted], best[admitted]] = np.inf
    allowed = state.log_odds > -np.inf
    np.divide(allowed, 1 + np.exp(-np.maximum(evidence, -30)), out=state.inclusion)
    return scores


def _robust_products(
    influence: Floats, design: QuantileDesign
) -> tuple[Floats, Floats]:
    """X' times the influence of the residuals, and the noise for each column.

    The noise is a sandwich estimate, as errors that grow with a column make its chance
    products larger.
    """
    weighted = design.weigh(influence)
    products = weighted @ design.single.T
    plain = design.mean_product(influence, influence)[:, None]
    sandwich = (weighted * influence) @ design.squares.T / design.norms
    # The part that is the column's own effect.
    own = products**2 / (design.norms * np.float32(design.n_samples))
    return products, np.maximum(plain - own, sandwich - 3 * own)


def _prior_log_odds(
    state: State, design: QuantileDesign, settings: Settings, sparse: bool
) -> Floats:
    penalty = occam_penalty(design.n_samples) if sparse else 0
    if not settings.shares_prior:
        return state.log_odds - penalty
    size = state.inclusion.sum(axis=1)
    expected = design.degree if sparse else 1
    shared = np.log((expected + size) / np.maximum(state.n_free - size, 1))
    return state.log_odds + (shared - penalty)[:, None]
