cimport cython
from numpy.random cimport bitgen_t

from skbvs.selection.priors._slopes cimport Parabola


cdef struct TermSums:
    # All that the prior needs to know of the coefficients of a model's terms.
    int size
    int n_terms
    double squares  # each times its ridge
    double log_ridges


@cython.final
cdef class TermPrior:
    cdef const int[::1] leaders  # for each column, the first of its term, or -1
    cdef const int[::1] widths  # for each leader
    cdef int widest
    cdef double spread
    cdef double[::1] ridges  # for each column
    cdef double[::1] squares  # for each leader

    cdef void set_ridge(self, const int* columns, int size, double ridge) noexcept nogil
    cdef TermSums summarize(
        self, const int* columns, const double* coef, int size
    ) noexcept nogil
    cdef double log_density(self, TermSums sums, double unit) noexcept nogil
    cdef double log_ridge_density(self, double ridge, double scale) noexcept nogil
    cdef double log_ridges_density(
        self, const int* columns, int size, double scale
    ) noexcept nogil
    cdef Parabola along(
        self, const int* columns, const double* coef, const double* falls, int size
    ) noexcept nogil
    cdef void add_gradient(
        self, double* out, const int* columns, const double* coef, int size, double unit
    ) noexcept nogil
    cdef void update_ridges(
        self,
        const int* columns,
        const double* coef,
        int size,
        double unit,
        double scale,
        bitgen_t* rng,
    ) noexcept nogil
