cimport cython

from skbvs._kernels._interrupt cimport Meter


@cython.final
cdef class Effects:
    cdef Meter meter
    cdef int count
    cdef int length
    cdef bint dense
    cdef const double[:, ::1] Z
    cdef const int[::1] codes  # of the rows; or if it is dense, all its columns
    cdef const double[::1] ones
    cdef const double[::1] sizes
    cdef const double[::1] anchors
    cdef double precision

    # The prior.
    cdef double presence
    cdef double power
    cdef double max_share
    cdef double damping

    # The state, and what follows from the scale.
    cdef double scale
    cdef double[::1] innovations
    cdef double[::1] shrinkages
    cdef double log_shrinkages

    # At the residual last read, and along the direction last read.
    cdef double[::1] values
    cdef double[::1] slopes
    cdef double[::1] seen
    cdef double[::1] sums

    # Where the precision is zero: some values, and Z times those.
    cdef double[::1] held
    cdef double[::1] held_rows

    cdef double[::1] gradient  # in the innovations
    cdef double[::1] work

    cdef void set_scale(self, double scale) noexcept nogil
    cdef void keep_values(self) noexcept nogil
    cdef double log_scale_prior(self, double scale, double unit) noexcept nogil
    cdef void gather(self, double* out, const double* rows) noexcept nogil
    cdef void subtract(
        self, double* rows, const double* values, double factor
    ) noexcept nogil
    cdef void read(self, const double* centered) noexcept nogil
    cdef double absorb(self, double* residual, const double* centered) noexcept nogil
    cdef double absorb_held(self, double* residual) noexcept nogil
    cdef void deflect(self, double* direction, const double* centered) noexcept nogil
    cdef void pull_back(self, double* out, const double* scores) noexcept nogil


@cython.final
cdef class RandomEffects:
    cdef list terms
    cdef size_t[::1] addresses
    cdef int n_terms
    cdef int count
    cdef int length
    cdef const double[::1] ones
    cdef double inverse_size  # of `ones`; 0 if nothing is centred
    cdef double[::1] innovations  # those of all the terms, as is the next
    cdef double[::1] gradient
    cdef bint needs_gradient  # Or it is found only where the slopes' scores need it.

    cdef bint stale
    cdef double[::1] residual
    cdef double[::1] errors
    cdef double log_density
    cdef bint direction_stale
    cdef double[::1] direction
    cdef double[::1] deflected
    cdef double[::1] work

    cdef void changed(self) noexcept nogil
    cdef const double* centered(self, const double* rows) noexcept nogil
    cdef const double* errors_at(self, const double* residual) noexcept nogil
    cdef double dilate(
        self, double factor, const double* before, const double* after
    ) noexcept nogil
    cdef const double* errors_along(self, const double* direction) noexcept nogil
    cdef void pull_back(self, double* scores) noexcept nogil
    cdef double log_scale_prior(self, double unit) noexcept nogil
    cdef void record(self, float* out, const double* residual) noexcept nogil


cdef inline void* term_of(RandomEffects effects, int place) noexcept nogil:
    return <void*> effects.addresses[place]
