cimport cython

from skbvs.selection.paper._approximation cimport Approximation
from skbvs.selection.paper._objective cimport Objective


@cython.final
cdef class Integrator:
    cdef Approximation negative
    cdef Approximation positive
    cdef double positive_share
    cdef Objective objective  # stands at the mode, or at the draw last chosen
    cdef double variance
    cdef double[::1] chosen
    cdef double chosen_log_weight

    cdef double laplace(
        self, const int* columns, int size, int family
    ) except? -1 nogil
    cdef void prepare_draws(self) noexcept nogil
    cdef int adapt(self, int n_draws) except -1 nogil
    cdef double importance(self, int n_draws, bint retain=*) except? -1 nogil
    cdef void choose(self, const double* parameters, double log_weight) noexcept nogil
