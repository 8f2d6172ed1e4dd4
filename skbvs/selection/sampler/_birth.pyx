"""The proposals for the coefficients of a column, or a term, that enters a model.

Each depends only on what a birth leaves unchanged, so the death that reverses it finds
the same one. A poor proposal slows the chain but cannot bias it.
"""

from libc.math cimport M_PI, fabs, log, sqrt
from libc.string cimport memcpy, memset

from skbvs._kernels._linalg cimport (
    add_multiple,
    dot,
    short_dot,
    solve_factored,
    solve_upper,
)
from skbvs._kernels._random cimport normal
from skbvs.selection.likelihoods._contract cimport Likelihood, Probe
from skbvs.selection.priors._bimodal cimport tilt
from skbvs.selection.priors._slopes cimport Model, Parabola, Shrinkage, shrinkage

cdef int MAX_STEPS = 12
# Up to this squared z-score, a term's step of Newton's method is taken on trust.
cdef double SHORT_STEP = 25


cdef Bimodal propose_slope(Point point, const double* direction) noexcept nogil:
    """For the column last projected, of which `direction` is what the model leaves.

    Takes secant steps along that direction until one is within a standard deviation.
    """
    cdef Model model = point.model()
    cdef Parabola squares = point.design.prior.along(
        &model, &point.projection[0], point.leftover
    )
    cdef int first = point.n_slopes
    cdef Parabola terms = point.design.terms.along(
        &point.columns[0] + first, &point.coef[0] + first, &point.projection[0] + first,
        point.size - first,
    )
    cdef double length = max(
        point.leftover - point.design.ridge * squares.length
        - terms.length / point.design.information,
        1e-9 * point.leftover,
    )
    if point.design.n_effects:  # The leftover is then that of whitened columns.
        length = dot(direction, direction, point.design.length)
    cdef Shrinkage prior
    cdef Probe probe
    cdef double t = 0, step = 0, distance = 0, last_gradient = 0, precision = 1, tau = 1
    cdef double ridge, curvature, gradient, reach
    cdef int i
    for i in range(MAX_STEPS):
        prior = shrinkage(
            point.design.prior, first + 1, height(squares, t), point.prior_scale
        )
        prior.count += point.size - first
        prior.squares += height(terms, t)
        probe = (<Likelihood> point.likelihood).probe(
            &point.residual[0], direction, t, prior
        )
        tau = point.prior_scale * probe.unit
        ridge = point.design.prior.density.gaussian / tau

        curvature = length * probe.curvature
        if i:  # A longer secant crosses more kinks, and deserves more trust.
            curvature += distance * max((last_gradient - probe.gradient) / step, 0)
            curvature /= 1 + distance
        last_gradient = probe.gradient
        precision = curvature / probe.dispersion + ridge * squares.length
        gradient = (
            probe.gradient / probe.dispersion
            + ridge * (squares.cross - t * squares.length)
        )
        precision += terms.length / probe.unit
        gradient += (terms.cross - t * terms.length) / probe.unit
        precision = within_reach(
            precision, t * precision + gradient, point.design.prior.confines / (4 * tau)
        )
        reach = max(probe.reach, fabs(t))
        step = min(max(gradient / precision, -reach), reach)
        t += step
        distance = fabs(step) * sqrt(precision)
        if distance < 1.5 and fabs(step) < reach:
            break
    return tilt(&point.design.prior.density, tau, t, precision)


cdef inline double height(Parabola squares, double t) noexcept nogil:
    return squares.start + t * (t * squares.length - 2 * squares.cross)


cdef inline double within_reach(
    double precision, double gradient, double least
) noexcept nogil:
    """Keep a column that adds nothing within reach of its prior, of precision `least`.

    A nearly collinear column may yet call for a slope far out in the prior's tail. With
    Cauchy tails that mode is the heavier if z^2 > log(least / precision) + 2 log z^2.
    """
    if precision >= least:
        return precision
    cdef double z_squared = gradient * gradient / precision
    if z_squared > 4 and z_squared > log(least / precision * z_squared * z_squared):
        return precision
    return least


cdef double weigh_term(
    Point point, Block block, const int* term, int width
) noexcept nogil:
    """Regress a term on the model, and guess its log Bayes factor from its scores."""
    cdef int i, size = point.size
    if not point.scored:
        point.prepare_score()
    block.select(point, term, width)
    for i in range(width):
        point.design.fill_products(
            &block.products[i, 0], &block.columns[0], size + i, term[i]
        )
        block.products[i, size + i] = point.design.squared_norms[term[i]]
    block.regress(point)
    point.design.dots(&block.gradient[0], term, width, &point.scores[0])
    point.count(width + 1, 0)
    for i in range(width):
        block.gradient[i] -= short_dot(
            &block.coordinates[i, 0], &point.score_coordinates[0], size
        )
    cdef double unit = (<Likelihood> point.likelihood).unit()
    return block.weigh(point.curvature * unit, unit, point.prior_scale)


cdef double propose_term(
    Point point, Block block, double* scratch, bitgen_t* rng
) noexcept nogil:
    """After `weigh_term`, the log density of its `coef`. With `rng`, they are drawn.

    They are normal about a step of Newton's method from zero, given the term's ridge.
    `scratch` holds two vectors.
    """
    cdef int i, j, width = block.width, stride = block.factor.shape[1]
    cdef double ridge = point.design.terms.ridges[block.columns[block.size]]
    cdef double total = block.factorize(
        point.curvature, ridge / (<Likelihood> point.likelihood).unit()
    )
    if total != total:
        return total
    cdef double* mode = &block.leftover[0, 0]  # which is no longer needed
    memcpy(mode, &block.gradient[0], width * sizeof(double))
    solve_factored(&block.factor[0, 0], mode, width, stride)
    cdef double z, step = step_length(point, block, mode, scratch)
    if rng:
        for i in range(width):
            block.coef[i] = normal(rng)
        solve_upper(&block.factor[0, 0], &block.coef[0], width, stride)
        add_multiple(&block.coef[0], step, mode, width)
    for j in range(width):
        z = 0
        for i in range(j, width):
            z += block.factor[i, j] * (block.coef[i] - step * mode[i])
        total -= z * z
    return (total - width * log(2 * M_PI)) / 2


cdef void project_term(Point point, Block block, const double* coef) noexcept nogil:
    """The point's `projection` becomes that of the term's fit with those values."""
    cdef int i
    memset(&point.coordinates[0], 0, point.size * sizeof(double))
    for i in range(block.width):
        add_multiple(
            &point.coordinates[0], coef[i], &block.coordinates[i, 0], point.size
        )
    point.project()


cdef double step_length(
    Point point, Block block, const double* mode, double* scratch
) noexcept nogil:
    """Under a link, a long step can overshoot. It is halved until it does not."""
    cdef int size = point.size, n = point.design.length
    cdef double step = 1, slope = short_dot(mode, &block.gradient[0], block.width)
    if slope < SHORT_STEP:
        return 1
    # The second vector becomes minus the direction, with the others making way.
    memset(scratch + n, 0, n * sizeof(double))
    project_term(point, block, mode)
    cdef int i
    for i in range(size):
        point.projection[i] *= -1
    point.design.subtract(scratch, scratch + n, &block.columns[size], mode, block.width)
    point.design.subtract(
        scratch + n, scratch, &point.columns[0], &point.projection[0], size
    )
    point.count(point.design.passes(size + block.width) + 8, 0)
    cdef Probe probe
    for _ in range(MAX_STEPS):
        probe = (<Likelihood> point.likelihood).probe(
            &point.residual[0], scratch + n, -step, point.own_shrinkage()
        )
        if probe.gradient / probe.dispersion < slope / 2:
            break
        step /= 2
    return step
