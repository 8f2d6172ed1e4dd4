"""Products with the columns of a `Stack`, which read each feature only once."""

cimport cython
from libc.string cimport memset

from skbvs._kernels._linalg cimport multiply

from skbvs._kernels.arrays import aligned_zeros


cdef extern from "skbvs/selection/design/_factored.h" nogil:
    void feature_products "skbvs_feature_products" (
        double* out,
        const double* features,
        const double* by_contrast,
        const int* columns,
        int size,
        unsigned width,
        Py_ssize_t n,
    ) noexcept
    void add_features "skbvs_add_features" (
        double* by_contrast,
        const double* features,
        const int* columns,
        const double* coef,
        int size,
        unsigned width,
        Py_ssize_t n,
    ) noexcept
    void add_products "skbvs_add_products" (
        double* out,
        const double* start,
        double sign,
        const double* x,
        Py_ssize_t x_stride,
        const double* y,
        Py_ssize_t y_stride,
        int count,
        Py_ssize_t n,
    ) noexcept


@cython.final
cdef class Factored:
    """Column `j * width + c` is feature j, repeated for each class, times loading c."""

    def __init__(self, factors):
        self.features, _, self.loadings, self.curvatures = factors
        self.width, self.n_rows = len(factors.loadings), self.features.shape[1]
        self.by_contrast = aligned_zeros(self.width, self.n_rows)

    cdef void dots(
        self, double* out, const int* columns, int size, const double* vector
    ) noexcept nogil:
        cdef int c, n = self.n_rows
        memset(&self.by_contrast[0, 0], 0, sizeof(double) * self.width * n)
        for c in range(self.width):
            add_products(
                &self.by_contrast[c, 0], &self.by_contrast[c, 0], 1,
                &self.loadings[c, 0], n, vector, n, self.width + 1, n,
            )
        feature_products(
            out, &self.features[0, 0], &self.by_contrast[0, 0], columns, size,
            self.width, n,
        )

    cdef void products(
        self, double* out, const int* columns, int size, int other
    ) noexcept nogil:
        """`dots` with another column."""
        cdef int c, n = self.n_rows
        for c in range(self.width):
            multiply(
                &self.by_contrast[c, 0], &self.features[other // self.width, 0],
                &self.curvatures[other % self.width, c, 0], n,
            )
        feature_products(
            out, &self.features[0, 0], &self.by_contrast[0, 0], columns, size,
            self.width, n,
        )

    cdef void subtract(
        self,
        double* out,
        const double* start,
        const int* columns,
        const double* coef,
        int size,
    ) noexcept nogil:
        cdef int k, n = self.n_rows
        memset(&self.by_contrast[0, 0], 0, sizeof(double) * self.width * n)
        add_features(
            &self.by_contrast[0, 0], &self.features[0, 0], columns, coef, size,
            self.width, n,
        )
        for k in range(self.width + 1):
            add_products(
                out + k * n, start + k * n, -1, &self.loadings[0, k * n],
                self.loadings.shape[1], &self.by_contrast[0, 0], n, self.width, n,
            )
