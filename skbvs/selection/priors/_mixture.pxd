from numpy.random cimport bitgen_t

from skbvs.selection.priors._slopes cimport SlopePrior


cdef class Mixture(SlopePrior):
    cdef double draw_ridge(self, double scale, bitgen_t* rng) noexcept nogil
    cdef double draw_ridge_given(
        self, double square, double scale, bitgen_t* rng
    ) noexcept nogil
    cdef double log_density(
        self, const double* squares, int size, double scale
    ) noexcept nogil
