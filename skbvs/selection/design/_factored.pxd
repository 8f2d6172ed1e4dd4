cimport cython


@cython.final
cdef class Factored:
    cdef const double[:, ::1] features
    cdef const double[:, ::1] loadings
    cdef const double[:, :, ::1] curvatures
    cdef double[:, ::1] by_contrast
    cdef int width
    cdef int n_rows

    cdef void dots(
        self, double* out, const int* columns, int size, const double* vector
    ) noexcept nogil
    cdef void products(
        self, double* out, const int* columns, int size, int other
    ) noexcept nogil
    cdef void subtract(
        self,
        double* out,
        const double* start,
        const int* columns,
        const double* coef,
        int size,
    ) noexcept nogil
