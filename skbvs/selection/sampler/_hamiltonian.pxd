cimport cython
from numpy.random cimport bitgen_t

from skbvs.selection.design._design cimport Design
from skbvs.selection.sampler._point cimport Point


@cython.final
cdef class Hamiltonian:
    cdef Design design
    cdef double[:, ::1] mass
    cdef double[::1] momentum
    cdef double[::1] work
    cdef double target_acceptance
    cdef double path_length
    cdef int max_leaps
    cdef double leap_size
    cdef double n_updates

    cdef void weigh(self, Point point) noexcept nogil
    cdef double travel(self, Point point, bitgen_t* rng) except? -1 nogil
    cdef void adapt(self, bint accepted) noexcept nogil
    cdef void drift(self, Point point, double leap) noexcept nogil
    cdef void kick(self, Point point, double leap) noexcept nogil
