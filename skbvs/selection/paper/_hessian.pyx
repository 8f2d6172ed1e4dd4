"""Stand-ins for the Hessian of the Laplace likelihood, which is piecewise linear."""

from libc.math cimport sqrt

from skbvs._kernels._linalg cimport dot
from skbvs.selection.likelihoods._twopiece cimport Sides, loss, side_sums


cdef void expected_information(Objective objective) noexcept nogil:
    """Replace the likelihood's information about locations by its expected value."""
    cdef int i, j, n = objective.design.n_rows, first = objective.first_slope
    cdef double scale = objective.scale, n_samples = objective.design.n_samples
    # The residuals' own scale: a prior that shrinks hard inflates the other one.
    cdef double spread = max(
        loss(&objective.shape, &objective.sides) / n_samples, objective.smoothing
    )
    cdef double curvature = objective.shape.information / (scale * spread)
    for i in range(objective.first_location, objective.dimension):
        if objective.shape.free:
            objective.information[i, 1] = (
                -dot(objective.column(i), &objective.design.ones[0], n) / scale
            )
        if objective.design.fit_intercept:  # The other columns are centred.
            objective.information[i, first - 1] = curvature * n_samples * (i < first)
        for j in range(first, i + 1):
            objective.information[i, j] = (
                curvature * objective.gram[i - first, j - first]
            )


cdef void adjust_information(
    Objective objective, const double* variances
) noexcept nogil:
    """Rescale each location's row and column to the curvature seen along its axis.

    That is the curvature of the parabola through the mode and the two ends of a 95%
    interval with the given variance.
    """
    cdef int i, j, end, n = objective.design.n_rows
    cdef double reach, rise, factor
    cdef const double* residual = &objective.residual[0]
    cdef const double* ones = &objective.design.ones[0]
    cdef Sides sides = side_sums(residual, residual, ones, 0, 1, n)
    cdef double at_mode = loss(&objective.shape, &sides)
    for i in range(objective.first_location, objective.dimension):
        reach = 1.96 * sqrt(variances[i])
        rise = -2 * at_mode
        for end in range(-1, 2, 2):
            sides = side_sums(residual, objective.column(i), ones, end * reach, 1, n)
            rise += loss(&objective.shape, &sides)
        factor = rise / (objective.scale * reach * reach * objective.information[i, i])
        factor = sqrt(max(factor, 0.05))  # An interval can miss every kink.
        for j in range(objective.first_location, i + 1):
            objective.information[i, j] *= factor
        for j in range(i, objective.dimension):
            objective.information[j, i] *= factor
        if objective.shape.free:  # A flatter axis must not make the ridge a saddle.
            objective.information[i, 1] *= min(factor, 1)
