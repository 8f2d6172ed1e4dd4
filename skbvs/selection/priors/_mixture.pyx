"""A heavy-tailed prior under which slopes can be integrated out."""

from libc.math cimport log

from skbvs._kernels._linalg cimport sum_of_logs
from skbvs._kernels._random cimport exponential, normal


cdef class Mixture(SlopePrior):
    """Cauchy: a slope is normal given its precision, its ridge, which is Gamma.

    Slopes are in the likelihood's unit, and `scale` is the square of the Cauchy's.
    """

    cdef double draw_ridge(self, double scale, bitgen_t* rng) noexcept nogil:
        return normal(rng) ** 2 / scale

    cdef double draw_ridge_given(
        self, double square, double scale, bitgen_t* rng
    ) noexcept nogil:
        """Given the square of its slope."""
        return 2 * exponential(rng) / (scale + square)

    cdef double log_density(
        self, const double* squares, int size, double scale
    ) noexcept nogil:
        """Of slopes with those squares and of the log scale, up to a constant."""
        cdef double total = self.log_scale_density(scale) + size * log(scale) / 2
        return total - sum_of_logs(squares, size, 1, scale)
