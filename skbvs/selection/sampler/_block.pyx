"""A term beside a model that lacks it: their algebra, and a proposal for its variance.

doc/methods/sampler.md derives the moves that use them.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, exp, floor, log, sqrt
from libc.string cimport memcpy, memset

from skbvs._kernels._linalg cimport (
    add_multiple,
    add_row_products,
    cholesky,
    invert_factored,
    log_det_factored,
    multiply_matrices,
    reflect_onto,
    root_of_inverse,
    short_dot,
)
from skbvs._kernels._random cimport uniform

import numpy as np

# The cells cover four of the prior's standard deviations to either side.
cdef double CELL_WIDTH = 8.0 / N_CELLS
cdef double EVEN_SHARE = 0.1  # of the proposal, as the guess at the rest may be poor


@cython.final
cdef class Block:
    """Matrices have a row for each of the term's columns."""

    def __init__(self, Design design, int capacity):
        cdef int width = max(min(design.terms.widest, capacity), 1)
        self.design = design
        self.columns = np.empty(capacity + width, dtype=np.intc)
        self.products, self.coordinates = np.empty((2, width, (capacity + width) | 1))
        self.leftover, self.factor = np.empty((2, width, width | 1))
        self.gradient, self.coef = np.empty((2, width))

    cdef void select(self, Point point, const int* term, int width) noexcept nogil:
        """The caller then fills `products`."""
        self.size, self.width = point.size, width
        memcpy(&self.columns[0], &point.columns[0], point.size * sizeof(int))
        memcpy(&self.columns[point.size], term, width * sizeof(int))

    cdef void regress(self, Point point) noexcept nogil:
        """From the `products`, find the `coordinates` and what is left over."""
        cdef int i, stride = self.products.shape[1]
        multiply_matrices(
            &self.coordinates[0, 0], &self.products[0, 0], self.width, stride,
            &point.root[0, 0], self.size, point.root.shape[1], False,
        )
        for i in range(self.width):
            memcpy(
                &self.leftover[i, 0], &self.products[i, self.size],
                (i + 1) * sizeof(double),
            )
        add_row_products(
            &self.leftover[0, 0], self.width, self.leftover.shape[1], -1,
            &self.coordinates[0, 0], self.size, stride,
        )
        self.design.interrupt.work += (
            1000 + self.width * self.size * (self.size + self.width) / 4.0
        )

    cdef double isolate(self, Point point, const int* term, int width) noexcept nogil:
        """For a member, whose block of the inverse of X'X is that of its precision.

        Finds `coef`, `leftover`, and the `gradient` for which those are the mode.
        Returns what `factorize` would.
        """
        cdef int i, place, stride = self.leftover.shape[1]
        cdef double* precision = &self.leftover[0, 0]
        self.width = width
        for i in range(width):
            place = point.place_of(term[i])
            self.coef[i] = point.coef[place]
            memcpy(
                &self.coordinates[i, 0], &point.root[place, 0],
                point.size * sizeof(double),
            )
            self.leftover[i, :] = 0
        add_row_products(
            precision, width, stride, 1,
            &self.coordinates[0, 0], point.size, self.coordinates.shape[1],
        )
        self.design.interrupt.work += 3000 + width * width * (point.size / 4.0 + width)
        if not cholesky(precision, width, stride):
            return NAN
        cdef double log_det = -log_det_factored(precision, width, stride)
        invert_factored(precision, width, stride)
        for i in range(width):
            self.gradient[i] = short_dot(&self.leftover[i, 0], &self.coef[0], width)
            self.leftover[i, i] -= (
                self.design.terms.ridges[term[i]]
                + self.design.jitter * self.design.squared_norms[term[i]]
            )
        return log_det

    cdef double factorize(self, double curvature, double ridge) noexcept nogil:
        """The precision is `curvature` times what is left over, plus the ridge.

        Returns its log determinant, or NaN if rounding has left it with no factor.
        """
        cdef int i, j, stride = self.factor.shape[1]
        for i in range(self.width):
            for j in range(i + 1):
                self.factor[i, j] = curvature * self.leftover[i, j]
            self.factor[i, i] += ridge + curvature * (
                self.design.jitter
                * self.design.squared_norms[self.columns[self.size + i]]
            )
        self.design.interrupt.work += 1000 + self.width ** 3.0 / 3
        if not cholesky(&self.factor[0, 0], self.width, stride):
            return NAN
        return log_det_factored(&self.factor[0, 0], self.width, stride)

    cdef void enter(self, Point point) noexcept nogil:
        """`Point.append` for all the columns at once, at their mode.

        Call `factorize` first, and solve the `gradient` with the factor.
        """
        cdef int i, j, size = self.size, width = self.width
        for i in range(width):  # The coordinates become those of an orthonormal basis.
            for j in range(i):
                add_multiple(
                    &self.coordinates[i, 0], -self.factor[i, j],
                    &self.coordinates[j, 0], size,
                )
            for j in range(size):
                self.coordinates[i, j] /= self.factor[i, i]
        multiply_matrices(
            &self.products[0, 0], &self.coordinates[0, 0], width,
            self.products.shape[1], &point.root[0, 0], size, point.root.shape[1], True,
        )
        root_of_inverse(&self.factor[0, 0], width, self.factor.shape[1])
        for j in range(size):
            for i in range(width):
                point.root[j, size + i] = -self.products[i, j]
        for i in range(width):
            add_multiple(&point.coef[0], -self.gradient[i], &self.products[i, 0], size)
            memset(&point.root[size + i, 0], 0, size * sizeof(double))
            memcpy(
                &point.root[size + i, size], &self.factor[i, 0], width * sizeof(double)
            )
            point.coef[size + i] = short_dot(
                &self.factor[i, 0], &self.gradient[0], width
            )
            point.columns[size + i] = self.columns[size + i]
        point.size += width
        point.edited()
        self.design.interrupt.work += 2000 + width * size * (size + 2.0 * width) / 4

    cdef void leave(self, Point point, const int* term) noexcept nogil:
        """`Point.drop` for all the columns at once. Call `isolate` first."""
        cdef int i, place, size = point.size, width = self.width
        cdef int kept = size - width, moved = min(width, kept)
        memset(&point.coordinates[0], 0, size * sizeof(double))
        for i in range(width):
            add_multiple(
                &point.coordinates[0], self.gradient[i], &self.coordinates[i, 0], size
            )
        point.project()
        add_multiple(&point.coef[0], -1, &point.projection[0], size)
        reflect_onto(
            &point.root[0, 0], size, point.root.shape[1],
            &self.coordinates[0, 0], width, self.coordinates.shape[1],
            &self.factor[0, 0], &self.products[0, 0],
        )
        for i in range(width):  # The last members take the places that fall free.
            place = point.place_of(term[i])
            point.size -= 1
            if place < point.size:
                point.columns[place] = point.columns[point.size]
                point.coef[place] = point.coef[point.size]
                memcpy(
                    &point.root[place, 0], &point.root[point.size, 0],
                    size * sizeof(double),
                )
        for i in range(kept):  # The term's own directions are the root's first.
            memcpy(
                &point.root[i, 0], &point.root[i, size - moved], moved * sizeof(double)
            )
        point.edited()
        self.design.interrupt.work += 4000 + width * size * (size + width) / 2.0

    cdef double weigh(
        self, double information, double unit, double scale
    ) noexcept nogil:
        """Fit the proposal for the variance, and guess the term's log Bayes factor.

        The term's columns are orthogonal, and what is left of them is taken to be. At
        the variance v, one with the information d and the gradient p then has the Bayes
        factor exp(unit v p^2 / (2 (1 + v d))) / sqrt(1 + v d).
        """
        cdef int cell, i
        cdef double z, variance, growth, product, total, largest = -INFINITY
        self.scale = scale
        for cell in range(N_CELLS):
            z = middle_of(cell)
            variance = scale * exp(self.design.terms.spread * z)
            total, product = -z * z, 1
            for i in range(self.width):
                growth = 1 + variance * information * max(self.leftover[i, i], 0)
                total += unit * variance * self.gradient[i] ** 2 / growth
                product *= growth
                if i % 8 == 7 or i == self.width - 1:  # few logarithms, no overflow
                    total -= log(product)
                    product = 1
            self.shares[cell] = total / 2
            largest = max(largest, total / 2)

        total = 0
        for cell in range(N_CELLS):
            self.shares[cell] = exp(self.shares[cell] - largest)
            total += self.shares[cell]
        for cell in range(N_CELLS):
            self.shares[cell] *= (1 - EVEN_SHARE) / total
            self.shares[cell] += EVEN_SHARE / N_CELLS
        self.design.interrupt.work += N_CELLS * (80.0 + 6 * self.width)
        return largest + log(total * CELL_WIDTH / sqrt(2 * M_PI))

    cdef double draw_ridge(self, bitgen_t* rng) noexcept nogil:
        cdef int cell = 0
        cdef double rest = uniform(rng) - self.shares[0]
        while rest > 0 and cell < N_CELLS - 1:
            cell += 1
            rest -= self.shares[cell]
        cdef double z = middle_of(cell) + (uniform(rng) - 0.5) * CELL_WIDTH
        return exp(-self.design.terms.spread * z) / self.scale

    cdef double log_ridge_ratio(self, double ridge) noexcept nogil:
        """Of its prior to its proposal, which is infinite beyond the cells."""
        cdef double width = CELL_WIDTH * self.design.terms.spread
        cdef double cell = floor(N_CELLS / 2.0 - log(ridge * self.scale) / width)
        if not 0 <= cell < N_CELLS:
            return INFINITY
        return (
            self.design.terms.log_ridge_density(ridge, self.scale)
            - log(self.shares[<int> cell] / width)
        )


cdef inline double middle_of(int cell) noexcept nogil:
    return (cell + 0.5 - N_CELLS / 2.0) * CELL_WIDTH
