"""Warnings about a response that the fitted model does not describe well."""

import warnings

import numpy as np

from skbvs._common.validation import Floats


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from a helper of `fit`."""
    warnings.warn(message, category, stacklevel=4)


def warn_of_constant(value: float) -> None:
    warn(f"y is constant, so no feature has an effect and {value:g} is predicted.")


def warn_of_ties(y: Floats, location: Floats) -> None:
    """`location` is the peak of the fitted density of each row."""
    values, counts = np.unique(y, return_counts=True)
    tied, count = values[counts.argmax()], counts.max()
    if count < max(0.2 * len(y), 10) or count == len(y):
        return
    others = y != tied
    reach = np.abs(location[others] / 2 - tied / 2) / np.abs(y[others] / 2 - tied / 2)
    if np.median(reach) < 0.1:
        warn(
            f"{count / len(y):.0%} of y is the single value {tied:g}, and the fit "
            "follows that tied value, which hides effects. Use "
            "TwoPieceBVS(errors='normal'), a quantile beyond the ties, or separate "
            f"models for whether y is {tied:g} and for its other values."
        )


def warn_of_dominant_row(y: Floats, location: Floats) -> None:
    residual = y / 4 - location / 4  # quartered, so that nothing overflows
    distance = np.abs(residual - np.median(residual))
    row = distance.argmax()
    if len(y) < 10 or distance[row] <= 1e-4 * np.ptp(y / 4):
        return
    if np.sum((distance / distance[row]) ** 2) < 1.1:
        warn(
            f"Row {row} (y = {y[row]:g}) is an outlier that dominates the scale of "
            "the errors, which hides effects. Check it, transform y, or use "
            "SpikeSlabQuantileRegressor."
        )
