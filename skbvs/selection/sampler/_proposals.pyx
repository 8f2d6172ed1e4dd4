"""Proposals for the parameters that a jump between models or families must invent.

Each depends only on what the jump leaves unchanged, so the reverse jump finds the
same one. A poor proposal slows the chain but cannot bias it.
"""

from libc.math cimport INFINITY, fabs, log, sqrt

from skbvs._common._linalg cimport dot
from skbvs.selection.priors._bimodal cimport Bump, hedge, tilt, unimodal
from skbvs.selection.likelihoods._power cimport (
    Sides,
    loss,
    loss_unit,
    pull,
    ridge_slope,
    side_sums,
    skew_slope,
)

cdef int MAX_STEPS = 12


cdef Bimodal propose_slope(Point point, const double* direction) noexcept nogil:
    """For the column last regressed, of which `direction` is what the model leaves.

    Takes secant steps along that direction until one is within a standard deviation.
    """
    cdef Shape* shape = &point.shape
    cdef int i, n = point.target.n_rows

    # At slope t the prior's sum of squares is squares - 2 t cross + t^2 length.
    cdef double cross = 0, length = point.leftover
    cdef double squares = point.target.squares(
        &point.coef[0], point.size, &point.residual[0], point.intercept
    )
    if not point.target.zellner:
        length = 1
        for i in range(point.size):
            cross += point.coef[i] * point.projection[i]
            length += point.projection[i] ** 2

    cdef Sides sides
    cdef double t = 0, step = 0, distance = 0, force = 0, last_force, precision = 1
    cdef double total, scale, unit, tau = 1, ridge, curvature
    for i in range(MAX_STEPS):
        sides = side_sums(
            &point.residual[0], direction, t, shape.power, point.target.length
        )
        total = loss(shape, &sides)
        last_force, force = force, pull(shape, &sides)
        scale = point.target.typical_scale(
            shape, total, point.size + 1, squares + t * (t * length - 2 * cross),
            point.prior_scale,
        )
        unit = loss_unit(shape, scale)
        tau = point.prior_scale * shape.kappa * scale * scale
        ridge = point.target.prior.gaussian / tau

        curvature = point.leftover * shape.information
        if shape.power == 1:
            curvature /= max(total / n, 1e-3 * scale)
        if i:  # A longer secant crosses more kinks, and deserves more trust.
            curvature += distance * max((last_force - force) / step, 0)
            curvature /= 1 + distance
        # The floor keeps a column that adds nothing within reach of its prior.
        precision = curvature / unit + ridge * length
        if not point.target.zellner:
            precision = max(precision, 0.25 / tau)

        step = (force / unit + ridge * (cross - t * length)) / precision
        t += step
        distance = fabs(step) * sqrt(precision)
        if distance < 1.5:
            break
    return tilt(&point.target.prior, tau, t, precision)


cdef ShapeProposal propose_shape(Point point, int family) noexcept nogil:
    """For the intercept and skew of a family, given the slopes: by Fisher scoring."""
    cdef int n = point.target.n_rows
    cdef const double* ones = &point.target.ones[0]
    cdef bint located = point.target.fit_intercept
    cdef double ridge = 1 / point.target.skew_prior_scale

    # Start from the mean, whatever the present intercept is.
    cdef double shift = dot(&point.residual[0], ones, n) / n if located else 0
    cdef double skew = 0, shift_step = 0, skew_step = 0, best = INFINITY
    cdef double total, value, scale, unit, force, twist, size = 0, skew_precision = 1
    cdef ShapeProposal found
    found.skew, found.ridge, found.spread = unimodal(0, 1), 0, 1
    cdef Shape shape
    cdef Sides sides
    for _ in range(MAX_STEPS):
        shape = point.target.shape(family, skew + skew_step)
        sides = side_sums(
            &point.residual[0], ones, shift + shift_step, shape.power,
            point.target.length,
        )
        total = shape.power * loss(&shape, &sides) + point.target.noise_rate
        value = n * log(total) / shape.power + ridge * shape.skew ** 2 / 2
        if not value < best:
            shift_step /= 2
            skew_step /= 2
            if size < 8:
                break
            size /= 4
            continue
        best = value
        shift += shift_step
        skew += skew_step

        unit = total / n
        scale = sqrt(unit) if shape.power == 2 else unit
        found.spread = scale / sqrt(n * shape.information)
        found.ridge = ridge_slope(&shape) * scale if located else 0
        force = pull(&shape, &sides) / unit if located else 0
        shift_step = force * found.spread ** 2
        size = force * shift_step
        if shape.free:
            skew_precision = ridge + (
                n * (shape.power + 1 - (found.ridge / scale) ** 2) / shape.information
            )
            twist = (
                force * found.ridge / shape.information
                - skew_slope(&shape, &sides) / unit
                - ridge * skew
            )
            skew_step = min(max(twist / skew_precision, -0.7), 0.7)
            shift_step += skew_step * found.ridge / shape.information
            size += twist * skew_step
        if size < 2:  # the squared length of the step, in standard deviations
            break

    shape = point.target.shape(family, skew + skew_step)
    found.alpha = shape.alpha
    found.intercept = point.intercept + shift + shift_step
    if shape.free:
        found.skew = tilt(
            &point.target.skew_prior, point.target.skew_prior_scale, shape.skew,
            skew_precision,
        )
        hedge(&found.skew)
    return found


cdef Bimodal propose_intercept(
    Point point, const Shape* shape, double* scratch
) noexcept nogil:
    """For any skew, however extreme: around the residuals' quantile or expectile."""
    cdef int i, n = point.target.n_rows, length = point.target.length
    cdef const double* ones = &point.target.ones[0]
    cdef double shift
    cdef Sides sides
    if shape.power == 1:
        for i in range(n):
            scratch[i] = point.residual[i]
        shift = select(scratch, n, min(<int> (n * (1 + shape.alpha) / 2), n - 1))
    else:
        shift = dot(&point.residual[0], ones, length) / n
        for _ in range(5):  # Newton's method: at power 1, the pulls are counts.
            sides = side_sums(&point.residual[0], ones, shift, 1, length)
            shift += (shape.upper * sides.upper - shape.lower * sides.lower) / (
                shape.upper * sides.upper_pull + shape.lower * sides.lower_pull
            )
    sides = side_sums(&point.residual[0], ones, shift, shape.power, length)
    cdef double unit = (shape.power * loss(shape, &sides) + point.target.noise_rate) / n
    cdef double spread = (
        (sqrt(unit) if shape.power == 2 else unit) / sqrt(n * shape.information)
    )
    # Tied residuals make a peak that is far sharper.
    cdef double center = point.intercept + shift
    return Bimodal(Bump(center, spread), Bump(center, spread / 4), 0.4)


cdef double select(double* values, int size, int rank) noexcept nogil:
    """The value of the given rank, by Hoare's method, which reorders the values."""
    cdef int low = 0, high = size - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]
