"""The category of skbvs's own warnings."""

__all__ = ["DataWarning"]


class DataWarning(UserWarning):
    """Something in the data makes the result other than it seems.

    The message names the rows or columns, and says what to do. A fit that has not
    converged gives scikit-learn's ``ConvergenceWarning`` instead.

    Examples
    --------
    >>> import warnings
    >>> from skbvs import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", DataWarning)
    """
