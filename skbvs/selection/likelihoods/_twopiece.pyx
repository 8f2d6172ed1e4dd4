"""What the families of errors share: a scale and a skew, their priors and moves."""

from libc.math cimport INFINITY, exp, lgamma, log, sqrt
from numpy.random cimport bitgen_t

from skbvs._kernels._linalg cimport dot
from skbvs._kernels._random cimport normal, uniform
from skbvs.selection.likelihoods._contract cimport Landing, Step, count_pass, follow
from skbvs.selection.likelihoods._select cimport weighted_quantile
from skbvs.selection.priors._bimodal cimport (
    Bump,
    draw,
    hedge,
    log_proposal,
    tilt,
    unimodal,
)
from skbvs.selection.priors._density cimport density_of

cdef int MAX_SCORING_STEPS = 12


cdef class TwoPiece(Likelihood):
    """A family calls `use_base` when it is made, and supplies `fit_scale`.

    The parameters are saved as the scale, the asymmetry, and the degrees of freedom.
    """

    def __init__(self, rows, family):
        super().__init__(rows)
        self.noise_shape, self.noise_rate = family.noise_prior
        self.skew_prior = density_of(family.skew_prior)
        self.skew_prior_scale = family.skew_prior_scale
        self.n_shapes = self.shape.free = family.asymmetry is None
        self.shape.asymmetry = family.asymmetry or 0

    cdef int use_base(
        self, int power, int kappa, double log_peak, double drift
    ) except -1:
        """`log_peak` is the log of the base density at zero."""
        cdef double half = self.noise_shape / 2
        self.shape.power, self.shape.kappa = power, kappa
        self.information, self.drift = 1, drift
        self.log_constant = (
            log(2) + half * log(kappa * self.noise_rate / 2) - lgamma(half)
            + self.n_samples * log_peak
        )
        self.shape = make_shape(self.shape, self.shape.asymmetry)
        return 0

    cdef Shape shape_at(self, double asymmetry) noexcept nogil:
        """A fixed skew stays as it is."""
        if not self.shape.free:
            return self.shape
        cdef Shape shape = make_shape(self.shape, asymmetry)
        shape.log_prior = log_skew_prior(
            &self.skew_prior, self.skew_prior_scale, asymmetry
        )
        return shape

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.scale = self.typical_scale = parameters[0]
        self.shape = self.shape_at(parameters[1])

    cdef void save(self, double* parameters) noexcept nogil:
        parameters[0], parameters[1] = self.scale, self.shape.asymmetry
        parameters[2] = INFINITY

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        self.scale, self.typical_scale = other.scale, other.typical_scale
        self.shape, self.sides = (<TwoPiece> other).shape, (<TwoPiece> other).sides

    cdef Fit fit_scale(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        """The sums at `residual - step * direction`, and the typical scale there."""

    cdef void summarize(
        self, const double* residual, Shrinkage shrinkage, bint rescale
    ) noexcept nogil:
        cdef Fit fit = self.fit_scale(residual, &self.ones[0], 0, shrinkage)
        self.sides = fit.sides
        follow(self, fit.scale, rescale)

    cdef double log_density(self) noexcept nogil:
        return self.log_density_at(
            &self.shape,
            self.scale,
            loss(&self.shape, &self.sides) / loss_unit(&self.shape, self.scale),
        )

    cdef double log_density_at(
        self, const Shape* shape, double scale, double total_loss
    ) noexcept nogil:
        """`total_loss` is that of the residuals over the scale."""
        return (
            self.log_constant
            - (self.n_samples + self.noise_shape) * log(scale)
            - total_loss
            - shape.kappa * self.noise_rate / (2 * scale * scale)
            + shape.log_prior
        )

    cdef double unit(self) noexcept nogil:
        return self.shape.kappa * self.scale * self.scale

    cdef void scores(self, double* out, const double* residual) noexcept nogil:
        cdef double unit = loss_unit(&self.shape, self.scale)
        count_pass(self, 1)
        row_scores(
            out, residual, &self.ones[0], self.shape.lower / unit,
            self.shape.upper / unit, self.shape.power, self.length,
        )

    cdef double curvature(self, const double* residual) noexcept nogil:
        return (
            self.information * self.shape.information
            / loss_unit(&self.shape, self.scale)
        )

    cdef double spread(self) noexcept nogil:
        return self.scale / sqrt(self.information * self.shape.information)

    cdef Probe probe(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        return make_probe(self, self.fit_scale(residual, direction, step, shrinkage))

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        """Near the typical scale. A random walk would take sqrt(n) steps to find it."""
        cdef Bimodal proposal = unimodal(
            0, 1.5 / sqrt(self.shape.power * self.n_samples)
        )
        cdef double back = log_proposal(&proposal, log(self.scale / self.typical_scale))
        cdef double step = draw(&proposal, rng)
        self.scale = self.typical_scale * exp(step)
        return back - log_proposal(&proposal, step)

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        """A random walk along the ridge that joins the skew to the intercept."""
        cdef double step = normal(rng) * exp(3 * uniform(rng)), alpha = self.shape.alpha
        self.shape = self.shape_at(self.shape.asymmetry + step / sqrt(self.n_samples))
        return Step(self.drift * self.scale * (self.shape.alpha - alpha), False)

    cdef void plan_jump(
        self, const double* residual, double intercept, Shrinkage shrinkage, bint blind
    ) noexcept nogil:
        self.plan.blind = blind
        if blind:
            self.plan.asymmetry = blind_asymmetry()
            return
        # Start from the mean, whatever the present intercept is.
        cdef double mean = dot(residual, &self.ones[0], self.n_rows) / self.n_samples
        self.plan_location(residual, intercept, mean if self.fit_intercept else 0, 0)

    cdef Profile profile(self, const double* residual, double shift) noexcept nogil:
        cdef int power = self.shape.power
        cdef Profile fit
        fit.sides = sums_along(self, residual, &self.ones[0], shift, power)
        cdef double total = power * loss(&self.shape, &fit.sides) + self.noise_rate
        cdef double unit = total / self.n_samples
        fit.scale = sqrt(unit) if power == 2 else unit
        fit.misfit = self.n_samples * log(total) / power
        return fit

    cdef double plan_location(
        self, const double* residual, double intercept, double shift, double asymmetry
    ) noexcept nogil:
        """Fisher scoring, from the given shift of the intercept and asymmetry.

        Leaves the shape at the best skew, and returns the best shift.
        """
        cdef double n = self.n_samples, prior_precision = 1 / self.skew_prior_scale
        cdef double shift_step = 0, step = 0, best = INFINITY, precision = 1
        cdef double value, unit, force, twist, size = 0
        cdef Shape* shape = &self.shape
        cdef Plan* plan = &self.plan
        cdef Profile fit
        plan.asymmetry, plan.drift, plan.spread = unimodal(0, 1), 0, 1
        for _ in range(MAX_SCORING_STEPS):
            self.shape = self.shape_at(asymmetry + step)
            fit = self.profile(residual, shift + shift_step)
            value = fit.misfit + prior_precision * shape.asymmetry ** 2 / 2
            if not value < best:
                shift_step /= 2
                step /= 2
                if size < 8:
                    break
                size /= 4
                continue
            best = value
            shift += shift_step
            asymmetry += step

            unit = loss_unit(shape, fit.scale)
            plan.spread = fit.scale / sqrt(n * self.information * shape.information)
            plan.drift = self.drift * fit.scale if self.fit_intercept else 0
            force = gradient(shape, &fit.sides) / unit if self.fit_intercept else 0
            shift_step = force * plan.spread ** 2
            size = force * shift_step
            if shape.free:
                precision = prior_precision + (
                    n * self.information / shape.information
                    * (shape.power + 1 - (plan.drift / fit.scale) ** 2)
                )
                twist = (
                    force * plan.drift / shape.information
                    - asymmetry_derivative(shape, &fit.sides) / unit
                    - prior_precision * asymmetry
                )
                step = min(max(twist / precision, -0.7), 0.7)
                shift_step += step * plan.drift / shape.information
                size += twist * step
            if size < 2:  # the squared length of the step, in standard deviations
                break

        self.shape = self.shape_at(asymmetry + step)
        plan.alpha = shape.alpha
        plan.intercept = intercept + shift + shift_step
        if shape.free:
            plan.asymmetry = tilt(
                &self.skew_prior, self.skew_prior_scale, shape.asymmetry, precision
            )
            hedge(&plan.asymmetry)
        return shift + shift_step

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        if self.shape.free:
            self.shape = self.shape_at(draw(&self.plan.asymmetry, rng))

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        cdef Shape* shape = &(<TwoPiece> at).shape
        cdef Plan* plan = &self.plan
        cdef Landing landing
        landing.keeps_intercept = False
        landing.log_shape = (
            log_proposal(&plan.asymmetry, shape.asymmetry) if shape.free else 0
        )
        if plan.blind and self.fit_intercept:
            landing.intercept = propose_intercept(
                <TwoPiece> at, residual, intercept, scratch
            )
        else:
            landing.intercept = unimodal(
                plan.intercept + plan.drift * (shape.alpha - plan.alpha), plan.spread
            )
        return landing

    cdef double locate(self, const double* residual, double* scratch) noexcept nogil:
        """The best shift of the intercept, for any skew however extreme.

        The errors are negative with probability (1 + alpha) / 2.
        """
        cdef int i, n = self.n_rows
        count_pass(self, 50)
        for i in range(n):
            scratch[i], scratch[n + i] = residual[i] / self.ones[i], self.ones[i] ** 2
        return weighted_quantile(scratch, scratch + n, n, (1 + self.shape.alpha) / 2)


cdef inline Shape make_shape(Shape shape, double asymmetry) noexcept nogil:
    """The given shape, with another skew."""
    cdef double odds = exp(2 * asymmetry) if asymmetry else 1
    shape.asymmetry = asymmetry
    shape.alpha = (odds - 1) / (odds + 1)
    shape.lower = (1 + 1 / odds) / 2
    shape.upper = (1 + odds) / 2
    shape.information = shape.lower * shape.upper
    if shape.power == 2:
        shape.lower *= shape.lower
        shape.upper *= shape.upper
    return shape


cdef Bimodal propose_intercept(
    TwoPiece family, const double* residual, double intercept, double* scratch
) noexcept nogil:
    cdef double shift = family.locate(residual, scratch)
    cdef double spread = family.profile(residual, shift).scale / sqrt(
        family.n_samples * family.information * family.shape.information
    )
    # Tied residuals make a peak that is far sharper.
    cdef double center = intercept + shift
    return Bimodal(Bump(center, spread), Bump(center, spread / 4), 0.4)
