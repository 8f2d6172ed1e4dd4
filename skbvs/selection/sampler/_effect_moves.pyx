"""Update the random effects and their scales, under any likelihood.

doc/methods/sampler.md derives the acceptance ratios.
"""

cimport cython
from libc.math cimport M_PI_2, ceil, cos, exp, log, pow, sin, sqrt
from libc.string cimport memcpy
from numpy.random.c_distributions cimport random_standard_gamma

from skbvs._kernels._linalg cimport dot
from skbvs._kernels._random cimport accepts, normal, uniform
from skbvs.selection.design._design cimport Design
from skbvs.selection.likelihoods._contract cimport Likelihood
from skbvs.selection.likelihoods._effects cimport term_of
from skbvs.selection.sampler._walker cimport EFFECTS, VARIANCE

import numpy as np


@cython.final
cdef class EffectMoves:
    """The walker's points share the effects, so a rejected move puts them back."""

    def __init__(self, Design design, state):
        self.effects = design.effects
        self.effects.restore(state.scales, state.innovations)
        self.leap_size, self.n_updates = state.leap_size, state.n_updates
        self.momentum, self.start = np.empty((2, self.effects.count))
        tuning = design.problem.tuning
        self.target_acceptance = tuning.target_acceptance
        self.max_leaps, self.scale_steps = tuning.max_leaps, tuning.effect_scale_steps

    def save(self, state):
        scales, innovations = self.effects.save()
        return state._replace(
            scales=scales,
            innovations=innovations,
            leap_size=self.leap_size,
            n_updates=self.n_updates,
        )

    cdef int update(self, Walker walker) except -1 nogil:
        cdef void* term
        cdef double step, scale
        cdef int place
        self.update_innovations(walker)
        for place in range(self.effects.n_terms):
            term = term_of(self.effects, place)
            if (<Effects> term).presence < 1:
                walker.begin(VARIANCE)
                self.jump(walker, <Effects> term)
            if not (<Effects> term).scale:
                continue
            if walker.design.fit_intercept and not (<Effects> term).dense:
                self.update_level(walker, <Effects> term)
            self.draw_scale(walker, <Effects> term)
            for _ in range(self.scale_steps):
                walker.begin(VARIANCE)
                # The standard error of the log scale is from 1 / sqrt(2 count) to 1.
                step = pow(2 * (<Effects> term).count, -uniform(walker.rng) / 2)
                scale = (<Effects> term).scale * exp(2 * step * normal(walker.rng))
                self.try_scale(walker, <Effects> term, scale, 0, True)
        return 0

    cdef int update_innovations(self, Walker walker) except -1 nogil:
        """A Hamiltonian path, in which their standard normal part is solved exactly.

        Where that is all of their posterior, a quarter turn is an independent draw.
        """
        cdef int i, count = self.effects.count
        cdef int n_leaps = <int> min(ceil(M_PI_2 / self.leap_size), self.max_leaps)
        cdef double leap = min(self.leap_size, M_PI_2 / n_leaps)
        leap *= 1 - uniform(walker.rng) / 4
        walker.begin(EFFECTS)
        walker.trial.copy_from(walker.current)
        memcpy(&self.start[0], &self.effects.innovations[0], count * sizeof(double))
        for i in range(count):
            self.momentum[i] = normal(walker.rng)
        cdef double lost = dot(&self.momentum[0], &self.momentum[0], count) / 2

        self.kick(walker, leap / 2)
        for i in range(n_leaps):
            self.rotate(leap)
            self.kick(walker, leap if i < n_leaps - 1 else leap / 2)
            walker.interrupt.check(10.0 * count)
        lost -= dot(&self.momentum[0], &self.momentum[0], count) / 2
        walker.trial.reweigh(False)
        cdef bint accepted = walker.decide(lost)
        if not accepted:
            memcpy(&self.effects.innovations[0], &self.start[0], count * sizeof(double))
            self.effects.changed()

        self.n_updates += 1  # The tuning fades, so that the chain keeps its limit.
        cdef double excess = accepted - self.target_acceptance
        self.leap_size *= exp(excess / pow(self.n_updates, 0.6))
        self.leap_size = min(self.leap_size, 2)
        return 0

    cdef void kick(self, Walker walker, double leap) noexcept nogil:
        cdef int i
        self.effects.needs_gradient = True
        (<Likelihood> walker.trial.likelihood).scores(
            &walker.trial.scores[0], &walker.trial.residual[0]
        )
        self.effects.needs_gradient = False
        for i in range(self.effects.count):
            self.momentum[i] += leap * (
                self.effects.gradient[i] + self.effects.innovations[i]
            )

    cdef void rotate(self, double angle) noexcept nogil:
        cdef double z, cosine = cos(angle), sine = sin(angle)
        cdef int i
        for i in range(self.effects.count):
            z = self.effects.innovations[i]
            self.effects.innovations[i] = cosine * z + sine * self.momentum[i]
            self.momentum[i] = cosine * self.momentum[i] - sine * z
        self.effects.changed()

    cdef void update_level(self, Walker walker, Effects term) noexcept nogil:
        """Draw a shift from all the clusters to the intercept, which no row notices."""
        cdef double prior = walker.design.intercept_precision
        cdef double precision = term.count / term.scale ** 2 + prior, total = 0
        cdef int j
        self.effects.errors_at(&walker.current.residual[0])
        for j in range(term.count):
            total += term.values[j]
        cdef double shift = normal(walker.rng) / sqrt(precision) + (
            total / term.scale - prior * walker.current.intercept
        ) / precision
        for j in range(term.count):
            term.values[j] -= shift / term.scale
        term.keep_values()
        self.effects.changed()
        walker.current.shift(shift)
        walker.current.reweigh(False)

    cdef void draw_scale(self, Walker walker, Effects term) noexcept nogil:
        """Given the effects, from their likelihood, so that only its prior is left."""
        cdef double unit = (<Likelihood> walker.current.likelihood).unit()
        cdef int j
        self.effects.errors_at(&walker.current.residual[0])
        cdef double factor = sqrt(
            dot(&term.values[0], &term.values[0], term.count)
            / (2 * random_standard_gamma(walker.rng, term.count / 2.0))
        )
        cdef double gain = term.log_scale_prior(factor * term.scale, unit)
        if not accepts(walker.rng, gain - term.log_scale_prior(term.scale, unit)):
            return
        for j in range(term.count):
            term.values[j] /= factor
        term.set_scale(factor * term.scale)
        term.keep_values()
        self.effects.changed()
        walker.current.reweigh(False)

    cdef void jump(self, Walker walker, Effects term) noexcept nogil:
        """Let a term enter or leave. Small shares are the way, so they come most."""
        cdef double unit = (<Likelihood> walker.current.likelihood).unit(), share
        if term.scale:
            share = term.scale ** 2 / (term.scale ** 2 + unit)
        else:
            share = term.max_share * (1 - uniform(walker.rng)) ** 2
        cdef double log_proposal = log((1 - share) * sqrt(share / term.max_share))
        if term.scale:
            self.try_scale(walker, term, 0, log_proposal, False)
        else:
            self.try_scale(
                walker, term, sqrt(unit * share / (1 - share)), -log_proposal, False
            )

    cdef void try_scale(
        self, Walker walker, Effects term, double scale, double log_ratio, bint rescale
    ) noexcept nogil:
        """At the same innovations, so that the effects follow."""
        cdef double before = term.scale
        term.set_scale(scale)
        self.effects.changed()
        walker.trial.copy_from(walker.current)
        walker.trial.reweigh(rescale)
        if not walker.decide(log_ratio):
            term.set_scale(before)
            self.effects.changed()
