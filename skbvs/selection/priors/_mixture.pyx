"""A heavy-tailed prior under which slopes can be integrated out."""

from libc.math cimport log, log1p
from numpy.random.c_distributions cimport random_standard_gamma


cdef class Mixture(SlopePrior):
    """Student's t: a slope is normal given its precision, its ridge, which is Gamma.

    Slopes are in the likelihood's unit, and `scale` is the square of the t's.
    """

    def __init__(self, slab):
        super().__init__(slab)
        self.df = slab.df

    cdef double draw_ridge(self, double scale, bitgen_t* rng) noexcept nogil:
        cdef double gamma = random_standard_gamma(rng, self.df / 2) + 1e-300
        return 2 * gamma / (self.df * scale)

    cdef double draw_ridge_given(
        self, double square, double scale, bitgen_t* rng
    ) noexcept nogil:
        """Given the square of its slope."""
        cdef double gamma = random_standard_gamma(rng, (self.df + 1) / 2) + 1e-300
        return 2 * gamma / (self.df * scale + square)

    cdef double log_density(
        self, const double* squares, int size, double scale
    ) noexcept nogil:
        """Of slopes with those squares and of the log scale, up to a constant."""
        cdef double total = self.log_scale_density(scale) - size * log(scale) / 2
        cdef int i
        for i in range(size):
            total -= (self.df + 1) / 2 * log1p(squares[i] / (self.df * scale))
        return total
