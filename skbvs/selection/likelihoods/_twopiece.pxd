# Errors whose two sides have the scales s (1 + alpha) and s (1 - alpha). With a normal
# base (power 2) or a Laplace one (power 1) their likelihood is, up to a constant,
#
#     s^-n exp(-loss / s^power),
#     loss = (sum_{r < 0} |r / (1 + alpha)|^power
#             + sum_{r > 0} |r / (1 - alpha)|^power) / power.
#
# alpha is the skew, and atanh(alpha) the asymmetry.

from libc.math cimport INFINITY, M_PI, exp, fabs, lgamma, log, pow
from numpy.random cimport bitgen_t

from skbvs._kernels._random cimport normal, uniform
from skbvs.selection.likelihoods._contract cimport Likelihood, Probe, count_pass
from skbvs.selection.priors._bimodal cimport Bimodal, Bump
from skbvs.selection.priors._density cimport Density, Slopes, log_prior, sums_of
from skbvs.selection.priors._slopes cimport Shrinkage


cdef extern from "skbvs/selection/likelihoods/_twopiece.h" nogil:
    ctypedef struct Sides:
        double lower
        double upper
        double lower_gradient
        double upper_gradient

    Sides side_sums "skbvs_side_sums" (
        const double* residual,
        const double* direction,
        const double* ones,
        double step,
        int power,
        Py_ssize_t n,
    ) noexcept
    void row_scores "skbvs_row_scores" (
        double* out,
        const double* residual,
        const double* ones,
        double lower,
        double upper,
        int power,
        Py_ssize_t n,
    ) noexcept
    double count_within "skbvs_count_within" (
        const double* residual, const double* ones, double limit, Py_ssize_t n
    ) noexcept


cdef struct Shape:
    int power
    int kappa  # the unit for squared slopes, at scale 1
    bint free  # whether the skew is a parameter
    double asymmetry
    double alpha
    double lower  # (1 + alpha)^-power
    double upper  # (1 - alpha)^-power
    double information  # 1 / (1 - alpha^2): how the skew multiplies that on location
    double log_prior  # of the asymmetry


cdef struct Fit:
    Sides sides
    double scale  # the best one


cdef struct Profile:
    # The fit at a location and a skew, without the prior on slopes.
    Sides sides
    double scale
    double misfit  # minus the log likelihood, up to a constant


cdef struct Plan:
    bint blind
    Bimodal asymmetry
    double alpha  # the best alpha
    double intercept  # the best intercept at that alpha
    double drift  # how the best intercept moves with alpha
    double spread  # of the intercept, given alpha


cdef class TwoPiece(Likelihood):
    cdef double noise_shape
    cdef double noise_rate
    cdef Density skew_prior
    cdef double skew_prior_scale
    cdef double log_constant

    # Of the base density, at scale 1.
    cdef double information  # of one row about location
    cdef double drift  # how far the best intercept moves with alpha

    cdef Shape shape
    cdef Sides sides
    cdef Plan plan

    cdef int use_base(
        self, int power, int kappa, double log_peak, double drift
    ) except -1
    cdef Shape shape_at(self, double asymmetry) noexcept nogil
    cdef double log_density_at(
        self, const Shape* shape, double scale, double total_loss
    ) noexcept nogil
    cdef Fit fit_scale(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil
    cdef Profile profile(self, const double* residual, double shift) noexcept nogil
    cdef double plan_location(
        self, const double* residual, double intercept, double shift, double asymmetry
    ) noexcept nogil
    cdef double locate(self, const double* residual, double* scratch) noexcept nogil


cdef inline double log_skew_prior(
    const Density* prior, double prior_scale, double asymmetry
) noexcept nogil:
    """It is cut off where alpha is within 1e-8 of its bounds."""
    cdef Slopes summary = sums_of(&asymmetry, 1)
    if fabs(asymmetry) > 10:
        return -INFINITY
    return log_prior(prior, &summary, prior_scale)


cdef inline double student_log_peak(double df) noexcept nogil:
    return lgamma((df + 1) / 2) - lgamma(df / 2) - log(M_PI * df) / 2


cdef inline double df_rate() noexcept nogil:
    """A priori, Student's df - 2 is gamma with shape 2 and this rate.

    That vanishes at df = 2, so the variance of a new observation is finite.
    """
    return 0.1


cdef inline double log_df_prior(double df) noexcept nogil:
    """As a density in log(df - 2), which is the sampler's coordinate."""
    cdef double excess = df_rate() * (df - 2)
    return 2 * log(excess) - excess


cdef inline double step_df(double df, double n_samples, bitgen_t* rng) noexcept nogil:
    """A symmetric random step in log(df - 2).

    Its standard error is at least 8 / sqrt(n), and the prior keeps that below 1. Steps
    are of any size between the two.
    """
    cdef double size = pow(1 + n_samples / 64, -uniform(rng) / 2)
    return 2 + (df - 2) * exp(2 * size * normal(rng))


cdef inline Bimodal blind_asymmetry() noexcept nogil:
    """A proposal that covers both signs, whatever the data are."""
    return Bimodal(Bump(-1, 0.7), Bump(1, 0.7), 0.5)


cdef inline Sides sums_along(
    TwoPiece family,
    const double* residual,
    const double* direction,
    double step,
    int power,
) noexcept nogil:
    """The sums at `residual - step * direction`."""
    count_pass(family, 1.5)
    return side_sums(residual, direction, &family.ones[0], step, power, family.length)


cdef inline double loss(const Shape* shape, const Sides* sides) noexcept nogil:
    return (shape.lower * sides.lower + shape.upper * sides.upper) / shape.power


cdef inline double gradient(const Shape* shape, const Sides* sides) noexcept nogil:
    """How fast the loss falls as the fit moves in the direction given to the sums."""
    return shape.upper * sides.upper_gradient - shape.lower * sides.lower_gradient


cdef inline double asymmetry_derivative(
    const Shape* shape, const Sides* sides
) noexcept nogil:
    """Of the loss."""
    return (
        (1 + shape.alpha) * shape.upper * sides.upper
        - (1 - shape.alpha) * shape.lower * sides.lower
    )


cdef inline double loss_unit(const Shape* shape, double scale) noexcept nogil:
    return scale * scale if shape.power == 2 else scale


cdef inline Shrinkage scale_terms(
    TwoPiece family, Shrinkage shrinkage
) noexcept nogil:
    """Beside the loss, the density has the factor s^-count exp(-squares / (2 s^2))."""
    return Shrinkage(
        max(family.n_samples + family.noise_shape + shrinkage.count, 1),
        family.shape.kappa * family.noise_rate + shrinkage.squares / family.shape.kappa,
    )


cdef inline Probe make_probe(TwoPiece family, Fit fit) noexcept nogil:
    return Probe(
        gradient(&family.shape, &fit.sides),
        family.information * family.shape.information,
        loss_unit(&family.shape, fit.scale),
        family.shape.kappa * fit.scale * fit.scale,
        INFINITY,
    )
