"""Counts that vary more than Poisson's. In each family, the link gives the mean.

Each saves four values: its scale, and in a place of its own, any shape.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, lgamma, log, log1p, sqrt
from numpy.random cimport bitgen_t

from skbvs._kernels._random cimport integer_below, normal, uniform
from skbvs.selection.likelihoods._contract cimport Landing, Likelihood, Step
from skbvs.selection.likelihoods.rowwise._links cimport (
    Counts,
    Link,
    boosted_rows,
    heavy_rows,
    inflated_zeros,
    logit_rows,
)
from skbvs.selection.priors._bimodal cimport Bimodal, Bump, draw, log_proposal

cdef int MAX_STEPS = 20
cdef double NUDGE = 0.02  # for finite differences


cdef struct Laplace:
    # A normal approximation to the posterior of the log scale and any shape.
    double log_scale
    double scale_error
    double shape
    double shape_slope  # on the log scale
    double shape_error  # given that


cdef class NegativeBinomial(Link):
    """Poisson counts whose means are multiplied by gamma noise of deviation `scale`.

    A priori that is exponential with mean 1. Such a count is the number of successes
    before 1 / scale^2 failures, at the odds scale^2 times its mean. The other families
    add a `shape`. Each move of the two follows one of the family's `plans`, which
    has one for each mode.
    """

    cdef const double[::1] levels  # the distinct counts
    cdef const double[::1] frequencies
    cdef double log_ways  # at this scale
    cdef double shape
    cdef Laplace[2] plans
    cdef int n_plans
    # The prior is cut off below these, where rounding would show in the likelihood.
    cdef double least_log_scale
    cdef double least_shape

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.levels, self.frequencies = family.levels
        self.n_plans = len(family.plans)
        for place, plan in enumerate(family.plans):
            self.plans[<int> place] = plan
        self.least_log_scale = self.least_shape = -INFINITY

    def approximate(self, const double[::1] residual, Laplace start):
        """A plan, by Newton's method."""
        cdef double u = start.log_scale, v = start.shape
        cdef double value, gu, gv = 0, uu = 1, uv = 0, vv = 1, up, down, side, du, dv
        self.find_gaps(&residual[0])
        value = self.height(u, v)
        for _ in range(MAX_STEPS):
            up, down = self.height(u + NUDGE, v), self.height(u - NUDGE, v)
            gu = (up - down) / (2 * NUDGE)
            uu = max((2 * value - up - down) / NUDGE**2, fabs(gu) / 2, 0.5)
            if self.n_shapes:
                side, down = self.height(u, v + NUDGE), self.height(u, v - NUDGE)
                gv = (side - down) / (2 * NUDGE)
                vv = max((2 * value - side - down) / NUDGE**2, fabs(gv) / 2, 0.5)
                uv = (up + side - value - self.height(u + NUDGE, v + NUDGE)) / NUDGE**2
                uv = min(max(uv, -0.97 * sqrt(uu * vv)), 0.97 * sqrt(uu * vv))
            du = (gu - uv * gv / vv) / (uu - uv * uv / vv)
            dv = (gv - uv * du) / vv
            while du * gu + dv * gv > 0.05:
                du = max(du, self.least_log_scale - u)
                dv = max(dv, self.least_shape - v)
                up = self.height(u + du, v + dv) if du * du + dv * dv < 9 else value
                if up > value:
                    u, v, value = u + du, v + dv, up
                    break
                du, dv = du / 2, dv / 2
            else:
                break
        if not uu + vv + fabs(uv) < INFINITY:
            return start
        return Laplace(
            u, min((uu - uv * uv / vv) ** -0.5, 1.5), v, -uv / vv, vv ** -0.5
        )

    cdef double height(self, double log_scale, double shape) noexcept nogil:
        self.set_scale(exp(log_scale))
        self.shape = shape
        return self.read(True) + self.log_uncut_prior()

    cdef void set_scale(self, double scale) noexcept nogil:
        cdef int i
        self.scale, self.log_ways = scale, 0
        for i in range(self.levels.shape[0]):
            self.log_ways += self.frequencies[i] * log_ways(
                self.levels[i], 1 / (scale * scale)
            )
        self.meter.work += 100.0 * self.levels.shape[0]

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.set_scale(parameters[0])

    cdef void save(self, double* parameters) noexcept nogil:
        parameters[0] = self.scale
        parameters[1] = parameters[2] = parameters[3] = 0

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        Link.copy_from(self, other)
        self.log_ways = (<NegativeBinomial> other).log_ways
        self.shape = (<NegativeBinomial> other).shape

    cdef double read(self, bint weigh) noexcept nogil:
        cdef double dispersion = self.scale * self.scale
        return self.log_ways + logit_rows(
            self.rows(8 if weigh else 5), log(dispersion), 0, 1 / dispersion, weigh
        )

    cdef double log_uncut_prior(self) noexcept nogil:
        """The shape is logistic."""
        cdef double size = fabs(self.shape)
        return (
            log(self.scale) - self.scale
            - self.n_shapes * (size + 2 * log1p(exp(-size)))
        )

    cdef double log_prior(self) noexcept nogil:
        if log(self.scale) < self.least_log_scale or self.shape < self.least_shape:
            return -INFINITY
        cdef double log_kept = -exp(self.least_log_scale) - log1p(exp(self.least_shape))
        return self.log_uncut_prior() - log_kept

    cdef double unit(self) noexcept nogil:
        return self.least_unit + self.scale * self.scale

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        """A draw from the plan, or else a random step along its ridge."""
        cdef double step, correction = 0
        cdef Laplace plan
        if uniform(rng) < 0.5:
            correction = self.log_planned(self)
            self.draw_shape(rng)
            correction -= self.log_planned(self)
        else:
            plan = self.some_plan(rng)
            step = plan.scale_error * random_step(rng)
            self.set_scale(self.scale * exp(step))
            self.shape += plan.shape_slope * step
        self.find_gaps(residual)
        self.total = self.read(True)
        return correction

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        self.shape += self.some_plan(rng).shape_error * random_step(rng)
        return Step(0, False)

    cdef Laplace some_plan(self, bitgen_t* rng) noexcept nogil:
        return self.plans[integer_below(rng, self.n_plans)]

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        cdef Laplace plan = self.some_plan(rng)
        cdef Bimodal proposal = hedged(plan.log_scale, plan.scale_error)
        self.set_scale(exp(draw(&proposal, rng)))
        if self.n_shapes:
            proposal = propose_shape(plan, self.scale)
            self.shape = draw(&proposal, rng)

    cdef double log_planned(self, NegativeBinomial at) noexcept nogil:
        cdef double own, total = -INFINITY
        cdef Bimodal proposal
        cdef int k
        for k in range(self.n_plans):
            proposal = hedged(self.plans[k].log_scale, self.plans[k].scale_error)
            own = log_proposal(&proposal, log(at.scale))
            if self.n_shapes:
                proposal = propose_shape(self.plans[k], at.scale)
                own += log_proposal(&proposal, at.shape)
            total = max(total, own) + log1p(exp(-fabs(total - own)))
        return total - log(self.n_plans)

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        cdef Landing landing = Link.landing(self, at, residual, intercept, scratch)
        landing.log_shape = self.log_planned(<NegativeBinomial> at)
        return landing


@cython.final
cdef class ZeroInflated(NegativeBinomial):
    """The shape is the log odds of an extra zero. The zeros come first."""

    cdef int n_zeros  # rows
    cdef double positives  # the weight of the others

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.n_shapes, self.n_zeros = 1, (family.y[: self.n_rows] == 0).sum()
        self.positives = family.weights[self.n_zeros :].sum()

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.set_scale(parameters[0])
        self.shape = log(parameters[1]) - log1p(-parameters[1])

    cdef void save(self, double* parameters) noexcept nogil:
        NegativeBinomial.save(self, parameters)
        parameters[1] = 1 / (1 + exp(-self.shape))

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        """It keeps the mean of the other counts, which large ones fix closely."""
        cdef double before = log1p(exp(self.shape))
        cdef double information = self.positives * (1 - self.positives / self.n_samples)
        self.shape += random_step(rng) / sqrt(fabs(information) + 1)
        return Step(before - log1p(exp(self.shape)), False)

    cdef double read(self, bint weigh) noexcept nogil:
        cdef double dispersion = self.scale * self.scale, boost = log1p(exp(self.shape))
        cdef double shift = log(dispersion) + boost
        cdef Counts r = self.rows(10 if weigh else 7)
        cdef int k = self.n_zeros
        cdef Counts others = Counts(
            r.gaps + k, r.origins + k, r.y + k, r.weights + k, r.gradients + k,
            r.hessians + k, r.n - k,
        )
        r.n = k
        return (
            self.log_ways - self.positives * boost
            + logit_rows(others, shift, 0, 1 / dispersion, weigh)
            + inflated_zeros(r, shift, 1 / dispersion, exp(self.shape - boost), weigh)
        )

    cdef double unit(self) noexcept nogil:
        return self.least_unit + self.scale * self.scale * (1 + exp(self.shape))


@cython.final
cdef class Boosted(NegativeBinomial):
    """Extra zeros that are the rarer, the larger the mean: their odds are c over it.

    The shape is log c, less the log mean of y. The zeros come first.
    """

    cdef int n_zeros  # rows

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.n_shapes, self.n_zeros = 1, (family.y[: self.n_rows] == 0).sum()

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.set_scale(parameters[0])
        self.shape = log(parameters[3] * self.least_unit)

    cdef void save(self, double* parameters) noexcept nogil:
        NegativeBinomial.save(self, parameters)
        parameters[3] = exp(self.shape) / self.least_unit

    cdef double read(self, bint weigh) noexcept nogil:
        cdef double boost = exp(self.shape) / self.least_unit
        return self.log_ways + boosted_rows(
            self.rows(14), self.n_zeros, self.scale * self.scale, boost, weigh
        )

    cdef double unit(self) noexcept nogil:
        return self.least_unit + self.scale * self.scale + exp(self.shape)


@cython.final
cdef class HeavyTailed(NegativeBinomial):
    """The beta negative binomial, whose variance is (1 + a) times the parent's.

    The shape is log a. Its tail falls as the power 2 + (1 + 1 / scale^2) / a.
    """

    cdef double total_weight

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.n_shapes, self.total_weight = 1, family.weights.sum()
        self.least_log_scale, self.least_shape = log(0.003), log(0.01)

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.set_scale(parameters[0])
        self.shape = log(parameters[2])

    cdef void save(self, double* parameters) noexcept nogil:
        NegativeBinomial.save(self, parameters)
        parameters[2] = exp(self.shape)

    cdef double read(self, bint weigh) noexcept nogil:
        cdef double beta = self.scale ** -2, alpha = 2 + (1 + beta) * exp(-self.shape)
        return (
            self.log_ways + self.total_weight * log_rising(alpha, beta)
            + heavy_rows(self.rows(32 if weigh else 20), alpha, beta, weigh)
        )

    cdef double unit(self) noexcept nogil:
        cdef double beta = self.scale ** -2, alpha = 2 + (1 + beta) * exp(-self.shape)
        return (self.least_unit + 1 / beta) * (1 + (1 + beta) / alpha)


cdef inline Bimodal hedged(double mean, double spread) noexcept nogil:
    return Bimodal(Bump(mean, 1.2 * spread), Bump(mean, 4 * spread), 0.2)


cdef inline Bimodal propose_shape(Laplace plan, double scale) noexcept nogil:
    cdef double shift = plan.shape_slope * (log(scale) - plan.log_scale)
    return hedged(plan.shape + shift, plan.shape_error)


cdef inline double random_step(bitgen_t* rng) noexcept nogil:
    """In standard errors, of which the plan may have the size wrong."""
    return normal(rng) * exp(1.5 - 2 * uniform(rng))


cdef inline double log_ways(double count, double failures) noexcept nogil:
    """The log of (count + failures - 1 choose count)."""
    if failures > count:
        return log_rising(failures, count) - lgamma(count + 1)
    return log_rising(count + 1, failures - 1) - lgamma(failures)


cdef inline double log_rising(double a, double b) noexcept nogil:
    """lgamma(a + b) - lgamma(a), by Stirling's series where that would cancel."""
    if a < 1e4:
        return lgamma(a + b) - lgamma(a)
    return (a - 0.5) * log1p(b / a) + b * (log(a + b) - 1) - b / (12 * a * (a + b))
