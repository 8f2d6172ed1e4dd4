"""A model with values for its parameters, and the algebra of changing one column."""

cimport cython
from libc.math cimport INFINITY, copysign, log, sqrt
from libc.string cimport memcpy

from skbvs._kernels._linalg cimport (
    add_multiple,
    add_outer_product,
    cholesky,
    combine_rows,
    log_det_factored,
    root_of_inverse,
    row_products,
    short_dot,
)
from skbvs.selection.likelihoods._contract cimport kernel_of
from skbvs.selection.priors._density cimport log_prior
from skbvs.selection.priors._slopes cimport shrinkage

import numpy as np

from skbvs._kernels.arrays import aligned_zeros


@cython.final
cdef class Point:
    """Where a chain stands, or proposes to stand. Holds up to `capacity` columns.

    It keeps a square root of the inverse of X'X. Updates of the inverse itself would
    lose twice as many digits, which is all of them for the columns of a spectrum.
    """

    def __init__(self, Design design, int capacity):
        self.design = design
        self.columns = np.empty(capacity + 1, dtype=np.intc)
        cdef double[:, ::1] by_member = aligned_zeros(capacity + 6, capacity)
        cdef double[:, ::1] by_row = aligned_zeros(2, design.length)
        self.coef, self.products = by_member[0], by_member[1]
        self.coordinates, self.score_coordinates = by_member[2], by_member[3]
        self.projection, self.root = by_member[4], by_member[5:]
        self.residual, self.scores = by_row[0], by_row[1]
        self.kernels = Kernels(design.likelihoods(), design.interrupt)
        self.choose_family(0)

    cdef void copy_from(self, Point other) noexcept nogil:
        cdef int i, j
        other.count(2 * (not self.design.collapsed), self.stamp != other.stamp)
        if self.stamp != other.stamp:
            self.stamp, self.size, self.log_det = other.stamp, other.size, other.log_det
            self.n_slopes = other.n_slopes
            for i in range(self.size):
                self.columns[i] = other.columns[i]
                # Whole cache lines, which the compiler copies without a call.
                for j in range(0, self.size, 8):
                    memcpy(&self.root[i, j], &other.root[i, j], 64)
        memcpy(&self.coef[0], &other.coef[0], self.size * sizeof(double))
        if not self.design.collapsed:
            memcpy(
                &self.residual[0], &other.residual[0],
                self.design.length * sizeof(double),
            )
        self.intercept = other.intercept
        self.prior_scale = other.prior_scale
        self.slopes, self.terms = other.slopes, other.terms
        self.log_density = other.log_density
        self.copy_likelihood(other)

    cdef void edited(self) noexcept nogil:
        """Note that the model has changed."""
        self.design.n_edits += 1
        self.stamp = self.design.n_edits
        self.scored = False

    cdef void choose_family(self, int family) noexcept nogil:
        """Its parameters are those that this point last had in it."""
        self.family, self.likelihood = family, kernel_of(self.kernels, family)
        self.scored = False

    cdef void copy_likelihood(self, Point other) noexcept nogil:
        self.choose_family(other.family)
        (<Likelihood> self.likelihood).copy_from(<Likelihood> other.likelihood)

    cdef Model model(self) noexcept nogil:
        """Without the terms."""
        return Model(
            self.n_slopes, &self.coef[0], self.intercept, self.log_det,
            self.design.n_rows, &self.design.y[0], &self.design.ones[0],
            &self.residual[0],
        )

    cdef Shrinkage own_shrinkage(self) noexcept nogil:
        cdef Shrinkage own = shrinkage(
            self.design.prior, self.n_slopes, self.slopes.squares, self.prior_scale
        )
        return Shrinkage(own.count + self.terms.size, own.squares + self.terms.squares)

    cdef void evaluate(self, bint rescale) noexcept nogil:
        """Find the log density. With `rescale`, the scale follows the typical one."""
        cdef Model model = self.model()
        cdef int first = self.n_slopes
        self.slopes = self.design.prior.summarize(&model)
        self.terms = self.design.terms.summarize(
            &self.columns[0] + first, &self.coef[0] + first, self.size - first
        )
        self.reweigh(rescale)

    cdef void reweigh(self, bint rescale) noexcept nogil:
        """`evaluate`, when the slopes have not changed."""
        (<Likelihood> self.likelihood).summarize(
            &self.residual[0], self.own_shrinkage(), rescale
        )
        self.log_density = self.log_density_with(
            <Likelihood> self.likelihood, self.prior_scale
        )
        self.scored = False

    cdef double log_density_with(
        self, Likelihood likelihood, double prior_scale
    ) noexcept nogil:
        """Of the data, the coefficients and the family's parameters."""
        cdef double tau = prior_scale * likelihood.unit()
        cdef double total = (
            likelihood.log_density()
            + log_prior(&self.design.prior.density, &self.slopes, tau)
            - self.design.intercept_precision * self.intercept ** 2 / 2
        )
        if self.terms.size:
            total += self.design.terms.log_density(self.terms, likelihood.unit())
        return total if total == total else -INFINITY

    cdef void add_term_gradient(self, double* gradient) noexcept nogil:
        """That of their log prior."""
        cdef int first = self.n_slopes
        self.design.terms.add_gradient(
            gradient + first, &self.columns[0] + first, &self.coef[0] + first,
            self.size - first, (<Likelihood> self.likelihood).unit(),
        )

    cdef void update_ridges(self, double unit, bitgen_t* rng) noexcept nogil:
        """Those of the terms. The root and the log density are then out of date."""
        cdef int first = self.n_slopes
        self.design.terms.update_ridges(
            &self.columns[0] + first, &self.coef[0] + first, self.size - first, unit,
            self.prior_scale, rng,
        )

    cdef double log_ridges_density(self, double prior_scale) noexcept nogil:
        """Of those of the terms, which `log_density` leaves out."""
        return self.design.terms.log_ridges_density(
            &self.columns[0] + self.n_slopes, self.size - self.n_slopes, prior_scale
        )

    cdef void count(self, double passes, double squares) noexcept nogil:
        """The work of reading so many columns, and square matrices of the model."""
        self.design.interrupt.work += (
            200 + (passes * self.design.length + squares * self.size * self.size) / 2
        )

    cdef void shift(self, double step) noexcept nogil:
        """Move the intercept."""
        self.intercept += step
        self.count(2, 0)
        add_multiple(&self.residual[0], -step, &self.design.ones[0], self.design.length)

    cdef void fill_gram(
        self, double[:, ::1] out, double ridge, double information
    ) noexcept nogil:
        """Write the lower triangle of X'X, with ridges that stand for the priors."""
        cdef int i, column
        for i in range(self.size):
            column = self.columns[i]
            self.design.fill_products(&out[i, 0], &self.columns[0], i, column)
            out[i, i] = self.design.squared_norms[column] * (1 + self.design.jitter)
            if i < self.design.prior.n_forced:
                out[i, i] += ridge * self.design.prior.forced_precision
            elif i < self.n_slopes:
                out[i, i] += ridge
            else:
                out[i, i] += self.design.terms.ridges[column] / information

    cdef void rebuild_root(self) noexcept nogil:
        """Clear the rounding errors that `append` and `drop` leave behind."""
        cdef int stride = self.root.shape[1]
        self.count(0, 100 + self.size)
        self.fill_gram(self.root, self.design.ridge, self.design.information)
        cholesky(&self.root[0, 0], self.size, stride)
        if self.design.prior.needs_determinant:
            self.log_det = log_det_factored(&self.root[0, 0], self.size, stride)
        root_of_inverse(&self.root[0, 0], self.size, stride)
        self.edited()

    cdef void rebuild_residual(self) noexcept nogil:
        cdef int n = self.design.length
        self.count(self.design.passes(self.size) + 4, 0)
        self.design.subtract(
            &self.residual[0], &self.design.y[0], &self.columns[0], &self.coef[0],
            self.size,
        )
        add_multiple(&self.residual[0], -self.intercept, &self.design.ones[0], n)
        self.scored = False

    cdef void regress(self, int column) noexcept nogil:
        """Regress a column on those of the model."""
        cdef double norm = self.design.squared_norms[column], ridge = self.design.ridge
        if self.design.in_term(column):
            ridge = self.design.terms.ridges[column] / self.design.information
        self.design.fill_products(
            &self.products[0], &self.columns[0], self.size, column
        )
        self.measure(norm, norm * self.design.jitter + ridge)

    cdef void measure(self, double norm, double ridge) noexcept nogil:
        """`regress`, from a column's `products` and its squared length."""
        cdef double* coordinates = &self.coordinates[0]
        self.count(0, 1)
        combine_rows(
            coordinates, &self.root[0, 0], &self.products[0], self.size,
            self.root.shape[1],
        )
        norm -= short_dot(coordinates, coordinates, self.size)
        self.leftover = ridge + max(norm, 0)

    cdef void project(self) noexcept nogil:
        """Find the coefficients of the column last regressed."""
        self.count(0, 1)
        row_products(
            &self.projection[0], &self.root[0, 0], &self.coordinates[0], self.size,
            self.root.shape[1],
        )

    cdef bint can_append(self, int column) noexcept nogil:
        """A prior may rule out collinear models. Call `regress` first."""
        return self.leftover > (
            self.design.prior.least_leftover * self.design.squared_norms[column]
        )

    cdef void append(self, int column, double slope) noexcept nogil:
        """Add the column last projected, as the other slopes make way for it.

        The caller updates the residual.
        """
        cdef int i, last = self.size
        cdef double corner = 1 / sqrt(self.leftover)
        for i in range(last):
            self.root[i, last], self.root[last, i] = -self.projection[i] * corner, 0
            self.coef[i] -= slope * self.projection[i]
        self.root[last, last] = corner
        self.columns[last] = column
        self.coef[last] = slope
        self.size += 1
        if not self.design.in_term(column):
            self.swap_places(self.n_slopes, last)
            self.n_slopes += 1
        if self.design.prior.needs_determinant:
            self.log_det += log(self.leftover)
        self.edited()

    cdef double drop(self, int column) noexcept nogil:
        """Undo `append` for any member and return its slope, leaving it projected."""
        cdef int i, place = self.place_of(column), last = self.size - 1
        cdef double slope = self.coef[place]
        self.isolate(place)
        for i in range(self.size):
            self.coef[i] += slope * self.projection[i]

        if place < self.n_slopes:
            self.n_slopes -= 1
            if self.n_slopes < last:
                self.swap_places(place, self.n_slopes)
                place = self.n_slopes
        # The last member takes the place that falls free.
        self.columns[place] = self.columns[last]
        self.coef[place] = self.coef[last]
        self.projection[place] = self.projection[last]
        for i in range(last):
            self.root[place, i] = self.root[last, i]
        self.size = last
        if self.design.prior.needs_determinant:
            self.log_det -= log(self.leftover)
        self.edited()
        return slope

    cdef void swap_places(self, int i, int j) noexcept nogil:
        """So that the slopes stay before the terms."""
        cdef int k
        self.columns[i], self.columns[j] = self.columns[j], self.columns[i]
        self.coef[i], self.coef[j] = self.coef[j], self.coef[i]
        self.projection[i], self.projection[j] = self.projection[j], self.projection[i]
        for k in range(self.size if i != j else 0):
            self.root[i, k], self.root[j, k] = self.root[j, k], self.root[i, k]

    cdef void isolate(self, int place) noexcept nogil:
        """Regress a member on the others, and reflect its row into the last column.

        The rest of the root is then that of the model without it (Householder).
        """
        cdef int i, last = self.size - 1, stride = self.root.shape[1]
        cdef double* normal = &self.coordinates[0]
        cdef double* shares = &self.products[0]
        for i in range(self.size):
            normal[i] = self.root[place, i]
        for i in range(self.size, (self.size + 7) // 8 * 8):
            normal[i] = 0
        self.count(0, 2)
        row_products(&self.projection[0], &self.root[0, 0], normal, self.size, stride)
        self.leftover = 1 / self.projection[place]
        cdef double length = copysign(sqrt(self.projection[place]), normal[last])
        normal[last] += length
        cdef double factor = -1 / (length * normal[last])
        for i in range(self.size):
            shares[i] = factor * (self.projection[i] + length * self.root[i, last])
            self.projection[i] *= -self.leftover
        add_outer_product(&self.root[0, 0], shares, normal, self.size, stride)

    cdef int place_of(self, int column) noexcept nogil:
        """The size, if it is no member."""
        cdef int place = 0
        while place < self.size and self.columns[place] != column:
            place += 1
        return place

    cdef double z_squared(self, int column) noexcept nogil:
        """Of a member's slope, by the expected information."""
        cdef int place = self.place_of(column)
        cdef double ratio = self.coef[place] / (<Likelihood> self.likelihood).spread()
        return ratio * ratio / self.inverse(place, place)

    cdef double inverse(self, int i, int j) noexcept nogil:
        """An entry of the inverse of X'X."""
        return short_dot(&self.root[i, 0], &self.root[j, 0], self.size)

    cdef void prepare_score(self) noexcept nogil:
        """Find each row's score, and the mean curvature."""
        (<Likelihood> self.likelihood).scores(&self.scores[0], &self.residual[0])
        self.design.dots(
            &self.products[0], &self.columns[0], self.size, &self.scores[0]
        )
        self.tau = self.prior_scale * (<Likelihood> self.likelihood).unit()
        cdef Model model = self.model()
        if self.design.ridge:  # It holds the slopes where their scores are not zero.
            self.design.prior.add_gradient(&self.products[0], &model, self.tau)
        self.add_term_gradient(&self.products[0])
        combine_rows(
            &self.score_coordinates[0], &self.root[0, 0], &self.products[0], self.size,
            self.root.shape[1],
        )
        self.count(self.design.passes(self.size), 0)
        self.curvature = (<Likelihood> self.likelihood).curvature(&self.residual[0])
        self.scored = True

    cdef double screen(self, int column) noexcept nogil:
        """Guess the log Bayes factor for adding a column, from one inner product."""
        if not self.scored:
            self.prepare_score()
        self.regress(column)
        self.count(2, 0)
        cdef double gradient = self.design.product(column, &self.scores[0])
        gradient -= short_dot(
            &self.coordinates[0], &self.score_coordinates[0], self.size
        )

        cdef double z_squared = gradient * gradient / (self.curvature * self.leftover)
        # The second term allows for the fall in the scale.
        cdef double gain = (
            z_squared / 2 * (1 + min(z_squared / (2 * self.design.n_samples), 1))
        )
        return gain + self.design.prior.log_occam_factor(
            z_squared, self.tau, self.curvature, self.leftover
        )
