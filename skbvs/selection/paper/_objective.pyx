"""One model's log posterior and its derivatives, for solvers and integrators."""

cimport cython
from libc.math cimport INFINITY, exp, sqrt

from skbvs._kernels._linalg cimport (
    add_multiple,
    cholesky,
    dot,
    log_det_factored,
)
from skbvs.selection.likelihoods._contract cimport kernel_of
from skbvs.selection.likelihoods._twopiece cimport (
    TwoPiece,
    asymmetry_derivative,
    loss,
    loss_unit,
    side_sums,
)
from skbvs.selection.priors._density cimport (
    Density,
    is_local,
    log_prior,
    nonlocal_curvature,
    nonlocal_derivative,
)
from skbvs.selection.priors._slopes cimport Model, Zellner

import numpy as np

from skbvs._kernels.arrays import aligned_zeros


@cython.final
cdef class Objective:
    """With `smoothing` s, the Laplace families use sqrt(r^2 + s^2) for |r|.

    That removes the kinks at which a solver would stall.
    """

    def __init__(self, Design design, int capacity):
        capacity = (capacity + 4) | 1
        self.design = design
        self.interrupt = design.interrupt
        self.kernels = Kernels(design.problem.likelihoods(), self.interrupt)
        self.zellner = isinstance(design.prior, Zellner)
        self.columns = np.zeros(capacity, dtype=np.intc)
        self.gram, self.information = np.zeros((2, capacity, capacity))
        self.parameters, self.gradient = np.zeros((2, capacity))
        self.residual = aligned_zeros(design.length)
        self.row_terms = aligned_zeros(4, design.length)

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

        Free columns are sorted, so that no result depends on the route to the model.
        """
        cdef int i, j, n_forced = self.design.prior.n_forced
        for i in range(size):
            j = i
            while j > n_forced and self.columns[j - 1] > columns[i]:
                self.columns[j] = self.columns[j - 1]
                j -= 1
            self.columns[j] = columns[i]
        for i in range(size):
            for j in range(i + 1):
                self.gram[i, j] = self.gram[j, i] = dot(
                    self.design.column(self.columns[i]),
                    self.design.column(self.columns[j]),
                    self.design.n_rows,
                )
        self.size = size
        self.family = kernel_of(self.kernels, family)
        self.first_location = 1 + (<TwoPiece> self.family).shape.free
        self.first_slope = self.first_location + self.design.fit_intercept
        self.first_free = self.first_slope + n_forced
        self.dimension = self.first_slope + size
        if not self.zellner:
            return True

        cdef int stride = self.information.shape[1]
        cdef double jitter = self.design.jitter
        cdef double least = self.design.prior.least_leftover
        for i in range(size):
            for j in range(i + 1):
                self.information[i, j] = self.gram[i, j] * (1 + jitter * (i == j))
        cholesky(&self.information[0, 0], size, stride)
        self.log_det = log_det_factored(&self.information[0, 0], size, stride)
        for i in range(size):
            if self.information[i, i] ** 2 <= least * self.gram[i, i]:
                return False
        return True

    cdef const double* column(self, int index) noexcept nogil:
        """The column of the design that a location parameter multiplies."""
        if index < self.first_slope:
            return &self.design.ones[0]
        return self.design.column(self.columns[index - self.first_slope])

    cdef double intercept(self) noexcept nogil:
        return self.parameters[self.first_location] if self.design.fit_intercept else 0

    cdef void rebuild_residual(self) noexcept nogil:
        cdef int n = self.design.length
        self.design.subtract(
            &self.residual[0], &self.design.y[0], &self.columns[0],
            &self.parameters[self.first_slope], self.size,
        )
        add_multiple(&self.residual[0], -self.intercept(), &self.design.ones[0], n)

    cdef void move(self, int index, double step) noexcept nogil:
        self.parameters[index] += step
        if index >= self.first_location:
            add_multiple(
                &self.residual[0], -step, self.column(index), self.design.n_rows
            )

    cdef double value(self) except? -1 nogil:
        cdef int i, n = self.design.n_rows
        cdef const double* ones = &self.design.ones[0]
        cdef double excess = 0, r
        self.interrupt.check((n + 100.0) * self.dimension)
        self.shape = (<TwoPiece> self.family).shape_at(self.parameters[1])
        self.scale = exp(self.parameters[0])
        self.tau = self.design.prior.scale * self.shape.kappa * self.scale ** 2
        self.sides = side_sums(
            &self.residual[0], ones, ones, 0, self.shape.power, self.design.length
        )
        if self.shape.power == 1 and self.smoothing:
            for i in range(n):
                r = self.residual[i]
                excess += ones[i] * (
                    sqrt(r * r + (ones[i] * self.smoothing) ** 2) - abs(r)
                )
            self.sides.lower += excess / 2
            self.sides.upper += excess / 2
        cdef Model model = Model(
            self.size, &self.parameters[self.first_slope], self.intercept(),
            self.log_det, n, &self.design.y[0], ones, &self.residual[0],
        )
        self.slopes = self.design.prior.summarize(&model)
        cdef double total = (<TwoPiece> self.family).log_density_at(
            &self.shape,
            self.scale,
            loss(&self.shape, &self.sides) / loss_unit(&self.shape, self.scale),
        ) + log_prior(&self.design.prior.density, &self.slopes, self.tau)
        return total if total == total else -INFINITY

    cdef void differentiate(self, int start, int stop) noexcept nogil:
        """For parameters `start` to `stop`, at the last call to `value`."""
        self.differentiate_likelihood(start, stop)
        self.add_prior_derivatives(start, stop)

    cdef void differentiate_likelihood(self, int start, int stop) noexcept nogil:
        cdef int i, j, row, n = self.design.n_rows, power = self.shape.power
        cdef double alpha = self.shape.alpha, unit = loss_unit(&self.shape, self.scale)
        cdef double total = loss(&self.shape, &self.sides) / unit
        cdef double* score = &self.row_terms[0, 0]
        cdef double* curvatures = &self.row_terms[1, 0]
        cdef double* twist = &self.row_terms[2, 0]
        cdef double* weighted = &self.row_terms[3, 0]
        cdef const double* x
        if stop > self.first_location:
            row_derivatives(
                &self.shape, unit, self.smoothing, &self.residual[0],
                &self.design.ones[0], n, score, curvatures, twist,
            )

        for i in range(start, stop):
            if i == 0:
                self.gradient[0] = power * total - self.design.n_samples
                self.information[0, 0] = power * power * total
                continue
            if i < self.first_location:
                self.gradient[1] = (
                    -asymmetry_derivative(&self.shape, &self.sides) / unit
                )
                self.information[1, 1] = power * (
                    (1 - alpha) ** 2 * self.shape.lower * self.sides.lower / unit
                    + (1 + alpha) ** 2 * self.shape.upper * self.sides.upper / unit
                    + total / self.shape.information
                )
            else:
                x = self.column(i)
                self.gradient[i] = dot(x, score, n)
                if self.shape.free and start <= 1:
                    self.information[i, 1] = -dot(x, twist, n)
                for row in range(n):
                    weighted[row] = x[row] * curvatures[row]
                for j in range(max(start, self.first_location), i + 1):
                    self.information[i, j] = dot(weighted, self.column(j), n)
            self.information[i, 0] = power * self.gradient[i]

    cdef void add_prior_derivatives(self, int start, int stop) noexcept nogil:
        cdef Density* prior = &self.design.prior.density
        cdef Density* skew_prior = &(<TwoPiece> self.family).skew_prior
        cdef double ridge = prior.gaussian / self.tau
        cdef double barrier = prior.barrier * self.tau
        cdef double* coef = &self.parameters[self.first_slope]
        cdef double value, tau, shrinkage, repulsion
        cdef int i, j

        if start == 0:
            shrinkage = (
                self.shape.kappa * (<TwoPiece> self.family).noise_rate / self.scale ** 2
                + ridge * self.slopes.squares
            )
            repulsion = 2 * barrier * self.slopes.inverse_squares
            self.gradient[0] += (
                shrinkage - repulsion - (<TwoPiece> self.family).noise_shape
                - self.slopes.size * (1 + prior.power)
            )
            self.information[0, 0] += 2 * (shrinkage + repulsion)

        if self.shape.free and start <= 1 < stop:
            value, tau = self.shape.asymmetry, (<TwoPiece> self.family).skew_prior_scale
            self.gradient[1] += (
                nonlocal_derivative(skew_prior, value, tau)
                - skew_prior.gaussian * value / tau
            )
            self.information[1, 1] += (
                nonlocal_curvature(skew_prior, value, tau)
                + skew_prior.gaussian / tau
            )

        for i in range(max(start, self.first_slope), stop):
            value = self.parameters[i]
            if i < self.first_free:
                self.gradient[i] -= self.design.prior.forced_precision * value
                self.information[i, i] += self.design.prior.forced_precision
                continue
            if is_local(prior):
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
                    ridge + nonlocal_curvature(prior, value, self.tau)
                )
                self.information[i, 0] -= 4 * barrier / value ** 3
            self.gradient[i] += (
                nonlocal_derivative(prior, value, self.tau) - shrinkage
            )
            self.information[i, 0] -= 2 * shrinkage


cdef void row_derivatives(
    const Shape* shape,
    double unit,
    double smoothing,
    const double* residual,
    const double* ones,
    int n,
    double* score,
    double* curvatures,
    double* twist,
) noexcept nogil:
    """The loss's derivatives: in r, twice in r, and in both r and the asymmetry."""
    cdef double lower = shape.lower / unit, upper = shape.upper / unit
    cdef double lower_rate = -shape.power * (1 - shape.alpha)
    cdef double upper_rate = shape.power * (1 + shape.alpha)
    cdef double r, inverse, above, width
    cdef int i
    if shape.power == 2:
        for i in range(n):
            r = residual[i]
            curvatures[i] = upper if r > 0 else lower
            score[i] = r * curvatures[i]
            twist[i] = score[i] * (upper_rate if r > 0 else lower_rate)
        return
    for i in range(n):
        r, width = residual[i], ones[i] * smoothing
        inverse = 1 / sqrt(r * r + width * width)
        above = (1 + r * inverse) / 2  # a smooth step from 0 to 1
        score[i] = ones[i] * (upper * above - lower * (1 - above))
        curvatures[i] = ones[i] * (lower + upper) / 2 * (width * inverse) ** 2 * inverse
        twist[i] = ones[i] * (
            upper_rate * upper * above - lower_rate * lower * (1 - above)
        )
