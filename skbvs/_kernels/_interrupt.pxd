cdef class Meter:
    cdef double work


cdef class Interrupt(Meter):
    cdef double next_look
    cdef object cancelled

    cdef int check(self, double work) except -1 nogil
