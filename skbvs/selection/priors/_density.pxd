# Each prior on a slope or on the skew has, at u = value / sqrt(tau), the density
#
#     constant |u|^power exp(-barrier / u^2 - gaussian u^2 / 2) / sqrt(tau).
#
# The terms in `power` and `barrier` make up the non-local factor.

from libc.math cimport fabs, log


cdef struct Density:
    double log_constant
    double power
    double barrier
    double gaussian


cdef struct Slopes:
    # All that the prior needs to know of a model's slopes.
    int size
    double squares  # under Zellner's prior, the squared length of X times the slopes
    double inverse_squares
    double log_product
    double log_det  # of X'X under Zellner's prior, else 0
    double log_forced  # the log prior of the forced slopes, which the rest leave out


cdef inline Density density_of(values):
    """From the named tuple."""
    return Density(values[0], values[1], values[2], values[3])


cdef inline bint is_local(const Density* prior) noexcept nogil:
    return prior.power == 0 and prior.barrier == 0


cdef inline Slopes sums_of(const double* values, int size) noexcept nogil:
    cdef Slopes slopes = Slopes(size, 0, 0, 0, 0, 0)
    cdef double product = 1
    cdef int j
    for j in range(size):
        slopes.squares += values[j] * values[j]
        slopes.inverse_squares += 1 / (values[j] * values[j])
        product *= fabs(values[j])
        if j % 8 == 7 or j == size - 1:  # few logarithms, and no underflow
            slopes.log_product += log(product)
            product = 1
    return slopes


cdef inline double log_nonlocal(
    const Density* prior, const Slopes* slopes, double tau
) noexcept nogil:
    if is_local(prior):
        return 0
    return (
        prior.power * slopes.log_product - prior.barrier * tau * slopes.inverse_squares
    )


cdef inline double log_prior(
    const Density* prior, const Slopes* slopes, double tau
) noexcept nogil:
    return (
        slopes.size * (prior.log_constant - (1 + prior.power) / 2 * log(tau))
        + log_nonlocal(prior, slopes, tau)
        - prior.gaussian * slopes.squares / (2 * tau)
        + slopes.log_det / 2
        + slopes.log_forced
    )


cdef inline double nonlocal_derivative(
    const Density* prior, double value, double tau
) noexcept nogil:
    """The first derivative of the log non-local factor."""
    if is_local(prior):
        return 0
    return (prior.power + 2 * prior.barrier * tau / (value * value)) / value


cdef inline double nonlocal_curvature(
    const Density* prior, double value, double tau
) noexcept nogil:
    """Minus the second derivative of the log non-local factor."""
    if is_local(prior):
        return 0
    return (prior.power + 6 * prior.barrier * tau / (value * value)) / (value * value)
