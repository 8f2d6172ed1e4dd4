"""The dense first iterations of the variational method, for many responses at once.

While every column is half in the model, the rows' weights are nearly equal. Taking them
as equal makes these iterations those of a normal regression: the same for every
quantile, and made of matrix products, for which single precision is enough.
"""

import math
from typing import NamedTuple

import numpy as np

from skbvs._common.parallel import cancellation
from skbvs._common.validation import Floats
from skbvs.quantile._design import Design
from skbvs.quantile._settings import Settings

_DENSE_ITERATIONS = 3
_CONJUGATE_STEPS = 4
_NEGLIGIBLE = 0.01
_CLIP = 5  # standard deviations: an outlier must not drown the start
_HUBER = 1.5
_ADMISSION = 1.0  # in log odds: a column with less would only be dropped again
_MAX_MARGINAL_SCORE = 4
_FEW_ROWS = 100
_MEDIAN_SCORE = 0.9  # that by chance, 0.67, with room for its own error


class Start(NamedTuple):
    """A row for each response."""

    inclusion: Floats
    effect: Floats


class _State(NamedTuple):
    """A row for each response."""

    y: Floats
    products: Floats  # X'y
    log_odds: Floats
    inclusion: Floats
    effect: Floats
    fitted: Floats  # X'X effect
    noise: Floats


def dense_start(
    design: Design,
    responses: Floats,
    log_odds: Floats,
    settings: Settings,
    max_iter: int = 30,
) -> tuple[Start, Floats]:
    """Also a z-score for every column, whether it is in the model or not."""
    y = np.clip(responses, -_CLIP, _CLIP).astype(np.float32)
    inclusion = undecided(log_odds).astype(np.float32)
    effect = np.zeros_like(inclusion)
    state = _State(
        y,
        y @ design.single.T,
        log_odds.astype(np.float32),
        inclusion.copy(),
        effect.copy(),
        effect.copy(),
        _inner(y, y) / design.n_rows + 1e-6,
    )
    marginal = state.products / np.sqrt(state.noise * design.norms)
    scores = np.zeros_like(effect)
    moving = np.arange(len(y))
    for iteration in range(max_iter if inclusion.size else 0):
        if cancellation().is_set():
            raise KeyboardInterrupt
        _update_effects(state, design)
        sparse = iteration >= _DENSE_ITERATIONS
        scores[moving] = _update_inclusion(state, design, settings, sparse)
        change = np.abs(state.inclusion - inclusion[moving]).max(axis=1)
        inclusion[moving], effect[moving] = state.inclusion, state.effect
        if sparse:
            moving = moving[change > 0.1]
            state = _State(*(values[change > 0.1] for values in state))
            if not len(moving):
                break
    kept = inclusion > _NEGLIGIBLE
    scores = _with_marginal_scores(scores, marginal, design.n_rows)
    return Start(inclusion * kept, effect * kept), scores


def _with_marginal_scores(scores: Floats, marginal: Floats, n_rows: int) -> Floats:
    """Conditioning on other neighbours costs power, which few rows cannot spare.

    So the plain correlation counts too, except as far as most columns share it.
    """
    if not scores.size:
        return scores
    inflation = np.median(np.abs(marginal), axis=1, keepdims=True) / _MEDIAN_SCORE
    weight = min(_FEW_ROWS / n_rows, 1) / np.maximum(inflation, 1) ** 2
    marginal = np.clip(marginal, -_MAX_MARGINAL_SCORE, _MAX_MARGINAL_SCORE)
    return (scores + weight * marginal) / (1 + weight)


def occam_penalty(n_rows: int) -> float:
    """In log odds, as mean field has no Occam factor.

    Without one it would admit noise, and the faint traces of a model that is not quite
    linear, however many rows there are.
    """
    return 1.5 * math.log(max(n_rows / _FEW_ROWS, 1))


def undecided(log_odds: Floats) -> Floats:
    """Inclusion probabilities to start from. From 1, every column would stay in."""
    return np.where(np.isinf(log_odds), log_odds > 0, 0.5)


def _inner(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)[:, None]


def _update_effects(state: _State, design: Design) -> None:
    """Conjugate gradients on the slopes' optimum: (X'X + diag(ridge)) effect = X'y."""
    inclusion = np.maximum(state.inclusion, 1e-4)
    ridge = design.norms * (1 / inclusion - 1) + state.noise / inclusion**2
    scaling = (state.inclusion > 0) / (design.norms + ridge)
    gap = state.products - state.fitted - ridge * state.effect
    direction, last_size = np.zeros_like(gap), np.ones_like(state.noise)
    for _ in range(_CONJUGATE_STEPS):
        scaled = scaling * gap
        size = _inner(scaled, gap) + 1e-12
        direction = scaled + size / last_size * direction
        image = design.multiply(direction)
        response = image + ridge * direction
        step = size / (_inner(direction, response) + 1e-12)
        state.effect[:] += step * direction
        state.fitted[:] += step * image
        gap -= step * response
        last_size = size


def _update_inclusion(
    state: _State, design: Design, settings: Settings, sparse: bool
) -> Floats:
    """The mean-field update, amended once the fit is `sparse`. Returns z-scores."""
    inclusion = state.inclusion
    residual = state.y - state.effect @ design.single
    if sparse:
        products, noise = _robust_products(residual, np.sqrt(state.noise), design)
        noise = np.maximum(noise, state.noise / 2)
    else:
        products, noise = state.products - state.fitted, state.noise
    if settings.start_weight:  # The rows' weight is t / (2 spread), not 1 / variance.
        noise = noise * 2 / (settings.start_weight * np.sqrt(state.noise))

    pull = (products + design.norms * state.effect) / noise
    precision = design.norms / noise
    variance = 1 / (inclusion * precision + 1)
    mean = variance * inclusion * pull
    second_moment = mean**2 + variance
    spread = _inner(design.norms * inclusion, second_moment - inclusion * mean**2)
    state.noise[:] = (_inner(residual, residual) + spread) / design.n_rows + 1e-6

    log_odds = _prior_log_odds(state, design, settings, sparse)
    evidence = log_odds + mean * pull - precision * second_moment / 2
    if sparse:
        # By that formula a column that is out never returns, and with more columns
        # than rows the dense iterations drop most of them. So admit the best one.
        gain = log_odds + pull**2 / (2 * precision)
        gain[inclusion >= _NEGLIGIBLE] = 0
        admitted = np.flatnonzero(gain.max(axis=1) > _ADMISSION)
        evidence[admitted, gain[admitted].argmax(axis=1)] = np.inf
    inclusion[:] = 1 / (1 + np.exp(-np.maximum(evidence, -30)))
    inclusion[state.log_odds == -np.inf] = 0
    return pull / np.sqrt(precision)


def _robust_products(
    residual: Floats, spread: Floats, design: Design
) -> tuple[Floats, Floats]:
    """X' times Huber's influence of the residuals, and the noise for each column.

    The noise is a sandwich estimate, as errors that grow with a column make its chance
    products larger.
    """
    n_rows, limit = design.n_rows, _HUBER * spread
    inside = np.abs(residual[:, :n_rows]) < limit
    influence = np.clip(residual, -limit, limit)
    influence /= np.maximum(inside.mean(axis=1, keepdims=True, dtype=np.float32), 0.5)
    products = influence @ design.single.T
    plain = _inner(influence, influence) / n_rows
    sandwich = influence**2 @ design.squares.T / design.norms
    own = products**2 / (design.norms * n_rows)  # what the column's own effect adds
    return products, np.maximum(plain - own, sandwich - 3 * own)


def _prior_log_odds(
    state: _State, design: Design, settings: Settings, sparse: bool
) -> Floats:
    log_odds = state.log_odds
    if settings.shares_prior:
        size = state.inclusion.sum(axis=1, keepdims=True)
        n_free = np.isfinite(log_odds).sum(axis=1, keepdims=True, dtype=np.float32)
        expected = design.degree if sparse else 1
        log_odds = log_odds + np.log((expected + size) / np.maximum(n_free - size, 1))
    if sparse:
        log_odds = log_odds - occam_penalty(design.n_rows)
    return log_odds
