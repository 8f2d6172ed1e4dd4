cdef extern from "skbvs/_kernels/_mills.h":
    const int MILLS_TERMS
    const double MILLS_PIVOT

    ctypedef struct Mills:
        double* c


cdef Mills fit_mills()
cpdef double digamma(double x) noexcept nogil
cpdef double student_tail_ratio(double z, double df, double log_density) noexcept nogil
