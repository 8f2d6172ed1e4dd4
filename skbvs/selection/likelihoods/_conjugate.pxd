from numpy.random cimport bitgen_t

from skbvs.selection.likelihoods._contract cimport Likelihood


cdef class Conjugate(Likelihood):
    cdef double noise_shape
    cdef double noise_rate
    cdef double freedom

    # Of any background.
    cdef int rank
    cdef const double[::1] eigenvalues
    cdef const double[:, ::1] coordinates
    cdef double log_odds
    cdef double max_share
    cdef double share
    cdef double[::1] gains
    cdef double[::1] work

    cdef double log_det  # of the rows' covariance
    cdef double squares  # of the residuals and the slopes, each times its precision

    cdef void set_share(self, double share) noexcept nogil
    cdef void discount(
        self, double* products, const int* others, int size, int column
    ) noexcept nogil
    cdef double gain(self, double fall) noexcept nogil
    cdef double variance(self, double rise) noexcept nogil
    cdef void draw_scale(self, bitgen_t* rng) noexcept nogil
    cdef double log_shape_proposal(self) noexcept nogil
