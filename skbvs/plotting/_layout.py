"""Where a graph's nodes go."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from skbvs._typing import Floats, Integers

_GAP = 1.2  # between components, in lengths of an edge
# benchmarks/graph/layout.py shows the effect of these three.
_STEPS = 8  # of a walk that rests half of the time
_LEAST_UNLIKENESS = 0.125  # It keeps the nodes of a cluster apart.
_WEAKEST = 0.1  # No edge counts as weaker than this, beside the strongest.


def lay_out(ends: Integers, sizes: Floats) -> Floats:
    """Place the nodes of edges whose sizes are at most 1. Every node must have an edge.

    Components stand in rows, by size.
    """
    entries = 1 / np.maximum(sizes, _WEAKEST), ends.astype(np.intc)
    adjacency = sparse.csr_array(entries, shape=2 * (ends.max() + 1,))
    _, labels = csgraph.connected_components(adjacency, directed=False)
    order = np.argsort(-np.bincount(labels), kind="stable")
    members = [np.flatnonzero(labels == label) for label in order]
    parts = [_lay_out_component(adjacency[nodes][:, nodes]) for nodes in members]
    boxes = [part.max(axis=0) + _GAP for part in parts]
    width = max(np.sqrt(1.5 * np.prod(boxes, axis=1).sum()), np.max(boxes))

    positions = np.empty((len(labels), 2))
    left = top = height = 0.0
    for nodes, part, size in zip(members, parts, boxes, strict=True):
        if left + size[0] > width:
            left, top, height = 0.0, top + height, 0.0
        positions[nodes] = (part + np.array([left, top])) * [1, -1]
        left, height = left + size[0], max(height, size[1])
    return positions


def _lay_out_component(adjacency: sparse.csr_array) -> Floats:
    """Stress majorisation, from classical scaling.

    networkx's layouts take minutes, or tangle, at a thousand nodes.
    """
    size = adjacency.shape[0]
    target = csgraph.shortest_path(adjacency, directed=False)
    target *= _LEAST_UNLIKENESS + _unlikeness(adjacency)
    target /= np.median(np.sort(target)[:, 1])
    # Nodes that fill a page evenly span about the root of their number. With a greater
    # span, clusters would shrink to blots and paths would be lines, so it is reduced.
    reach = np.log(np.quantile(target, 0.9).clip(min=1.01))
    target **= min(np.log(2 * size) / 2 / reach, 1)
    centered = target**2 - np.mean(target**2, axis=0)
    centered -= centered.mean(axis=1, keepdims=True)
    values, axes = linalg.eigh(-centered / 2, subset_by_index=(size - 2, size - 1))
    positions = (axes * np.sqrt(np.abs(values)))[:, ::-1]
    # Nodes with the same neighbours would never part.
    positions += 0.05 * np.random.default_rng(0).normal(size=(size, 2))

    np.fill_diagonal(target, np.inf)
    laplacian = csgraph.laplacian(target**-2.0)
    inverse = linalg.inv(laplacian + 1 / size)
    for _ in range(int(np.clip(5e7 / size**2, 10, 200))):
        ratios = 1 / (target * (cdist(positions, positions) + 1e-9))
        moved = ratios.sum(axis=1, keepdims=True) * positions - ratios @ positions
        positions = inverse @ moved
    positions -= positions.min(axis=0)
    # Short paths pack a large component tightly: give it room for its nodes.
    return positions * max(2 * np.sqrt(size - 2) / positions.max(), 1)


def _unlikeness(adjacency: sparse.csr_array) -> Floats:
    """From 0 to 2: one less the correlation of where walks from two nodes end.

    Weak edges give every pair a short path. Walks seldom take them, and so stay within
    a cluster of strong edges, which sets the clusters apart.
    """
    weights = (adjacency + adjacency.T).power(-2.0)
    step = sparse.diags_array(1 / weights.sum(axis=1)) @ weights
    places = np.eye(adjacency.shape[0])
    for _ in range(_STEPS):
        places = (places + step @ places) / 2
    places -= weights.sum(axis=1) / weights.sum()
    places /= np.linalg.norm(places, axis=1, keepdims=True) + 1e-12
    return (1 - places @ places.T).clip(min=0)
