"""A model with values for its parameters, and the algebra of changing one column."""

cimport cython
from libc.math cimport M_LN2, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skbvs._common._linalg cimport (
    add_multiple,
    cholesky,
    column_products,
    dot,
    invert_factored,
    log_det_factored,
    subtract_columns,
    symmetric_product,
)
from skbvs.selection.likelihoods._power cimport count_within, loss, loss_slopes, loss_unit

import numpy as np

from skbvs._common.vectors import aligned_zeros


@cython.final
cdef class Point:
    """Where a chain stands, or proposes to stand. Holds up to `capacity` columns."""

    def __init__(self, Target target, int capacity):
        self.target = target
        self.columns = np.empty(capacity + 1, dtype=np.intc)
        cdef double[:, ::1] by_member = aligned_zeros(capacity + 5, capacity)
        cdef double[:, ::1] by_row = aligned_zeros(2, target.length)
        self.coef, self.products = by_member[0], by_member[1]
        self.projection, self.score_products = by_member[2], by_member[3]
        self.inverse = by_member[4:]
        self.residual, self.score = by_row[0], by_row[1]

    cdef void copy_from(self, Point other) noexcept nogil:
        cdef int i, row_bytes = other.size * sizeof(double)
        self.size = other.size
        for i in range(self.size):
            self.columns[i] = other.columns[i]
            self.coef[i] = other.coef[i]
            memcpy(&self.inverse[i, 0], &other.inverse[i, 0], row_bytes)
        memcpy(
            &self.residual[0], &other.residual[0], self.target.length * sizeof(double)
        )
        self.log_det = other.log_det
        self.intercept = other.intercept
        self.scale = other.scale
        self.prior_scale = other.prior_scale
        self.shape = other.shape
        self.sides = other.sides
        self.slopes = other.slopes
        self.typical_scale = other.typical_scale
        self.log_density = other.log_density
        self.scored = False

    cdef void fill_gram(self, double[:, ::1] out, double ridge) noexcept nogil:
        """Write the lower triangle of X'X + ridge I."""
        cdef int i
        for i in range(self.size):
            self.target.fill_products(&out[i, 0], &self.columns[0], i, self.columns[i])
            out[i, i] = (
                self.target.squared_norms[self.columns[i]] * (1 + self.target.jitter)
                + ridge
            )

    cdef void rebuild_inverse(self) noexcept nogil:
        """Clear the rounding errors that `append` and `drop` leave behind."""
        cdef int stride = self.inverse.shape[1]
        self.fill_gram(self.inverse, 0)
        cholesky(&self.inverse[0, 0], self.size, stride)
        if self.target.zellner:
            self.log_det = log_det_factored(&self.inverse[0, 0], self.size, stride)
        invert_factored(&self.inverse[0, 0], self.size, stride)

    cdef void rebuild_residual(self) noexcept nogil:
        cdef int n = self.target.length
        subtract_columns(
            &self.residual[0], &self.target.y[0], &self.target.X[0, 0],
            &self.columns[0], &self.coef[0], self.size, n,
        )
        add_multiple(&self.residual[0], -self.intercept, &self.target.ones[0], n)
        self.scored = False

    cdef void regress(self, int column) noexcept nogil:
        """Regress a column on those of the model."""
        cdef int i
        cdef double explained = 0, norm = self.target.squared_norms[column]
        cdef double floor = norm * self.target.jitter
        self.target.fill_products(
            &self.products[0], &self.columns[0], self.size, column
        )
        symmetric_product(
            &self.projection[0], &self.inverse[0, 0], &self.products[0], self.size,
            self.inverse.shape[1],
        )
        for i in range(self.size):
            explained += self.projection[i] * self.products[i]
        self.leftover = max(norm + floor - explained, floor)

    cdef bint can_append(self, int column) noexcept nogil:
        """Zellner's prior rules out collinear models. Call `regress` first."""
        return not self.target.zellner or (
            self.leftover > 100 * self.target.jitter * self.target.squared_norms[column]
        )

    cdef void append(self, int column, double slope) noexcept nogil:
        """Add the column last regressed, as the other slopes make way for it.

        The caller updates the residual.
        """
        cdef int i, j, last = self.size
        cdef double factor
        for i in range(last):
            factor = self.projection[i] / self.leftover
            for j in range(last):
                self.inverse[i, j] += factor * self.projection[j]
            self.inverse[i, last] = self.inverse[last, i] = -factor
            self.coef[i] -= slope * self.projection[i]
        self.inverse[last, last] = 1 / self.leftover
        self.columns[last] = column
        self.coef[last] = slope
        self.size += 1
        if self.target.zellner:
            self.log_det += log(self.leftover)
        self.scored = False

    cdef double drop(self, int column) noexcept nogil:
        """Undo `append` for any member and return its slope, leaving it regressed."""
        cdef int i, j, place = 0, last = self.size - 1
        cdef double slope, factor
        while self.columns[place] != column:
            place += 1
        slope = self.coef[place]
        self.leftover = 1 / self.inverse[place, place]
        for i in range(self.size):
            self.projection[i] = -self.inverse[place, i] * self.leftover

        # The last member takes the place that falls free.
        self.columns[place] = self.columns[last]
        self.coef[place] = self.coef[last]
        self.projection[place] = self.projection[last]
        for i in range(self.size):
            self.inverse[place, i] = self.inverse[last, i]
        for i in range(last):
            self.inverse[i, place] = self.inverse[i, last]
        self.size = last

        for i in range(last):
            factor = self.projection[i] / self.leftover
            for j in range(last):
                self.inverse[i, j] -= factor * self.projection[j]
            self.coef[i] += slope * self.projection[i]
        if self.target.zellner:
            self.log_det -= log(self.leftover)
        self.scored = False
        return slope

    cdef void prepare_score(self) noexcept nogil:
        """Find each row's slope of the log likelihood, and the mean curvature."""
        cdef int n = self.target.n_rows
        cdef double unit = loss_unit(&self.shape, self.scale), window
        loss_slopes(
            &self.score[0], &self.residual[0], self.shape.lower / unit,
            self.shape.upper / unit, self.shape.power, self.target.length,
        )
        column_products(
            &self.score_products[0], &self.score[0], &self.target.X[0, 0],
            &self.columns[0], self.size, self.target.length,
        )
        self.curvature = self.shape.information / unit
        if self.shape.power == 1:
            # Absolute loss bends at twice the density of the residuals at zero.
            window = 0.7 * loss(&self.shape, &self.sides) / n + 1e-300
            self.curvature *= (
                count_within(&self.residual[0], window, self.target.length)
                - (self.target.length - n) + 1
            ) / (n * window)
        self.scored = True

    cdef double screen(self, int column) noexcept nogil:
        """Guess the log Bayes factor for adding a column, from one inner product.

        This is the moment prior's closed form for a quadratic log likelihood. It
        only steers proposals, so it serves for the other priors too.
        """
        cdef int i, n = self.target.n_rows
        if not self.scored:
            self.prepare_score()
        self.regress(column)
        cdef double slope = dot(
            &self.target.X[column, 0], &self.score[0], self.target.length
        )
        for i in range(self.size):
            slope -= self.projection[i] * self.score_products[i]

        cdef double precision = self.curvature * self.leftover
        cdef double tau = self.prior_scale * self.shape.kappa * self.scale ** 2
        cdef double z_squared = slope * slope / precision
        # The second term allows for the fall in the scale.
        cdef double gain = z_squared / 2 * (1 + min(z_squared / (2 * n), 1))
        if self.target.zellner:
            return gain - rough_log(1 + tau * self.curvature) / 2
        return gain + rough_log(1 + z_squared) - 1.5 * rough_log(1 + tau * precision)


cdef inline double rough_log(double x) noexcept nogil:
    """Within 0.06 of log x: the bits of a double rise linearly in each octave."""
    cdef int64_t bits
    memcpy(&bits, &x, sizeof(double))
    return (bits * 2.0 ** -52 - 1023) * M_LN2
