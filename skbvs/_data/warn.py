"""Raise a warning where the user will see it."""

import inspect
import warnings

from skbvs.exceptions import DataWarning


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """At the line that called into skbvs."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("skbvs."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
