"""Products with the columns of a `Stack`, which read each feature once for a class."""

cimport cython
from libc.string cimport memmove, memset

from skbvs._kernels._linalg cimport add_multiple, dot

import numpy as np


cdef extern from * nogil:
    """
    #include "skbvs/_kernels/_vector.h"

    WIDE void add_products(
        double *__restrict out, const double *x, const double *y, ptrdiff_t n)
    {
        EACH_APART(i, n) out[i] += x[i] * y[i];
    }
    """
    void add_products(
        double* out, const double* x, const double* y, Py_ssize_t n
    ) noexcept


@cython.final
cdef class Factored:
    """Column `j * width + c` is feature j, repeated for each class, times loading c."""

    def __init__(self, features, loadings):
        self.features, self.loadings = features, loadings
        self.width, self.n_rows = len(loadings), features.shape[1]
        self.by_contrast = np.empty((self.width, self.n_rows))

    cdef void dots(
        self, double* out, const int* columns, int size, const double* vector
    ) noexcept nogil:
        cdef int i, c, k, n = self.n_rows, width = self.width
        memset(&self.by_contrast[0, 0], 0, sizeof(double) * width * n)
        for c in range(width):
            for k in range(width + 1):
                add_products(
                    &self.by_contrast[c, 0], &self.loadings[c, k * n], vector + k * n, n
                )
        for i in range(size):
            out[i] = dot(
                &self.features[columns[i] // width, 0],
                &self.by_contrast[columns[i] % width, 0],
                n,
            )

    cdef void subtract(
        self,
        double* out,
        const double* start,
        const int* columns,
        const double* coef,
        int size,
    ) noexcept nogil:
        cdef int i, c, k, n = self.n_rows, width = self.width
        memset(&self.by_contrast[0, 0], 0, sizeof(double) * width * n)
        for i in range(size):
            add_multiple(
                &self.by_contrast[columns[i] % width, 0], -coef[i],
                &self.features[columns[i] // width, 0], n,
            )
        memmove(out, start, sizeof(double) * self.loadings.shape[1])
        for k in range(width + 1):
            for c in range(width):
                add_products(
                    out + k * n, &self.loadings[c, k * n], &self.by_contrast[c, 0], n
                )
