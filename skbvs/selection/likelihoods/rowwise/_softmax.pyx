"""Several classes under the multinomial logit."""

cimport cython

from skbvs.selection.likelihoods.rowwise._links cimport Counts, Link

from skbvs._kernels.arrays import aligned_zeros


cdef extern from * nogil:
    """
    #include "skbvs/selection/likelihoods/rowwise/_links.h"

    /* Each of the `n` observations has a row in each class's block. `work` holds two
     * values for each. */
    WIDE double softmax_rows(
        Counts r, ptrdiff_t n, int n_classes, double *work, int weigh)
    {
        partial_sums sum = {0};
        double *largest = work, *masses = work + n;
        const ptrdiff_t end = n * n_classes;
    #define LOGIT(i) (r.origins[first + (i)] - r.gaps[first + (i)])
        EACH_APART(i, n) largest[i] = -INFINITY, masses[i] = 0;
        for (ptrdiff_t first = 0; first < end; first += n)
            EACH_APART(i, n) largest[i] = LOGIT(i) > largest[i] ? LOGIT(i) : largest[i];
        for (ptrdiff_t first = 0; first < end; first += n) {
            double *odds = r.gradients + first;
            EACH_APART(i, n) masses[i] += odds[i] = vector_exp(LOGIT(i) - largest[i]);
    #define OWN(i, lane) \\
        sum[lane] += r.weights[i] * r.y[first + (i)] * (LOGIT(i) - largest[i])
            if (weigh) EACH_ROW(n, OWN);
        }
    #define ALL(i, lane) sum[lane] -= r.weights[i] * vector_log(masses[i])
        if (weigh) {
            EACH_ROW(n, ALL);
            return total(sum);
        }
        EACH_APART(i, n) masses[i] = 1 / masses[i];
        for (ptrdiff_t first = 0; first < end; first += n) {
            EACH_APART(i, n) {
                double p = r.gradients[first + i] * masses[i], most = 5 * (1 - p);
                r.gradients[first + i] = r.weights[i] * (r.y[first + i] - p);
                r.hessians[first + i] = r.weights[i] * (p < most ? p : most);
            }
        }
    #undef LOGIT
    #undef OWN
    #undef ALL
        return 0;
    }
    """
    double softmax_rows(
        Counts rows, Py_ssize_t n, int n_classes, double* work, bint weigh
    ) noexcept


@cython.final
cdef class Softmax(Link):
    """Its rows are those of a `Stack`, and its weights those of the observations.

    The curvature along a column is its variance under the classes' probabilities, so
    those serve as hessians. That of a sure class is capped, which changes the variance
    by a sixth at most, so that an observation that says little also weighs little.
    """

    cdef int n_classes
    cdef double[::1] work

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.n_classes = self.n_rows // len(family.weights)
        self.work = aligned_zeros(2 * len(family.weights))

    cdef double read(self, bint weigh) noexcept nogil:
        return softmax_rows(
            self.rows(6), self.weights.shape[0], self.n_classes, &self.work[0], weigh
        )
