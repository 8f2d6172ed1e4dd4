"""Update the coefficients and their prior between quick moves, with the model fixed."""

cimport cython
from libc.math cimport ceil, exp, sqrt

from skbvs._kernels._linalg cimport (
    cholesky,
    column_products,
    combine_rows,
    multiply,
    root_of_inverse,
    row_products,
    short_dot,
)
from skbvs._kernels._random cimport accepts, normal, uniform
from skbvs.selection.sampler._walker cimport DILATION, SLOPES

import numpy as np

from skbvs._kernels.arrays import aligned_zeros, padded


@cython.final
cdef class QuickUpdates:
    """The mass has a row for each feature, and not for each of its columns."""

    def __init__(self, Walker walker, Predictors predictors):
        self.walker, self.design, self.point = walker, walker.design, walker.current
        self.hamiltonian, self.rng = walker.hamiltonian, walker.rng
        self.predictors, self.width = predictors, predictors.width
        self.unit = predictors.likelihood.unit()
        problem, capacity = self.design.problem, len(predictors.members)
        curvatures = np.trace(problem.factors.curvatures) / self.width
        curvatures *= problem.information / self.unit
        self.informations = padded(curvatures / (self.width + 1))
        self.weighted = aligned_zeros(len(curvatures))
        self.normals = np.empty(self.width)
        self.precisions, self.work = aligned_zeros(2, capacity)
        self.root = aligned_zeros(capacity, capacity)
        self.momentum, self.gradient = aligned_zeros(2, self.width + 1, capacity)

    cdef int update(self) except -1 nogil:
        if not self.point.size:
            return 0
        self.point.update_ridges(self.unit, self.rng)
        self.travel()
        if self.design.prior.scale_spread:
            self.update_prior_scale()
        self.dilate()
        return self.dilate()

    cdef int travel(self) except -1 nogil:
        """Make leapfrog steps in the classes' slopes, whose sum stays at zero."""
        cdef int i, k, place, n_classes = self.width + 1
        self.walker.begin(SLOPES)
        self.predictors.select(self.point)
        self.weigh()
        for place in range(self.predictors.size):
            for i in range(self.width):
                self.normals[i] = normal(self.rng) / sqrt(n_classes)
            for k in range(n_classes):
                self.momentum[k, place] = short_dot(
                    &self.predictors.contrasts[k, 0], &self.normals[0], self.width
                )
        cdef double energy = self.energy()
        cdef double leap = self.hamiltonian.leap_size / sqrt(sqrt(self.point.size))
        cdef int n_leaps = <int> min(
            ceil(self.hamiltonian.path_length / leap), self.hamiltonian.max_leaps
        )
        leap *= 0.5 + uniform(self.rng)
        for i in range(n_leaps):
            self.drift(leap if i else leap / 2)
            self.kick(leap)
        self.drift(leap / 2)
        self.predictors.propose(&self.predictors.offsets[0])
        cdef bint accepted = self.predictors.accepts(energy - self.energy())
        if accepted:
            self.predictors.find_coef(&self.point.coef[0])
        self.hamiltonian.adapt(accepted)
        return 0

    cdef void weigh(self) noexcept nogil:
        """Find the mass, which is the same for the slopes of every class."""
        cdef int place, n = self.predictors.n_rows, size = self.predictors.size
        cdef const int* members = &self.predictors.members[0]
        cdef double precision
        for place in range(size):
            precision = self.design.terms.ridges[members[place] * self.width]
            precision /= self.unit
            if place * self.width < self.point.n_slopes:
                precision = self.design.prior.forced_precision
            self.precisions[place] = precision / (self.width + 1)
            multiply(
                &self.weighted[0], &self.predictors.features[members[place], 0],
                &self.informations[0], n,
            )
            column_products(
                &self.root[place, 0], &self.weighted[0],
                &self.predictors.features[0, 0], members, place + 1, n,
            )
            self.root[place, place] *= 1 + self.design.jitter
            self.root[place, place] += self.precisions[place]
        cholesky(&self.root[0, 0], size, self.root.shape[1])
        root_of_inverse(&self.root[0, 0], size, self.root.shape[1])
        self.design.interrupt.work += 2000 + size * size * (n / 4.0 + size)

    cdef double energy(self) noexcept nogil:
        """The kinetic energy, less the log prior of the slopes."""
        cdef int k, place
        cdef double total = 0
        for k in range(self.width + 1):
            for place in range(self.predictors.size):
                total += self.momentum[k, place] ** 2
                total += self.precisions[place] * self.predictors.slopes[k, place] ** 2
        return total / 2

    cdef void drift(self, double leap) noexcept nogil:
        cdef int k, place, size = self.predictors.size
        for k in range(self.width + 1):
            row_products(
                &self.work[0], &self.root[0, 0], &self.momentum[k, 0], size,
                self.root.shape[1],
            )
            for place in range(size):
                self.predictors.slopes[k, place] += leap * self.work[place]

    cdef void kick(self, double leap) noexcept nogil:
        cdef int k, place, size = self.predictors.size
        self.predictors.find_gradient(self.gradient)
        for k in range(self.width + 1):
            for place in range(size):
                self.gradient[k, place] -= (
                    self.precisions[place] * self.predictors.slopes[k, place]
                )
            combine_rows(
                &self.work[0], &self.root[0, 0], &self.gradient[k, 0], size,
                self.root.shape[1],
            )
            for place in range(size):
                self.momentum[k, place] += leap * self.work[place]

    cdef void update_prior_scale(self) noexcept nogil:
        """A random walk in its logarithm, given the variances of the terms."""
        cdef double old = self.point.prior_scale
        cdef double error = self.design.terms.spread / sqrt(self.predictors.size)
        cdef double new = old * exp(2.4 * error * normal(self.rng))
        cdef double gain = self.design.prior.log_scale_density(new)
        gain -= self.design.prior.log_scale_density(old)
        gain += self.point.log_ridges_density(new) - self.point.log_ridges_density(old)
        if accepts(self.rng, gain):
            self.point.prior_scale = new

    cdef int dilate(self) except -1 nogil:
        """As `JointWalker.dilate`, but the random effects stay."""
        cdef int i, first = self.point.n_slopes, size = self.point.size
        cdef double step = 2 * normal(self.rng) / sqrt(size + 2.0), factor = exp(step)
        cdef double* coef = &self.point.coef[0]
        cdef double old = self.point.prior_scale, new = old * factor * factor
        self.walker.begin(DILATION)
        # The terms' coefficients keep their ratios to their prior deviations.
        cdef double gain = first * step - (factor * factor - 1) / 2 * (
            self.design.prior.forced_precision * short_dot(coef, coef, first)
        )
        if self.design.prior.scale_spread:
            gain += self.design.prior.log_scale_density(new)
            gain -= self.design.prior.log_scale_density(old)
        else:
            new = old
            gain += self.point.log_ridges_density(old / (factor * factor))
            gain -= self.point.log_ridges_density(old)
        self.predictors.propose_multiple(factor)
        if self.predictors.accepts(gain):
            self.point.prior_scale = new
            for i in range(size):
                coef[i] *= factor
            for i in range(first, size):
                self.design.terms.ridges[self.point.columns[i]] /= factor * factor
        return 0
