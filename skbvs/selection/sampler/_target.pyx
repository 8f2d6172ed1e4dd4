"""The data, and the joint density of the data and one model's parameters."""

cimport cython
from libc.math cimport INFINITY, M_PI, fabs, lgamma, log, sqrt

from skbvs._common._linalg cimport column_products
from skbvs.selection.likelihoods._power cimport has_free_skew, loss, loss_unit, make_shape
from skbvs.selection.priors._density cimport log_prior, summarize

import numpy as np

# Beyond this skew, alpha is within 1e-8 of its bound.
cdef double MAX_SKEW = 10


@cython.final
cdef class Target:
    """A `Problem` in the form that kernels read.

    `products[j, product_slots[i]]` is the inner product of columns i and j, for the
    columns i whose slot is not negative.
    """

    def __init__(self, problem, products=None, product_slots=None):
        # Never empty, as kernels take its address.
        self.X = problem.X if len(problem.X) else np.zeros((1, len(problem.y)))
        self.y = problem.y
        self.squared_norms = problem.squared_norms
        self.n_rows = problem.n_rows
        self.length = len(problem.y)
        self.ones = problem.ones
        if products is None:
            products = np.empty((0, 0))
            product_slots = np.full(len(problem.X), -1, dtype=np.intc)
        self.products = products
        self.product_slots = product_slots
        self.fit_intercept = problem.fit_intercept
        self.families = np.array(problem.families, dtype=np.intc)
        self.fixed_skew = problem.fixed_skew
        self.prior = problem.prior._asdict()
        self.zellner = problem.prior.is_local
        self.prior_scale = problem.prior_scale
        self.skew_prior = problem.skew_prior._asdict()
        self.skew_prior_scale = problem.skew_prior_scale
        self.noise_shape, self.noise_rate = problem.noise_prior

        cdef double half = self.noise_shape / 2
        cdef int power
        for power, normalizer in (1, 2.0), (2, sqrt(2 * M_PI)):
            self.log_constants[power] = (
                log(2) + half * log((3 - power) * self.noise_rate / 2) - lgamma(half)
                - self.n_rows * log(normalizer)
            )
        # Added to the diagonal of X'X, relatively, so that collinear models invert.
        self.jitter = 1e-8

    cdef void fill_products(
        self, double* out, const int* members, int size, int other
    ) noexcept nogil:
        """The inner products of a model's columns with another column."""
        cdef int i, slot
        for i in range(size):
            slot = self.product_slots[members[i]]
            if slot < 0:
                column_products(
                    out + i, &self.X[other, 0], &self.X[0, 0], members + i, size - i,
                    self.length,
                )
                return
            out[i] = self.products[other, slot]

    cdef Shape shape(self, int family, double skew) noexcept nogil:
        if not has_free_skew(family):
            return make_shape(family, self.fixed_skew)
        cdef Shape shape = make_shape(family, skew)
        cdef Slopes summary = summarize(&skew, 1)
        shape.log_prior = (
            -INFINITY if fabs(skew) > MAX_SKEW
            else log_prior(&self.skew_prior, &summary, self.skew_prior_scale)
        )
        return shape

    cdef Slopes slopes(
        self,
        const double* coef,
        int size,
        const double* residual,
        double intercept,
        double log_det,
    ) noexcept nogil:
        if not self.zellner:
            return summarize(coef, size)
        cdef double squares = self.squares(coef, size, residual, intercept)
        return Slopes(size, squares, 0, 0, log_det)

    cdef double squares(
        self, const double* coef, int size, const double* residual, double intercept
    ) noexcept nogil:
        """That field of the `Slopes` alone."""
        cdef double total = 0
        cdef int i
        if self.zellner:
            for i in range(self.n_rows if size else 0):
                total += (self.y[i] - intercept - residual[i]) ** 2
        else:
            for i in range(size):
                total += coef[i] * coef[i]
        return total

    cdef double log_density(
        self,
        const Shape* shape,
        const Sides* sides,
        const Slopes* slopes,
        double scale,
        double prior_scale,
    ) noexcept nogil:
        """Of the data, the slopes, the intercept, the log scale and the skew."""
        cdef double total = (
            self.log_constants[shape.power]
            - (self.n_rows + self.noise_shape) * log(scale)
            - loss(shape, sides) / loss_unit(shape, scale)
            - shape.kappa * self.noise_rate / (2 * scale * scale)
            + log_prior(&self.prior, slopes, prior_scale * shape.kappa * scale * scale)
            + shape.log_prior
        )
        return total if total == total else -INFINITY

    cdef double typical_scale(
        self,
        const Shape* shape,
        double total_loss,
        int size,
        double squares,
        double prior_scale,
    ) noexcept nogil:
        """The scale that maximises `log_density`, were the prior's barrier absent."""
        cdef double count = max(
            self.n_rows + self.noise_shape + size * (1 + self.prior.power), 1
        )
        cdef double rate = (
            shape.kappa * self.noise_rate
            + self.prior.gaussian * squares / (prior_scale * shape.kappa)
        )
        if shape.power == 2:
            return sqrt((2 * total_loss + rate) / count)
        return (total_loss + sqrt(total_loss ** 2 + 4 * count * rate)) / (2 * count)
