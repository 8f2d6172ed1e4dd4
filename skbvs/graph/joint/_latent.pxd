from numpy.random cimport bitgen_t


cdef double truncated_normal(bitgen_t* rng, double low, double high) noexcept nogil
cdef bint draw_weights(
    bitgen_t* rng, double[::1] weights, int dimension, const double[:, ::1] table
) noexcept nogil
