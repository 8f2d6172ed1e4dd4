"""The posterior mode of one model, within the orthant in which the search starts."""

cimport cython
from libc.math cimport fabs, log, sqrt

from skbvs._kernels._linalg cimport cholesky, dot, solve_factored
from skbvs.selection.priors._bimodal cimport tilt
from skbvs.selection.likelihoods._twopiece cimport TwoPiece, loss
from skbvs.selection.priors._density cimport is_local
from skbvs.selection.priors._slopes cimport shrinkage

import numpy as np

# On the squared length of a step, in posterior standard deviations.
cdef double TOLERANCE = 1e-7
cdef int MAX_NEWTON_STEPS = 200
cdef int MAX_CYCLES = 500
cdef int MAX_HALVINGS = 30


@cython.final
cdef class Solver:
    """Damped Newton steps, or coordinate descent, on an `Objective`."""

    def __init__(self, Objective objective, bint by_coordinates):
        self.objective = objective
        self.by_coordinates = by_coordinates
        self.factor = np.zeros_like(objective.information)
        self.origin, self.step = np.zeros((2, len(objective.parameters)))

    cdef int start(self, double sign) except -1 nogil:
        """Go to least squares, moved off zero, with a skew of the given sign."""
        return start_from_least_squares(self.objective, self.factor, sign)

    cdef int solve(self) except -1 nogil:
        # Coordinate descent crawls along nearly collinear columns: Newton finishes.
        if not (self.by_coordinates and self.coordinate_descent()):
            self.newton()
        return 0

    cdef int newton(self) except -1 nogil:
        cdef int i, dimension = self.objective.dimension
        cdef double* parameters = &self.objective.parameters[0]
        cdef double value = self.objective.value(), length, decrement, reached
        for _ in range(MAX_NEWTON_STEPS):
            self.objective.differentiate(0, dimension)
            self.factorize()
            for i in range(dimension):
                self.origin[i] = parameters[i]
                self.step[i] = self.objective.gradient[i]
            solve_factored(
                &self.factor[0, 0], &self.step[0], dimension, self.factor.shape[1]
            )
            decrement = dot(&self.step[0], &self.objective.gradient[0], dimension)
            if not decrement > TOLERANCE:
                break

            length = 1
            for i in range(dimension):
                length = min(length, self.longest_step(i, self.step[i]))
            for _halving in range(MAX_HALVINGS):
                for i in range(dimension):
                    parameters[i] = self.origin[i] + length * self.step[i]
                self.objective.rebuild_residual()
                reached = self.objective.value()
                if reached > value + 0.1 * length * decrement:
                    break
                length /= 2
            else:
                break  # what is left to gain is below the rounding error
            value = reached
        return 0

    cdef bint coordinate_descent(self) except -1 nogil:
        """Returns whether it converged."""
        cdef double value = self.objective.value(), step, gradient, moved, reached
        cdef int i
        for _ in range(MAX_CYCLES):
            moved = 0
            for i in range(self.objective.dimension):
                self.objective.differentiate(i, i + 1)
                gradient = self.objective.gradient[i]
                step = gradient / fabs(self.objective.information[i, i])
                moved += step * gradient
                step *= self.longest_step(i, step)
                self.objective.move(i, step)
                reached = self.objective.value()
                while step * gradient > TOLERANCE and not reached > value:
                    step /= 2
                    self.objective.move(i, -step)
                    reached = self.objective.value()
                value = reached
            if moved < TOLERANCE:
                return True
        return False

    cdef double longest_step(self, int index, double step) noexcept nogil:
        """The part of a step that stays in the orthant, and is of moderate length."""
        cdef double value = self.objective.parameters[index], part = 1
        cdef bint barred = 0 < index < self.objective.first_location or (
            index >= self.objective.first_free
            and not is_local(&self.objective.design.prior.density)
        )
        if index < self.objective.first_location and fabs(step) > 0.3:
            part = 0.3 / fabs(step)
        if barred and step * value < 0:
            part = min(part, -0.8 * value / step)
        return part

    cdef void factorize(self) noexcept nogil:
        """The Cholesky factor of the information, damped until there is one."""
        cdef int i, j, dimension = self.objective.dimension
        cdef double damping = 0, diagonal
        while damping < 1e12:
            for i in range(dimension):
                for j in range(i):
                    self.factor[i, j] = self.objective.information[i, j]
                diagonal = self.objective.information[i, i]
                self.factor[i, i] = diagonal + damping * fabs(diagonal)
            if cholesky(&self.factor[0, 0], dimension, self.factor.shape[1]):
                return
            damping = max(1e-4, 4 * damping)


cdef int start_from_least_squares(
    Objective objective, double[:, ::1] factor, double sign
) except -1 nogil:
    cdef int i, j, size = objective.size, n = objective.design.n_rows
    cdef int stride = factor.shape[1]
    cdef double* coef = &objective.parameters[objective.first_slope]
    cdef double jitter = objective.design.jitter, n_samples = objective.design.n_samples
    for i in range(size):
        for j in range(i):
            factor[i, j] = objective.gram[i, j]
        factor[i, i] = objective.gram[i, i] * (1 + jitter)
        coef[i] = dot(
            objective.column(objective.first_slope + i), &objective.design.y[0], n
        )
    cholesky(&factor[0, 0], size, stride)
    solve_factored(&factor[0, 0], coef, size, stride)

    for i in range(objective.first_slope):
        objective.parameters[i] = 0
    objective.smoothing = 0
    objective.rebuild_residual()
    objective.value()
    cdef double total = loss(&objective.shape, &objective.sides)
    (<TwoPiece> objective.family).shape = objective.shape
    cdef double scale = (<TwoPiece> objective.family).fit_scale(
        &objective.residual[0], &objective.design.ones[0], 0,
        shrinkage(
            objective.design.prior, size, objective.slopes.squares,
            objective.design.prior.scale,
        ),
    ).scale
    # About half the posterior spread of a fitted value: the posterior blurs the kinks
    # by as much.
    objective.smoothing = 0.5 * sqrt(
        scale * max(total / n_samples, 1e-3 * scale) * objective.dimension
        / (n_samples * objective.shape.information)
    )
    objective.parameters[0] = log(scale)

    if objective.shape.free:
        objective.parameters[1] = 0.3 * sign
    for i in range(objective.design.prior.n_forced, size):
        coef[i] = tilt(
            &objective.design.prior.density,
            objective.design.prior.scale * objective.shape.kappa * scale * scale,
            coef[i],
            objective.gram[i, i] / (scale * scale),
        ).near.center
    objective.rebuild_residual()
    return 0
