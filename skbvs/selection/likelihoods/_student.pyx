"""Two-piece errors with a Student base, whose degrees of freedom are learned.

With z = r / (s (1 +- alpha)), a row adds -(df + 1) / 2 log(1 + z^2 / df) to the log
likelihood. Its derivatives are those of a normal row with the influence
(df + 1) / (df + z^2), so the formulas of `TwoPiece` serve once the sums carry that.
"""

cimport cython
from libc.math cimport exp, fabs, log, sqrt
from numpy.random cimport bitgen_t

from skbvs.selection.likelihoods._contract cimport Landing, Likelihood, Step, count_pass
from skbvs.selection.likelihoods._select cimport weighted_quantile
from skbvs.selection.likelihoods._twopiece cimport (
    Fit,
    Profile,
    Sides,
    TwoPiece,
    df_rate,
    log_df_prior,
    loss,
    scale_terms,
    step_df,
    student_log_peak,
)
from skbvs.selection.priors._bimodal cimport Bimodal, draw, log_proposal, unimodal
from skbvs.selection.priors._slopes cimport Shrinkage


cdef extern from * nogil:
    """
    #include "skbvs/selection/likelihoods/_twopiece.h"

    typedef struct {
        const double *residual, *ones;
        ptrdiff_t n;
        double lower, upper; /* what multiplies r^2 on each side, to give z^2 / df */
        double top;          /* (df + 1) / df: the influence at zero */
    } Tails;

    #define ROW(i, step_along)                                            \\
        double r = t.residual[i] - (step_along), w = t.ones[i] * t.ones[i]; \\
        double excess = r * r * (r > 0 ? t.upper : t.lower)

    /* The sums at residual - step * direction, each row times its influence. `hessian`
     * gets the sum of z^2 / df times the squared influence. */
    WIDE Sides student_sums(
        Tails t, const double *direction, double step, double *hessian)
    {
        partial_sums lower = {0}, upper = {0}, hessians = {0};
        partial_sums lower_gradient = {0}, upper_gradient = {0};
    #define STEP(i, lane)                                     \\
        ROW(i, step * direction[i]);                          \\
        double influence = t.top * w / (w + excess + 1e-300); \\
        double above = influence * (r > 0 ? r : 0), below = above - influence * r; \\
        lower[lane] -= below * r;                             \\
        upper[lane] += above * r;                             \\
        lower_gradient[lane] += direction[i] * below;         \\
        upper_gradient[lane] += direction[i] * above;         \\
        hessians[lane] += influence * influence * excess
        EACH_ROW(t.n, STEP);
    #undef STEP
        *hessian = total(hessians);
        return (Sides){
            total(lower), total(upper), total(lower_gradient), total(upper_gradient)};
    }

    /* The weighted sum of log(1 + z^2 / df), with the intercept moved by `shift`. */
    WIDE double student_logs(Tails t, double shift)
    {
        partial_sums sum = {0};
    #define STEP(i, lane)          \\
        ROW(i, shift * t.ones[i]); \\
        sum[lane] += w * vector_log(1 + excess / (w + 1e-300))
        EACH_ROW(t.n, STEP);
    #undef STEP
        return total(sum);
    }

    WIDE void student_scores(double *__restrict out, Tails t, double df)
    {
        EACH_APART(i, t.n) {
            ROW(i, 0);
            out[i] = (df + 1) * r * (r > 0 ? t.upper : t.lower) * w
                / (w + excess + 1e-300);
        }
    }
    #undef ROW
    """
    ctypedef struct Tails:
        const double* residual
        const double* ones
        Py_ssize_t n
        double lower
        double upper
        double top

    Sides student_sums(
        Tails tails, const double* direction, double step, double* hessian
    ) noexcept
    double student_logs(Tails tails, double shift) noexcept
    void student_scores(double* out, Tails tails, double df) noexcept

# Newton's last step squares this, which leaves only rounding of where it began.
cdef double TOLERANCE = 1e-7
cdef int MAX_NEWTON_STEPS = 200
cdef int MAX_PLANS = 4
cdef enum:
    N_SAMPLED_ROWS = 31


@cython.final
cdef class Student(TwoPiece):
    """The rows must be read again at each new scale, as no sums summarise them."""

    cdef double df
    cdef double log_peak  # of the base density
    cdef double logs  # from `student_logs`
    cdef Bimodal df_plan

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.use_base(2, 1, 0, 0)
        self.n_shapes += 1

    cdef void set_df(self, double df) noexcept nogil:
        self.df, self.log_peak = df, student_log_peak(df)
        self.information, self.drift = (df + 1) / (df + 3), 4 * exp(self.log_peak)

    cdef Tails tails(self, const double* residual, double variance) noexcept nogil:
        """For one pass over the rows. `variance` is the squared scale."""
        count_pass(self, 6)
        cdef double unit = self.df * variance
        return Tails(
            residual, &self.ones[0], self.length, self.shape.lower / unit,
            self.shape.upper / unit, 1 + 1 / self.df,
        )

    cdef void restore(self, const double* parameters) noexcept nogil:
        TwoPiece.restore(self, parameters)
        self.set_df(parameters[2])

    cdef void save(self, double* parameters) noexcept nogil:
        TwoPiece.save(self, parameters)
        parameters[2] = self.df

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        TwoPiece.copy_from(self, other)
        self.df, self.logs = (<Student> other).df, (<Student> other).logs
        self.log_peak = (<Student> other).log_peak
        self.information = (<Student> other).information
        self.drift = (<Student> other).drift

    cdef Fit fit_scale(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        """The squared scale v solves total(v) = count, where `total` falls with v.

        1 / total is concave, so Newton's method on it finds the root from any start.
        """
        cdef Shrinkage terms = scale_terms(self, shrinkage)
        cdef double variance = self.typical_scale ** 2, total, hessian, factor
        cdef Fit fit
        for _ in range(MAX_NEWTON_STEPS):
            fit.sides = student_sums(
                self.tails(residual, variance), direction, step, &hessian
            )
            total = (2 * loss(&self.shape, &fit.sides) + terms.squares) / variance
            # This is minus the derivative of `total` in log v.
            hessian = hessian * self.df ** 2 / (self.df + 1) + terms.squares / variance
            factor = max(1 + (total / terms.count - 1) * total / hessian, 1.0 / 16)
            variance *= factor
            if not fabs(factor - 1) > TOLERANCE:
                break
        fit.scale = sqrt(variance)
        return fit

    cdef void summarize(
        self, const double* residual, Shrinkage shrinkage, bint rescale
    ) noexcept nogil:
        TwoPiece.summarize(self, residual, shrinkage, rescale)
        self.logs = student_logs(self.tails(residual, self.scale ** 2), 0)

    cdef double log_density(self) noexcept nogil:
        return log_df_prior(self.df) + self.log_density_at(
            &self.shape,
            self.scale,
            (self.df + 1) / 2 * self.logs - self.n_samples * self.log_peak,
        )

    cdef void scores(self, double* out, const double* residual) noexcept nogil:
        student_scores(out, self.tails(residual, self.scale ** 2), self.df)

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        cdef double correction = TwoPiece.step_scale(self, residual, rng)
        self.logs = student_logs(self.tails(residual, self.scale ** 2), 0)
        return correction

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        if which < self.shape.free:
            return TwoPiece.step_shape(self, which, rng)
        self.set_df(step_df(self.df, self.n_samples, rng))
        return Step(0, True)

    cdef Profile profile(self, const double* residual, double shift) noexcept nogil:
        cdef Fit fit = self.fit_scale(residual, &self.ones[0], shift, Shrinkage(0, 0))
        cdef double logs = student_logs(self.tails(residual, fit.scale ** 2), shift)
        cdef Profile profile
        profile.sides, profile.scale = fit.sides, fit.scale
        profile.misfit = self.n_samples * log(fit.scale) + (self.df + 1) / 2 * logs
        return profile

    cdef void plan_jump(
        self, const double* residual, double intercept, Shrinkage shrinkage, bint blind
    ) noexcept nogil:
        """Fit the location and df in turn, from a start that outliers cannot move."""
        if blind:
            TwoPiece.plan_jump(self, residual, intercept, shrinkage, True)
            self.df_plan = unimodal(2, 1.5)
            return
        cdef double shift = self.rough_median(residual) if self.fit_intercept else 0
        cdef double asymmetry = 0, before
        self.plan.blind = False
        self.set_df(5)
        for _ in range(MAX_PLANS):
            shift = self.plan_location(residual, intercept, shift, asymmetry)
            asymmetry, before = self.shape.asymmetry, log(self.df - 2)
            self.df_plan = self.propose_df(self.profile(residual, shift))
            self.set_df(2 + exp(self.df_plan.near.center))
            if fabs(self.df_plan.near.center - before) < 2 * self.df_plan.near.spread:
                break

    cdef double rough_median(self, const double* residual) noexcept nogil:
        cdef double[N_SAMPLED_ROWS] values, weights
        cdef int i, row, size = min(self.n_rows, N_SAMPLED_ROWS)
        for i in range(size):
            row = <int> ((i + 0.5) * self.n_rows / size)
            values[i], weights[i] = residual[row] / self.ones[row], self.ones[row] ** 2
        return weighted_quantile(values, weights, size, 0.5)

    cdef Bimodal propose_df(self, Profile fit) noexcept nogil:
        """For log(df - 2), by a step of Fisher scoring in u = 1 / (df + 1/2).

        With the scale unknown, a row's information about u is within 1% of 3/2.
        """
        cdef double n = self.n_samples, df = self.df, precision = 1, step
        cdef double logs = (fit.misfit - n * log(fit.scale)) * 2 / (df + 1)
        cdef double rise = student_log_peak(1.001 * df) - student_log_peak(0.999 * df)
        cdef double score = n * rise / (0.002 * df) + (n / df - logs) / 2
        cdef double best = 1 / (df + 0.5) - score * (df + 0.5) ** 2 / (1.5 * n)

        # Newton's method, for that normal likelihood in u times the prior.
        cdef double excess = df - 2, u, gradient
        for _ in range(MAX_NEWTON_STEPS):
            u = 1 / (excess + 2.5)
            gradient = 1.5 * n * (u - best) * u * u * excess
            precision = max(
                1.5 * n * (u * u * excess) ** 2 - gradient * (1 - 2 * u * excess)
                + df_rate() * excess,
                1,
            )
            step = min(max((gradient + 2 - df_rate() * excess) / precision, -1), 1)
            excess *= exp(step)
            if not step * step * precision > 0.01:
                break
        return unimodal(log(excess), 1 / sqrt(precision))

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        TwoPiece.draw_shape(self, rng)
        self.set_df(2 + exp(draw(&self.df_plan, rng)))

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        cdef Landing landing = TwoPiece.landing(self, at, residual, intercept, scratch)
        landing.log_shape += log_proposal(&self.df_plan, log((<Student> at).df - 2))
        return landing
