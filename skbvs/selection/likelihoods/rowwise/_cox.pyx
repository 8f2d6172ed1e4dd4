"""Cox's partial likelihood, with Efron's rule for ties, in linear time."""

cimport cython
from libc.math cimport log
from libc.string cimport memset

from skbvs._kernels._linalg cimport dot
from skbvs.selection.likelihoods.rowwise._links cimport Counts, Link

import numpy as np


cdef extern from * nogil:
    """
    #include "skbvs/selection/likelihoods/rowwise/_links.h"

    /* Write each row's weight times its risk, over the largest risk. Returns the sum of
     * the events' log risks on that scale. */
    WIDE double relative_risks(Counts r, double *__restrict risks, ptrdiff_t n)
    {
        partial_sums most, sum = {0};
        for (int lane = 0; lane <= LANES; lane++) most[lane] = -INFINITY;
    #define LOG_RISK(i) (r.origins[i] - r.gaps[i])
    #define MOST(i, lane) \\
        most[lane] = LOG_RISK(i) > most[lane] ? LOG_RISK(i) : most[lane]
        EACH_ROW(n, MOST);
        double top = most[LANES];
        EACH_LANE(lane) top = most[lane] > top ? most[lane] : top;
        EACH_APART(i, n) risks[i] = r.weights[i] * vector_exp(LOG_RISK(i) - top);
    #define ADD(i, lane) sum[lane] += r.weights[i] * r.y[i] * (LOG_RISK(i) - top)
        EACH_ROW(n, ADD);
    #undef LOG_RISK
    #undef MOST
    #undef ADD
        return total(sum);
    }

    WIDE double weighted_logs(const double *weights, const double *x, ptrdiff_t n)
    {
        partial_sums sum = {0};
    #define ADD(i, lane) sum[lane] += weights[i] * vector_log(x[i])
        EACH_ROW(n, ADD);
    #undef ADD
        return total(sum);
    }
    """
    double relative_risks(Counts rows, double* risks, Py_ssize_t n) noexcept
    double weighted_logs(const double* weights, const double* x, Py_ssize_t n) noexcept
    double rising_log(double a, double b) noexcept
    double rising_slope(double a, double b) noexcept

cdef double NO_TIE = 1e20  # Beyond this ratio of risks, Efron's rule is Breslow's.


@cython.final
cdef class PartialLikelihood(Link):
    """`y` marks the events, which come first. The event times are numbered from 1.

    A row is at risk at those after its `entries` and up to its `exits`. With d events
    of the risk E among the risk R, Efron's product is (E / d)^d x! / (x - d)!, where x
    is d R / E. That also holds for weights that are not whole.

    No shift of the log risks changes it. So their mean gets a normal density, which
    makes the intercept the error in the baseline's level, and leaves the slopes'
    posterior as it is.
    """

    cdef const int[::1] entries
    cdef const int[::1] exits
    cdef const double[::1] deaths  # the weight of the events at each time
    cdef const int[::1] tied  # the times at which that is not 1
    cdef int n_events  # rows
    cdef bint delayed
    cdef double[::1] risks
    cdef double[::1] at_risk
    cdef double[::1] dying
    cdef double[::1] hazards
    cdef double[::1] level_weights
    cdef double events

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.entries, self.exits, self.deaths = family.risk_sets
        self.tied = np.flatnonzero(family.risk_sets.deaths != 1)[1:].astype(np.intc)
        self.n_events, self.events = int(family.y.sum()), family.risk_sets.deaths.sum()
        self.delayed = family.risk_sets.entries.any()
        self.risks = np.empty(self.n_rows)
        self.at_risk, self.dying, self.hazards = np.zeros((3, len(self.deaths)))
        self.level_weights = rows.weights / rows.n_samples

    cdef double read(self, bint weigh) noexcept nogil:
        cdef int n = self.n_rows
        cdef double total = relative_risks(self.rows(14), &self.risks[0], n)
        cdef double level = (
            dot(&self.level_weights[0], &self.origins[0], n)
            - dot(&self.level_weights[0], &self.gaps[0], n)
        )
        self.meter.work += 60.0 * self.tied.shape[0]
        self.sum_risks()
        if weigh:
            return total - self.log_denominator() - self.events * level * level / 2
        self.derive(self.events * level)
        return 0

    cdef void sum_risks(self) noexcept nogil:
        cdef int i, k, size = self.deaths.shape[0]
        cdef double running = 0
        memset(&self.dying[0], 0, size * sizeof(double))
        memset(&self.at_risk[0], 0, size * sizeof(double))
        for i in range(self.n_events):
            self.dying[self.exits[i]] += self.risks[i]
        for i in range(self.n_events, self.n_rows):
            self.at_risk[self.exits[i]] += self.risks[i]
        for i in range(self.n_rows if self.delayed else 0):
            self.at_risk[self.entries[i]] -= self.risks[i]
        for k in range(size - 1, 0, -1):
            running += self.at_risk[k] + self.dying[k]
            self.at_risk[k] = max(running, self.dying[k])  # despite any rounding

    cdef double log_denominator(self) noexcept nogil:
        cdef int i, k
        cdef double d, x, total = weighted_logs(
            &self.deaths[1], &self.at_risk[1], self.deaths.shape[0] - 1
        )
        for i in range(self.tied.shape[0]):
            k = self.tied[i]
            d, x = self.deaths[k], self.deaths[k] * self.at_risk[k] / self.dying[k]
            if x < NO_TIE:
                total += rising_log(x - d + 1, d) - d * log(x)
        return total

    cdef void derive(self, double gradient) noexcept nogil:
        """`dying` becomes what the events at each time are spared of its hazard."""
        cdef int i, k, size = self.deaths.shape[0]
        cdef double d, x, slope, expected
        for k in range(1, size):
            self.hazards[k] = self.deaths[k] / self.at_risk[k]
            if self.deaths[k] == 1 or self.hazards[k] * self.dying[k] * NO_TIE < (
                self.deaths[k] ** 2
            ):
                self.dying[k] = 0
            else:
                d, x = self.deaths[k], self.deaths[k] * self.at_risk[k] / self.dying[k]
                slope = rising_slope(x - d + 1, d)
                self.hazards[k] = slope * d / self.dying[k]
                self.dying[k] = (slope * x - d) / self.dying[k]
            self.hazards[k] += self.hazards[k - 1]
        for i in range(self.n_rows):
            expected = self.hazards[self.exits[i]] - self.hazards[self.entries[i]]
            if i < self.n_events:
                expected -= self.dying[self.exits[i]]
            self.hessians[i] = expected = expected * self.risks[i]
            self.gradients[i] = (
                self.weights[i] * self.y[i] - expected
                - gradient * self.level_weights[i]
            )
