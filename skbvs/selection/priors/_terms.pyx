"""The prior on a term of several columns, which is the same for every likelihood."""

cimport cython
from libc.math cimport M_PI, log
from numpy.random.c_distributions cimport random_standard_gamma

from skbvs._kernels._random cimport accepts

import numpy as np


@cython.final
cdef class TermPrior:
    """A term's coefficients are normal, with one variance: the unit over its ridge.

    The unit is the likelihood's, for squared slopes. The logarithm of 1 / ridge is
    normal about that of the slopes' prior scale, with the deviation `spread`.
    """

    def __init__(self, leaders, double spread):
        self.leaders, self.spread = leaders, spread
        widths = np.bincount(leaders[leaders >= 0], minlength=1).astype(np.intc)
        self.widths, self.widest = widths, widths.max()
        self.ridges, self.squares = np.ones(len(leaders) + 1), np.empty(len(widths))

    cdef void set_ridge(
        self, const int* columns, int size, double ridge
    ) noexcept nogil:
        cdef int i
        for i in range(size):
            self.ridges[columns[i]] = ridge

    cdef TermSums summarize(
        self, const int* columns, const double* coef, int size
    ) noexcept nogil:
        cdef TermSums sums = TermSums(size, 0, 0, 0)
        cdef int i, column
        for i in range(size):
            column = columns[i]
            sums.squares += self.ridges[column] * coef[i] * coef[i]
            if self.leaders[column] == column:
                sums.n_terms += 1
                sums.log_ridges += self.widths[column] * log(self.ridges[column])
        return sums

    cdef double log_density(self, TermSums sums, double unit) noexcept nogil:
        """Of the coefficients, given the ridges."""
        return (
            sums.log_ridges - sums.size * log(2 * M_PI * unit) - sums.squares / unit
        ) / 2

    cdef double log_ridge_density(self, double ridge, double scale) noexcept nogil:
        """Of its logarithm."""
        cdef double z = log(ridge * scale) / self.spread
        return -(z * z + log(2 * M_PI * self.spread ** 2)) / 2

    cdef double log_ridges_density(
        self, const int* columns, int size, double scale
    ) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(size):
            if self.leaders[columns[i]] == columns[i]:
                total += self.log_ridge_density(self.ridges[columns[i]], scale)
        return total

    cdef Parabola along(
        self, const int* columns, const double* coef, const double* falls, int size
    ) noexcept nogil:
        """The sum of squares, as the coefficients move by minus `falls`."""
        cdef Parabola squares = Parabola(0, 0, 0)
        cdef int i
        for i in range(size):
            squares.start += self.ridges[columns[i]] * coef[i] * coef[i]
            squares.cross += self.ridges[columns[i]] * coef[i] * falls[i]
            squares.length += self.ridges[columns[i]] * falls[i] * falls[i]
        return squares

    cdef void add_gradient(
        self, double* out, const int* columns, const double* coef, int size, double unit
    ) noexcept nogil:
        cdef int i
        for i in range(size):
            out[i] -= self.ridges[columns[i]] * coef[i] / unit

    cdef void update_ridges(
        self,
        const int* columns,
        const double* coef,
        int size,
        double unit,
        double scale,
        bitgen_t* rng,
    ) noexcept nogil:
        """Each is proposed from its likelihood, so that only its prior is left."""
        cdef int i, column
        cdef double ridge
        for i in range(size):
            self.squares[self.leaders[columns[i]]] = 1e-300
        for i in range(size):
            self.squares[self.leaders[columns[i]]] += coef[i] * coef[i] / unit
        for i in range(size):
            column = columns[i]
            if self.leaders[column] != column:
                continue
            ridge = random_standard_gamma(rng, self.widths[column] / 2.0)
            ridge *= 2 / self.squares[column]
            if accepts(
                rng,
                self.log_ridge_density(ridge, scale)
                - self.log_ridge_density(self.ridges[column], scale),
            ):
                self.ridges[column] = ridge
        for i in range(size):
            self.ridges[columns[i]] = self.ridges[self.leaders[columns[i]]]
