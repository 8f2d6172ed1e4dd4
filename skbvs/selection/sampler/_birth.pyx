"""The proposal for the slope of a column that enters a model.

It depends only on what a birth leaves unchanged, so the death that reverses it finds
the same one. A poor proposal slows the chain but cannot bias it.
"""

from libc.math cimport fabs, log, sqrt

from skbvs.selection.likelihoods._contract cimport Likelihood, Probe
from skbvs.selection.priors._bimodal cimport tilt
from skbvs.selection.priors._slopes cimport Model, Parabola, shrinkage

cdef int MAX_STEPS = 12


cdef Bimodal propose_slope(Point point, const double* direction) noexcept nogil:
    """For the column last projected, of which `direction` is what the model leaves.

    Takes secant steps along that direction until one is within a standard deviation.
    """
    cdef Model model = point.model()
    cdef Parabola squares = point.design.prior.along(
        &model, &point.projection[0], point.leftover
    )
    cdef double length = max(
        point.leftover - point.design.ridge * squares.length, 1e-9 * point.leftover
    )
    cdef Probe probe
    cdef double t = 0, step = 0, distance = 0, last_pull = 0, precision = 1, tau = 1
    cdef double ridge, curvature, pull, reach
    cdef int i
    for i in range(MAX_STEPS):
        probe = (<Likelihood> point.likelihood).probe(
            &point.residual[0], direction, t,
            shrinkage(
                point.design.prior,
                point.size + 1,
                squares.start + t * (t * squares.length - 2 * squares.cross),
                point.prior_scale,
            ),
        )
        tau = point.prior_scale * probe.unit
        ridge = point.design.prior.density.gaussian / tau

        curvature = length * probe.curvature
        if i:  # A longer secant crosses more kinks, and deserves more trust.
            curvature += distance * max((last_pull - probe.pull) / step, 0)
            curvature /= 1 + distance
        last_pull = probe.pull
        precision = curvature / probe.dispersion + ridge * squares.length
        pull = (
            probe.pull / probe.dispersion + ridge * (squares.cross - t * squares.length)
        )
        precision = within_reach(
            precision, t * precision + pull, point.design.prior.confines / (4 * tau)
        )
        reach = max(probe.reach, fabs(t))
        step = min(max(pull / precision, -reach), reach)
        t += step
        distance = fabs(step) * sqrt(precision)
        if distance < 1.5 and fabs(step) < reach:
            break
    return tilt(&point.design.prior.density, tau, t, precision)


cdef inline double within_reach(
    double precision, double pull, double least
) noexcept nogil:
    """Keep a column that adds nothing within reach of its prior, of precision `least`.

    A nearly collinear column may yet call for a slope far out in the prior's tail. With
    Cauchy tails that mode is the heavier if z^2 > log(least / precision) + 2 log z^2.
    """
    if precision >= least:
        return precision
    cdef double z_squared = pull * pull / precision
    if z_squared > 4 and z_squared > log(least / precision * z_squared * z_squared):
        return precision
    return least
