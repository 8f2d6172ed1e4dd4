from numpy.random cimport bitgen_t


cdef enum:
    SPARE = 16


cdef void draw_normals(bitgen_t* rng, double* out, Py_ssize_t n) noexcept nogil
cdef void truncate(
    double* levels, const double* low, const double* high, double* work, Py_ssize_t n
) noexcept nogil
cdef bint draw_weights(
    bitgen_t* rng, double[::1] weights, int dimension, const double[:, ::1] table
) noexcept nogil
