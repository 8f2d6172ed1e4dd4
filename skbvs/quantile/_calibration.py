"""Choose the loss weight from the residuals."""

import numpy as np

from skbvs._data.statistics import count_samples, order_statistics, weighted_mean
from skbvs._typing import Floats

# In an exact fit, the residuals are taken to have this spread, in units of y's.
MIN_SPREAD = 1e-5


def density_at_zero(
    residual: Floats, n_parameters: Floats, sample_weight: Floats | None
) -> Floats:
    """An Epanechnikov kernel estimate for each row of residuals."""
    n_samples = count_samples(residual, sample_weight)
    distance = np.abs(residual, dtype=np.float32)
    spread = order_statistics(distance, sample_weight, 3 * round(n_samples) // 4)
    # Where most residuals are tied at zero, the others must set the scale.
    least = weighted_mean(np.minimum(distance, 1), sample_weight) / 2
    spread = np.maximum(spread, least) + MIN_SPREAD
    width = 1.5 * spread * n_samples**-0.2
    kernel = np.maximum(1 - (distance / width[:, None]) ** 2, 0)
    if sample_weight is not None:
        kernel *= sample_weight
    density = 0.75 * (kernel.sum(axis=1, dtype=float) + 1) / ((n_samples + 1) * width)
    # Fitting draws the residuals in.
    return density * np.maximum(1 - n_parameters / n_samples, 0.1)


def calibrated_weight(density: Floats, quantile: Floats) -> Floats:
    """The weight at which the posterior's spread is the estimator's sampling spread."""
    return density / (quantile * (1 - quantile))
