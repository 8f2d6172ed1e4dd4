"""Two-piece errors in log times, of which some are censored."""

cimport cython
from libc.math cimport INFINITY, M_PI, exp, fabs, log, log1p, sqrt, tanh
from numpy.random cimport bitgen_t

from skbvs._kernels._linalg cimport cholesky, dot, solve_factored
from skbvs._kernels._random cimport normal, uniform
from skbvs._kernels._special cimport Mills, fit_mills, student_tail_ratio
from skbvs.selection.likelihoods._contract cimport Landing, Likelihood, Step, count_pass
from skbvs.selection.likelihoods._twopiece cimport (
    blind_asymmetry,
    log_df_prior,
    log_skew_prior,
    step_df,
    student_log_peak,
)
from skbvs.selection.likelihoods.rowwise._rowwise cimport Rowwise
from skbvs.selection.priors._bimodal cimport (
    Bimodal,
    draw,
    hedge,
    log_proposal,
    tilt,
    unimodal,
)
from skbvs.selection.priors._density cimport Density, density_of
from skbvs.selection.priors._slopes cimport Shrinkage

from skbvs._kernels.arrays import aligned_zeros


cdef extern from "skbvs/selection/likelihoods/rowwise/_censored.h" nogil:
    ctypedef struct Times:
        const double* gaps
        const double* weights
        double* logs
        double* rates
        Py_ssize_t n_events
        Py_ssize_t n
        double scale
        double alpha
        double lower
        double upper

    double distance(const Times* times, Py_ssize_t row) noexcept
    void normal_base "skbvs_normal_base" (Times times, Mills mills) noexcept
    void laplace_base "skbvs_laplace_base" (Times times) noexcept
    double censored_logs "skbvs_censored_logs" (Times times) noexcept
    void censored_gradients "skbvs_censored_gradients" (
        Times times, double hessian, double* gradients, double* hessians
    ) noexcept
    void censored_scores "skbvs_censored_scores" (
        Times times,
        const double* gradients,
        Times entries,
        const double* entry_gradients,
        double* scores,
        double* products,
    ) noexcept

# Log times have no units. The log of the errors' deviation is normal about zero with
# this variance, and a barrier keeps an exact fit from taking it far below 1e-6.
cdef double SCALE_VARIANCE = 1.5 ** 2
cdef double BARRIER = 1e-10
# Where all rows enter late, Laplace errors could lie any distance above their mode. So
# their mean error is then normal about zero with this variance.
cdef double LEVEL_VARIANCE = 5 ** 2
cdef int MAX_SCORING_STEPS = 25

cdef enum:
    INTERCEPT, LOG_SCALE, ASYMMETRY


cdef struct Plan:
    # A normal approximation to the posterior of those three, given the slopes.
    double[3] best
    double[9] factor  # Cholesky's, of its precision
    double value  # the log density at the best
    Bimodal asymmetry


cdef Mills MILLS = fit_mills()


cdef class Censored(Rowwise):
    """The gaps are the errors, events first. A family supplies `read_base`.

    A row that enters late has its likelihood divided by that of being censored at its
    entry. The parameters are saved as in `TwoPiece`.
    """

    cdef int n_events  # rows
    cdef double events  # their weight
    cdef double[::1] logs
    cdef double[::1] rates
    cdef bint delayed
    cdef double level_precision
    cdef const double[::1] durations  # from entry to exit, in log time
    cdef const double[::1] entry_weights  # 0 for a row that is there from the start
    cdef double[:, ::1] at_entry  # the gaps, logs, rates, gradients and hessians
    cdef Density skew_prior
    cdef double skew_prior_scale
    cdef bint skewed
    cdef double asymmetry
    cdef double alpha
    cdef Plan plan

    # Of the base, as in `TwoPiece`.
    cdef double kappa
    cdef double base_information
    cdef double drift

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.n_events, self.events = family.n_events, family.events
        self.logs, self.rates = aligned_zeros(2, self.length)
        self.delayed = family.durations is not None
        self.at_entry = aligned_zeros(5, self.length if self.delayed else 1)
        if self.delayed:
            self.durations = family.durations
            self.entry_weights = family.weights * (family.durations > 0)
            if family.durations[: self.n_rows].all():
                self.level_precision = 1 / LEVEL_VARIANCE
        self.skew_prior = density_of(family.skew_prior)
        self.skew_prior_scale = family.skew_prior_scale
        self.n_shapes = self.skewed = family.is_skewed
        self.kappa = self.base_information = self.drift = 1

    cdef void read_base(self, Times times) noexcept nogil:
        """As _censored.h describes."""

    cdef Times times(self) noexcept nogil:
        return Times(
            &self.gaps[0], &self.weights[0], &self.logs[0], &self.rates[0],
            self.n_events, self.n_rows, self.scale, self.alpha,
            1 / (self.scale * (1 + self.alpha)), 1 / (self.scale * (1 - self.alpha)),
        )

    cdef Times entries(self) noexcept nogil:
        cdef Times times = self.times()
        times.gaps, times.logs = &self.at_entry[0, 0], &self.at_entry[1, 0]
        times.rates, times.n_events = &self.at_entry[2, 0], 0
        if self.delayed:
            times.weights = &self.entry_weights[0]
        else:
            times.n = 0
        return times

    cdef double level(self) noexcept nogil:
        return dot(&self.gaps[0], &self.weights[0], self.length) / self.n_samples

    cdef double read(self, bint weigh) noexcept nogil:
        cdef int i
        self.read_base(self.times())
        count_pass(self, 10 - 8.0 * self.n_events / self.n_rows + 14 * self.delayed)
        if self.delayed:
            for i in range(self.n_rows):
                self.at_entry[0, i] = self.gaps[i] - self.durations[i]
            self.read_base(self.entries())
        if not weigh:
            self.derive()
            return 0
        cdef double total = censored_logs(self.times()) - self.events * log(self.scale)
        if self.delayed:
            total -= censored_logs(self.entries())
            total -= self.level_precision * self.level() ** 2 / 2
        return total

    cdef void derive(self) noexcept nogil:
        """Once the base has been read."""
        cdef double hessian = self.base_information / (
            self.scale**2 * (1 - self.alpha**2)
        )
        censored_gradients(self.times(), hessian, &self.gradients[0], &self.hessians[0])
        if not self.delayed:
            return
        cdef double* gradients = &self.at_entry[3, 0]
        cdef double* hessians = &self.at_entry[4, 0]
        cdef double gradient = self.level_precision * self.level() / self.n_samples
        cdef int i
        censored_gradients(self.entries(), hessian, gradients, hessians)
        for i in range(self.n_rows):
            self.gradients[i] += gradient * self.weights[i] - gradients[i]
            self.hessians[i] -= min(hessians[i], 0.95 * self.hessians[i])

    cdef double log_scale_prior(self) noexcept nogil:
        cdef double unit = self.unit()
        return -(log(unit) ** 2 / (4 * SCALE_VARIANCE) + BARRIER / unit) / 2

    cdef double log_prior(self) noexcept nogil:
        """Without the constant of the scale's, which the families share."""
        if not self.skewed:
            return self.log_scale_prior()
        return self.log_scale_prior() + log_skew_prior(
            &self.skew_prior, self.skew_prior_scale, self.asymmetry
        )

    cdef double unit(self) noexcept nogil:
        return self.kappa * self.scale * self.scale

    cdef void set_asymmetry(self, double asymmetry) noexcept nogil:
        if self.skewed:
            self.asymmetry, self.alpha = asymmetry, tanh(asymmetry)

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.scale = parameters[0]
        self.set_asymmetry(parameters[1])

    cdef void save(self, double* parameters) noexcept nogil:
        parameters[0], parameters[1] = self.scale, self.asymmetry
        parameters[2] = INFINITY

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        Rowwise.copy_from(self, other)
        self.asymmetry = (<Censored> other).asymmetry
        self.alpha = (<Censored> other).alpha

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        self.scale *= exp(1.7 * normal(rng) / sqrt(self.events + 1))
        self.find_gaps(residual)
        self.total = self.read(True)
        return 0

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        """A random walk along the ridge that joins the skew to the intercept."""
        cdef double step = normal(rng) * exp(2.5 * uniform(rng)), alpha = self.alpha
        self.set_asymmetry(self.asymmetry + step / sqrt(self.n_samples))
        return Step(self.drift * self.scale * (self.alpha - alpha), False)

    cdef void plan_jump(
        self, const double* residual, double intercept, Shrinkage shrinkage, bint blind
    ) noexcept nogil:
        """Scoring with the rows' own products, from the mean and the deviation."""
        cdef double mean = dot(residual, &self.ones[0], self.length) / self.n_samples
        mean *= self.fit_intercept
        cdef double squares = dot(residual, residual, self.length) / self.n_samples
        cdef double[3] at, step
        cdef double[9] factor
        cdef double value, size = 0, shortening
        cdef int i
        at[INTERCEPT], at[ASYMMETRY] = intercept + mean, 0
        at[LOG_SCALE] = log((max(squares - mean * mean, 0) + BARRIER) / self.kappa) / 2
        self.plan.value = -INFINITY
        for attempt in range(MAX_SCORING_STEPS):
            value = self.score(residual, intercept, shrinkage, at, step, factor)
            if attempt and not value > self.plan.value:
                if size < 4:
                    break
                size /= 4
                for i in range(3):
                    at[i] = (at[i] + self.plan.best[i]) / 2
                continue
            self.plan.best, self.plan.factor, self.plan.value = at, factor, value
            at = step
            solve_factored(factor, step, 3, 3)
            size = dot(at, step, 3)  # its squared length, in standard deviations
            shortening = max(
                1, fabs(step[INTERCEPT]) / (2 * self.scale), fabs(step[LOG_SCALE]),
                fabs(step[ASYMMETRY]) / 0.7,
            )
            for i in range(3):
                at[i] = self.plan.best[i] + step[i] / shortening
            if size < 2:
                self.plan.best = at
                break
        self.plan_asymmetry(blind)

    cdef double score(
        self,
        const double* residual,
        double intercept,
        Shrinkage shrinkage,
        const double* at,
        double* scores,
        double* factor,
    ) noexcept nogil:
        """Return the log density, and write its derivatives and factored precision.

        Of the skew's prior this has only the normal factor.
        """
        cdef int i
        self.scale = exp(at[LOG_SCALE])
        self.set_asymmetry(at[ASYMMETRY])
        self.find_gaps(residual)
        for i in range(self.n_rows):
            self.gaps[i] += intercept - at[INTERCEPT]
        cdef double value = self.read(True), unit = self.unit()
        self.derive()
        count_pass(self, 8)
        censored_scores(
            self.times(), &self.gradients[0], self.entries(), &self.at_entry[3, 0],
            scores, factor,
        )

        cdef double squares = (shrinkage.squares + BARRIER) / unit
        scores[LOG_SCALE] += squares - shrinkage.count - log(unit) / 2 / SCALE_VARIANCE
        factor[4] += 2 * squares + 1 / SCALE_VARIANCE
        scores[ASYMMETRY] -= self.asymmetry / self.skew_prior_scale
        factor[8] += 1 / self.skew_prior_scale
        factor[0] += 0.1 / unit
        if not self.skewed:
            scores[ASYMMETRY] = factor[6] = factor[7] = 0
        if not self.fit_intercept:
            scores[INTERCEPT] = factor[3] = factor[6] = 0
        cholesky(factor, 3, 3)
        return (
            value + self.log_scale_prior() - shrinkage.count * log(unit) / 2
            - (shrinkage.squares / unit + self.asymmetry**2 / self.skew_prior_scale) / 2
        )

    cdef void plan_asymmetry(self, bint blind) noexcept nogil:
        if blind:
            self.plan.asymmetry = blind_asymmetry()
        elif self.skewed:
            self.plan.asymmetry = tilt(
                &self.skew_prior, self.skew_prior_scale, self.plan.best[ASYMMETRY],
                self.plan.factor[8] ** 2,
            )
            hedge(&self.plan.asymmetry)

    cdef double excess_asymmetry(self, double alpha) noexcept nogil:
        """Over the plan's, to first order: the other two are nearly linear in alpha."""
        cdef double best = tanh(self.plan.best[ASYMMETRY])
        return (alpha - best) / (1 - best * best)

    cdef Bimodal propose_log_scale(self, double alpha) noexcept nogil:
        cdef double spread = 1 / self.plan.factor[4]
        cdef double shift = self.plan.factor[7] * self.excess_asymmetry(alpha) * spread
        return unimodal(self.plan.best[LOG_SCALE] - shift, spread)

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        if self.skewed:
            self.set_asymmetry(draw(&self.plan.asymmetry, rng))
        cdef Bimodal proposal = self.propose_log_scale(self.alpha)
        self.scale = exp(draw(&proposal, rng))

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        cdef Plan* plan = &self.plan
        cdef double alpha = (<Censored> at).alpha, spread = 1 / plan.factor[0]
        cdef Bimodal proposal = self.propose_log_scale(alpha)
        cdef double log_shape = log_proposal(&proposal, log(at.scale))
        if self.skewed:
            log_shape += log_proposal(&plan.asymmetry, (<Censored> at).asymmetry)
        cdef double shift = spread * (
            plan.factor[3] * (log(at.scale) - plan.best[LOG_SCALE])
            + plan.factor[6] * self.excess_asymmetry(alpha)
        )
        return Landing(log_shape, unimodal(plan.best[INTERCEPT] - shift, spread), False)


@cython.final
cdef class CensoredNormal(Censored):
    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.drift = 2 * sqrt(2 / M_PI)

    cdef void read_base(self, Times times) noexcept nogil:
        normal_base(times, MILLS)


@cython.final
cdef class CensoredLaplace(Censored):
    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.kappa = 2

    cdef void read_base(self, Times times) noexcept nogil:
        laplace_base(times)


@cython.final
cdef class CensoredStudent(Censored):
    """Its tail has no vector form, so it takes many times as long as the others."""

    cdef double df
    cdef Bimodal df_plan  # for log(df - 2)

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.n_shapes += 1
        self.drift = 1.5

    cdef void set_df(self, double df) noexcept nogil:
        self.df, self.base_information = df, (df + 1) / (df + 3)

    cdef void read_base(self, Times times) noexcept nogil:
        cdef double z, df = self.df
        cdef double peak = student_log_peak(df)
        cdef int i
        self.meter.work += 30.0 * times.n + 500.0 * (times.n - times.n_events)
        for i in range(times.n):
            z = distance(&times, i)
            times.logs[i] = peak - (df + 1) / 2 * log1p(z * z / df)
            if i < times.n_events:
                times.rates[i] = (df + 1) * z / (df + z * z)
            else:
                times.rates[i] = student_tail_ratio(z, df, times.logs[i])

    cdef double log_prior(self) noexcept nogil:
        return Censored.log_prior(self) + log_df_prior(self.df)

    cdef void restore(self, const double* parameters) noexcept nogil:
        Censored.restore(self, parameters)
        self.set_df(parameters[2])

    cdef void save(self, double* parameters) noexcept nogil:
        Censored.save(self, parameters)
        parameters[2] = self.df

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        Censored.copy_from(self, other)
        self.set_df((<CensoredStudent> other).df)

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        if which < self.skewed:
            return Censored.step_shape(self, which, rng)
        self.set_df(step_df(self.df, self.events, rng))
        return Step(0, False)

    cdef void plan_jump(
        self, const double* residual, double intercept, Shrinkage shrinkage, bint blind
    ) noexcept nogil:
        """The better of two plans, for heavy tails and for light ones."""
        self.set_df(4)
        Censored.plan_jump(self, residual, intercept, shrinkage, blind)
        cdef Plan heavy = self.plan
        self.set_df(18)
        Censored.plan_jump(self, residual, intercept, shrinkage, blind)
        if heavy.value + log_df_prior(4) > self.plan.value + log_df_prior(18):
            self.plan, self.df = heavy, 4
        self.df_plan = unimodal(log(self.df - 2), 0.8)

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        Censored.draw_shape(self, rng)
        self.set_df(2 + exp(draw(&self.df_plan, rng)))

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        cdef Landing landing = Censored.landing(self, at, residual, intercept, scratch)
        cdef double df = (<CensoredStudent> at).df
        landing.log_shape += log_proposal(&self.df_plan, log(df - 2))
        return landing
