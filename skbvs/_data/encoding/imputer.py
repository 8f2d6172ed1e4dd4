"""Fill each missing number with its mean given the rest of its row.

The mean of y given the cells that were seen is then linear in the filled row, with the
slopes of the complete one. doc/methods/terms.md describes the method.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skbvs._data.encoding.basis import Filled
from skbvs._data.scaling import Standardized, standardize_columns
from skbvs._data.sparse_table import ends_of
from skbvs._kernels.arrays import blocks, evenly_spaced
from skbvs._typing import Floats, Integers, Mask

_ROWS_PER_PREDICTOR = 10
_MAX_COLUMNS, _MAX_NEIGHBORS = 200, 20  # of one normal model, and of one column in it
_MAX_STEPS, _TOL = 30, 2e-3  # of the EM algorithm; the latter is for correlations
_SPARE_COLUMNS, _SPARE_ROWS = 40, 1000  # for cells that were never missing in training
_MAX_ENTRIES = 2**22  # of a temporary array


class NormalModel(NamedTuple):
    """The joint distribution of some columns, standardised as the imputer says."""

    columns: Integers
    fills: Mask  # which of them it fills; the others only help
    mean: Floats
    covariance: Floats


class Imputer(NamedTuple):
    """The arrays go by column. A column that no model fills gets its mean."""

    means: Floats
    deviations: Floats
    low: Floats
    high: Floats
    models: list[NormalModel]

    def fill(self, X: Floats, coef: Floats | None = None) -> tuple[Filled, Floats]:
        """Also the standard deviation of the error that this makes in ``X @ coef``."""
        missing = np.isnan(X)
        filled, deviations = np.where(missing, self.means, X), missing * self.deviations
        effects = self.deviations * (0 if coef is None else coef)
        unit = np.abs(effects).max() or 1.0  # Their squares may overflow.
        effects, variances = effects / unit, np.zeros(len(X))
        for model in self.models:
            targets = model.columns[model.fills]
            rows = np.flatnonzero(missing[:, targets].any(axis=1))
            if len(rows):
                Z = self._standardize(X[np.ix_(rows, model.columns)], model.columns)
                of_rows, of_cells = _complete(Z, model, effects[model.columns])
                variances[rows] += of_rows
                cells = np.ix_(rows, targets)
                deviations[cells] *= np.sqrt(np.maximum(of_cells[:, model.fills], 0))
                guesses = self._restore(Z[:, model.fills], targets)
                filled[cells] = np.where(missing[cells], guesses, X[cells])
            effects[targets] = 0
        if effects.any():
            variances += np.einsum("ij,j->i", missing, effects**2)
        return Filled(filled, deviations), unit * np.sqrt(np.maximum(variances, 0))

    def with_spare_model(
        self, data: Standardized, ranks: Floats, lines: Mask
    ) -> "Imputer":
        """For cells of the `lines` that are first missing in new rows.

        It holds the columns of the highest `ranks`, and none whose rank is negative.
        """
        most = min(_SPARE_COLUMNS, int(data.n_samples) // _ROWS_PER_PREDICTOR)
        best = np.argsort(-ranks[data.varying], kind="stable")[:most]
        best = best[ranks[data.varying[best]] >= 0]
        best = best[self.deviations[data.varying[best]] > 0]
        if len(best) < 2:
            return self
        columns, rows = data.varying[best], evenly_spaced(len(data.y), _SPARE_ROWS)
        Z, shares = data.X[best[:, None], rows], data.weights[rows]
        Z -= (Z @ shares / shares.sum())[:, None]
        Z *= (data.x_scale[best] / self.deviations[columns])[:, None]
        covariance = _shrunk(Z * shares @ Z.T / shares.sum(), shares.sum())
        fills = lines.copy()
        for model in self.models:
            fills[model.columns[model.fills]] = False
        spare = NormalModel(columns, fills[columns], np.zeros(len(best)), covariance)
        return self._replace(models=[*self.models, spare])

    def _standardize(self, X: Floats, columns: Integers) -> Floats:
        """A far value counts as the end of its range. Halves do not overflow."""
        X = X.clip(self.low[columns], self.high[columns]) / 2
        return (X - self.means[columns] / 2) / (self.deviations[columns] / 2)

    def _restore(self, Z: Floats, columns: Integers) -> Floats:
        means, deviations = self.means[columns], self.deviations[columns]
        with np.errstate(over="ignore"):
            X = _rounded(means + deviations * Z, deviations)
        return X.clip(self.low[columns], self.high[columns])


def learn_imputer(X: Floats, weights: Floats, predictors: Mask) -> Imputer:
    """The weights count rows. Only the `predictors` help to fill other columns."""
    if not weights.all():
        X, weights = X[weights > 0], weights[weights > 0]
    missing, n_samples = np.isnan(X), weights.sum()
    n_seen, shares = weights @ ~missing, weights / n_samples
    low, high = np.fmin.reduce(X), np.fmax.reduce(X)
    means = (shares @ np.where(missing, 0, X) * (n_samples / n_seen)).clip(low, high)
    Z, _, scale = standardize_columns(np.where(missing, means, X), weights=weights)
    growth = np.sqrt(n_samples / n_seen)  # The filled cells have shrunk the deviation.
    Z /= growth[:, None]
    imputer = Imputer(means, scale * growth, low, high, [])

    incomplete = missing.any(axis=0) & (scale > 0)
    imputer.means[incomplete] = _rounded(means, scale)[incomplete]
    found = _neighborhoods(Z, weights, n_seen, incomplete, predictors & (scale > 0))
    for columns, targets in _packed(found):
        mean, covariance = _estimate(Z[columns].T, missing[:, columns], weights)
        fills = np.isin(columns, targets)
        imputer.models.append(NormalModel(columns, fills, mean, covariance))
    return imputer


def describe_columns(X: Floats, weights: Floats, data: Standardized) -> Imputer:
    """The imputer of a complete X, from what its standardisation has found."""
    low, high = ends_of(X if weights.all() else X[weights > 0])
    means, others = low.copy(), np.setdiff1d(np.flatnonzero(low < high), data.varying)
    means[others] = weights / weights.sum() @ X[:, others]
    means[data.varying] = data.x_center
    if not data.x_center.any():
        means[data.varying] = data.X @ (data.weights / data.n_samples) * data.x_scale
    return Imputer(means, data.expand(data.x_scale) * (low < high), low, high, [])


def _rounded(values: Floats, deviations: Floats) -> Floats:
    """To a millionth of a deviation, so that equal rows stay equal in any order."""
    step = np.ldexp(1.0, np.maximum(np.frexp(deviations)[1] - 20, -1074))
    return np.rint(values / step) * step


def _neighborhoods(
    Z: Floats, weights: Floats, n_seen: Floats, incomplete: Mask, predictors: Mask
) -> Iterator[tuple[int, set[int], int]]:
    """Each incomplete column, those that predict it, and how many its rows can bear.

    Those are all the columns if they are few, and otherwise the clearly correlated.
    """
    targets, others = np.flatnonzero(incomplete), np.flatnonzero(predictors)
    limits = np.minimum(n_seen // _ROWS_PER_PREDICTOR, _MAX_COLUMNS).astype(int)
    for j in targets[limits[targets] >= len(others)]:
        yield j, set(others.tolist()), limits[j]
    targets = targets[limits[targets] < len(others)]
    if not len(targets):
        return
    scaled = Z[others] * (weights * np.sqrt(weights.sum() / n_seen[others, None]))
    bound = np.sqrt(2 * np.log(2 * len(others)))  # as large as chance gives
    for block in blocks(len(targets), _MAX_ENTRIES // len(others) + 1):
        for j, sums in zip(targets[block], Z[targets[block]] @ scaled.T, strict=True):
            z = np.abs(sums) / np.sqrt(n_seen[j])
            clear = np.flatnonzero((z > bound) & (others != j))
            best = clear[np.argsort(-z[clear])[: min(limits[j], _MAX_NEIGHBORS)]]
            if len(best):
                yield j, {j, *others[best].tolist()}, limits[j]


def _packed(
    neighborhoods: Iterator[tuple[int, set[int], int]],
) -> Iterator[tuple[Integers, list[int]]]:
    """The columns of each model and those that it fills, with as few as will do."""
    columns: set[int] = set()
    targets: list[int] = []
    room = _MAX_COLUMNS
    for target, needed, limit in neighborhoods:
        if targets and len(columns | needed) > min(room, limit):
            yield np.array(sorted(columns)), targets
            columns, targets, room = set(), [], _MAX_COLUMNS
        columns, room = columns | needed, min(room, limit)
        targets.append(target)
    if targets:
        yield np.array(sorted(columns)), targets


class _Patterns(NamedTuple):
    """Rows that each lack the same number of cells."""

    rows: Integers
    cells: Integers  # the missing columns of each distinct pattern
    which: Integers  # for each row, its pattern


def _find_patterns(missing: Mask) -> list[_Patterns]:
    sizes, found = missing.sum(axis=1), []
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    for size in np.unique(sizes):
        same_size = np.flatnonzero(sizes == size)
        for block in blocks(len(same_size), _MAX_ENTRIES // int(size) ** 2 + 1):
            rows = same_size[block]
            _, first, which = np.unique(keys[rows], True, True)
            cells = missing[rows[first]].nonzero()[1].reshape(len(first), size)
            found.append(_Patterns(rows, cells, which))
    return found


def _condition(
    Z: Floats, covariance: Floats, patterns: list[_Patterns]
) -> Iterator[tuple[_Patterns, Floats]]:
    """Fill centred rows whose missing cells are 0. Yields each pattern's covariance.

    With the precision matrix P, the missing part m of a row z is normal, with the
    covariance inv(P[m, m]), and minus that times (P z)[m] for its mean.
    """
    precision = np.linalg.inv(covariance)
    gradients = Z @ precision
    for pattern in patterns:
        rows, cells, which = pattern
        conditional = np.linalg.inv(precision[cells[:, :, None], cells[:, None]])
        places = rows[:, None], cells[which]
        Z[places] = -np.einsum("rij,rj->ri", conditional[which], gradients[places])
        yield pattern, conditional


def _complete(Z: Floats, model: NormalModel, effects: Floats) -> tuple[Floats, Floats]:
    """Fill the NaN in place. Returns the variances of ``Z @ effects``, and of Z."""
    missing, variances, of_cells = np.isnan(Z), np.zeros(len(Z)), np.zeros(Z.shape)
    Z -= model.mean
    Z[missing] = 0
    patterns = _find_patterns(missing)
    for (rows, cells, which), conditional in _condition(Z, model.covariance, patterns):
        own = (effects * model.fills)[cells]
        variances[rows] = np.einsum("pi,pij,pj->p", own, conditional, own)[which]
        of_cells[rows[:, None], cells[which]] = conditional.diagonal(0, 1, 2)[which]
    Z += model.mean
    return variances, of_cells


def _estimate(Z: Floats, missing: Mask, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance, by the EM algorithm."""
    shares, incomplete = weights / weights.sum(), missing.any(axis=1)
    whole, size = Z[~incomplete], Z.shape[1]
    sums, products = shares[~incomplete] @ whole, whole.T * shares[~incomplete] @ whole
    Z, missing, shares = Z[incomplete], missing[incomplete], shares[incomplete]
    patterns = _find_patterns(missing)
    mean = np.zeros(size)
    covariance: Floats = np.eye(size)
    for _ in range(_MAX_STEPS):
        Z -= mean
        Z[missing] = 0
        moments = products.copy()
        for (rows, cells, which), conditional in _condition(Z, covariance, patterns):
            conditional *= np.bincount(which, shares[rows])[:, None, None]
            places = (cells[:, :, None] * size + cells[:, None]).ravel()
            moments.flat += np.bincount(places, conditional.ravel(), size * size)
        Z += mean
        mean, before = sums + shares @ Z, covariance
        moments += Z.T * shares @ Z - np.outer(mean, mean)
        covariance = _shrunk(moments, weights.sum())
        if np.abs(covariance - before).max() < _TOL:
            break
    return mean, covariance


def _shrunk(covariance: Floats, n_samples: float) -> Floats:
    """As if one more row had independent columns, so that it has an inverse."""
    share = max(1 / (n_samples + 1), 1e-6)
    return (1 - share) * covariance + share * np.eye(len(covariance))
