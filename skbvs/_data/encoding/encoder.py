"""Expand the user's features into columns: lines, levels and missing-value indicators.

Throughout the package, a feature is a column of the user's X. A column is one of the
expanded matrix, and has one entry in `coef_`.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._data.encoding import labels as checks
from skbvs._data.encoding.frames import Factor, Label, factor_of_numbers, label_key
from skbvs._data.memory import require_memory
from skbvs._data.names import listing, positions
from skbvs._typing import Floats, Integers, Mask

# The kinds of column. The missing level of an ordered factor is a plain `LEVEL`.
LINE, MISSING, LEVEL, ORDERED_LEVEL = range(4)


class Encoder(NamedTuple):
    """The columns of a feature are consecutive, and any line is the first of them."""

    features: Integers  # for each column
    kinds: Integers
    # For each factor. None is the missing level. A feature that is left out has no
    # levels, and a line of zeros.
    levels: dict[int, list[Label | None]]

    @property
    def n_features(self) -> int:
        return int(self.features[-1]) + 1

    @property
    def is_plain(self) -> bool:
        """Whether the columns are the features."""
        return not self.levels and len(self.features) == self.n_features

    @property
    def is_level(self) -> Mask:
        return self.kinds >= LEVEL

    @property
    def starts(self) -> Integers:
        """The first column of each feature."""
        return np.flatnonzero(np.diff(self.features, prepend=-1))

    def columns_of(self, feature: int) -> slice:
        return slice(*np.searchsorted(self.features, [feature, feature + 1]))

    def names(self, feature_names: NDArray[np.object_]) -> NDArray[np.object_]:
        """A name that is already taken gains an underscore."""
        names = feature_names[self.features]
        if self.is_plain:
            return names
        labels = np.full(len(names), None)
        for feature, levels in self.levels.items():
            labels[self.columns_of(feature)] = levels or [None]
        taken = set(names[self.kinds == LINE])
        for j in np.flatnonzero(self.kinds != LINE):
            names[j] += f"[{'missing' if labels[j] is None else labels[j]}]"
            while names[j] in taken:
                names[j] += "_"
            taken.add(names[j])
        return names

    def features_in(self, coef: sparse.csr_array) -> sparse.csr_array:
        """For each row of coefficients, a mask of the features that it uses."""
        if self.is_plain:
            return coef.astype(bool)
        marks = np.ones(len(self.features), dtype=bool)
        return (coef.astype(bool) @ self.by_feature(marks)).sorted_indices()

    def by_feature(self, values: NDArray) -> sparse.csr_array:
        """A row for each column, which has its value in the place of its feature."""
        return sparse.csr_array((values, self.features, np.arange(len(values) + 1)))

    def encode(self, values: Floats, factors: dict[int, Factor]) -> Floats:
        """NaN is left for a missing number, and in each level for an unknown one."""
        if self.is_plain:
            return values
        require_memory(
            4.0 * len(values) * len(self.features),
            f"A table of {len(values):,} rows by {len(self.features):,} columns",
            "Group the rare levels of its factors.",
        )
        X = values[:, :].take(self.features, axis=1)
        X[:, self.kinds == MISSING] = np.isnan(X[:, self.kinds == MISSING])
        for feature, levels in self.levels.items():
            block = X[:, self.columns_of(feature)]
            if not levels:
                block[:] = 0
                continue
            factor = factors.get(feature) or factor_of_numbers(values[:, feature])
            places = self.places(feature, factor)
            block[:] = places[:, None] == np.arange(len(levels))
            block[places < 0] = np.nan
        return X

    def places(self, feature: int, factor: Factor) -> Integers:
        """Those of its rows among the feature's levels, or -1."""
        known = {_key(level): k for k, level in enumerate(self.levels[feature])}
        places = [known.get(_key(label), -1) for label in [*factor.labels, None]]
        return np.array(places)[factor.codes]

    def check_new_factors(
        self, factors: dict[int, Factor], names: NDArray[np.object_]
    ) -> None:
        faulty = [j for j, f in factors.items() if f.labels and j not in self.levels]
        if faulty:
            raise ValueError(
                f"X has text or categories in columns {listing(names[faulty])} (such "
                f"as {listing(factors[faulty[0]].labels, 3)}), which held numbers when "
                "the model was fitted. Convert them with pandas.to_numeric."
            )
        for j in self.levels.keys() & factors.keys():
            unknown = factors[j].codes[self.places(j, factors[j]) < 0]
            if new := [factors[j].labels[k] for k in np.unique(unknown) if k >= 0]:
                checks.warn_of_variants(names[j], self.levels[j], new)


def plain_encoder(n_features: int) -> Encoder:
    return Encoder(np.arange(n_features), np.full(n_features, LINE, np.int8), {})


def learn_encoder(
    values: Floats,
    factors: dict[int, Factor],
    counted: Mask,
    names: NDArray[np.object_],
    categorical_features: Any = "from_dtype",
    left_out: Collection[int] = (),
) -> Encoder:
    """From the `counted` rows. `values` and `factors` are from `take_factors`."""
    listed = _listed(categorical_features, names)
    if not (factors or len(listed) or len(left_out) or has_nan(values)):
        return plain_encoder(len(names))
    rows = values[:, :] if counted.all() else values[counted, :]
    incomplete = np.isnan(rows.min(axis=0))
    if not factors and incomplete.all() and np.isnan(rows).all():
        raise ValueError("X is NaN in every cell, so there is nothing to fit.")
    # A number that does not vary says only whether it is there.
    varies = np.fmin.reduce(rows) < np.fmax.reduce(rows)
    numbers = {*listed.tolist(), *np.flatnonzero(incomplete & ~varies).tolist()}
    factors = {j: factor_of_numbers(values[:, j]) for j in numbers - factors.keys()} | {
        j: factor._replace(declared=factor.declared or j in listed)
        for j, factor in factors.items()
    }

    kinds = [[LINE, MISSING] if has_missing else [LINE] for has_missing in incomplete]
    levels = {
        j: [] if j in left_out else _levels(factors[j], counted, names[j])
        for j in sorted({*factors, *left_out})
    }
    checks.warn_of_identifiers([names[j] for j in levels if levels[j] is None])
    for j, found in levels.items():
        kind = ORDERED_LEVEL if found and factors[j].ordered else LEVEL
        kinds[j] = [LEVEL if x is None else kind for x in found or ()] or [LINE]
    return Encoder(
        np.repeat(np.arange(len(names)), [*map(len, kinds)]),
        np.concatenate(kinds).astype(np.int8),
        {j: found or [] for j, found in levels.items()},
    )


def has_nan(X: Floats) -> bool:
    return bool(np.isnan(X.min()))


def _key(level: Label | None) -> str | None:
    return None if level is None else label_key(level)


def _levels(factor: Factor, counted: Mask, name: str) -> list[Label | None] | None:
    """Those that occur; or None for an identifier."""
    counts = np.bincount(factor.codes[counted] + 1, minlength=len(factor.labels) + 1)
    n_missing, counts = counts[0], counts[1:]
    labels, counts = [factor.labels[k] for k in counts.nonzero()[0]], counts[counts > 0]
    if not labels:
        return []
    if not factor.declared:
        checks.refuse_numbers_and_dates(name, labels, counts)
    if checks.is_identifier(counts):
        return None
    checks.require_few_levels(name, len(labels))
    checks.warn_of_variants(name, labels)
    return [*labels, None] if n_missing else [*labels]


def _listed(given: Any, names: NDArray[np.object_]) -> Integers:
    """The features that `categorical_features` names."""
    if given is None or isinstance(given, str):
        return np.empty(0, dtype=int)
    if not (len(given) and all(isinstance(x, bool | np.bool_) for x in given)):
        return positions(given, names, "categorical_features")
    if len(given) != len(names):
        raise ValueError(
            f"As a mask, categorical_features must have an entry for each of the "
            f"{len(names)} columns; got {len(given)}."
        )
    return np.flatnonzero(given)
