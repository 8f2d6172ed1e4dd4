from numpy.random cimport bitgen_t


cdef class Heredity:
    cdef bint applies
    cdef const int[::1] starts
    cdef const int[::1] ancestors
    cdef unsigned char[::1] included
    cdef int[::1] n_heirs
    cdef int[::1] line

    cdef void toggle(self, int group) noexcept nogil
    cdef int n_ancestors(self, int group) noexcept nogil
    cdef bint may_enter(self, int group, int leaving) noexcept nogil
    cdef bint allows(
        self, const int* some, int n, const int* more, int m
    ) noexcept nogil
    cdef int pick_line(self, int group, bitgen_t* rng) noexcept nogil
