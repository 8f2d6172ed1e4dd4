"""The base class of the families. The manual's "Add a likelihood" walks through it."""

import numpy as np


cdef class Likelihood:
    """One family, with values for its own parameters and a summary of the rows.

    Those parameters are a scale and any shapes. Each is handled in a coordinate of the
    family's choice, the scale in its logarithm, and every density is one in those
    coordinates. A method makes whole passes over the rows, or none. Every vector over
    rows has been multiplied by `ones`, the roots of their weights.

    An error in `scores`, `curvature`, `spread`, `probe` or `plan_jump` only slows the
    chain, if each depends on no more than it says. One in any other method biases it.
    """

    def __init__(self, rows):
        self.ones, self.n_rows, self.n_samples, self.fit_intercept = rows[:4]
        self.length = self.ones.shape[0]
        self.scale = self.typical_scale = 1
        self.meter = Meter()

    def evaluate(self, const double[::1] residual, const double[::1] parameters):
        """The log density, the scores, and the typical scale."""
        cdef double[::1] scores = np.zeros(self.length)
        self.restore(&parameters[0])
        self.summarize(&residual[0], Shrinkage(0, 0), False)
        self.scores(&scores[0], &residual[0])
        return self.log_density(), np.asarray(scores), self.typical_scale

    def shape_scores(self):
        """After `evaluate`, the gradient that `kick_shapes` adds."""
        cdef double[::1] momentum = np.zeros(self.n_smooth + 1)
        self.kick_shapes(&momentum[0], 1)
        return np.asarray(momentum[: self.n_smooth])

    def precision(self, const double[::1] parameters):
        """With which one row measures its fitted value."""
        self.restore(&parameters[0])
        return self.spread() ** -2

    cdef void restore(self, const double* parameters) noexcept nogil:
        """Take the values that `save` wrote, or those of the `Family`'s start."""

    cdef void save(self, double* parameters) noexcept nogil:
        """Write as many values as the `Family`'s start has."""

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        """Take the parameters and the summary of its like, but not a plan to jump."""
        self.scale, self.typical_scale = other.scale, other.typical_scale

    cdef void inherit_scale(self, Likelihood other) noexcept nogil:
        """Take that of another family."""
        self.scale, self.typical_scale = other.scale, other.typical_scale

    cdef void summarize(
        self, const double* residual, Shrinkage shrinkage, bint rescale
    ) noexcept nogil:
        """Read the rows, and `follow` their typical scale.

        That is about the most probable scale, and must not depend on the present one.
        A family whose scale stays as the model changes has no need of it.
        """

    cdef double log_density(self) noexcept nogil:
        """The log likelihood from the summary, plus the log prior of the parameters.

        Families are compared, so no constant may be left out.
        """

    cdef double unit(self) noexcept nogil:
        """The unit in which the prior measures squared slopes."""

    cdef void scores(self, double* out, const double* residual) noexcept nogil:
        """Write the log likelihood's derivative in each fitted value.

        It may depend on the parameters, but not on the summary.
        """

    cdef double curvature(self, const double* residual) noexcept nogil:
        """Minus the mean second derivative in a fitted value.

        It is called after `summarize`, and straight after `scores`.
        """

    cdef double spread(self) noexcept nogil:
        """The standard error of a fitted value from one row, by the parameters only."""

    cdef Probe probe(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        """Look at `residual - step * direction`, by no parameter that follows it."""

    cdef void kick_shapes(self, double* momentum, double leap) noexcept nogil:
        """Add `leap` times the log density's gradient in the smooth shapes.

        Each is measured in about its standard error. It is called after `scores`.
        """

    cdef void drift_shapes(self, const double* momentum, double leap) noexcept nogil:
        """Move the smooth shapes. Neither `unit` nor `spread` may depend on them."""

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        """Propose a scale, and keep the summary true. Returns the log Hastings term."""

    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil:
        """Take a symmetric random step in one shape. The step back undoes the shift."""

    cdef void dilate(self, double factor) noexcept nogil:
        """Multiply any shapes that are in the linear predictor's units.

        `log_density` must be a density in their logarithms.
        """

    cdef void plan_jump(
        self, const double* residual, double intercept, Shrinkage shrinkage, bint blind
    ) noexcept nogil:
        """Fit a proposal for the shapes and the intercept, given the slopes only.

        A `blind` one draws its shapes without regard to the data, so that it can hit
        any mode. The shapes may be left at any values.
        """

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        """Draw all the shapes from the plan."""

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        """The plan, at the shapes of its like. `scratch` holds two vectors."""


cdef class Kernels:
    """Likelihoods among which `kernel_of` can pick without the GIL."""

    def __init__(self, list likelihoods, Meter meter):
        cdef int family
        self.likelihoods = likelihoods
        self.addresses = np.empty(len(likelihoods), dtype=np.uintp)
        for family, likelihood in enumerate(likelihoods):
            self.addresses[family] = <size_t> <void*> <Likelihood?> likelihood
            (<Likelihood> likelihood).meter = meter
