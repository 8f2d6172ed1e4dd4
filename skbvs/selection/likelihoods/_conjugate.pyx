"""Normal errors with the scale integrated out, and a background of tiny effects.

The background gives every column a normal slope. Along an eigenvector of XX' the rows
then have the variance s^2 (1 + d h / (1 - h)), and across them all s^2. The eigenvalues
d sum to the number of rows, so h is the background's share of the variance.
"""

from libc.math cimport exp, log, log1p, sqrt
from libc.string cimport memcpy
from numpy.random.c_distributions cimport random_standard_gamma

from skbvs._kernels._linalg cimport dot, multiply
from skbvs._kernels._random cimport normal, uniform
from skbvs.selection.likelihoods._contract cimport Step

from skbvs._kernels.arrays import aligned_zeros


cdef class Conjugate(Likelihood):
    """A likelihood that is normal in the coefficients, so that they integrate out.

    Its walker keeps `squares`. With `n_shapes` there is a background, which takes the
    share `gains` of each eigenvector. The parameters are saved as the scale, 0, and h.
    """

    def __init__(self, rows, family):
        super().__init__(rows)
        self.noise_shape, self.noise_rate = family.noise_prior
        self.freedom = self.n_samples - self.fit_intercept + self.noise_shape
        self.n_shapes = family.spectrum is not None
        if self.n_shapes:
            self.eigenvalues, self.coordinates, prior = family.spectrum
            self.rank, self.max_share = self.eigenvalues.shape[0], prior.max_share
            self.log_odds = log(prior.presence / (1 - prior.presence))
            self.gains, self.work = aligned_zeros(2, self.rank)

    cdef void set_share(self, double share) noexcept nogil:
        cdef double odds = share / (1 - share), product = 1, precision
        cdef int i
        self.share, self.log_det = share, 0
        for i in range(self.rank):
            precision = 1 / (1 + odds * self.eigenvalues[i])
            self.gains[i] = 1 - precision
            product *= precision
            if i % 16 == 15 or i == self.rank - 1:  # few logarithms, no underflow
                self.log_det -= log(product)
                product = 1

    cdef void discount(
        self, double* products, const int* others, int size, int column
    ) noexcept nogil:
        """Take the background's part from a column's products with some others."""
        cdef int i, width = self.gains.shape[0]
        multiply(&self.work[0], &self.coordinates[column, 0], &self.gains[0], width)
        for i in range(size):
            products[i] -= dot(&self.work[0], &self.coordinates[others[i], 0], width)
        self.meter.work += 100 + width * (size + 2.0) / 2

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
                &self.gains[0], &(<Conjugate> other).gains[0],
                self.rank * sizeof(double),
            )

    cdef double log_density(self) noexcept nogil:
        """Apart from the slopes' determinant, and constants that its like share."""
        return self.log_odds - (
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
        """A random walk of 2% to 40% of its range, reflected at both ends."""
        cdef double step = 0.4 * exp(-3 * uniform(rng)) * normal(rng)
        cdef double part = abs(self.share / self.max_share + step) % 2
        self.set_share(self.max_share * min(part, 2 - part))
        return Step(0, False)

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        """Small shares are the way in and out, so they are proposed most."""
        if self.n_shapes:
            self.set_share(self.max_share * (1 - uniform(rng)) ** 2)

    cdef double log_shape_proposal(self) noexcept nogil:
        """Of `draw_shape`, relative to the prior, which `log_density` leaves out."""
        return -log(4 * self.share / self.max_share) / 2 if self.n_shapes else 0
