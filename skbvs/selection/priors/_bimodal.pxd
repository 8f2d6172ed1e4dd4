# A normal density times a non-local factor has a mode on each side of zero. Two
# logistic densities, one at each mode, stand in for it wherever a value is proposed:
# their tails are as heavy as those of the Laplace likelihood.

from libc.math cimport copysign, exp, fabs, log, sqrt
from numpy.random cimport bitgen_t

from skbvs._kernels._random cimport logistic, uniform
from skbvs.selection.priors._density cimport Density, is_local


cdef struct Bump:
    double center
    double spread  # the standard deviation of the normal with the same curvature


cdef struct Bimodal:
    Bump near  # on the side of the normal's mean
    Bump far
    double far_weight


cdef inline double logistic_scale(Bump bump) noexcept nogil:
    """The scale at which a logistic density is closest to the bump's normal."""
    return 0.58 * bump.spread


cdef inline Bump positive_mode(double z, double power, double barrier) noexcept nogil:
    """The maximum over x > 0 of -(x - z)^2 / 2 + power log x - barrier / x^2."""
    cdef double x, inverse, push, curvature
    if barrier == 0:
        x = (z + sqrt(z * z + 4 * power)) / 2
        return Bump(x, x / sqrt(x * x + power))
    x = sqrt(sqrt(2 * barrier))
    x = max(z, x + z / 4) if z > 0 else x / sqrt(sqrt(1 - z / x))
    for _ in range(3):
        inverse = 1 / x
        push = 2 * barrier * inverse * inverse
        curvature = max(1 + (power + 3 * push) * inverse * inverse, 0.5)
        x = max(x + (z - x + (power + push) * inverse) / curvature, x / 2)
    return Bump(x, 1 / sqrt(curvature))


cdef inline Bimodal unimodal(double mean, double spread) noexcept nogil:
    return Bimodal(Bump(mean, spread), Bump(mean, spread), 0)


cdef inline Bimodal tilt(
    const Density* prior, double tau, double mean, double precision
) noexcept nogil:
    """Approximate a normal density times the non-local factor of the prior."""
    cdef double spread = 1 / sqrt(precision)
    if is_local(prior):
        return unimodal(mean, spread)

    cdef double z = fabs(mean) / spread, unit = copysign(spread, mean)
    cdef double barrier = prior.barrier * tau * precision
    cdef Bump near = positive_mode(z, prior.power, barrier)
    if z > 5:
        return unimodal(near.center * unit, near.spread * spread)

    cdef Bump far = positive_mode(-z, prior.power, barrier)
    cdef double odds = far.spread / near.spread * exp(
        ((near.center - z) ** 2 - (far.center + z) ** 2) / 2
        + prior.power * log(far.center / near.center)
        + barrier * (1 / near.center ** 2 - 1 / far.center ** 2)
    )
    return Bimodal(
        Bump(near.center * unit, near.spread * spread),
        Bump(-far.center * unit, far.spread * spread),
        odds / (1 + odds),
    )


cdef inline void hedge(Bimodal* mixture) noexcept nogil:
    """Halve the log odds of the two sides, in case they are far wrong."""
    if mixture.far_weight:
        mixture.far_weight = 1 / (1 + sqrt(1 / mixture.far_weight - 1))


cdef inline double draw(const Bimodal* mixture, bitgen_t* rng) noexcept nogil:
    cdef Bump bump = mixture.far if uniform(rng) < mixture.far_weight else mixture.near
    return bump.center + logistic_scale(bump) * logistic(rng)


cdef inline double bump_density(Bump bump, double value) noexcept nogil:
    cdef double scale = logistic_scale(bump)
    cdef double tail = exp(-fabs(value - bump.center) / scale)
    return tail / (scale * (1 + tail) * (1 + tail))


cdef inline double log_far_out(Bump bump, double weight, double value) noexcept nogil:
    """The log of `weight` times the bump's density, where that would underflow."""
    cdef double scale = logistic_scale(bump)
    return log(weight / scale) - fabs(value - bump.center) / scale


cdef inline double log_proposal(const Bimodal* mixture, double value) noexcept nogil:
    cdef double density = (1 - mixture.far_weight) * bump_density(mixture.near, value)
    if mixture.far_weight > 0:
        density += mixture.far_weight * bump_density(mixture.far, value)
    if density > 1e-300:
        return log(density)
    # A chain that stands this far out must still be able to leave.
    cdef double near = log_far_out(mixture.near, 1 - mixture.far_weight, value)
    return max(near, log_far_out(mixture.far, mixture.far_weight, value))


cdef inline Bump moments(const Bimodal* mixture) noexcept nogil:
    """The mean and the standard deviation."""
    cdef double weight = mixture.far_weight
    cdef double gap = mixture.far.center - mixture.near.center
    return Bump(
        mixture.near.center + weight * gap,
        sqrt(
            (1 - weight) * (mixture.near.spread ** 2 + weight * gap * gap)
            + weight * mixture.far.spread ** 2
        ),
    )
