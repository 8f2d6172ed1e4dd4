"""The columns that the sampler sees, and the way back to the encoder's.

In the default models, a factor or a group of features is a term: a block of orthogonal
columns whose coefficients have one variance. doc/methods/terms.md gives the prior.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skbvs._data.columns import (
    Matrix,
    scaled,
    select,
    squared_norms,
    stacked,
    unusual_shares,
)
from skbvs._data.encoding.basis import Filled
from skbvs._data.encoding.encoder import LINE, MISSING, ORDERED_LEVEL, Encoder
from skbvs._data.encoding.expansion import Expansion, no_expansion
from skbvs._data.scaling import Standardized
from skbvs._typing import Floats, Integers, Mask

# The kinds of term. All but the first are optional parts of features.
MAIN, INDICATOR, CURVE, PAIR = range(4)

_NULL = 1e-10  # A direction with this share of a term's variance is only rounding.


class Terms(NamedTuple):
    """`X` has a row for each of the sampler's columns, as the next two have."""

    X: Matrix
    features: Integers  # one that the column belongs to
    kinds: Integers
    columns: Integers  # for each feature, a column that is in when it is; or -1
    pooled: bool  # whether the columns that enter together share a variance
    basis: sparse.csr_array | None = None  # X is this times the standardised columns
    expansion: Expansion = no_expansion()  # whose columns come after those
    n_pairs: int = 0  # the number that its pairs were chosen from

    @property
    def n_linear(self) -> int:
        return len(self.X) - int(self.expansion.widths.sum())

    @property
    def firsts(self) -> Integers:
        """The first column of each term of the expansion."""
        widths = self.expansion.widths
        return self.n_linear + np.cumsum(widths) - widths

    @property
    def parts(self) -> Integers:
        """For each column, the first of its optional part."""
        nonlinear = self.firsts.repeat(self.expansion.widths)
        return np.append(np.arange(self.n_linear), nonlinear)

    @property
    def partners(self) -> Integers:
        """As `features`, but with the other feature of a pair."""
        seconds = self.expansion.features[:, 1].repeat(self.expansion.widths)
        return np.append(self.features[: self.n_linear], seconds)

    def expanded(self, expansion: Expansion, rows: Filled, n_pairs: int = 0) -> "Terms":
        widths, (firsts, seconds) = expansion.widths, expansion.features.T
        X: Matrix
        if isinstance(self.X, np.ndarray):  # with no second copy of the new columns
            X = np.empty((len(self.X) + widths.sum(), self.X.shape[1]))
            X[: len(self.X)] = self.X
            expansion.fill(rows, X[len(self.X) :])
        else:
            X = stacked(self.X, expansion.columns(rows).T)
        kinds = np.where(firsts == seconds, CURVE, PAIR)
        return self._replace(
            X=X,
            features=np.append(self.features, firsts.repeat(widths)),
            kinds=np.append(self.kinds, kinds.repeat(widths)),
            expansion=expansion,
            n_pairs=n_pairs,
        )

    def damping(self, free: Mask, weights: Floats, least: float) -> Floats:
        """Factors that scale `free` lines as if at `least` that share were unusual.

        Or the prior would expect a rare word to move the log odds by tens. Its few rows
        cannot refute that, so such words would explain any row away.
        """
        main = self.kinds == MAIN
        alone = np.bincount(self.features, main)[self.features] == 1
        shares = np.minimum(unusual_shares(self.X, weights) / least, 1)
        damped = main & alone & free[self.features] & (shares > 0)
        return np.sqrt(np.where(damped, shares, 1))

    def times(self, factors: Floats) -> "Terms":
        """Each column is multiplied by its own. There must be no expansion yet."""
        if (factors == 1).all():
            return self
        basis = sparse.diags_array(factors, format="csr")
        basis = basis if self.basis is None else basis @ self.basis
        return self._replace(X=scaled(self.X, factors), basis=basis)

    def smoothest(self, most: int) -> "Terms":
        """With only so many of the first directions of each curve."""
        curves = [c._replace(coef=c.coef[:, :most]) for c in self.expansion.curves]
        kept = (self.kinds != CURVE) | (np.arange(len(self.X)) - self.parts < most)
        if kept.all():
            return self
        return self._replace(
            X=select(self.X, np.flatnonzero(kept)),
            features=self.features[kept],
            kinds=self.kinds[kept],
            expansion=self.expansion._replace(curves=curves),
        )

    def to_columns(self, coef: sparse.csr_array) -> sparse.csr_array:
        """From rows of the sampler's coefficients to those of standardised columns."""
        if self.n_linear < len(self.X):
            coef = coef[:, : self.n_linear]
        if self.basis is None:
            return coef
        if 4 * coef.nnz < coef.shape[0] * coef.shape[1]:
            return coef @ self.basis
        return sparse.csr_array(coef.toarray() @ self.basis)

    def slopes_to_columns(self, slopes: Floats) -> Floats:
        """As `to_columns`, for one dense vector."""
        slopes = slopes[: self.n_linear]
        return slopes if self.basis is None else slopes @ self.basis

    def to_features(self, included: sparse.csr_array) -> sparse.csr_array:
        """From rows that mark the sampler's columns to rows that mark features."""
        present = np.flatnonzero(self.columns >= 0)
        marks = np.ones(len(present), dtype=bool), (self.columns[present], present)
        shape = len(self.X), len(self.columns)
        return (included.astype(bool) @ sparse.csr_array(marks, shape)).sorted_indices()

    def drawn_terms(self, coef: sparse.csr_array) -> tuple[Expansion, sparse.csr_array]:
        """The curves and pairs that are in some of those draws, and their columns."""
        drawn = np.bincount(coef.indices, minlength=len(self.X))[self.firsts] > 0
        columns = self.n_linear + np.flatnonzero(drawn.repeat(self.expansion.widths))
        return self.expansion.only(drawn), coef[:, columns]

    def strengths(self, coef: sparse.csr_array, weights: Floats) -> Floats:
        """The mean square of each feature's effect, over those draws."""
        squares = coef.power(2).mean(axis=0) * squared_norms(self.X, weights)
        return np.bincount(self.features, squares, len(self.columns)).astype(float)

    def by_feature(self, values: Floats, absent: float = 0) -> Floats:
        return np.append(values, absent)[self.columns]


def make_terms(
    data: Standardized, encoder: Encoder, blocks: Integers, pooled: bool
) -> Terms:
    """`blocks` has a label for each feature. Those that share one make one term."""
    features, kinds = encoder.features[data.varying], encoder.kinds[data.varying]
    optional = kinds == MISSING
    columns = np.full(encoder.n_features, -1)
    columns[features[~optional]] = np.flatnonzero(~optional)
    labels = np.where(optional, -1, blocks[features])
    wide = ~optional & (np.bincount(labels + 1)[labels + 1] > 1)
    if not (pooled and (wide.any() or optional.any())):
        return Terms(data.X, features, INDICATOR * optional, columns, pooled)

    # An indicator is scaled as if half the cells were missing, however few are.
    singles = np.flatnonzero(~wide)
    scales = np.where(optional, 2 * data.x_scale, 1)[singles]
    rows, parts = [singles], [sparse.diags_array(scales, shape=2 * scales.shape)]
    X, owners = [scales[:, None] * data.X[singles]], [features[singles]]
    columns[features[singles[~optional[singles]]]] = np.flatnonzero(~optional[singles])
    size, order = len(singles), np.flatnonzero(wide)
    order = order[np.argsort(labels[order], kind="stable")]
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(members):
            basis = _orthogonal_basis(data, members, features[members], kinds[members])
            columns[features[members]] = size
            size += len(basis)
            rows.append(members)
            parts.append(basis)
            X.append(basis @ data.X[members])
            owners.append(np.full(len(basis), features[members[0]]))
    return Terms(
        np.vstack(X),
        np.concatenate(owners),
        np.append(INDICATOR * optional[singles], np.full(size - len(singles), MAIN)),
        columns,
        pooled,
        sparse.csr_array(sparse.block_diag(parts))[:, np.argsort(np.concatenate(rows))],
    )


def _orthogonal_basis(
    data: Standardized, members: Integers, features: Integers, kinds: Integers
) -> Floats:
    """With standard normal coefficients on it, a row's effect has the variance 1.

    Each of the features has an equal part of that.
    """
    X = data.X[members]
    gram = X * data.weights @ X.T / (data.n_samples - 1)
    root = np.diag(gram.diagonal() ** -0.5)
    for feature in np.unique(features[kinds != LINE]):
        own = np.flatnonzero(features == feature)
        effects = _level_effects(kinds[own] == ORDERED_LEVEL)
        # The centres are the levels' shares of the rows, or 0 with no intercept.
        effects -= data.x_center[members[own]] @ effects
        effects *= data.x_scale[members[own], None]
        block = np.ix_(own, own)
        root[block] = effects / np.sqrt(np.sum(effects * (gram[block] @ effects)))
    variances, axes = np.linalg.eigh(root.T @ gram @ root)
    kept = variances > _NULL * variances.sum()
    return (root @ axes[:, kept]).T / np.sqrt(variances.sum())


def _level_effects(ordered: Mask) -> Floats:
    """A root of their prior covariance. Ordered levels come first, as a walk."""
    effects, count = np.eye(len(ordered)), int(ordered.sum())
    if count > 1:
        walk = np.tri(count) - np.tri(count).mean(axis=0)
        effects[:count, :count] = walk / np.sqrt(np.sum(walk**2) / count)
        effects[:count, 0] = 1  # their common level
    return effects
