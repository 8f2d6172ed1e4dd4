from skbvs.selection.priors._density cimport Density, Slopes


cdef struct Model:
    # What a prior may read of a model and its parameters.
    int size
    const double* coef
    double intercept
    double log_det  # of X'X, if the prior asks for it
    int n_rows
    const double* y
    const double* ones
    const double* residual


cdef struct Parabola:
    # At a step t along a line, the prior's sum of squares is
    # start - 2 t cross + t^2 length.
    double start
    double cross
    double length


cdef struct Shrinkage:
    # As a function of the unit v in which the likelihood measures squared slopes, their
    # prior is v^(-count / 2) exp(-squares / (2 v)), apart from any barrier at zero.
    double count
    double squares


cdef class SlopePrior:
    cdef Density density
    cdef double scale
    cdef double scale_spread
    cdef double least_scale
    cdef int n_forced  # the first slopes of every model, which are normal instead
    cdef double forced_precision  # theirs, whatever the likelihood's unit
    cdef bint needs_determinant
    cdef double least_leftover  # the part of a new column that the model must not span
    cdef bint confines  # whether it holds in the slopes that the data leave free

    cdef Slopes summarize(self, const Model* model) noexcept nogil
    cdef double squares(self, const Model* model) noexcept nogil
    cdef Parabola along(
        self, const Model* model, const double* projection, double leftover
    ) noexcept nogil
    cdef void add_row_scores(
        self, double* scores, const Model* model, double tau
    ) noexcept nogil
    cdef void add_gradient(
        self, double* gradient, const Model* model, double tau
    ) noexcept nogil
    cdef double log_occam_factor(
        self, double z_squared, double tau, double curvature, double leftover
    ) noexcept nogil
    cdef double log_scale_density(self, double scale) noexcept nogil


cdef class Zellner(SlopePrior):
    pass


cdef inline Shrinkage shrinkage(
    SlopePrior prior, int size, double squares, double scale
) noexcept nogil:
    return Shrinkage(
        (size - prior.n_forced) * (1 + prior.density.power),
        prior.density.gaussian * squares / scale,
    )
