"""Choose the loss weight from the residuals."""

import numpy as np

from skbvs._common.validation import Floats

# In an exact fit, the residuals are taken to have this spread, in units of y's.
MIN_SPREAD = 1e-5


def density_at_zero(residual: Floats, n_parameters: Floats) -> Floats:
    """An Epanechnikov kernel estimate for each row of residuals."""
    n_rows = residual.shape[1]
    distance = np.abs(residual, dtype=np.float32)
    spread = np.sort(distance, axis=1)[:, 3 * n_rows // 4]
    # Where most residuals are tied at zero, the others must set the scale.
    spread = np.maximum(spread, np.minimum(distance, 1).mean(axis=1) / 2) + MIN_SPREAD
    width = 1.5 * spread * n_rows**-0.2
    kernel = np.maximum(1 - (distance / width[:, None]) ** 2, 0)
    density = 0.75 * (kernel.sum(axis=1, dtype=float) + 1) / ((n_rows + 1) * width)
    # Fitting draws the residuals in.
    return density * np.maximum(1 - n_parameters / n_rows, 0.1)


def calibrated_weight(density: Floats, quantile: Floats) -> Floats:
    """The weight at which the posterior's spread is the estimator's sampling spread."""
    return density / (quantile * (1 - quantile))
