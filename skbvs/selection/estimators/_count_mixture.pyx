"""Passes over the posterior draws, for each count that is predicted.

In every draw a count is an extra zero, or else negative binomial. `forms` has a column
for each draw, and the rows that `CountNoise.forms` describes.
"""

from libc.math cimport INFINITY, NAN, fabs

import numpy as np


cdef extern from * nogil:
    """
    #include "skbvs/_kernels/_vector.h"

    /* Each draw's negative binomial has that `mass`, and the variance mean (1 + odds).
     * Here and below, short loops let the processor overlap more of their passes. */
    WIDE void describe(
        double *__restrict mean, double *__restrict odds, double *__restrict mass,
        const double *logs, const double *forms, ptrdiff_t n)
    {
        for (ptrdiff_t i = 0; i < n; i++) {
            double bounded = logs[i] < -300 ? -300 : logs[i];
            mean[i] = vector_exp(bounded > 300 ? 300 : bounded);
        }
        for (ptrdiff_t i = 0; i < n; i++) {
            double whole = mean[i] * (1 + forms[i]) + forms[n + i];
            mass[i] = mean[i] / whole, mean[i] = whole * forms[2 * n + i];
            odds[i] = mean[i] * forms[3 * n + i] + forms[4 * n + i];
        }
    }

    /* The recurrence is term(k + 1) = term(k) (lead + k ratio) / (k + 1). These come
     * in as the mean, the odds and the mass. Returns the sum of the chances of 0. */
    WIDE double first_terms(
        double *__restrict lead, double *__restrict ratio, double *__restrict term,
        double *__restrict rate, ptrdiff_t n)
    {
        partial_sums sum = {0};
        for (ptrdiff_t i = 0; i < n; i++) rate[i] = vector_log(1 + ratio[i]);
        for (ptrdiff_t i = 0; i < n; i++) {
            double chance = 1 / (1 + ratio[i]);
            rate[i] = lead[i] * (ratio[i] < 1e-8 ? 1 : rate[i] / ratio[i]);
            lead[i] *= chance, ratio[i] *= chance;
        }
        for (ptrdiff_t i = 0; i < n; i++)
            rate[i] = rate[i] > 600 ? 0 : vector_exp(-rate[i]);
    #define STEP(i, lane) sum[lane] += 1 - term[i], sum[lane] += term[i] *= rate[i]
        EACH_ROW(n, STEP);
    #undef STEP
        return total(sum);
    }

    WIDE double next_terms(
        double *__restrict term, const double *lead, const double *ratio, double k,
        ptrdiff_t n)
    {
        partial_sums sum = {0};
        double inverse = 1 / (k + 1);
    #define STEP(i, lane) \\
        sum[lane] += term[i] *= (lead[i] + k * ratio[i]) * inverse
        EACH_ROW(n, STEP);
    #undef STEP
        return total(sum);
    }

    /* `location` and `scale` come in as the mean and the odds. Writes the row's shift,
     * its mean mass and its typical variation in `summary`. */
    WIDE void match_row(
        double *__restrict location, double *__restrict scale, const double *mass,
        float *__restrict masses, double *summary, ptrdiff_t n)
    {
        partial_sums means = {0}, dispersions = {0}, kept = {0};
    #define STEP(i, lane)                                                  \\
        means[lane] += location[i], dispersions[lane] += 1 + 2 * scale[i]; \\
        kept[lane] += mass[i]
        EACH_ROW(n, STEP);
    #undef STEP
        double shift = summary[0] = total(means) / total(dispersions);
        float factor = 1 / (summary[1] = total(kept) / n);
        for (ptrdiff_t i = 0; i < n; i++) {
            double mean = location[i];
            scale[i] = sqrt(mean * (1 + scale[i])) / (location[i] = mean + shift);
            masses[i] = factor * mass[i];
        }
        for (ptrdiff_t i = 0; i < n; i++) location[i] = vector_log(location[i]);
        partial_sums variations = {0};
    #define STEP(i, lane) variations[lane] += scale[i]
        EACH_ROW(n, STEP);
    #undef STEP
        summary[2] = total(variations) / n;
    }

    /* Returns the largest, before it is cut to `last`. */
    WIDE int number_shapes(
        int *__restrict shape, const double *scale, const double *dither,
        double fineness, int last, ptrdiff_t n)
    {
        int largest = 0;
        for (ptrdiff_t i = 0; i < n; i++) {
            double place = fineness * scale[i] + dither[i];
            int number = place < last + 1 ? place : last + 1;
            largest = number > largest ? number : largest;
            shape[i] = number < last ? number : last;
        }
        return largest;
    }
    """
    void describe(
        double* mean,
        double* odds,
        double* mass,
        const double* logs,
        const double* forms,
        Py_ssize_t n,
    )
    double first_terms(
        double* lead, double* ratio, double* term, double* rate, Py_ssize_t n
    )
    double next_terms(
        double* term, const double* lead, const double* ratio, double k, Py_ssize_t n
    )
    void match_row(
        double* location,
        double* scale,
        const double* mass,
        float* masses,
        double* summary,
        Py_ssize_t n,
    )
    int number_shapes(
        int* shape,
        const double* scale,
        const double* dither,
        double fineness,
        int last,
        Py_ssize_t n,
    )


def summed_quantiles(
    const double[:, ::1] log_means,
    const double[:, ::1] forms,
    const double[::1] levels,
    int most,
):
    """By adding up the probabilities of 0 to `most`; NaN beyond. The levels rise.

    Where the sum is the level itself, rounding would decide: that gives infinity.
    """
    cdef Py_ssize_t i, j, n = log_means.shape[1]
    cdef double[:, ::1] found = np.full((log_means.shape[0], levels.shape[0]), np.nan)
    cdef double[::1] lead, ratio, term, work
    cdef double below
    cdef int count
    lead, ratio, term, work = np.empty((4, n))
    with nogil:
        for i in range(found.shape[0]):
            describe(&lead[0], &ratio[0], &term[0], &log_means[i, 0], &forms[0, 0], n)
            count, below = 0, first_terms(&lead[0], &ratio[0], &term[0], &work[0], n)
            for j in range(levels.shape[0]):
                while 0 < below < n * levels[j] and count < most:
                    below += next_terms(&term[0], &lead[0], &ratio[0], count, n)
                    count += 1
                if fabs(below - n * levels[j]) < 1e-12 * n:
                    found[i, j] = INFINITY
                elif below >= n * levels[j]:
                    found[i, j] = count
    return np.asarray(found)


def match_gammas(
    const double[:, ::1] log_means,
    const double[:, ::1] forms,
    const double[::1] dither,
    double fineness,
    int n_shapes,
):
    """Take each draw's count, plus a shift for its row, as a gamma variable.

    The two have the same mean and variance, and the shift matches their skewness too.
    The result is the log of each mean; the coefficient of variation; `fineness` times
    that, rounded; the relative mass that is not extra zeros; and for each
    row, the shift, the mean mass and the mean coefficient. The shift is NaN if
    `n_shapes` are too few.
    """
    cdef Py_ssize_t i, n = log_means.shape[1]
    # Apart, these would be returned to the system and fetched again for every block.
    planes = np.empty((3, log_means.shape[0], n))
    halves = planes[2].view(np.intc).reshape(2, -1, n)
    cdef double[:, ::1] location = planes[0], scale = planes[1]
    cdef int[:, ::1] shape = halves[0]
    cdef float[:, ::1] mass = halves[1].view(np.float32)
    cdef double[::1] work = np.empty(n)
    cdef double[:, ::1] summary = np.empty((log_means.shape[0], 3))
    with nogil:
        for i in range(log_means.shape[0]):
            describe(
                &location[i, 0], &scale[i, 0], &work[0], &log_means[i, 0],
                &forms[0, 0], n,
            )
            match_row(
                &location[i, 0], &scale[i, 0], &work[0], &mass[i, 0], &summary[i, 0], n
            )
            if n_shapes == number_shapes(
                &shape[i, 0], &scale[i, 0], &dither[0], fineness, n_shapes - 1, n
            ):
                summary[i, 0] = NAN
    return tuple(map(np.asarray, (location, scale, shape, mass, summary)))
