cimport cython


# What a normal likelihood says of one slope, once the others are integrated out.
ctypedef struct Slope:
    double prior  # the precision of its slab
    double precision
    double gradient  # the precision times the mean


@cython.final
cdef class JointNormal:
    cdef int size
    cdef int[::1] columns
    cdef int[::1] places  # of each column; 0 if it is out of the model
    cdef double[::1] slab_precision
    cdef double[:, ::1] factor
    cdef double[::1] whitened
    cdef double[::1] products
    cdef double[::1] axis

    cdef void restart(self, double own, double gradient) noexcept nogil
    cdef Slope outsider(self, double own, double gradient, double prior) noexcept nogil
    cdef Slope member(self, int place) noexcept nogil
    cdef Slope successor(self, Slope outsider, Slope member) noexcept nogil
    cdef void append(self, int column, Slope slope) noexcept nogil
    cdef void remove(self, int place) noexcept nogil
    cdef double log_marginal(self) noexcept nogil
    cdef void unwhiten(self, double* x) noexcept nogil
