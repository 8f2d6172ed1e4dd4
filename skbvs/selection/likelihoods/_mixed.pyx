"""Any family, with random effects in its linear predictor."""

cimport cython
from numpy.random cimport bitgen_t

from skbvs._kernels._interrupt cimport Meter
from skbvs._kernels._linalg cimport dot
from skbvs.selection.likelihoods._contract cimport Landing, Likelihood, Probe, Step
from skbvs.selection.likelihoods._effects cimport Effects, RandomEffects, term_of
from skbvs.selection.priors._slopes cimport Shrinkage


@cython.final
cdef class Mixed(Likelihood):
    """The likelihood of the slopes, at the present innovations of the effects.

    It hands each residual to the `base` family, less the effects that go with it.
    """

    cdef Likelihood base
    cdef RandomEffects effects
    cdef double log_effects  # their density, as last summarised

    def __init__(self, rows, Likelihood base, RandomEffects effects, Meter meter):
        super().__init__(rows)
        self.base, self.effects, self.n_shapes = base, effects, base.n_shapes
        base.meter, self.n_smooth = meter, base.n_smooth

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.base.restore(parameters)

    cdef void save(self, double* parameters) noexcept nogil:
        self.base.save(parameters)

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        self.base.copy_from((<Mixed> other).base)
        self.log_effects = (<Mixed> other).log_effects

    cdef void inherit_scale(self, Likelihood other) noexcept nogil:
        self.base.inherit_scale((<Mixed> other).base)

    cdef void summarize(
        self, const double* residual, Shrinkage shrinkage, bint rescale
    ) noexcept nogil:
        self.base.summarize(self.effects.errors_at(residual), shrinkage, rescale)
        self.log_effects = self.effects.log_density

    cdef double log_density(self) noexcept nogil:
        return (
            self.base.log_density() + self.log_effects
            + self.effects.log_scale_prior(self.base.unit())
        )

    cdef double unit(self) noexcept nogil:
        return self.base.unit()

    cdef void scores(self, double* out, const double* residual) noexcept nogil:
        self.base.scores(out, self.effects.errors_at(residual))
        self.effects.pull_back(out)

    cdef double curvature(self, const double* residual) noexcept nogil:
        """Of the rows alone, since the design's products allow for the effects."""
        return self.base.curvature(self.effects.errors_at(residual))

    cdef double spread(self) noexcept nogil:
        return self.base.spread()

    cdef Probe probe(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        cdef const double* deflected = self.effects.errors_along(direction)
        cdef Probe probe = self.base.probe(
            self.effects.errors_at(residual), deflected, step, shrinkage
        )
        cdef double cross = 0, squares = 0
        cdef const double* slopes
        cdef void* term
        cdef int place
        for place in range(self.effects.n_terms):
            term = term_of(self.effects, place)
            slopes = &(<Effects> term).slopes[0]
            cross += dot(slopes, &(<Effects> term).values[0], (<Effects> term).count)
            squares += dot(slopes, slopes, (<Effects> term).count)
        probe.gradient += probe.dispersion * (cross - step * squares)
        probe.curvature *= dot(deflected, deflected, self.length)
        probe.curvature += probe.dispersion * squares
        probe.curvature /= dot(direction, direction, self.length) + 1e-300
        return probe

    cdef void kick_shapes(self, double* momentum, double leap) noexcept nogil:
        self.base.kick_shapes(momentum, leap)

    cdef void drift_shapes(self, const double* momentum, double leap) noexcept nogil:
        self.base.drift_shapes(momentum, leap)

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        return self.base.step_scale(self.effects.errors_at(residual), rng)

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        return self.base.step_shape(which, rng)

    cdef void dilate(self, double factor) noexcept nogil:
        self.base.dilate(factor)

    cdef void plan_jump(
        self, const double* residual, double intercept, Shrinkage shrinkage, bint blind
    ) noexcept nogil:
        self.base.plan_jump(
            self.effects.errors_at(residual), intercept, shrinkage, blind
        )

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        self.base.draw_shape(rng)

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        return self.base.landing(
            (<Mixed> at).base, self.effects.errors_at(residual), intercept, scratch
        )
