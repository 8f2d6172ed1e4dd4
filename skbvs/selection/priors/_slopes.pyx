"""Priors on the slopes of a model, as the kernels use them.

Each has a variance tau: its own scale, times the likelihood's unit for squared slopes.
"""

from libc.math cimport INFINITY, M_LN2, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skbvs.selection.priors._density cimport (
    density_of,
    is_local,
    nonlocal_derivative,
    sums_of,
)


cdef class SlopePrior:
    """Independent slopes, each with the density of the `Slab`."""

    def __init__(self, slab):
        self.density = density_of(slab.density)
        self.scale = slab.scale
        self.scale_spread = slab.scale_spread
        self.least_scale = slab.least_scale
        self.confines = True

    cdef Slopes summarize(self, const Model* model) noexcept nogil:
        cdef int i, first = self.n_forced
        cdef Slopes slopes = sums_of(model.coef + first, model.size - first)
        for i in range(first):
            slopes.log_forced -= self.forced_precision * model.coef[i] ** 2 / 2
        return slopes

    cdef double squares(self, const Model* model) noexcept nogil:
        """That field of the summary alone."""
        cdef double total = 0
        cdef int i
        for i in range(self.n_forced, model.size):
            total += model.coef[i] * model.coef[i]
        return total

    cdef Parabola along(
        self, const Model* model, const double* projection, double leftover
    ) noexcept nogil:
        """As a new slope grows from zero, and the others fall by `projection`."""
        cdef Parabola squares = Parabola(self.squares(model), 0, 1)
        cdef int i
        for i in range(self.n_forced, model.size):
            squares.cross += model.coef[i] * projection[i]
            squares.length += projection[i] ** 2
        return squares

    cdef void add_row_scores(
        self, double* scores, const Model* model, double tau
    ) noexcept nogil:
        """Add the part of the log density's gradient that acts on fitted values."""

    cdef void add_gradient(
        self, double* gradient, const Model* model, double tau
    ) noexcept nogil:
        """Add the part that acts on the slopes."""
        cdef double precision = self.density.gaussian / tau
        cdef int i
        for i in range(self.n_forced):
            gradient[i] -= self.forced_precision * model.coef[i]
        for i in range(self.n_forced, model.size):
            gradient[i] += (
                nonlocal_derivative(&self.density, model.coef[i], tau)
                - precision * model.coef[i]
            )

    cdef double log_occam_factor(
        self, double z_squared, double tau, double curvature, double leftover
    ) noexcept nogil:
        """Guess a new slope's log Bayes factor, less the likelihood's gain.

        These are closed forms for a quadratic log likelihood. They only steer
        proposals, so the moment prior's serves for the other non-local densities.
        """
        if is_local(&self.density):
            return -rough_log(1 + tau * (curvature * leftover)) / 2
        return rough_log(1 + z_squared) - 1.5 * rough_log(
            1 + tau * (curvature * leftover)
        )

    cdef double log_scale_density(self, double scale) noexcept nogil:
        """Of the logarithm of a learned scale, up to a constant."""
        if scale < self.least_scale:
            return -INFINITY
        return -(log(scale / self.scale) / self.scale_spread) ** 2 / 2


cdef class Zellner(SlopePrior):
    """Slopes N(0, tau inv(X'X)), which is a normal prior on the fitted values."""

    def __init__(self, slab):
        super().__init__(slab)
        self.needs_determinant = True
        self.least_leftover = slab.least_leftover
        self.confines = False

    cdef Slopes summarize(self, const Model* model) noexcept nogil:
        return Slopes(model.size, self.squares(model), 0, 0, model.log_det, 0)

    cdef double squares(self, const Model* model) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(model.n_rows if model.size else 0):
            total += fitted(model, i) ** 2
        return total

    cdef Parabola along(
        self, const Model* model, const double* projection, double leftover
    ) noexcept nogil:
        return Parabola(self.squares(model), 0, leftover)

    cdef void add_row_scores(
        self, double* scores, const Model* model, double tau
    ) noexcept nogil:
        cdef double precision = 1 / tau
        cdef int i
        for i in range(model.n_rows):
            scores[i] -= precision * fitted(model, i)

    cdef void add_gradient(
        self, double* gradient, const Model* model, double tau
    ) noexcept nogil:
        pass

    cdef double log_occam_factor(
        self, double z_squared, double tau, double curvature, double leftover
    ) noexcept nogil:
        return -rough_log(1 + tau * curvature) / 2


cdef inline double fitted(const Model* model, int row) noexcept nogil:
    """A row of X times the slopes."""
    return model.y[row] - model.intercept * model.ones[row] - model.residual[row]


cdef inline double rough_log(double x) noexcept nogil:
    """Within 0.06 of log x: the bits of a double rise linearly in each octave."""
    cdef int64_t bits
    memcpy(&bits, &x, sizeof(double))
    return (bits * 2.0 ** -52 - 1023) * M_LN2
