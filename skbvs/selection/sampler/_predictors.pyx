"""The linear predictors of a `Stack`, formed straight from the features.

The stacked columns are weighted and centred, to steer the walker. Moves that need no
steering read each feature once for each class, and do no more.
"""

cimport cython
from libc.string cimport memcpy

from skbvs._kernels._linalg cimport (
    add_multiple,
    column_products,
    short_dot,
    subtract_columns,
)
from skbvs._kernels._random cimport exponential

import numpy as np

from skbvs._kernels.arrays import aligned_zeros


cdef extern from "skbvs/selection/sampler/_predictors.h" nogil:
    void rough_gradient "skbvs_rough_gradient" (
        double* gaps,
        const double* origins,
        const double* marks,
        const double* weights,
        int n_classes,
        Py_ssize_t n,
    ) noexcept
    void vacate "skbvs_vacate" (
        double* logits,
        double* rates,
        const double* origins,
        const double* gaps,
        const double* x,
        double slope,
        Py_ssize_t n,
    ) noexcept
    void over_own "skbvs_over_own" (
        double* values, const double* marks, int n_classes, Py_ssize_t n
    ) noexcept
    double least_loss "skbvs_least_loss" (
        const double* leads,
        const double* rates,
        const double* x,
        double sign,
        const double* weights,
        double limit,
        int n_rivals,
        Py_ssize_t n,
    ) noexcept


@cython.final
cdef class Predictors:
    """They follow a point's coefficients, and hold any random effects fixed."""

    def __init__(self, Walker walker, int capacity):
        cdef Design design = walker.design
        self.walker, self.design = walker, design
        (self.likelihood,) = design.problem.likelihoods()
        self.likelihood.meter = design.interrupt
        self.features, self.contrasts = design.problem.factors[:2]
        self.n_classes, self.width = design.problem.factors.contrasts.shape
        self.n_rows = self.features.shape[1]
        self.gaps, self.offsets, self.leads, self.rates = aligned_zeros(
            4, design.length
        )
        self.members = np.empty(capacity, dtype=np.intc)
        self.slopes = aligned_zeros(self.n_classes, capacity)

    cdef void start(self, Point point) noexcept nogil:
        """The columns of each feature must stand together in the point, in order."""
        cdef const double* errors = &point.residual[0]
        cdef int i
        if self.design.n_effects:
            errors = self.design.effects.errors_at(errors)
        self.likelihood.find_gaps(errors)
        self.log_likelihood = self.likelihood.read(True)
        self.gaps[:] = self.likelihood.gaps
        self.select(point)
        self.offsets[:] = 0
        self.propose(&self.offsets[0])
        for i in range(self.design.length):
            self.offsets[i] = self.gaps[i] - self.likelihood.gaps[i]

    cdef void select(self, Point point) noexcept nogil:
        """Take all the point's features as the `members`."""
        cdef int place
        self.size = point.size // self.width
        for place in range(self.size):
            self.members[place] = point.columns[place * self.width] // self.width
            self.set_slopes(place, &point.coef[place * self.width])

    cdef void set_slopes(self, int place, const double* coef) noexcept nogil:
        """Those of one member, from its coefficients for the contrasts."""
        cdef int k
        for k in range(self.n_classes):
            self.slopes[k, place] = short_dot(&self.contrasts[k, 0], coef, self.width)

    cdef void find_coef(self, double* coef) noexcept nogil:
        """Undo `set_slopes` for every member. Each contrast has a mean square of 1."""
        cdef int place, c, k
        cdef double total
        for place in range(self.size):
            for c in range(self.width):
                total = 0
                for k in range(self.n_classes):
                    total += self.contrasts[k, c] * self.slopes[k, place]
                coef[place * self.width + c] = total / self.n_classes

    cdef void propose(self, const double* gaps) noexcept nogil:
        """Add the members, times their slopes, to the predictors with those gaps."""
        cdef int k, n = self.n_rows
        self.design.interrupt.work += 100 + (self.size + 2) * self.design.length / 4.0
        for k in range(self.n_classes):
            subtract_columns(
                &self.likelihood.gaps[k * n], gaps + k * n, &self.features[0, 0],
                &self.members[0], &self.slopes[k, 0], self.size, n,
            )

    cdef void propose_multiple(self, double factor) noexcept nogil:
        """Multiply all the point's coefficients."""
        cdef double* gaps = &self.likelihood.gaps[0]
        memcpy(gaps, &self.gaps[0], self.design.length * sizeof(double))
        add_multiple(gaps, factor - 1, &self.gaps[0], self.design.length)
        add_multiple(gaps, 1 - factor, &self.offsets[0], self.design.length)

    cdef void vacate(self) noexcept nogil:
        """Prepare `may_take`, for the first member. Its `slopes` must remove it."""
        cdef int k, n = self.n_rows
        for k in range(self.n_classes):
            vacate(
                &self.leads[k * n], &self.rates[k * n], &self.likelihood.origins[k * n],
                &self.gaps[k * n], &self.features[self.members[0], 0],
                -self.slopes[k, 0], n,
            )
        over_own(&self.leads[0], &self.likelihood.y[0], self.n_classes, n)
        over_own(&self.rates[0], &self.likelihood.y[0], self.n_classes, n)
        self.design.interrupt.work += 3.0 * self.design.length

    cdef bint may_take(self, int feature, int sign, double threshold) noexcept nogil:
        """Whether `takes` could accept that feature in the place that was vacated.

        This bound needs no exponential, and rules out nine proposals in ten.
        """
        self.design.interrupt.work += self.design.length / 2.0
        cdef double limit = -threshold - self.log_likelihood
        return limit > least_loss(
            &self.leads[0], &self.rates[0], &self.features[feature, 0], sign,
            &self.likelihood.weights[0], limit, self.width, self.n_rows,
        )

    cdef bint takes(self, double threshold) noexcept nogil:
        """Take the proposal if it raises the log likelihood by more than that."""
        threshold += self.log_likelihood
        cdef double log_likelihood = self.likelihood.read(True)
        if not log_likelihood > threshold:
            return False
        self.log_likelihood = log_likelihood
        memcpy(
            &self.gaps[0], &self.likelihood.gaps[0], self.design.length * sizeof(double)
        )
        return self.walker.takes(0)  # which counts it

    cdef bint accepts(self, double log_ratio) noexcept nogil:
        """The Metropolis-Hastings rule, from all of the ratio but the likelihood's."""
        return self.takes(-exponential(self.walker.rng) - log_ratio)

    cdef void find_gradient(self, double[:, ::1] out) noexcept nogil:
        """Roughly that of the log likelihood, if the `slopes` are all the point's."""
        cdef int k, n = self.n_rows
        self.propose(&self.offsets[0])
        rough_gradient(
            &self.likelihood.gaps[0], &self.likelihood.origins[0],
            &self.likelihood.y[0], &self.likelihood.weights[0], self.n_classes, n,
        )
        self.design.interrupt.work += (self.size + 4) * self.design.length / 2.0
        for k in range(self.n_classes):
            column_products(
                &out[k, 0], &self.likelihood.gaps[k * n], &self.features[0, 0],
                &self.members[0], self.size, n,
            )
