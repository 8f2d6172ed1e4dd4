"""What likelihoods share whose rows no few sums can summarise."""

from libc.math cimport sqrt
from numpy.random cimport bitgen_t

from skbvs._kernels._linalg cimport multiply
from skbvs.selection.likelihoods._contract cimport Probe, count_pass
from skbvs.selection.priors._slopes cimport Shrinkage

import numpy as np

from skbvs._kernels.arrays import aligned_zeros


cdef extern from * nogil:
    """
    #include "skbvs/_kernels/_vector.h"

    typedef struct { double gradient, hessian, length, longest; } Line;

    WIDE void gaps_along(
        double *__restrict out, const double *residual, const double *direction,
        double step, const double *inverse, ptrdiff_t n)
    {
        EACH_APART(i, n) out[i] = (residual[i] - step * direction[i]) * inverse[i];
    }

    WIDE Line line_sums(
        const double *direction, const double *inverse, const double *gradients,
        const double *hessians, ptrdiff_t n)
    {
        partial_sums gradient = {0}, hessian = {0}, length = {0}, most = {0};
    #define STEP(i, lane)                                   \\
        double d = direction[i] * inverse[i], dd = d * d;   \\
        gradient[lane] += d * gradients[i];                     \\
        hessian[lane] += dd * hessians[i];                      \\
        length[lane] += direction[i] * direction[i];        \\
        most[lane] = dd > most[lane] ? dd : most[lane]
        EACH_ROW(n, STEP);
    #undef STEP
        double longest = 0;
        for (int lane = 0; lane <= LANES; lane++)
            longest = most[lane] > longest ? most[lane] : longest;
        return (Line){total(gradient), total(hessian), total(length), sqrt(longest)};
    }
    """
    ctypedef struct Line:
        double gradient
        double hessian
        double length
        double longest  # the most that a row's linear predictor moves in a step of 1

    void gaps_along(
        double* out,
        const double* residual,
        const double* direction,
        double step,
        const double* inverse,
        Py_ssize_t n,
    ) noexcept
    Line line_sums(
        const double* direction,
        const double* inverse,
        const double* gradients,
        const double* hessians,
        Py_ssize_t n,
    ) noexcept

# Under a log link, a row's curvature changes twentyfold over this distance.
cdef double REACH = 3


cdef class Rowwise(Likelihood):
    """A family supplies `read` and `unit`, and moves any parameters of its own.

    The sampler's y is a guess at each row's linear predictor, and `gaps` holds that
    guess less the fit. Its `ones` only steer the moves: the rows' `weights` are here.
    The scale does not follow the model.
    """

    def __init__(self, rows, family):
        super().__init__(rows)
        self.weights, self.information = family.weights, family.information
        self.inverse = rows.inverse
        self.gaps, self.gradients, self.hessians = aligned_zeros(3, self.length)

    def informations(self, const double[::1] residual, const double[::1] parameters):
        """Each row's weighted curvature, and the unit for squared slopes."""
        self.restore(&parameters[0])
        self.find_gaps(&residual[0])
        self.read(False)
        return np.array(self.hessians[: self.n_rows]), self.unit()

    cdef double read(self, bint weigh) noexcept nogil:
        """At the `gaps`, write each row's `gradients` and `hessians`, times its weight.

        Those are its log likelihood's derivative in the linear predictor, and about
        minus the second. With `weigh`, return the log likelihood instead.
        """

    cdef double log_prior(self) noexcept nogil:
        """Of the family's own parameters."""
        return 0

    cdef void find_gaps(self, const double* residual) noexcept nogil:
        multiply(&self.gaps[0], residual, &self.inverse[0], self.length)

    cdef void save(self, double* parameters) noexcept nogil:
        parameters[0] = parameters[1] = parameters[2] = 0

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        self.scale, self.total = other.scale, (<Rowwise> other).total

    cdef void summarize(
        self, const double* residual, Shrinkage shrinkage, bint rescale
    ) noexcept nogil:
        self.find_gaps(residual)
        self.total = self.read(True)

    cdef double log_density(self) noexcept nogil:
        return self.total + self.log_prior()

    cdef void scores(self, double* out, const double* residual) noexcept nogil:
        self.find_gaps(residual)
        self.read(False)
        multiply(out, &self.gradients[0], &self.inverse[0], self.length)

    cdef double curvature(self, const double* residual) noexcept nogil:
        cdef const double* ones = &self.ones[0]
        return self.n_samples ** -1 * line_sums(
            ones, &self.inverse[0], &self.gradients[0], &self.hessians[0], self.length
        ).hessian + 1e-300

    cdef double spread(self) noexcept nogil:
        return sqrt(self.unit() / self.information)

    cdef Probe probe(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        cdef const double* inverse = &self.inverse[0]
        count_pass(self, 2)
        gaps_along(&self.gaps[0], residual, direction, step, inverse, self.length)
        self.read(False)
        cdef Line line = line_sums(
            direction, inverse, &self.gradients[0], &self.hessians[0], self.length
        )
        return Probe(
            line.gradient, line.hessian / (line.length + 1e-300), 1, self.unit(),
            REACH / line.longest,
        )

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        return 0
