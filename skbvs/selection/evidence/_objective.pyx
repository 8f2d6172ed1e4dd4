"""One model's log posterior and its derivatives, for solvers and integrators."""

cimport cython
from libc.math cimport exp, sqrt

from skbvs._common._linalg cimport (
    add_multiple,
    cholesky,
    dot,
    log_det_factored,
    subtract_columns,
)
from skbvs.selection.likelihoods._power cimport (
    has_free_skew,
    loss,
    loss_unit,
    side_sums,
    skew_slope,
)
from skbvs.selection.priors._density cimport is_local, nonlocal_curvature, nonlocal_slope

import numpy as np

from skbvs._common.vectors import aligned_zeros


@cython.final
cdef class Objective:
    """With `smoothing` s, the Laplace families use sqrt(r^2 + s^2) for |r|.

    That removes the kinks at which a solver would stall.
    """

    def __init__(self, Target target, int capacity):
        capacity = (capacity + 4) | 1
        self.target = target
        self.interrupt = Interrupt()
        self.columns = np.zeros(capacity, dtype=np.intc)
        self.gram, self.information = np.zeros((2, capacity, capacity))
        self.parameters, self.gradient = np.zeros((2, capacity))
        self.residual = aligned_zeros(target.length)
        self.row_terms = aligned_zeros(4, target.length)

    def evaluate(self, const int[::1] columns, int family, parameters, smoothing):
        """For tests: the value, the gradient and the Hessian."""
        self.select(&columns[0] if len(columns) else NULL, len(columns), family)
        np.asarray(self.parameters)[:self.dimension] = parameters
        self.smoothing = smoothing
        self.rebuild_residual()
        value = self.value()
        self.differentiate(0, self.dimension)
        lower = np.tril(self.information[:self.dimension, :self.dimension])
        gradient = np.array(self.gradient[:self.dimension])
        return value, gradient, -lower - np.tril(lower, -1).T

    cdef bint select(self, const int* columns, int size, int family) noexcept nogil:
        """Returns False for a model that the prior rules out.

        Columns are sorted, so that no result depends on how the model was built.
        """
        cdef int i, j
        for i in range(size):
            j = i
            while j and self.columns[j - 1] > columns[i]:
                self.columns[j] = self.columns[j - 1]
                j -= 1
            self.columns[j] = columns[i]
        for i in range(size):
            for j in range(i + 1):
                self.gram[i, j] = self.gram[j, i] = dot(
                    &self.target.X[self.columns[i], 0],
                    &self.target.X[self.columns[j], 0],
                    self.target.n_rows,
                )
        self.size = size
        self.family = family
        self.first_location = 1 + has_free_skew(family)
        self.first_slope = self.first_location + self.target.fit_intercept
        self.dimension = self.first_slope + size
        if not self.target.zellner:
            return True

        cdef int stride = self.information.shape[1]
        cdef double jitter = self.target.jitter
        for i in range(size):
            for j in range(i + 1):
                self.information[i, j] = self.gram[i, j] * (1 + jitter * (i == j))
        cholesky(&self.information[0, 0], size, stride)
        self.log_det = log_det_factored(&self.information[0, 0], size, stride)
        for i in range(size):
            if self.information[i, i] ** 2 <= 100 * jitter * self.gram[i, i]:
                return False
        return True

    cdef const double* column(self, int index) noexcept nogil:
        """The column of the design that a location parameter multiplies."""
        if index < self.first_slope:
            return &self.target.ones[0]
        return &self.target.X[self.columns[index - self.first_slope], 0]

    cdef double intercept(self) noexcept nogil:
        return self.parameters[self.first_location] if self.target.fit_intercept else 0

    cdef void rebuild_residual(self) noexcept nogil:
        cdef int n = self.target.length
        subtract_columns(
            &self.residual[0], &self.target.y[0], &self.target.X[0, 0],
            &self.columns[0], &self.parameters[self.first_slope], self.size, n,
        )
        add_multiple(&self.residual[0], -self.intercept(), &self.target.ones[0], n)

    cdef void move(self, int index, double step) noexcept nogil:
        self.parameters[index] += step
        if index >= self.first_location:
            add_multiple(
                &self.residual[0], -step, self.column(index), self.target.n_rows
            )

    cdef double value(self) except? -1 nogil:
        cdef int i, n = self.target.n_rows
        cdef double excess = 0, r
        self.interrupt.check((n + 100.0) * self.dimension)
        self.shape = self.target.shape(self.family, self.parameters[1])
        self.scale = exp(self.parameters[0])
        self.tau = self.target.prior_scale * self.shape.kappa * self.scale ** 2
        self.sides = side_sums(
            &self.residual[0], &self.target.ones[0], 0, self.shape.power,
            self.target.length,
        )
        if self.shape.power == 1 and self.smoothing:
            for i in range(n):
                r = self.residual[i]
                excess += sqrt(r * r + self.smoothing ** 2) - abs(r)
            self.sides.lower += excess / 2
            self.sides.upper += excess / 2
        self.slopes = self.target.slopes(
            &self.parameters[self.first_slope], self.size, &self.residual[0],
            self.intercept(), self.log_det,
        )
        return self.target.log_density(
            &self.shape, &self.sides, &self.slopes, self.scale, self.target.prior_scale
        )

    cdef void differentiate(self, int start, int stop) noexcept nogil:
        """For parameters `start` to `stop`, at the last call to `value`."""
        self.differentiate_likelihood(start, stop)
        self.add_prior_derivatives(start, stop)

    cdef void differentiate_likelihood(self, int start, int stop) noexcept nogil:
        cdef int i, j, row, n = self.target.n_rows, power = self.shape.power
        cdef double alpha = self.shape.alpha, unit = loss_unit(&self.shape, self.scale)
        cdef double total = loss(&self.shape, &self.sides) / unit
        cdef double* slope = &self.row_terms[0, 0]
        cdef double* bend = &self.row_terms[1, 0]
        cdef double* twist = &self.row_terms[2, 0]
        cdef double* weighted = &self.row_terms[3, 0]
        cdef const double* x
        if stop > self.first_location:
            row_derivatives(
                &self.shape, unit, self.smoothing, &self.residual[0], n, slope, bend,
                twist,
            )

        for i in range(start, stop):
            if i == 0:
                self.gradient[0] = power * total - n
                self.information[0, 0] = power * power * total
                continue
            if i < self.first_location:
                self.gradient[1] = -skew_slope(&self.shape, &self.sides) / unit
                self.information[1, 1] = power * (
                    (1 - alpha) ** 2 * self.shape.lower * self.sides.lower / unit
                    + (1 + alpha) ** 2 * self.shape.upper * self.sides.upper / unit
                    + total / self.shape.information
                )
            else:
                x = self.column(i)
                self.gradient[i] = dot(x, slope, n)
                if self.shape.free and start <= 1:
                    self.information[i, 1] = -dot(x, twist, n)
                for row in range(n):
                    weighted[row] = x[row] * bend[row]
                for j in range(max(start, self.first_location), i + 1):
                    self.information[i, j] = dot(weighted, self.column(j), n)
            self.information[i, 0] = power * self.gradient[i]

    cdef void add_prior_derivatives(self, int start, int stop) noexcept nogil:
        cdef double ridge = self.target.prior.gaussian / self.tau
        cdef double barrier = self.target.prior.barrier * self.tau
        cdef double* coef = &self.parameters[self.first_slope]
        cdef double value, tau, shrinkage, repulsion
        cdef int i, j

        if start == 0:
            shrinkage = (
                self.shape.kappa * self.target.noise_rate / self.scale ** 2
                + ridge * self.slopes.squares
            )
            repulsion = 2 * barrier * self.slopes.inverse_squares
            self.gradient[0] += (
                shrinkage - repulsion - self.target.noise_shape
                - self.size * (1 + self.target.prior.power)
            )
            self.information[0, 0] += 2 * (shrinkage + repulsion)

        if self.shape.free and start <= 1 < stop:
            value, tau = self.shape.skew, self.target.skew_prior_scale
            self.gradient[1] += (
                nonlocal_slope(&self.target.skew_prior, value, tau)
                - self.target.skew_prior.gaussian * value / tau
            )
            self.information[1, 1] += (
                nonlocal_curvature(&self.target.skew_prior, value, tau)
                + self.target.skew_prior.gaussian / tau
            )

        for i in range(max(start, self.first_slope), stop):
            value = self.parameters[i]
            if is_local(&self.target.prior):
                shrinkage = ridge * dot(
                    &self.gram[i - self.first_slope, 0], coef, self.size
                )
                for j in range(self.first_slope, i + 1):
                    self.information[i, j] += (
                        ridge * self.gram[i - self.first_slope, j - self.first_slope]
                    )
            else:
                shrinkage = ridge * value
                self.information[i, i] += (
                    ridge + nonlocal_curvature(&self.target.prior, value, self.tau)
                )
                self.information[i, 0] -= 4 * barrier / value ** 3
            self.gradient[i] += (
                nonlocal_slope(&self.target.prior, value, self.tau) - shrinkage
            )
            self.information[i, 0] -= 2 * shrinkage


cdef void row_derivatives(
    const Shape* shape,
    double unit,
    double smoothing,
    const double* residual,
    int n,
    double* slope,
    double* bend,
    double* twist,
) noexcept nogil:
    """The loss's derivatives: once in r, twice in r, and once each in r and skew."""
    cdef double lower = shape.lower / unit, upper = shape.upper / unit
    cdef double lower_rate = -shape.power * (1 - shape.alpha)
    cdef double upper_rate = shape.power * (1 + shape.alpha)
    cdef double r, inverse, above
    cdef int i
    if shape.power == 2:
        for i in range(n):
            r = residual[i]
            bend[i] = upper if r > 0 else lower
            slope[i] = r * bend[i]
            twist[i] = slope[i] * (upper_rate if r > 0 else lower_rate)
        return
    for i in range(n):
        r = residual[i]
        inverse = 1 / sqrt(r * r + smoothing * smoothing)
        above = (1 + r * inverse) / 2  # a smooth step from 0 to 1
        slope[i] = upper * above - lower * (1 - above)
        bend[i] = (lower + upper) / 2 * (smoothing * inverse) ** 2 * inverse
        twist[i] = upper_rate * upper * above - lower_rate * lower * (1 - above)
