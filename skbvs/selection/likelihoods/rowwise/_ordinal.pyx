"""Ordered grades under the cumulative logit."""

cimport cython
from libc.math cimport exp, expm1, log

from skbvs.selection.likelihoods._contract cimport Likelihood
from skbvs.selection.likelihoods.rowwise._links cimport Counts, Link

import numpy as np


cdef extern from * nogil:
    """
    #include "skbvs/selection/likelihoods/rowwise/_links.h"

    /* The rows of one grade. With t a row's predictor less `middle`, the odds of a
     * higher grade are `up` e^t, and those of a lower one are `down` / e^t. Without
     * `weigh`, `masses` gets the expected weights of those two. */
    WIDE double grade_rows(
        Counts r, ptrdiff_t first, ptrdiff_t n, double middle, double up, double down,
        double *masses, int weigh)
    {
        partial_sums sum = {0}, highs = {0}, lows = {0};
        const double *origins = r.origins + first, *gaps = r.gaps + first;
        const double *w = r.weights + first;
        double *gradients = r.gradients + first, *hessians = r.hessians + first;
    #define ROW(i)                                                 \\
        double e = vector_exp(origins[i] - gaps[i] - middle);      \\
        double a = up * e, b = down / e
    #define WEIGH(i, lane) ROW(i); sum[lane] -= w[i] * vector_log((1 + a) * (1 + b))
    #define ADD(i, lane) highs[lane] += gradients[i], lows[lane] += hessians[i]
        if (weigh) {
            EACH_ROW(n, WEIGH);
            return total(sum);
        }
        EACH_APART(i, n) {
            ROW(i);
            gradients[i] = w[i] * (a / (1 + a)), hessians[i] = w[i] * (b / (1 + b));
        }
        EACH_ROW(n, ADD);
        masses[0] = total(highs), masses[1] = total(lows);
        EACH_APART(i, n) {
            double high = gradients[i], low = hessians[i];
            gradients[i] = low - high;
            hessians[i] = high + low - (high * high + low * low) / w[i];
        }
    #undef ROW
    #undef WEIGH
    #undef ADD
        return 0;
    }
    """
    double grade_rows(
        Counts rows,
        Py_ssize_t first,
        Py_ssize_t n,
        double middle,
        double up,
        double down,
        double* masses,
        bint weigh,
    ) noexcept

cdef double MEAN_SPAN = 10  # a priori, from the first threshold to the last


@cython.final
cdef class CumulativeLogit(Link):
    """The rows are in the order of their grades. It saves the thresholds.

    Their mean under the family's `anchors` is zero, which leaves the level to the
    intercept. The smooth shapes are the logarithms of their distances. A priori the sum
    of those is exponential, and is shared out as by a Dirichlet of one row's weight.
    """

    cdef const int[::1] starts  # of each grade's rows, and their end
    cdef const double[::1] counts  # the weight of each grade
    cdef const double[::1] anchors
    cdef const double[::1] errors  # of the shapes
    cdef double[::1] thresholds
    cdef double[::1] widths
    cdef double[::1] threshold_scores

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.starts, self.counts = family.starts, family.counts
        self.anchors, self.errors = family.anchors, family.errors
        self.n_smooth = len(family.counts) - 2
        self.thresholds, self.widths, self.threshold_scores = np.zeros(
            (3, self.n_smooth + 1)
        )

    cdef void place_thresholds(self) noexcept nogil:
        cdef double center = 0
        cdef int k
        self.thresholds[0] = 0
        for k in range(self.n_smooth):
            self.thresholds[k + 1] = self.thresholds[k] + self.widths[k]
            center += self.anchors[k + 1] * self.thresholds[k + 1]
        for k in range(self.n_smooth + 1):
            self.thresholds[k] -= center

    cdef void restore(self, const double* parameters) noexcept nogil:
        cdef int k
        for k in range(self.n_smooth):
            self.widths[k] = max(parameters[k + 1] - parameters[k], 1e-300)
        self.place_thresholds()

    cdef void save(self, double* parameters) noexcept nogil:
        cdef int k
        for k in range(self.n_smooth + 1):
            parameters[k] = self.thresholds[k]

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        cdef int k
        Link.copy_from(self, other)
        for k in range(self.n_smooth + 1):
            self.thresholds[k] = (<CumulativeLogit> other).thresholds[k]
            self.widths[k] = (<CumulativeLogit> other).widths[k]

    cdef double read(self, bint weigh) noexcept nogil:
        """A grade's probability is that of no higher, of no lower, and 1 - e^-width."""
        cdef Counts rows = self.rows(8)
        cdef double[2] masses
        cdef double total = 0, width, middle, odds
        cdef int k, last = self.n_smooth + 1
        self.meter.work += 100.0 * last
        for k in range(last + 1):
            width = self.widths[k - 1] if 0 < k < last else 0
            middle, odds = self.thresholds[max(k - 1, 0)] + width / 2, exp(-width / 2)
            total += grade_rows(
                rows, self.starts[k], self.starts[k + 1] - self.starts[k], middle,
                odds * (k < last), odds * (k > 0), masses, weigh,
            )
            if weigh:
                total += self.counts[k] * log(-expm1(-width)) if 0 < k < last else 0
                continue
            if k < last:
                self.threshold_scores[k] = masses[0]
            if k:
                self.threshold_scores[k - 1] -= masses[1]
        return total

    cdef double log_prior(self) noexcept nogil:
        cdef double total = 0
        cdef int k
        for k in range(self.n_smooth):
            total += log(self.widths[k]) / self.n_smooth - self.widths[k] / MEAN_SPAN
        return total

    cdef void kick_shapes(self, double* momentum, double leap) noexcept nogil:
        cdef double width, score, level = 0, above = 0
        cdef int k
        for k in range(self.n_smooth + 1):
            level += self.threshold_scores[k]
        for k in range(self.n_smooth - 1, -1, -1):
            above += self.threshold_scores[k + 1] - self.anchors[k + 1] * level
            width = self.widths[k]
            score = width * (above + self.counts[k + 1] / expm1(width) - 1 / MEAN_SPAN)
            momentum[k] += leap * self.errors[k] * (score + 1.0 / self.n_smooth)

    cdef void drift_shapes(self, const double* momentum, double leap) noexcept nogil:
        cdef int k
        for k in range(self.n_smooth):
            self.widths[k] *= exp(leap * self.errors[k] * momentum[k])
        self.place_thresholds()

    cdef void dilate(self, double factor) noexcept nogil:
        cdef int k
        for k in range(self.n_smooth):
            self.widths[k] *= factor
        self.place_thresholds()
