from skbvs.selection.likelihoods.rowwise._rowwise cimport Rowwise


cdef extern from "skbvs/selection/likelihoods/rowwise/_links.h" nogil:
    ctypedef struct Counts:
        const double* gaps
        const double* origins
        const double* y
        const double* weights
        double* gradients
        double* hessians
        Py_ssize_t n

    double logit_rows "skbvs_logit_rows" (
        Counts rows, double shift, double trials, double failures, bint weigh
    ) noexcept
    double poisson_rows "skbvs_poisson_rows" (Counts rows, bint weigh) noexcept
    double inflated_zeros "skbvs_inflated_zeros" (
        Counts rows, double shift, double failures, double extra, bint weigh
    ) noexcept
    double boosted_rows "skbvs_boosted_rows" (
        Counts rows, Py_ssize_t n_zeros, double dispersion, double boost, bint weigh
    ) noexcept
    double heavy_rows "skbvs_heavy_rows" (
        Counts rows, double alpha, double beta, bint weigh
    ) noexcept


cdef class Link(Rowwise):
    cdef const double[::1] origins
    cdef const double[::1] y
    cdef double least_unit

    cdef Counts rows(self, double work) noexcept nogil
