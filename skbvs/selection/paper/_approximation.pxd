cimport cython
from numpy.random cimport bitgen_t

from skbvs.selection.priors._bimodal cimport Bimodal
from skbvs.selection.paper._mode cimport Solver
from skbvs.selection.paper._objective cimport Objective


@cython.final
cdef class Approximation:
    cdef Objective objective
    cdef Solver solver
    cdef bint adjusted
    cdef object generator
    cdef bitgen_t* rng

    # A normal approximation to the posterior. The non-local factor of each slope
    # enters it as a "site", exp(shift x - precision x^2 / 2).
    cdef double[::1] mode
    cdef double[::1] mean
    cdef double[:, ::1] covariance
    cdef double[::1] site_precision
    cdef double[::1] site_shift
    cdef double tau
    cdef double[::1] work

    cdef double laplace(
        self, const int* columns, int size, int family, double sign
    ) except? -1 nogil
    cdef double visit_other_side(self, int index, double height) except? -1 nogil
    cdef double approximate_at_mode(self) except? -1 nogil
    cdef void invert_information(self, bint adjusted) noexcept nogil
    cdef bint has_site(self, int index) noexcept nogil
    cdef Bimodal restore_site(
        self, int index, double mean, double variance, double stretch
    ) noexcept nogil
    cdef void match_sites(self) noexcept nogil
    cdef void prepare_draws(self) noexcept nogil
    cdef double weighted_draw(self) except? -1 nogil
    cdef double adapt(self, int n_draws, bint first) except? -1 nogil
    cdef double go_to(self, const double* parameters) except? -1 nogil
