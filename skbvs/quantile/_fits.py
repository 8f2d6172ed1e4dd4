"""Variational fits of a block of responses, each at several quantiles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from skbvs._data.statistics import order_statistics, weighted_mean
from skbvs._typing import Floats, Integers
from skbvs.quantile._calibration import calibrated_weight, density_at_zero
from skbvs.quantile._design import QuantileDesign
from skbvs.quantile._mean_field import MeanField
from skbvs.quantile._settings import Settings
from skbvs.quantile._start import Start, dense_start, undecided
from skbvs.quantile._variational import Variational

_MAX_ROUNDS = 12
# How many columns are expected to return by chance, over all the regressions of a fit.
_FALSE_RETURNS = 0.1


@dataclass
class Fits:
    """Fit `i * len(quantiles) + k` is that of response i at quantile k."""

    responses: Floats
    log_odds: Floats
    quantiles: Floats
    sample_weight: Floats | None
    # The rest have a row for each fit.
    inclusion: Floats
    effect: Floats
    variance: Floats
    intercept: Floats
    intercept_variance: Floats
    loss_weight: Floats
    residual: Floats
    n_iter: Integers
    converged: NDArray[np.bool_]

    @property
    def levels(self) -> Floats:
        return np.tile(self.quantiles, len(self.responses))

    def densities(self, chosen: Integers) -> Floats:
        sizes = 1 + self.inclusion[chosen].sum(axis=1)
        return density_at_zero(self.residual[chosen], sizes, self.sample_weight)


def fit_variational(
    design: QuantileDesign,
    settings: Settings,
    responses: Floats,
    log_odds: Floats,
    quantiles: Floats,
    n_regressions: int,
    start: Start | None = None,
) -> tuple[Fits, Variational]:
    """Alternate runs of the kernel with changes to the loss weight and the columns."""
    fits = start_fits(design, settings, responses, log_odds, quantiles, start)
    kernel = make_kernel(design, settings)
    chosen = np.arange(len(fits.intercept), dtype=np.intp)
    _calibrate(fits, chosen, settings)
    kernel.run(fits, chosen)
    for _ in range(_MAX_ROUNDS):
        changed = _calibrate(fits, chosen, settings)
        if settings.method == "vb":
            changed |= _recall_columns(fits, chosen, design, n_regressions, bool(start))
        if not changed.any():
            break
        chosen = chosen[changed]
        kernel.run(fits, chosen)
    return fits, kernel


def make_kernel(design: QuantileDesign, settings: Settings) -> Variational:
    slab = 1.0 if isinstance(settings.slab_variance, str) else settings.slab_variance
    kind = MeanField if settings.method == "mean_field" else Variational
    return kind(design, settings, slab)


def start_fits(
    design: QuantileDesign,
    settings: Settings,
    responses: Floats,
    log_odds: Floats,
    quantiles: Floats,
    start: Start | None = None,
) -> Fits:
    if start:
        inclusion, effect = start
    elif settings.method == "vb":
        (inclusion, effect), _ = dense_start(design, responses, log_odds, settings)
    else:
        inclusion = undecided(log_odds)
        effect = np.zeros_like(inclusion, dtype=np.float32)
    unshifted = (responses - effect @ design.single)[:, : design.n_rows]
    position = quantiles * (design.n_samples - 1)
    sides = [np.floor(position + 1e-9), np.ceil(position - 1e-9)]
    intercept = order_statistics(unshifted, design.sample_weight, sides)
    intercept = intercept.mean(axis=1).ravel()

    def each_quantile(values: Floats) -> Floats:
        return np.repeat(values.astype(float, copy=False), len(quantiles), axis=0)

    n_fits = len(intercept)
    residual = each_quantile(unshifted)
    residual -= intercept[:, None]
    near = np.clip(residual, -1, 1, dtype=np.float32)
    fixed = 1.0 if isinstance(settings.loss_weight, str) else settings.loss_weight
    return Fits(
        responses=responses,
        log_odds=log_odds,
        quantiles=quantiles,
        sample_weight=design.sample_weight,
        inclusion=each_quantile(inclusion),
        effect=each_quantile(effect),
        variance=np.zeros((n_fits, len(design.X))),
        intercept=intercept,
        # Wide, so that the first weights do not hinge on the few smallest residuals.
        intercept_variance=0.1 * design.mean_product(near, near).astype(float) + 1e-10,
        loss_weight=np.full(n_fits, float(fixed)),
        residual=residual,
        n_iter=np.zeros(n_fits, dtype=np.intc),
        converged=np.zeros(n_fits, dtype=bool),
    )


def _calibrate(fits: Fits, chosen: Integers, settings: Settings) -> NDArray[np.bool_]:
    """Move the loss weights that are far from calibrated, and say which they were."""
    if settings.loss_weight != "calibrated":
        return np.zeros(len(chosen), dtype=bool)
    weight = calibrated_weight(fits.densities(chosen), fits.levels[chosen])
    far = np.abs(np.log(weight / fits.loss_weight[chosen])) > 0.2
    far |= fits.n_iter[chosen] == 0
    fits.loss_weight[chosen[far]] = weight[far]
    return far


def _recall_columns(
    fits: Fits,
    chosen: Integers,
    design: QuantileDesign,
    n_regressions: int,
    voted: bool,
) -> NDArray[np.bool_]:
    """Bring back each fit's best dropped column, if its rank score is beyond chance.

    Mean field cannot: a dropped slope reverts to its prior, which fits badly. And the
    dense start, which is blind to the quantile, drops the effects that show in a tail.
    If the graph has `voted`, it has judged shifts of the whole distribution already,
    so they are taken out of the score.
    """
    level = fits.levels[chosen].astype(np.float32)
    residual = fits.residual[chosen].astype(np.float32)
    signs = _centered((residual >= 0).astype(np.float32), design)
    variance = level * (1 - level)
    if voted:
        shared = _share_of_shift(signs, residual, design)
        signs -= shared
        variance -= np.minimum(design.mean_product(shared, shared), 0.8 * variance)
    scores = design.weigh(signs) @ design.single[:, : design.n_rows].T
    norms = design.norms
    evidence = scores**2 / (norms * variance[:, None])
    dropped = fits.log_odds[chosen // len(fits.quantiles)] > -np.inf
    evidence *= dropped & (fits.inclusion[chosen] < 0.5)
    if not evidence.size:
        return np.zeros(len(chosen), dtype=bool)

    limit = special.ndtri(_FALSE_RETURNS / (2 * n_regressions * len(norms))) ** 2
    best, recalled = evidence.argmax(axis=1), evidence.max(axis=1) > limit
    rows, columns = chosen[recalled], best[recalled]
    # One Newton step for the slope, whose Hessian is the density at zero.
    step = scores[recalled, columns] / (norms[columns] * fits.densities(rows))
    fits.inclusion[rows, columns] = 1
    fits.effect[rows, columns] += step
    return recalled


def _share_of_shift(signs: Floats, residual: Floats, design: QuantileDesign) -> Floats:
    """The projection of each row of signs on its winsorised residuals."""
    residual = _centered(residual, design)
    residual /= (
        2 * weighted_mean(np.abs(residual), design.sample_weight)[:, None] + 1e-20
    )
    shift = _centered(np.clip(residual, -1, 1, out=residual), design)
    slope = design.mean_product(signs, shift) / (
        design.mean_product(shift, shift) + 1e-20
    )
    return slope[:, None] * shift


def _centered(rows: Floats, design: QuantileDesign) -> Floats:
    return rows - weighted_mean(rows, design.sample_weight)[:, None]
