from libc.math cimport exp


cdef extern from "skbvs/quantile/_rows.h" nogil:
    ctypedef struct Weighted:
        double precision
        double gradient

    Weighted weighted_sums "skbvs_weighted_sums" (
        const double* x, const double* weight, const double* residual, Py_ssize_t n
    ) noexcept
    void add_squares "skbvs_add_squares" (
        double* out, double factor, const double* x, Py_ssize_t n
    ) noexcept
    double check_loss "skbvs_check_loss" (
        const double* residual,
        const double* sample_weight,
        double shift,
        double quantile,
        Py_ssize_t n,
    ) noexcept
    double bound_rows "skbvs_bound_rows" (
        double* weight,
        double* working,
        const double* residual,
        const double* sample_weight,
        double loss_weight,
        double tilt,
        Py_ssize_t n,
    ) noexcept


cdef inline double sharpest_kink() noexcept nogil:
    """The least width over which the loss bends, in standard deviations of y.

    A row with a weight in the millions would bend it within less, and the curvature
    there would drown that of every other row in rounding.
    """
    return 1e-6


cdef inline double expit(double x) noexcept nogil:
    return 1 / (1 + exp(-x))


cdef inline (double, double) loss_weight_posterior(
    double n_samples, double loss
) noexcept nogil:
    """The shape and rate of a Gamma. The prior's rate bounds it in an exact fit."""
    return n_samples, loss + 1e-5 * n_samples
