cpdef double digamma(double x) noexcept nogil
cpdef double student_tail_ratio(double z, double df, double log_density) noexcept nogil
