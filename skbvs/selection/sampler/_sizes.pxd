cimport cython


@cython.final
cdef class Sizes:
    cdef const double[::1] size_log_prior
    cdef const int[::1] kinds
    cdef const int[::1] n_features  # of each group
    cdef const int[:, ::1] offers
    cdef const double[::1] log_factorials
    cdef int room  # for more features
    cdef int[::1] present  # the groups of each kind in the model
    cdef int[::1] offered  # and those that it allows

    cdef void count(self, int group, int sign) noexcept nogil
    cdef double log_prior(self) noexcept nogil
    cdef double change(
        self, const int* leaving, int n, const int* entering, int m
    ) noexcept nogil
