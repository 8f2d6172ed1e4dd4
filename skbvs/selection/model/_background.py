"""A background of effects that are too small to tell apart, one for each column."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from skbvs._data.columns import Matrix, SparseColumns, products_with
from skbvs._data.memory import require_memory
from skbvs._data.warn import warn
from skbvs._inference.credible_sets import MIN_CORRELATION
from skbvs._kernels.arrays import blocks, padded
from skbvs._typing import Floats, Integers
from skbvs.selection._tuning import Tuning
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._random import RandomTerm
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.priors._shares import SharePrior

_N_COMPARED, _MAX_PRODUCTS = 500, 2**22
_N_PROBES = 8
_MAX_CLEAR = 50  # effects that are set aside before a background is looked for
# A background makes a sparse X dense, which it may do for so many cells. One that is
# sampled reads them in every move, and is allowed an eighth of them.
_MAX_CELLS = 2**25
_MAX_SOLVED = 2000  # columns: least squares on more would be deaf to Ctrl-C too long
_NULL = 1e-10  # An eigenvalue this far below the largest is only rounding.


class Background(NamedTuple):
    """Gives each column a normal slope. A row's effect then has the variance 1.

    A block of correlated columns gets no more of that variance than a few columns do.
    Or a cause with hundreds of copies would have a large effect a priori, and would be
    in no credible set.
    """

    variances: Floats
    prior: SharePrior
    freedom: float  # the degrees of freedom of the rows

    def term(self, problem: Problem) -> RandomTerm:
        """Its effects are the slopes of the columns' principal components."""
        columns = np.flatnonzero(self.variances)
        rank = min(len(columns), problem.rows.n_rows)
        require_memory(
            4.0 * rank**2 + 2.0 * len(problem.X) * len(problem.y),
            f"A background with {rank:,} principal components",
            "Set max_features, which rules a background out.",
        )
        X = problem.X[columns]
        X *= np.sqrt(self.variances[columns, None])
        if rank > problem.tuning.cheap_rank:
            Z, sizes = _interruptibly(_components, X)
        else:
            Z, sizes = _components(X)
        return RandomTerm(Z, sizes, None, self.prior, np.zeros(len(sizes)))

    def slopes(self, X: Matrix, term: RandomTerm, effects: Floats) -> Floats:
        """The columns' own, for each row of the term's effects."""
        return (effects / term.sizes) @ term.Z @ X.T * self.variances


def make_background(
    problem: Problem, space: ModelSpace, *, sampled: bool
) -> Background | None:
    """None where it could not matter. It is costly if `sampled`, or very large."""
    n_samples, tuning = problem.rows.n_samples, problem.tuning
    prior = share_prior(n_samples, int(space.n_features.sum()), tuning)
    if prior is None:
        return None
    sizes = space.by_column(space.n_features, 0)
    columns = np.flatnonzero(sizes)
    variances = np.zeros(len(sizes))
    crowding = np.maximum(_block_sizes(problem, columns) / tuning.max_block, 1)
    variances[columns] = sizes[columns] / crowding
    variances *= n_samples / (variances @ problem.squared_norms)
    # Its Bayes factor is below exp(z^2 / 2), for the z of the score test.
    needed = 2 * (np.log(tuning.least_odds) - special.logit(prior.presence))
    n_cells = len(problem.X) * len(problem.y) * (8 if sampled else 1)
    if isinstance(problem.X, SparseColumns) and n_cells > _MAX_CELLS:
        z = _z_score(problem, space.forced, variances, 10 * _MAX_CLEAR)
        if z > max(np.sqrt(max(needed, 0)), 2 * tuning.background_z):
            _warn_of_small_effects()
        return None
    if sampled or min(len(columns), problem.rows.n_rows) > tuning.cheap_rank:
        size = min(n_samples / tuning.cheap_rank, 1)
        needed = max(needed, size * tuning.background_z**2)
    if needed > 0 and _z_score(problem, space.forced, variances) < np.sqrt(needed):
        return None
    columns = np.union1d(columns, space.forced)
    if _least_squares_loss(problem, columns) < tuning.least_gain:
        return None
    return Background(variances, prior, n_samples - problem.rows.fit_intercept)


def _warn_of_small_effects() -> None:
    warn(
        "Many columns seem to have small effects, but this sparse X is too large for a "
        "background to hold them. Weak features may be selected in their place, and a "
        "ridge regression may predict better. Pass a dense X if it fits in memory, or "
        "set max_features to keep the sparse model without this warning."
    )


def share_prior(n_samples: float, n_features: int, tuning: Tuning) -> SharePrior | None:
    """It fades as the rows come to outnumber the features, and to tell them apart.

    Least squares would find each slope with the variance s^2 / (n - p). The
    background's slopes have at most a few times that, so it hides no clear effect.
    """
    spare = n_features - n_samples / tuning.background_rows
    if spare <= 0:
        return None
    reach = tuning.background_reach**2 * spare
    share = reach / (reach + max(n_samples - n_features, 0))
    odds = min(n_features / n_samples, 1) ** tuning.background_fading
    return SharePrior(odds / (1 + odds), 1.0, min(share, tuning.max_share))


def widening(term: RandomTerm, ratios: Floats, freedom: float) -> Floats:
    """How much the doubt about its slopes multiplies the variance of a new row.

    `ratios` are those of its variance to a row's. A row that is left out has a variance
    of 1 over its diagonal entry in the rows' precision, of which this takes the mean,
    as generalised cross-validation does.
    """
    grid = np.unique(np.quantile(ratios, np.linspace(0, 1, 65)))
    left = np.sum(1 / (1 + np.outer(grid, term.sizes)), axis=1)
    freedom = max(freedom, len(term.sizes))
    return np.interp(ratios, grid, freedom / (freedom - len(term.sizes) + left))


def _components(X: Floats) -> tuple[Floats, Floats]:
    """Orthogonal rows Z with Z'Z = X'X, and their squared lengths."""
    wide = len(X) > X.shape[1]
    sizes, axes = np.linalg.eigh(X.T @ X if wide else X @ X.T)
    first = np.searchsorted(sizes, _NULL * sizes[-1])
    sizes, axes = sizes[first:], axes[:, first:].T
    return padded(axes * np.sqrt(sizes[:, None]) if wide else axes @ X), sizes


def _interruptibly(
    function: Callable[[Floats], tuple[Floats, Floats]], X: Floats
) -> tuple[Floats, Floats]:
    """LAPACK is deaf to Ctrl-C, but a thread that waits for it is not."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, X)
    pool.shutdown(wait=False)
    return future.result()


def _least_squares_loss(problem: Problem, columns: Integers) -> float:
    """The R^2 that it loses to the errors of its slopes. No prior can gain more."""
    if problem.rows.n_rows <= len(columns) + 2 or len(columns) > _MAX_SOLVED:
        return np.inf
    X, y = problem.X[columns], problem.rows.centered(problem.y)
    gram = X @ X.T
    gram[np.diag_indices_from(gram)] *= 1 + 1e-8
    residual = y - np.linalg.solve(gram, X @ y) @ X
    freedom = max(problem.rows.n_samples - len(columns) - 1, 1)
    noise = (residual @ residual / freedom) / (y @ y / problem.rows.n_samples + 1e-300)
    return float(noise * len(columns) / freedom)


def _z_score(
    problem: Problem, forced: Integers, variances: Floats, most: int = _MAX_CLEAR
) -> float:
    """Of the score test for a background, beside at `most` so many clear effects."""
    X, y, rows = problem.X, problem.rows.centered(problem.y), problem.rows
    basis = np.empty((len(forced) + most, len(y)))  # of those effects, orthonormal
    known = linalg.orth(X[forced].T).T if len(forced) else basis[:0]
    size, basis[: len(known)] = len(known), known
    residual, taken = y - known @ y @ known, variances @ np.sum((X @ known.T) ** 2, 1)
    for _ in range(most):
        squares = (X @ residual) ** 2 / (residual @ residual / rows.n_samples + 1e-20)
        z_squared = squares / problem.squared_norms
        if z_squared.max() < 2 * np.log(len(X)):
            break
        column = X[z_squared.argmax()]
        column = column - basis[:size] @ column @ basis[:size]
        basis[size] = column = column / (np.linalg.norm(column) + 1e-300)
        residual, size = residual - residual @ column * column, size + 1
        taken += variances @ (X @ column) ** 2
    else:
        return np.inf
    # With K the rows' kernel, its mean is what those effects leave of tr(K), in each of
    # the directions that they leave. Its variance is about 2 tr((K - I)^2).
    left = max(rows.n_samples - size, 1)
    mean = (rows.n_samples - taken) * rows.n_samples / left
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (_N_PROBES, len(y)))
    errors = (probes @ X.T * variances) @ X - probes
    deviation = np.sqrt(2 * np.sum(errors**2) / _N_PROBES)
    return float((variances @ squares - mean) / deviation)


def _block_sizes(problem: Problem, columns: Integers) -> Floats:
    """For each of those columns, how many could share a set with it, from a sample."""
    # It is random, as copies may lie at a regular spacing.
    sample = np.random.default_rng(0).permutation(len(columns))[:_N_COMPARED]
    X, lengths = problem.X, np.sqrt(problem.squared_norms)
    counts = np.zeros(len(X))
    for block in blocks(len(sample), _MAX_PRODUCTS // max(X.shape) + 1):
        compared = columns[sample[block]]
        products = products_with(X, compared) / lengths[compared]
        counts += np.sum(np.abs(products) >= MIN_CORRELATION * lengths[:, None], axis=1)
    counts[columns[sample]] -= 1
    return 1 + counts[columns] * len(columns) / len(sample)
