from skbvs._kernels._interrupt cimport Interrupt


cdef class Variational:
    cdef const double[:, ::1] X  # a row for each column of the data
    cdef const double[::1] ones
    cdef const double[::1] sample_weight
    cdef double n_samples
    cdef int n_rows
    cdef int length  # of the rows of X, with their padding
    cdef double slab_variance
    cdef bint shares_prior
    cdef bint learns_weight
    cdef int max_iter
    cdef double tol
    cdef double max_stride
    cdef Interrupt interrupt

    # The regression in hand.
    cdef const double* y
    cdef const double* log_odds
    cdef double quantile
    cdef double loss_weight
    cdef int n_free  # columns that the prior neither forces in nor out

    # The columns that remain, with q(indicator) and the moments of q(slope).
    cdef int size
    cdef int[::1] columns
    cdef double[::1] inclusion
    cdef double[::1] mean
    cdef double[::1] variance
    cdef double[::1] effect  # inclusion * mean
    cdef double intercept
    cdef double intercept_variance

    cdef double[::1] residual
    cdef double[::1] weight
    cdef double[::1] working
    cdef double loss
    cdef double blur  # of the kinks, in posterior widths; 0 once they are sharp
    cdef double stride  # a step's length, over that to the bound's optimum
    cdef double change  # in this iteration, in probability or standard deviations

    cdef int converge(self, double* bounds) except -1 nogil
    cdef void restart(self) noexcept nogil
    cdef const double* column(self, int place) noexcept nogil
    cdef double shared_log_odds(self) noexcept nogil
    cdef void set_effect(self, int place, double precision) noexcept nogil
    cdef void update_indicator(
        self, int place, double log_odds, double precision
    ) noexcept nogil
    cdef bint remains(self, int place) noexcept nogil
    cdef void drop_columns(self) noexcept nogil
    cdef double blur_width(self) noexcept nogil
    cdef void sharpen(self) noexcept nogil
    cdef void update_rows(self) noexcept nogil
    cdef double bound(self) noexcept nogil
    cdef int update_columns(self) except -1 nogil
    cdef void add_fit_variance(self) noexcept nogil
    cdef double log_det_covariance(self) noexcept nogil
