"""The variational method of Guha et al. (2020): the slopes share one normal factor."""

cimport cython
from scipy.linalg.cython_blas cimport dgemm

from skbvs._kernels._linalg cimport (
    cholesky,
    dot,
    invert_factored,
    log_det_factored,
    multiply,
)
from skbvs.quantile._variational cimport Variational

import numpy as np

from skbvs._kernels.arrays import aligned_zeros


@cython.final
cdef class MeanField(Variational):
    """A sweep takes O(nP^2 + P^3), with P the columns that remain."""

    cdef double[:, ::1] gram  # X'WX, and then workspace
    cdef double[:, ::1] slope_covariance
    cdef double[:, ::1] packed  # the remaining columns, side by side
    cdef double[:, ::1] mixed
    cdef double[::1] gradient
    cdef bint has_covariance

    def __init__(self, design, settings, double slab_variance):
        super().__init__(design, settings, slab_variance)
        capacity = len(design.X) + 1
        self.max_stride = 1
        self.gram, self.slope_covariance = np.zeros((2, capacity, capacity))
        self.packed, self.mixed = aligned_zeros(2, capacity, self.length)
        self.gradient = np.zeros(capacity)

    def covariance(self):
        columns, _ = super().covariance()
        return columns, np.array(self.slope_covariance[:self.size, :self.size])

    cdef void restart(self) noexcept nogil:
        self.has_covariance = False

    cdef int update_columns(self) except -1 nogil:
        cdef int i, j, size = self.size, stride = self.gram.shape[1]
        cdef double total, log_odds = self.shared_log_odds()
        cdef double* g = &self.inclusion[0]
        self.interrupt.check((self.length + size + 0.0) * size * size)
        self.fill_gram()

        # Each column's gradient, with no slope taken out of the response.
        for i in range(size):
            self.gradient[i] = dot(&self.mixed[i, 0], &self.working[0], self.length)
            self.gradient[i] += dot(&self.gram[i, 0], &self.effect[0], size)
            for j in range(i):
                self.slope_covariance[i, j] = g[i] * g[j] * self.gram[i, j]
            self.slope_covariance[i, i] = (
                g[i] * self.gram[i, i] * (1 + 1e-12) + 1 / self.slab_variance
            )
        cholesky(&self.slope_covariance[0, 0], size, stride)
        invert_factored(&self.slope_covariance[0, 0], size, stride)
        self.has_covariance = True
        for i in range(size):
            total = 0
            for j in range(size):
                total += self.slope_covariance[i, j] * g[j] * self.gradient[j]
            self.mean[i], self.variance[i] = total, self.slope_covariance[i, i]

        for i in range(size):
            total = self.mean[i] * self.gradient[i]
            for j in range(size):
                if j != i:
                    total -= g[j] * self.gram[i, j] * (
                        self.slope_covariance[i, j] + self.mean[i] * self.mean[j]
                    )
            self.update_indicator(i, log_odds + total, self.gram[i, i])
        return 0

    cdef void pack(self) noexcept nogil:
        cdef int i
        for i in range(self.size):
            multiply(&self.packed[i, 0], self.column(i), &self.ones[0], self.length)

    cdef void fill_gram(self) noexcept nogil:
        cdef int i, stride = self.gram.shape[1]
        cdef double one = 1, zero = 0
        self.pack()
        for i in range(self.size):
            multiply(&self.mixed[i, 0], self.column(i), &self.weight[0], self.length)
        if self.size:
            dgemm(
                "T", "N", &self.size, &self.size, &self.length, &one,
                &self.packed[0, 0], &self.length, &self.mixed[0, 0], &self.length,
                &zero, &self.gram[0, 0], &stride,
            )

    cdef void drop_columns(self) noexcept nogil:
        cdef int i, j, row = 0, place
        for i in range(self.size):
            if self.remains(i):
                place = 0
                for j in range(self.size):
                    if self.remains(j):
                        self.slope_covariance[row, place] = self.slope_covariance[i, j]
                        place += 1
                row += 1
        Variational.drop_columns(self)

    cdef void add_fit_variance(self) noexcept nogil:
        cdef int i, j, stride = self.gram.shape[1]
        cdef double one = 1, zero = 0
        cdef double* g = &self.inclusion[0]
        if not (self.size and self.has_covariance):
            return
        # The covariance of the effects, indicator times slope.
        for i in range(self.size):
            for j in range(self.size):
                self.gram[i, j] = g[i] * g[j] * self.slope_covariance[i, j]
            self.gram[i, i] += (
                g[i] * (1 - g[i]) * (self.mean[i] ** 2 + self.variance[i])
            )
        self.pack()
        dgemm(
            "N", "N", &self.length, &self.size, &self.size, &one, &self.packed[0, 0],
            &self.length, &self.gram[0, 0], &stride, &zero, &self.mixed[0, 0],
            &self.length,
        )
        for i in range(self.size):
            for j in range(self.n_rows):
                self.weight[j] += self.mixed[i, j] * self.packed[i, j]
        for j in range(self.n_rows):  # Rounding must not make a variance negative.
            self.weight[j] = max(self.weight[j], self.intercept_variance)

    cdef double log_det_covariance(self) noexcept nogil:
        cdef int i, j
        for i in range(self.size):
            for j in range(i + 1):
                self.gram[i, j] = self.slope_covariance[i, j]
        cholesky(&self.gram[0, 0], self.size, self.gram.shape[1])
        return log_det_factored(&self.gram[0, 0], self.size, self.gram.shape[1])
