"""Hamiltonian Monte Carlo for the slopes, the intercept and any smooth shapes."""

cimport cython
from libc.math cimport ceil, exp, pow, sqrt

from skbvs._kernels._linalg cimport cholesky, dot, solve_lower, solve_upper
from skbvs._kernels._random cimport normal, uniform
from skbvs.selection.likelihoods._contract cimport Likelihood
from skbvs.selection.priors._slopes cimport Model

import numpy as np


@cython.final
cdef class Hamiltonian:
    """The mass is X'X, in units of the likelihood's spread."""

    def __init__(self, Design design, int capacity, state):
        self.design = design
        self.mass = np.empty((capacity | 1, capacity | 1))
        self.momentum, self.work = np.empty((2, capacity + 1 + len(state.parameters)))
        tuning = design.problem.tuning
        self.target_acceptance = tuning.target_acceptance
        self.path_length, self.max_leaps = tuning.path_length, tuning.max_leaps
        self.leap_size = state.leap_size
        self.n_updates = state.n_updates

    cdef void weigh(self, Point point) noexcept nogil:
        """Factorise the mass for a new model."""
        # The ridge stands for the prior, in directions that the data leave free.
        cdef double ridge = self.design.prior.confines
        cdef double information = (
            (<Likelihood> point.likelihood).unit()
            / (<Likelihood> point.likelihood).spread() ** 2
        )
        point.fill_gram(self.mass, self.design.ridge or ridge, information)
        cholesky(&self.mass[0, 0], point.size, self.mass.shape[1])

    cdef double travel(self, Point point, bitgen_t* rng) except? -1 nogil:
        """Move the point along a path, and return the kinetic energy that it lost."""
        cdef int i, dimension = point.size + self.design.fit_intercept
        dimension += (<Likelihood> point.likelihood).n_smooth
        cdef double leap = self.leap_size / sqrt(sqrt(dimension))
        cdef int n_leaps = <int> min(ceil(self.path_length / leap), self.max_leaps)
        leap *= (0.5 + uniform(rng)) * (<Likelihood> point.likelihood).spread()
        for i in range(dimension):
            self.momentum[i] = normal(rng)
        cdef double squares = dot(&self.momentum[0], &self.momentum[0], dimension)

        self.kick(point, leap / 2)
        for i in range(n_leaps):
            self.drift(point, leap)
            self.kick(point, leap if i < n_leaps - 1 else leap / 2)
            self.design.interrupt.check(0)
        point.evaluate(False)
        return (squares - dot(&self.momentum[0], &self.momentum[0], dimension)) / 2

    cdef void adapt(self, bint accepted) noexcept nogil:
        """The tuning fades, so that the chain keeps its limit."""
        self.n_updates += 1
        cdef double excess = accepted - self.target_acceptance
        self.leap_size *= exp(excess / pow(self.n_updates, 0.6))
        self.leap_size = min(self.leap_size, 2)

    cdef void drift(self, Point point, double leap) noexcept nogil:
        cdef int i, size = point.size
        for i in range(size):
            self.work[i] = leap * self.momentum[i]
        solve_upper(&self.mass[0, 0], &self.work[0], size, self.mass.shape[1])
        for i in range(size):
            point.coef[i] += self.work[i]
        if self.design.fit_intercept:
            point.intercept += leap * self.momentum[size] / sqrt(self.design.n_samples)
        (<Likelihood> point.likelihood).drift_shapes(
            &self.momentum[size] + self.design.fit_intercept,
            leap / (<Likelihood> point.likelihood).spread(),
        )
        point.rebuild_residual()

    cdef void kick(self, Point point, double leap) noexcept nogil:
        cdef int i, n = self.design.length
        cdef double tau = point.prior_scale * (<Likelihood> point.likelihood).unit()
        cdef double* scores = &point.scores[0]
        cdef Model model = point.model()
        (<Likelihood> point.likelihood).scores(scores, &point.residual[0])
        (<Likelihood> point.likelihood).kick_shapes(
            &self.momentum[point.size] + self.design.fit_intercept,
            leap / (<Likelihood> point.likelihood).spread(),
        )
        if self.design.fit_intercept:
            self.momentum[point.size] += leap * (
                dot(scores, &self.design.ones[0], n)
                - self.design.intercept_precision * point.intercept
            ) / sqrt(self.design.n_samples)
        self.design.prior.add_row_scores(scores, &model, tau)
        self.design.dots(&self.work[0], &point.columns[0], point.size, scores)
        point.count(self.design.passes(point.size) + 2, 8)
        self.design.prior.add_gradient(&self.work[0], &model, tau)
        point.add_term_gradient(&self.work[0])
        solve_lower(&self.mass[0, 0], &self.work[0], point.size, self.mass.shape[1])
        for i in range(point.size):
            self.momentum[i] += leap * self.work[i]
