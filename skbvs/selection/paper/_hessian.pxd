from skbvs.selection.paper._objective cimport Objective


cdef void expected_information(Objective objective) noexcept nogil
cdef void adjust_information(
    Objective objective, const double* variances
) noexcept nogil
