"""Exact reversible-jump moves, which carry the parameters along with the model.

doc/methods/sampler.md derives their acceptance ratios.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memset

from skbvs._kernels._linalg cimport add_multiple, dot
from skbvs._kernels._random cimport integer_below, normal, uniform
from skbvs.selection.design._design cimport Design
from skbvs.selection.likelihoods._contract cimport Landing, Likelihood, Step
from skbvs.selection.priors._bimodal cimport Bimodal, draw, log_proposal, unimodal
from skbvs.selection.sampler._birth cimport (
    project_term,
    propose_slope,
    propose_term,
    weigh_term,
)
from skbvs.selection.sampler._effect_moves cimport EffectMoves
from skbvs.selection.sampler._hamiltonian cimport Hamiltonian
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.sampler._walker cimport (
    DILATION,
    FAMILY,
    LEAP,
    SCALE,
    SHAPE,
    SLOPES,
    Walker,
)

import numpy as np

from skbvs._kernels.arrays import aligned_zeros

# No dilation starts or ends at longer slopes. A prior with no mean would let them grow
# until they overflow.
cdef double LONGEST = 1e4


@cython.final
cdef class JointWalker(Walker):
    """A column enters along the part of it that the model does not already span.

    The other slopes make way and the scale follows the loss, both with unit Jacobian,
    so a jump is accepted almost as often as if they had been integrated out.
    """

    cdef readonly Hamiltonian hamiltonian
    cdef EffectMoves effect_moves
    cdef double[::1] scratch  # two vectors, of which a birth's direction is the first
    cdef unsigned char[::1] planned  # for each family, in a round of jumps
    cdef int n_jumps
    cdef double jump_rate
    cdef double blind_rate
    cdef double dilation_rate, level
    cdef const double[::1] family_rates  # at which one that is picked is tried

    def __init__(self, Design design, int capacity, state, plan):
        super().__init__(design, capacity, state)
        self.hamiltonian = Hamiltonian(design, capacity, state)
        self.scratch = aligned_zeros(2 * design.length)
        self.planned = np.zeros(design.n_families, dtype=np.uint8)
        self.jump_rate, self.family_rates = plan.jump_rate, plan.family_rates
        tuning = design.problem.tuning
        self.n_jumps = tuning.family_jumps
        self.blind_rate = (tuning.blind_jump_rows / design.n_samples) ** 2
        if design.problem.level is not None:
            # The tries die out where the data determine the size of the predictor.
            tries, acceptances = self.counts[<int> DILATION, :2]
            self.dilation_rate = tuning.dilations * min(
                (1 + 4 * acceptances) / (2 + tries), 1
            )
            self.level = design.problem.level
        if design.n_effects:
            self.effect_moves = EffectMoves(design, state.effects)
        self.current.evaluate(False)

    def save(self, state):
        if self.design.n_effects:
            state = state._replace(effects=self.effect_moves.save(state.effects))
        return super().save(state)._replace(
            leap_size=self.hamiltonian.leap_size, n_updates=self.hamiltonian.n_updates
        )

    cdef double add(self, int column) except? 1 nogil:
        self.trial.regress(column)
        if not self.trial.can_append(column):
            return -INFINITY
        self.trial.project()
        cdef const double* direction = self.aim(column)
        cdef Bimodal proposal = self.propose(direction)
        cdef double slope = draw(&proposal, self.rng)
        self.trial.append(column, slope)
        add_multiple(&self.trial.residual[0], -slope, direction, self.design.length)
        return -log_proposal(&proposal, slope)

    cdef double remove(self, int column) noexcept nogil:
        cdef double slope = self.trial.drop(column)
        cdef const double* direction = self.aim(column)
        add_multiple(&self.trial.residual[0], slope, direction, self.design.length)
        cdef Bimodal proposal = self.propose(direction)
        return log_proposal(&proposal, slope)

    cdef Bimodal propose(self, const double* direction) noexcept nogil:
        if self.move == LEAP:
            return unimodal(self.proposal[0], self.proposal[1])
        return propose_slope(self.trial, direction)

    cdef double screen_term(
        self, Point point, const int* term, int width
    ) except? 0 nogil:
        self.interrupt.check(0)
        return weigh_term(point, self.block, term, width)

    cdef double add_term(self, const int* term, int width) except? 1 nogil:
        cdef int i
        self.settle()
        weigh_term(self.trial, self.block, term, width)
        cdef double ridge = self.block.draw_ridge(self.rng)
        self.design.terms.set_ridge(term, width, ridge)
        cdef double correction = self.block.log_ridge_ratio(ridge) - propose_term(
            self.trial, self.block, &self.scratch[0], self.rng
        )
        if not correction < INFINITY:
            return -INFINITY
        project_term(self.trial, self.block, &self.block.coef[0])
        add_multiple(
            &self.trial.coef[0], -1, &self.trial.projection[0], self.trial.size
        )
        for i in range(width):
            self.trial.regress(term[i])
            self.trial.project()
            self.trial.append(term[i], 0)
            self.trial.coef[self.trial.size - 1] = self.block.coef[i]
            self.interrupt.check(0)
        self.trial.rebuild_residual()
        return correction

    cdef double remove_term(self, const int* term, int width) except? 1 nogil:
        cdef int i
        for i in range(width):
            self.block.coef[i] = self.trial.coef[self.trial.place_of(term[i])]
        for i in range(width - 1, -1, -1):
            self.trial.drop(term[i])
            self.interrupt.check(0)
        self.trial.rebuild_residual()
        self.settle()
        weigh_term(self.trial, self.block, term, width)
        return (
            propose_term(self.trial, self.block, &self.scratch[0], NULL)
            - self.block.log_ridge_ratio(self.design.terms.ridges[term[0]])
        )

    cdef double replace(self, int member, int other) except? 1 nogil:
        """The newcomer takes over the slope, with the sign of their correlation."""
        cdef int n = self.design.length
        cdef double slope = self.trial.drop(member)
        add_multiple(&self.trial.residual[0], slope, self.aim(member), n)
        self.trial.regress(other)
        if not self.trial.can_append(other):
            return -INFINITY
        self.trial.project()
        if self.design.product(member, self.design.column(other)) < 0:
            slope = -slope
        add_multiple(&self.trial.residual[0], -slope, self.aim(other), n)
        self.trial.append(other, slope)
        return 0

    cdef const double* aim(self, int column) noexcept nogil:
        """What the trial leaves of the column that was last projected on it."""
        self.design.subtract(
            &self.scratch[0], self.design.column(column), &self.trial.columns[0],
            &self.trial.projection[0], self.trial.size,
        )
        self.trial.count(self.design.passes(self.trial.size) + 4, 0)
        return &self.scratch[0]

    cdef int settle(self) except -1 nogil:
        self.trial.evaluate(True)
        return self.interrupt.check(1000)

    cdef int sample(self) except -1 nogil:
        self.trial.copy_from(self.current)
        return 0

    cdef int update(self) except -1 nogil:
        cdef int which
        self.update_coefficients()
        if self.design.n_effects:
            self.effect_moves.update(self)
        if uniform(self.rng) < self.jump_rate:
            self.jump_families(False)
            if uniform(self.rng) < self.blind_rate:
                self.jump_families(True)
        for which in range((<Likelihood> self.current.likelihood).n_shapes):
            self.begin(SHAPE)
            self.update_shape(which)
        self.begin(SCALE)
        self.update_scale()
        for _ in range(2 if self.design.prior.scale_spread else 0):
            self.begin(SCALE)
            self.update_prior_scale()
        if self.dilation_rate:
            for _ in range(<int> (self.dilation_rate + uniform(self.rng))):
                self.dilate()
        return 0

    cdef int update_coefficients(self) except -1 nogil:
        self.begin(SLOPES)
        if self.current.terms.size:
            self.current.update_ridges(
                (<Likelihood> self.current.likelihood).unit(), self.rng
            )
            self.current.evaluate(False)
            self.model_changed = True
        if self.model_changed:
            self.current.rebuild_root()
            self.hamiltonian.weigh(self.current)
            self.model_changed = False
        if self.current.size or self.design.fit_intercept:
            self.trial.copy_from(self.current)
            self.hamiltonian.adapt(
                self.decide(self.hamiltonian.travel(self.trial, self.rng))
            )
        return 0

    cdef void update_shape(self, int which) noexcept nogil:
        self.trial.copy_from(self.current)
        cdef Step step = (<Likelihood> self.trial.likelihood).step_shape(
            which, self.rng
        )
        if self.design.fit_intercept:
            self.trial.shift(step.shift)
        self.trial.reweigh(step.rescale)
        self.decide(0)

    cdef void update_scale(self) noexcept nogil:
        """The rest of the point stays, so only its likelihood is copied."""
        self.trial.copy_likelihood(self.current)
        cdef double correction = (<Likelihood> self.trial.likelihood).step_scale(
            &self.current.residual[0], self.rng
        )
        cdef double log_density = self.current.log_density_with(
            <Likelihood> self.trial.likelihood, self.current.prior_scale
        )
        if self.takes(log_density - self.current.log_density + correction):
            self.current.copy_likelihood(self.trial)
            self.current.log_density = log_density

    cdef void update_prior_scale(self) noexcept nogil:
        """A random walk in its logarithm."""
        cdef int size = self.current.n_slopes + self.current.terms.n_terms
        cdef double scale = self.current.prior_scale * exp(
            2.4 * normal(self.rng) / sqrt(size + 0.5)
        )
        cdef double gain = (
            self.design.prior.log_scale_density(scale)
            - self.design.prior.log_scale_density(self.current.prior_scale)
        )
        if gain == -INFINITY:
            return
        gain += self.current.log_ridges_density(scale)
        gain -= self.current.log_ridges_density(self.current.prior_scale)
        gain += self.current.log_density_with(
            <Likelihood> self.current.likelihood, scale
        )
        if self.takes(gain - self.current.log_density):
            self.current.prior_scale = scale
            self.current.reweigh(False)  # The typical scale depends on it.

    cdef int dilate(self) except -1 nogil:
        """Multiply the linear predictor, and the learned deviations of its priors.

        Where classes are separated, the data hardly determine that factor, and other
        moves change it slowly.
        """
        cdef int i, size = self.current.size
        cdef double step = 2 * normal(self.rng) / sqrt(size + 2.0), factor = exp(step)
        cdef double correction = (size + self.design.fit_intercept) * step
        cdef double* coef = &self.current.coef[0]
        self.begin(DILATION)
        if max(factor, 1) * sqrt(dot(coef, coef, size)) > LONGEST:
            return 0
        self.trial.copy_from(self.current)
        for i in range(size):
            self.trial.coef[i] *= factor
        if self.design.fit_intercept:
            self.trial.intercept += (factor - 1) * (self.trial.intercept + self.level)
        self.trial.rebuild_residual()
        (<Likelihood> self.trial.likelihood).dilate(factor)
        if self.design.prior.scale_spread:
            self.trial.prior_scale *= factor * factor
            correction += self.design.prior.log_scale_density(self.trial.prior_scale)
            correction -= self.design.prior.log_scale_density(self.current.prior_scale)
        correction += self.dilate_shared(factor, self.current, self.trial)
        self.trial.evaluate(False)
        if not self.decide(correction):
            self.dilate_shared(1 / factor, self.trial, self.current)
        return 0

    cdef double dilate_shared(
        self, double factor, Point before, Point after
    ) noexcept nogil:
        """Dilate what the two points share, and return its part of the log ratio."""
        cdef int i
        cdef double total = -before.log_ridges_density(before.prior_scale)
        for i in range(before.n_slopes, before.size):
            self.design.terms.ridges[before.columns[i]] /= factor * factor
        total += after.log_ridges_density(after.prior_scale)
        if self.design.n_effects:
            total += self.design.effects.dilate(
                factor, &before.residual[0], &after.residual[0]
            )
        return total

    cdef int jump_families(self, bint blind) except -1 nogil:
        """Propose families, this one included, each with a new intercept and shape.

        The slopes stay as they are, so one plan for a family serves every jump. The
        trial's likelihoods hold the plans.
        """
        memset(&self.planned[0], False, self.design.n_families)
        self.turn_to(FAMILY)
        self.plan_jump(self.current.family, blind)
        cdef double forth, back = self.log_landing(self.current, False)
        cdef int family
        cdef double rate
        for _ in range(self.n_jumps):
            family = integer_below(self.rng, self.design.n_families)
            rate = self.family_rates[family]
            if uniform(self.rng) > rate:
                continue
            self.begin(FAMILY)
            self.trial.copy_from(self.current)
            self.plan_jump(family, blind)
            (<Likelihood> self.trial.likelihood).draw_shape(self.rng)
            forth = self.log_landing(self.trial, True)
            self.trial.reweigh(True)
            rate /= self.family_rates[self.current.family]
            if self.decide(back - forth - log(rate)):
                back = forth
        return 0

    cdef void plan_jump(self, int family, bint blind) noexcept nogil:
        """Put the trial into a family that has a plan, at the current scale."""
        self.trial.choose_family(family)
        (<Likelihood> self.trial.likelihood).inherit_scale(
            <Likelihood> self.current.likelihood
        )
        if not self.planned[family]:
            (<Likelihood> self.trial.likelihood).plan_jump(
                &self.current.residual[0], self.current.intercept,
                self.current.own_shrinkage(), blind,
            )
            self.planned[family] = True

    cdef double log_landing(self, Point point, bint redraw) noexcept nogil:
        """Of a jump to the point. With `redraw`, the point gets a new intercept."""
        cdef Landing landing = (<Likelihood> self.trial.likelihood).landing(
            <Likelihood> point.likelihood, &point.residual[0], point.intercept,
            &self.scratch[0],
        )
        if landing.keeps_intercept or not self.design.fit_intercept:
            return landing.log_shape
        if redraw:
            point.shift(draw(&landing.intercept, self.rng) - point.intercept)
        return landing.log_shape + log_proposal(&landing.intercept, point.intercept)
