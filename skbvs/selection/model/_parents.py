"""Read the arguments that name columns, and find what each column needs."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._data.validation import listing
from skbvs._typing import Integers


def positions(items: Iterable, names: NDArray[np.object_], parameter: str) -> Integers:
    """Of columns that are given by index or by name."""
    items = list(items)
    position = {name: j for j, name in enumerate(names)} if items else {}
    found = [
        position.get(item, len(names)) if isinstance(item, str) else int(item)
        for item in items
    ]
    if unknown := [i for i, j in zip(items, found, strict=True) if j >= len(names)]:
        hint = " In a Pipeline, set_output(transform='pandas') keeps the names of X."
        raise ValueError(
            f"{parameter} must hold column names, or indices below {len(names)}; "
            f"got {listing(unknown)}.{hint * (names[0] == 'x0')}"
        )
    return np.array(found, dtype=int)


def find_ancestors(
    feature_parents: Mapping[Any, Any] | None,
    labels: Integers,
    names: NDArray[np.object_],
) -> sparse.csr_array:
    """Row a marks each label that label a needs, directly or through others."""
    shape = (labels.max() + 1,) * 2
    if not feature_parents:
        return sparse.csr_array(shape, dtype=bool)
    children = list(feature_parents)
    parents = [[p] if np.isscalar(p) else list(p) for p in feature_parents.values()]
    heirs = positions(children, names, "feature_parents").repeat([*map(len, parents)])
    needed = positions((p for each in parents for p in each), names, "feature_parents")
    _refuse_cycles(names[heirs], names[needed])

    edges = np.ones(len(heirs), dtype=bool), (labels[heirs], labels[needed])
    ancestors = sparse.csr_array(edges, shape=shape)
    while (farther := ancestors + ancestors @ ancestors).nnz > ancestors.nnz:
        ancestors = farther
    return ancestors > sparse.eye(shape[0], dtype=bool)  # None needs itself.


def _refuse_cycles(heirs: NDArray[np.object_], needed: NDArray[np.object_]) -> None:
    graph: TopologicalSorter[str] = TopologicalSorter()
    for heir, parent in zip(heirs, needed, strict=True):
        graph.add(heir, parent)
    try:
        graph.prepare()
    except CycleError as error:
        raise ValueError(
            f"feature_parents has a cycle, through {listing(error.args[1][1:])}: no "
            "column may need itself. Columns that enter together are feature_groups."
        ) from None
