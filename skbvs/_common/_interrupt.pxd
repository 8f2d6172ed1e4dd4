cdef class Interrupt:
    cdef double work
    cdef double next_look
    cdef object cancelled

    cdef int check(self, double work) except -1 nogil
