# The two-piece likelihood. With scale = sqrt(vartheta) it is, up to a constant,
#
#     scale^-n exp(-loss / scale^power),
#     loss = (sum_{r < 0} |r / (1 + alpha)|^power
#             + sum_{r > 0} |r / (1 - alpha)|^power) / power.
#
# Kernels call atanh(alpha) the skew.

from libc.math cimport M_PI, exp, sqrt


cdef extern from "skbvs/selection/likelihoods/_power.h" nogil:
    ctypedef struct Sides:
        double lower
        double upper
        double lower_pull
        double upper_pull

    Sides side_sums "skbvs_side_sums" (
        const double* residual,
        const double* direction,
        double step,
        int power,
        Py_ssize_t n,
    ) noexcept
    void loss_slopes "skbvs_loss_slopes" (
        double* out,
        const double* residual,
        double lower,
        double upper,
        int power,
        Py_ssize_t n,
    ) noexcept
    double count_within "skbvs_count_within" (
        const double* residual, double limit, Py_ssize_t n
    ) noexcept


cdef struct Shape:
    int family  # an index into FAMILIES
    int power
    int kappa  # the variance of the base density
    bint free  # whether the skew is a parameter
    double skew
    double alpha
    double lower  # (1 + alpha)^-power
    double upper  # (1 - alpha)^-power
    double information  # 1 / (1 - alpha^2): of one row about location, at scale 1
    double log_prior  # of the skew, once a `Target` has filled it in


cdef inline bint has_free_skew(int family) noexcept nogil:
    return family % 2


cdef inline Shape make_shape(int family, double skew) noexcept nogil:
    cdef Shape shape
    cdef double odds = exp(2 * skew) if skew else 1
    shape.family = family
    shape.power = 2 if family < 2 else 1
    shape.kappa = 3 - shape.power
    shape.free = has_free_skew(family)
    shape.skew = skew
    shape.log_prior = 0
    shape.alpha = (odds - 1) / (odds + 1)
    shape.lower = (1 + 1 / odds) / 2
    shape.upper = (1 + odds) / 2
    shape.information = shape.lower * shape.upper
    if shape.power == 2:
        shape.lower *= shape.lower
        shape.upper *= shape.upper
    return shape


cdef inline double loss(const Shape* shape, const Sides* sides) noexcept nogil:
    return (shape.lower * sides.lower + shape.upper * sides.upper) / shape.power


cdef inline double pull(const Shape* shape, const Sides* sides) noexcept nogil:
    """How fast the loss falls as the fit moves in the direction given to the sums."""
    return shape.upper * sides.upper_pull - shape.lower * sides.lower_pull


cdef inline double skew_slope(const Shape* shape, const Sides* sides) noexcept nogil:
    """The derivative of the loss in the skew."""
    return (
        (1 + shape.alpha) * shape.upper * sides.upper
        - (1 - shape.alpha) * shape.lower * sides.lower
    )


cdef inline double loss_unit(const Shape* shape, double scale) noexcept nogil:
    return scale * scale if shape.power == 2 else scale


cdef inline double ridge_slope(const Shape* shape) noexcept nogil:
    """How far the best intercept moves with alpha, at scale 1."""
    return 2 * sqrt(2 / M_PI) if shape.power == 2 else 1
