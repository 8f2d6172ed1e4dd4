"""Exact reversible-jump moves, which carry the parameters along with the model."""

cimport cython
from libc.math cimport INFINITY, ceil, exp, log, pow, sqrt

from skbvs._common._linalg cimport (
    add_multiple,
    cholesky,
    column_products,
    dot,
    solve_lower,
    solve_upper,
    subtract_columns,
)
from skbvs._common._random cimport accepts, integer_below, normal, uniform
from skbvs.selection.priors._bimodal cimport Bimodal, Bump, draw, log_proposal, unimodal
from skbvs.selection.likelihoods._power cimport (
    loss,
    loss_slopes,
    loss_unit,
    ridge_slope,
    side_sums,
)
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.priors._density cimport nonlocal_slope
from skbvs.selection.sampler._proposals cimport (
    ShapeProposal,
    propose_intercept,
    propose_shape,
    propose_slope,
)
from skbvs.selection.sampler._target cimport Target
from skbvs.selection.sampler._walker cimport Walker

import numpy as np

from skbvs._common.vectors import aligned_zeros

cdef double TARGET_ACCEPTANCE = 0.75
# In standard deviations. Skewed errors stretch the posterior beyond its curvature.
cdef double PATH_LENGTH = 2
cdef int MAX_LEAPS = 16
cdef int FAMILY_JUMPS = 4
# Up to this many rows, the skew often has several modes on each side of zero.
cdef double FEW_ROWS = 50


@cython.final
cdef class JointWalker(Walker):
    """A column enters along the part of it that the model does not already span.

    The other slopes make way and the scale follows the loss, both with unit Jacobian,
    so a jump is accepted almost as often as if they had been integrated out.
    """

    cdef double[::1] direction
    cdef double[:, ::1] mass
    cdef double[::1] momentum
    cdef double[::1] work
    cdef double leap_size
    cdef double n_updates
    cdef double jump_rate
    cdef double prior_scale_spread
    cdef double min_prior_scale

    def __init__(self, Target target, int capacity, state, problem, double jump_rate):
        super().__init__(target, capacity, state)
        self.direction = aligned_zeros(target.length)
        self.mass = np.empty((capacity | 1, capacity | 1))
        self.momentum, self.work = np.empty((2, capacity + 1))
        self.leap_size = state.leap_size
        self.n_updates = state.n_updates
        self.jump_rate = jump_rate
        self.prior_scale_spread = problem.prior_scale_spread
        # The default expects effects above 0.2, which is one standard error at 25 rows.
        # Admitting less than one would trade selection for a slow ridge regression.
        self.min_prior_scale = target.prior_scale * min(25.0 / target.n_rows, 1)
        self.evaluate(self.current, False)

    def save(self, state):
        return super().save(state)._replace(
            leap_size=self.leap_size, n_updates=self.n_updates
        )

    cdef double add(self, int column) noexcept nogil:
        self.trial.regress(column)
        if not self.trial.can_append(column):
            return -INFINITY
        self.aim(column)
        cdef Bimodal proposal = propose_slope(self.trial, &self.direction[0])
        cdef double slope = draw(&proposal, self.rng)
        self.trial.append(column, slope)
        add_multiple(
            &self.trial.residual[0], -slope, &self.direction[0], self.target.length
        )
        return -log_proposal(&proposal, slope)

    cdef double remove(self, int column) noexcept nogil:
        cdef double slope = self.trial.drop(column)
        self.aim(column)
        add_multiple(
            &self.trial.residual[0], slope, &self.direction[0], self.target.length
        )
        cdef Bimodal proposal = propose_slope(self.trial, &self.direction[0])
        return log_proposal(&proposal, slope)

    cdef void aim(self, int column) noexcept nogil:
        subtract_columns(
            &self.direction[0], &self.target.X[column, 0], &self.target.X[0, 0],
            &self.trial.columns[0], &self.trial.projection[0], self.trial.size,
            self.target.length,
        )

    cdef int settle(self) except -1 nogil:
        self.evaluate(self.trial, True)
        return self.count_pass()

    cdef int count_pass(self) except -1 nogil:
        return self.interrupt.check(
            (self.target.n_rows + 300.0) * (self.trial.size + 10)
        )

    cdef void evaluate(self, Point point, bint rescale) noexcept nogil:
        """With `rescale`, the scale keeps its ratio to the typical scale."""
        point.sides = side_sums(
            &point.residual[0], &self.target.ones[0], 0, point.shape.power,
            self.target.length,
        )
        point.slopes = self.target.slopes(
            &point.coef[0], point.size, &point.residual[0], point.intercept,
            point.log_det,
        )
        self.reweigh(point, rescale)

    cdef void reweigh(self, Point point, bint rescale) noexcept nogil:
        """`evaluate`, when neither the slopes nor the residual have changed."""
        cdef double typical = self.target.typical_scale(
            &point.shape, loss(&point.shape, &point.sides), point.size,
            point.slopes.squares, point.prior_scale,
        )
        if rescale:
            point.scale *= typical / point.typical_scale
        point.typical_scale = typical
        point.log_density = self.target.log_density(
            &point.shape, &point.sides, &point.slopes, point.scale, point.prior_scale
        )
        point.scored = False

    cdef int sample(self) except -1 nogil:
        self.trial.copy_from(self.current)
        return 0

    cdef int update(self) except -1 nogil:
        self.update_locations()
        if uniform(self.rng) < self.jump_rate:
            self.jump_families()
            if uniform(self.rng) < (FEW_ROWS / self.target.n_rows) ** 2:
                self.leap_families()
        if self.current.shape.free:
            self.update_skew()
        for _ in range(2):
            self.update_scales(self.current, 2.4 * normal(self.rng), 0)
            if self.prior_scale_spread:
                self.update_scales(self.current, 0, 2.4 * normal(self.rng))
        return 0

    cdef void update_scales(
        self, Point point, double noise_step, double prior_step
    ) noexcept nogil:
        """A random walk in the logs of the scale and of the prior scale."""
        cdef double scale = point.scale * exp(
            noise_step / sqrt(point.shape.power * self.target.n_rows)
        )
        cdef double prior_scale = point.prior_scale, gain = 0
        if prior_step:
            prior_scale *= exp(prior_step / sqrt(point.size + 0.5))
            if prior_scale < self.min_prior_scale:
                return
            gain = (
                log(point.prior_scale / self.target.prior_scale) ** 2
                - log(prior_scale / self.target.prior_scale) ** 2
            ) / (2 * self.prior_scale_spread ** 2)
        cdef double log_density = self.target.log_density(
            &point.shape, &point.sides, &point.slopes, scale, prior_scale
        )
        if not accepts(self.rng, gain + (log_density - point.log_density)):
            return
        point.scale, point.prior_scale = scale, prior_scale
        point.log_density, point.scored = log_density, False
        if prior_step:  # The typical scale depends on it.
            self.reweigh(point, False)

    cdef void shift_trial(self, double shift) noexcept nogil:
        self.trial.intercept += shift
        add_multiple(
            &self.trial.residual[0], -shift, &self.target.ones[0], self.target.length
        )

    cdef void update_skew(self) noexcept nogil:
        """A random walk along the ridge that joins the skew to the intercept."""
        cdef double step = normal(self.rng) * exp(3 * uniform(self.rng))
        self.trial.copy_from(self.current)
        self.trial.shape = self.target.shape(
            self.current.shape.family,
            self.current.shape.skew + step / sqrt(self.target.n_rows),
        )
        if self.target.fit_intercept:
            self.shift_trial(
                ridge_slope(&self.current.shape) * self.current.scale
                * (self.trial.shape.alpha - self.current.shape.alpha)
            )
        self.evaluate(self.trial, False)
        self.decide(0)

    cdef void jump_families(self) noexcept nogil:
        """Propose families, this one included, each with a new intercept and skew.

        The slopes stay as they are, so one proposal for a family serves every jump.
        """
        cdef int family, n_families = self.target.families.shape[0]
        cdef ShapeProposal[4] proposals
        cdef bint[4] known = [False, False, False, False]
        cdef Bimodal intercept
        family = self.current.shape.family
        proposals[family], known[family] = propose_shape(self.current, family), True
        for _ in range(FAMILY_JUMPS):
            family = self.target.families[integer_below(self.rng, n_families)]
            if not known[family]:
                proposals[family] = propose_shape(self.current, family)
                known[family] = True
            self.trial.copy_from(self.current)
            self.trial.shape = self.target.shape(
                family, draw(&proposals[family].skew, self.rng)
            )
            if self.target.fit_intercept:
                intercept = intercept_proposal(&proposals[family], self.trial)
                self.shift_trial(draw(&intercept, self.rng) - self.trial.intercept)
            self.evaluate(self.trial, True)
            self.decide(
                log_shape_proposal(&proposals[self.current.shape.family], self.current)
                - log_shape_proposal(&proposals[family], self.trial)
            )

    cdef void leap_families(self) noexcept nogil:
        """As `jump_families`, with skews drawn blindly so that any mode can be hit."""
        cdef int family, n_families = self.target.families.shape[0]
        cdef Bimodal skew = Bimodal(Bump(-1, 0.7), Bump(1, 0.7), 0.5)
        cdef double forth, back = self.log_leap_proposal(self.current, &skew, False)
        for _ in range(FAMILY_JUMPS):
            family = self.target.families[integer_below(self.rng, n_families)]
            self.trial.copy_from(self.current)
            self.trial.shape = self.target.shape(family, draw(&skew, self.rng))
            forth = self.log_leap_proposal(self.trial, &skew, True)
            self.evaluate(self.trial, True)
            if self.decide(back - forth):
                back = forth

    cdef double log_leap_proposal(
        self, Point point, const Bimodal* skew, bint redraw
    ) noexcept nogil:
        """Of the point's skew and intercept. With `redraw`, it moves the trial's."""
        cdef Bimodal intercept
        cdef double total = 0
        if point.shape.free:
            total += log_proposal(skew, point.shape.skew)
        if self.target.fit_intercept:
            intercept = propose_intercept(point, &point.shape, &self.direction[0])
            if redraw:
                self.shift_trial(draw(&intercept, self.rng) - point.intercept)
            total += log_proposal(&intercept, point.intercept)
        return total

    cdef int update_locations(self) except -1 nogil:
        """Hamiltonian Monte Carlo for the slopes and the intercept."""
        cdef int i, size = self.current.size
        cdef int dimension = size + self.target.fit_intercept
        if self.model_changed:
            self.current.rebuild_inverse()
            # The ridge stands for the prior, in directions that the data leave free.
            self.current.fill_gram(self.mass, 0 if self.target.zellner else 1)
            cholesky(&self.mass[0, 0], size, self.mass.shape[1])
            self.model_changed = False
        if dimension == 0:
            return 0

        cdef double leap = self.leap_size / sqrt(sqrt(dimension))
        cdef int n_leaps = <int> min(ceil(PATH_LENGTH / leap), MAX_LEAPS)
        leap *= (0.5 + uniform(self.rng)) * self.current.scale
        leap /= sqrt(self.current.shape.information)
        for i in range(dimension):
            self.momentum[i] = normal(self.rng)
        cdef double energy = dot(&self.momentum[0], &self.momentum[0], dimension)

        self.trial.copy_from(self.current)
        self.kick(self.trial, leap / 2)
        for i in range(n_leaps):
            self.drift(leap)
            self.kick(self.trial, leap if i < n_leaps - 1 else leap / 2)
            self.count_pass()
        self.evaluate(self.trial, False)
        energy -= dot(&self.momentum[0], &self.momentum[0], dimension)

        # The tuning fades, so that the chain keeps its limit.
        self.n_updates += 1
        self.leap_size *= exp(
            (self.decide(energy / 2) - TARGET_ACCEPTANCE) / pow(self.n_updates, 0.6)
        )
        self.leap_size = min(self.leap_size, 2)
        return 0

    cdef void drift(self, double leap) noexcept nogil:
        cdef int i, size = self.trial.size
        for i in range(size):
            self.work[i] = leap * self.momentum[i]
        solve_upper(&self.mass[0, 0], &self.work[0], size, self.mass.shape[1])
        for i in range(size):
            self.trial.coef[i] += self.work[i]
        if self.target.fit_intercept:
            self.trial.intercept += (
                leap * self.momentum[size] / sqrt(self.target.n_rows)
            )
        self.trial.rebuild_residual()

    cdef void kick(self, Point point, double leap) noexcept nogil:
        cdef int i, n = self.target.length
        cdef double unit = loss_unit(&point.shape, point.scale)
        cdef double tau = point.prior_scale * point.shape.kappa * point.scale ** 2
        cdef double ridge = self.target.prior.gaussian / tau
        cdef double* score = &self.direction[0]
        loss_slopes(
            score, &point.residual[0], point.shape.lower / unit,
            point.shape.upper / unit, point.shape.power, n,
        )
        if self.target.fit_intercept:
            self.momentum[point.size] += (
                leap * dot(score, &self.target.ones[0], n) / sqrt(self.target.n_rows)
            )
        if self.target.zellner:  # The prior pulls on the fit, not on the slopes.
            for i in range(self.target.n_rows):
                score[i] -= (
                    ridge * (self.target.y[i] - point.intercept - point.residual[i])
                )
            ridge = 0
        column_products(
            &self.work[0], score, &self.target.X[0, 0], &point.columns[0], point.size, n
        )
        for i in range(point.size):
            self.work[i] += (
                nonlocal_slope(&self.target.prior, point.coef[i], tau)
                - ridge * point.coef[i]
            )
        solve_lower(&self.mass[0, 0], &self.work[0], point.size, self.mass.shape[1])
        for i in range(point.size):
            self.momentum[i] += leap * self.work[i]


cdef inline Bimodal intercept_proposal(
    const ShapeProposal* proposal, Point point
) noexcept nogil:
    return unimodal(
        proposal.intercept + proposal.ridge * (point.shape.alpha - proposal.alpha),
        proposal.spread,
    )


cdef double log_shape_proposal(
    const ShapeProposal* proposal, Point point
) noexcept nogil:
    cdef Bimodal intercept = intercept_proposal(proposal, point)
    cdef double total = 0
    if point.shape.free:
        total += log_proposal(&proposal.skew, point.shape.skew)
    if point.target.fit_intercept:
        total += log_proposal(&intercept, point.intercept)
    return total
