from skbvs.selection.likelihoods._contract cimport Likelihood


cdef class Rowwise(Likelihood):
    cdef const double[::1] weights
    cdef const double[::1] inverse  # of `ones`
    cdef double information
    cdef double[::1] gaps
    cdef double[::1] gradients
    cdef double[::1] hessians
    cdef double total  # the log likelihood, as last summarised

    cdef double read(self, bint weigh) noexcept nogil
    cdef double log_prior(self) noexcept nogil
    cdef void find_gaps(self, const double* residual) noexcept nogil
