cimport cython

from skbvs.selection.likelihoods._power cimport Shape, Sides
from skbvs.selection.priors._density cimport Prior, Slopes


@cython.final
cdef class Target:
    cdef int n_rows
    cdef int length  # of every vector over rows, whose padding stays at zero
    cdef const double[:, ::1] X  # one row for each column of the data
    cdef const double[::1] y
    cdef const double[::1] ones
    cdef const double[::1] squared_norms
    cdef const double[:, ::1] products
    cdef const int[::1] product_slots
    cdef bint fit_intercept
    cdef const int[::1] families
    cdef double fixed_skew
    cdef Prior prior
    cdef bint zellner
    cdef double prior_scale
    cdef Prior skew_prior
    cdef double skew_prior_scale
    cdef double noise_shape
    cdef double noise_rate
    cdef double[3] log_constants  # by the power of the loss
    cdef double jitter

    cdef void fill_products(
        self, double* out, const int* members, int size, int other
    ) noexcept nogil
    cdef Shape shape(self, int family, double skew) noexcept nogil
    cdef Slopes slopes(
        self,
        const double* coef,
        int size,
        const double* residual,
        double intercept,
        double log_det,
    ) noexcept nogil
    cdef double squares(
        self, const double* coef, int size, const double* residual, double intercept
    ) noexcept nogil
    cdef double log_density(
        self,
        const Shape* shape,
        const Sides* sides,
        const Slopes* slopes,
        double scale,
        double prior_scale,
    ) noexcept nogil
    cdef double typical_scale(
        self,
        const Shape* shape,
        double total_loss,
        int size,
        double squares,
        double prior_scale,
    ) noexcept nogil
