"""Which groups are in a chain's model, and which changes `feature_parents` allows."""

cimport cython
from numpy.random cimport bitgen_t

from skbvs._kernels._random cimport uniform

import numpy as np


@cython.final
cdef class Heredity:
    """`n_heirs` counts, for each group, the groups in the model that need it."""

    def __init__(self, space):
        self.applies = space.ancestors.nnz > 0
        self.starts = space.ancestors.indptr.astype(np.intc)
        self.ancestors = space.ancestors.indices.astype(np.intc)
        self.included = np.zeros(space.n_groups, dtype=np.uint8)
        self.n_heirs, self.line = np.zeros((2, space.n_groups), dtype=np.intc)

    cdef void toggle(self, int group) noexcept nogil:
        cdef int i
        self.included[group] = not self.included[group]
        for i in range(self.starts[group], self.starts[group + 1]):
            self.n_heirs[self.ancestors[i]] += 1 if self.included[group] else -1

    cdef int n_ancestors(self, int group) noexcept nogil:
        return self.starts[group + 1] - self.starts[group]

    cdef bint may_enter(self, int group, int leaving) noexcept nogil:
        """Whether the model has all its ancestors, without the group `leaving`."""
        cdef int i
        for i in range(self.starts[group], self.starts[group + 1]):
            if self.ancestors[i] == leaving or not self.included[self.ancestors[i]]:
                return False
        return True

    cdef bint allows(
        self, const int* some, int n, const int* more, int m
    ) noexcept nogil:
        """Whether `n` groups, and `m` more, may all change sides at once."""
        if not self.applies:
            return True
        cdef int i, group
        cdef bint allowed = True
        for i in range(n + m):
            self.toggle(some[i] if i < n else more[i - n])
        for i in range(n + m):
            group = some[i] if i < n else more[i - n]
            if self.included[group]:
                allowed &= self.may_enter(group, -1)
            else:
                allowed &= not self.n_heirs[group]
        for i in range(n + m):
            self.toggle(some[i] if i < n else more[i - n])
        return allowed

    cdef int pick_line(self, int group, bitgen_t* rng) noexcept nogil:
        """Fill `line` with some ancestors and then the group. Returns their number.

        A group that is out takes all its missing ancestors. One that is in takes each
        with probability 1/2.
        """
        cdef int i, length = 0
        for i in range(self.starts[group], self.starts[group + 1]):
            self.line[length] = self.ancestors[i]
            if self.included[group]:
                length += uniform(rng) < 0.5
            else:
                length += not self.included[self.ancestors[i]]
        self.line[length] = group
        return length + 1
