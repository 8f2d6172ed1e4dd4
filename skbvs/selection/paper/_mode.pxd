cimport cython

from skbvs.selection.paper._objective cimport Objective


@cython.final
cdef class Solver:
    cdef Objective objective
    cdef bint by_coordinates
    cdef double[:, ::1] factor
    cdef double[::1] origin
    cdef double[::1] step

    cdef int start(self, double sign) except -1 nogil
    cdef int solve(self) except -1 nogil
    cdef int newton(self) except -1 nogil
    cdef bint coordinate_descent(self) except -1 nogil
    cdef double longest_step(self, int index, double step) noexcept nogil
    cdef void factorize(self) noexcept nogil
