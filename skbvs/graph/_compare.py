"""Compare the graphs of two groups."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from skbvs._data.encoding.frames import take_factors
from skbvs._data.memory import require_memory
from skbvs._data.names import feature_names, listing
from skbvs._data.warn import warn
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.streams import make_generator
from skbvs._typing import Floats, Integers
from skbvs.graph._differences import difference_probabilities
from skbvs.graph._estimator import QuantileGraphicalModel
from skbvs.graph._input import without_blanks
from skbvs.graph._levels import read_new_rows, read_table
from skbvs.graph._margins import fit_latent_margins
from skbvs.graph._method import resolve_method
from skbvs.graph._sums import warn_of_sums
from skbvs.graph.joint._fit import check_factors, find_copies
from skbvs.graph.joint._groups import group_strengths
from skbvs.graph.joint._sampling import DEFAULT_TOL
from skbvs.graph.joint._scores import rank
from skbvs.graph.joint._strengths import Strengths
from skbvs.quantile._settings import prior_log_odds


def compare_graphs(X_a: ArrayLike, X_b: ArrayLike, **parameters: Any) -> pd.DataFrame:
    """Find the edges whose strength differs between two independent groups of rows.

    A strength is a partial correlation of normal scores, as in
    :meth:`QuantileGraphicalModel.edges`. The probabilities allow for the number of
    pairs that are compared. Each group is ranked apart, so a difference in a
    column's level or scale does not count.

    Parameters
    ----------
    X_a, X_b : array-like of shape (n_samples_a, n_features) and \
(n_samples_b, n_features)
        The two groups, with the same columns. They may hold whatever
        :class:`QuantileGraphicalModel` takes, missing values included.
    **parameters : dict
        Those of :class:`QuantileGraphicalModel`, such as ``n_factors`` and
        ``random_state``. They must allow ``method="joint"``.

    Returns
    -------
    DataFrame
        A row for each pair of columns, most probable first, with ``source`` and
        ``target``, the ``probability`` that the strength differs, and the
        ``difference`` (a less b) with its 95% interval from ``low`` to ``high``. Beyond
        256 columns, it lists only pairs that may be edges in one of the groups.

    Examples
    --------
    >>> import numpy as np
    >>> from skbvs import compare_graphs
    >>> a, b = np.random.default_rng(0).normal(size=(2, 300, 4))
    >>> a[:, 1] += 0.6 * a[:, 0]
    >>> table = compare_graphs(a, b, random_state=0)
    >>> table.query("probability > 0.5")[["source", "target"]]
      source target
    0     x0     x1
    """
    model = QuantileGraphicalModel(**parameters)
    model._check_parameters()
    if resolve_method(model._parameters()) != "joint":
        raise ValueError(
            "compare_graphs needs the joint method. Leave out method, and the settings "
            "of the node-wise methods."
        )
    groups, nodes = _read_groups(model, X_a, X_b)
    names, n_nodes = feature_names(model), len(nodes)
    require_memory(
        6 * n_nodes**2, f"A graph of {n_nodes:,} nodes", "Keep fewer columns."
    )
    check_factors(model.n_factors, n_nodes, min(map(len, groups)))
    log_odds = prior_log_odds(model.prior_inclusion, (len(names), len(names)))
    log_odds = log_odds[np.ix_(nodes, nodes)] if log_odds.ndim else log_odds
    effort = Effort(
        1, model.max_iter, model.tol or DEFAULT_TOL, model.n_jobs, model.verbose
    )
    with serial_blas:
        (first, second), joined = group_strengths(
            [rank(np.ascontiguousarray(X.T[nodes])) for X in groups],
            model.n_factors,
            None if model.prior_inclusion is None else log_odds,
            effort,
            make_generator(model.random_state),
        )
    source, target = names[nodes[first.ends.T]]
    n_others = n_nodes * (n_nodes - 1) // 2 - len(joined)
    columns = _differences(first, second, joined, n_others)
    table = pd.DataFrame({"source": source, "target": target, **columns})
    return table.sort_values(
        "probability", ascending=False, kind="stable", ignore_index=True
    )


def _read_groups(
    model: QuantileGraphicalModel, X_a: ArrayLike, X_b: ArrayLike
) -> tuple[list[Floats], Integers]:
    """Their rows, and the distinct columns that vary in both."""
    if isinstance(X_a, pd.DataFrame) and isinstance(X_b, pd.DataFrame):
        if apart := X_a.columns.symmetric_difference(X_b.columns, sort=False).tolist():
            raise ValueError(f"Columns {listing(apart)} are in only one of the groups.")
        X_b = X_b[X_a.columns] if X_a.columns.is_unique else X_b
    first, levels = read_table(model, X_a, allow_nan=True)
    for j, factor in take_factors(X_b)[1].items():
        if j in levels and len(levels[j]) < 2:  # It is constant, and is left out below.
            levels[j] = levels[j] + factor.labels
    second = read_new_rows(model, X_b, levels, allow_nan=True)
    groups = [without_blanks(X)[0] for X in (first, second)]
    names = feature_names(model)
    varying = [fit_latent_margins(X)[0] for X in groups]
    nodes = np.intersect1d(varying[0], varying[1])
    if len(nodes) < 2:
        raise ValueError("Fewer than two columns vary in both groups.")
    if len(nodes) < len(names):
        warn(
            f"Columns {listing(np.delete(names, nodes))} are constant or all missing "
            "in a group, so they are left out of both."
        )
    originals = [find_copies(rank(X.T[nodes]), None)[0] for X in groups]
    copies = (originals[0] == originals[1]) & (originals[0] != np.arange(len(nodes)))
    if copies.any() and np.sum(~copies) > 1:
        warn(
            f"Columns {listing(names[nodes[copies]])} are in the same order as earlier "
            "ones, or the reverse, so they are left out of both groups."
        )
        nodes = nodes[~copies]
    both = np.vstack(groups)[:, nodes]
    warn_of_sums(both, names[nodes])
    return groups, nodes


def _differences(
    first: Strengths, second: Strengths, joined: np.ndarray, n_others: int
) -> dict[str, Floats]:
    values = np.array([first.values, second.values])
    estimates, errors = np.arctanh(values), np.array([first.errors, second.errors])
    # The slab is that of the edges found, but is never within three standard errors.
    noise = np.sum(errors**2) / max(len(joined), 1)
    slab = max(np.sum(estimates[:, joined] ** 2) / max(2 * joined.sum(), 1), 9 * noise)

    # Each end of the interval combines the matching ends of the two terms' intervals.
    reach = special.ndtri(0.975) * errors
    down, up = values - np.tanh(estimates - reach), np.tanh(estimates + reach) - values
    difference = first.values - second.values
    return {
        "probability": difference_probabilities(estimates, errors**2, slab, n_others),
        "difference": difference,
        "low": difference - np.hypot(down[0], up[1]),
        "high": difference + np.hypot(up[0], down[1]),
    }
