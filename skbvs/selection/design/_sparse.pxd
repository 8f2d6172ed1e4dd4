cimport cython

from skbvs._kernels._interrupt cimport Meter


@cython.final
cdef class Compressed:
    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] places
    cdef const double[::1] values


@cython.final
cdef class Sparse:
    cdef Compressed by_column
    cdef Compressed by_row
    cdef const double[::1] shifts
    cdef const double[::1] sums
    cdef const double[::1] ones
    cdef double n_samples
    cdef double row_length
    cdef int length
    cdef Meter meter
    cdef double[::1] dense
    cdef double[::1] over_rows  # These two are left at zero.
    cdef double[::1] over_columns

    cdef const double* column(self, int column) noexcept nogil
    cdef void dots(
        self, double* out, const int* columns, int size, const double* vector
    ) noexcept nogil
    cdef void subtract(
        self,
        double* out,
        const double* start,
        const int* columns,
        const double* coef,
        int size,
    ) noexcept nogil
    cdef void products(
        self, double* out, const int* columns, int size, int other
    ) noexcept nogil
