"""Normal errors with the scale integrated out, and a background of tiny effects.

The background gives every column a normal slope. In the eigenvectors of XX' the rows
are then independent, and row i has the variance s^2 (1 + d_i h / (1 - h)). The d_i are
the eigenvalues, with a mean of 1, so h is the background's share of the variance.
"""

from libc.math cimport exp, log, log1p, sqrt
from libc.string cimport memcpy
from numpy.random.c_distributions cimport random_standard_gamma

from skbvs._kernels._random cimport normal, uniform
from skbvs.selection.likelihoods._contract cimport Step

from skbvs._kernels.arrays import aligned_zeros

# The share is uniform up to this. Nearer 1, repeated rows would be fitted exactly.
cdef double max_share = 0.99
MAX_SHARE = max_share


cdef class Conjugate(Likelihood):
    """A likelihood that is normal in the coefficients, so that they integrate out.

    Its walker keeps `squares`. With `n_shapes`, the rows have the given `precisions`.
    The parameters are saved as the scale, 0, and the share.
    """

    def __init__(self, rows, family):
        super().__init__(rows)
        self.noise_shape, self.noise_rate = family.noise_prior
        self.freedom = self.n_samples - self.fit_intercept + self.noise_shape
        self.n_shapes = family.eigenvalues is not None
        if self.n_shapes:
            self.eigenvalues = family.eigenvalues
            self.precisions = aligned_zeros(self.length)

    cdef void set_share(self, double share) noexcept nogil:
        cdef double odds = share / (1 - share), product = 1
        cdef int i
        self.share, self.log_det = share, 0
        for i in range(self.n_rows):
            self.precisions[i] = 1 / (1 + odds * self.eigenvalues[i])
            product *= self.precisions[i]
            if i % 16 == 15 or i == self.n_rows - 1:  # few logarithms, no underflow
                self.log_det -= log(product)
                product = 1

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.scale = parameters[0]
        if self.n_shapes:
            self.set_share(parameters[2])

    cdef void save(self, double* parameters) noexcept nogil:
        parameters[0], parameters[1], parameters[2] = self.scale, 0, self.share

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        self.squares = (<Conjugate> other).squares
        if self.share != (<Conjugate> other).share:
            self.share = (<Conjugate> other).share
            self.log_det = (<Conjugate> other).log_det
            memcpy(
                &self.precisions[0], &(<Conjugate> other).precisions[0],
                self.length * sizeof(double),
            )

    cdef double log_density(self) noexcept nogil:
        """Apart from the slopes' determinant, and constants that its like share."""
        return -(
            self.freedom * log(max(self.squares, 0) + self.noise_rate) + self.log_det
        ) / 2

    cdef double gain(self, double fall) noexcept nogil:
        """In `log_density`, were `squares` to fall by so much."""
        cdef double part = fall / (max(self.squares, 0) + self.noise_rate)
        return -self.freedom / 2 * log1p(-min(part, 1 - 1e-15))

    cdef double variance(self, double rise) noexcept nogil:
        """The typical one of the errors, were `squares` to rise by so much."""
        return (max(self.squares + rise, 0) + self.noise_rate) / self.freedom

    cdef void draw_scale(self, bitgen_t* rng) noexcept nogil:
        self.scale = sqrt(
            (max(self.squares, 0) + self.noise_rate)
            / (2 * random_standard_gamma(rng, self.freedom / 2))
        )

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        """A random walk of any size from 0.02 to 0.4, reflected at both ends."""
        cdef double step = 0.4 * exp(-3 * uniform(rng)) * normal(rng)
        cdef double share = abs(self.share + step) % (2 * max_share)
        self.set_share(min(share, 2 * max_share - share))
        return Step(0, False)

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        """Small shares are the way in and out, so they are proposed most."""
        if self.n_shapes:
            self.set_share(max_share * (1 - uniform(rng)) ** 2)

    cdef double log_shape_proposal(self) noexcept nogil:
        """Of `draw_shape`, relative to the prior, which `log_density` leaves out."""
        return -log(4 * self.share / max_share) / 2 if self.n_shapes else 0
