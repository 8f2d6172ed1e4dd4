"""The part of a model's prior that depends on how many groups of each kind it has."""

cimport cython
from libc.math cimport INFINITY

import numpy as np


@cython.final
cdef class Sizes:
    """It follows one chain's model. `ModelSpace.log_priors` has the same prior."""

    def __init__(self, space):
        self.size_log_prior, self.kinds = space.size_log_prior, space.kinds
        self.n_features, self.offers = space.n_features, space.offers
        self.room = space.max_features
        self.offered = space.offers[space.n_groups].copy()
        self.present = np.zeros_like(self.offered)
        most = space.offers.sum() + 1
        self.log_factorials = np.log(np.arange(most + 1).clip(1)).cumsum()

    cdef void count(self, int group, int sign) noexcept nogil:
        """A group that has entered (1) or left (-1)."""
        cdef int kind
        self.present[self.kinds[group]] += sign
        self.room -= sign * self.n_features[group]
        for kind in range(1, self.offered.shape[0]):
            self.offered[kind] += sign * self.offers[group, kind]

    cdef double log_prior(self) noexcept nogil:
        if self.room < 0:
            return -INFINITY
        cdef double total = self.size_log_prior[self.present[0]]
        cdef int kind
        for kind in range(1, self.offered.shape[0]):
            total += (
                self.log_factorials[self.present[kind]]
                + self.log_factorials[self.offered[kind] - self.present[kind]]
                - self.log_factorials[self.offered[kind] + 1]
            )
        return total

    cdef double change(
        self, const int* leaving, int n, const int* entering, int m
    ) noexcept nogil:
        """In `log_prior`, for a move that heredity allows."""
        cdef int i
        for i in range(n):
            self.count(leaving[i], -1)
        for i in range(m):
            self.count(entering[i], 1)
        cdef double after = self.log_prior()
        for i in range(n):
            self.count(leaving[i], 1)
        for i in range(m):
            self.count(entering[i], -1)
        return after - self.log_prior()
