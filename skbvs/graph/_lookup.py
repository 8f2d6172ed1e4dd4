"""Find ordered pairs of nodes in a list of them."""

import numpy as np

from skbvs._typing import Integers


def find_pairs(listed: Integers, first: Integers, second: Integers) -> Integers:
    """The row of `listed` that holds each pair, or -1 if none does."""
    keys = (listed[:, 0].astype(np.int64) << 32) + listed[:, 1]
    wanted = (first.astype(np.int64) << 32) + second
    order = np.argsort(keys, kind="stable")
    places = np.append(order, -1)[np.searchsorted(keys, wanted, sorter=order)]
    return np.where(np.append(keys, -1)[places] == wanted, places, -1)
