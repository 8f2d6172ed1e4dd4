"""Prevent repeated rows from being mistaken for rows without noise."""

from dataclasses import replace

from skbvs._data.scaling import Standardized
from skbvs._data.validation import MIN_ROWS
from skbvs._data.warn import warn

_MANY_REPEATS = 1.25  # A bootstrap sample has 1.58 rows for each distinct one.


def discount_repeats(data: Standardized, n_columns: int) -> Standardized:
    """With more columns than distinct rows, scale the weights to sum to those rows.

    Of N models with k columns, the best fits m distinct rows so well by chance that its
    log likelihood gains n log(N) / (m - k). The prior subtracts only log(N). So if n
    exceeds m, false features are selected, in modes that the chains cannot leave.
    """
    n_distinct = max(len(data.y), MIN_ROWS)
    if min(n_columns, data.n_samples) <= n_distinct:
        return data
    if data.n_samples > _MANY_REPEATS * n_distinct:
        warn(
            f"With repeats and weights there are {data.n_samples:,.0f} rows, but only "
            f"{len(data.y):,} distinct ones for {n_columns:,} columns. Repeats would "
            f"look like rows without noise, so the fit counts {n_distinct:,} rows in "
            "all. Keep each row once, or set max_features to have every row counted."
        )
    return replace(data, weights=data.weights * (n_distinct / data.n_samples))
