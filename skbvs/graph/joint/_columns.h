/* Passes over one column of scores, for the renewal of what is latent in the rows. */
#ifndef SKBVS_COLUMNS_H
#define SKBVS_COLUMNS_H

#include "skbvs/_kernels/_vector.h"

/* Turn points that are uniform in the unit disc into pairs of standard normal draws
 * (Marsaglia and Bray 1964). */
WIDE void skbvs_normal_pairs(double *__restrict x, double *__restrict y, ptrdiff_t n)
{
    EACH_APART(i, n) {
        double square = x[i] * x[i] + y[i] * y[i];
        double factor = sqrt(-2 * vector_log(square) / square);
        x[i] *= factor;
        y[i] *= factor;
    }
}

/* Returns the variance of x, and sets its mean. */
WIDE double skbvs_variance(const double *x, ptrdiff_t n, double *mean)
{
    partial_sums sums = {0}, squares = {0};
#define STEP(i, lane) sums[lane] += x[i], squares[lane] += x[i] * x[i]
    EACH_ROW(n, STEP);
#undef STEP
    *mean = total(sums) / n;
    return total(squares) / n - *mean * *mean;
}

WIDE void skbvs_clip(double *__restrict out, const double *x, double bound, ptrdiff_t n)
{
    EACH_APART(i, n) {
        double value = x[i] < bound ? x[i] : bound;
        out[i] = value > -bound ? value : -bound;
    }
}

/* Add x to `sums`, or its size if `absolute`. Returns its sum of squares. */
WIDE double skbvs_accumulate(
    float *__restrict sums, const double *__restrict x, int absolute, ptrdiff_t n)
{
    partial_sums squares = {0};
    double sign = absolute ? -1 : 1;
#define STEP(i, lane) \
    sums[i] += (float) (x[i] < 0 ? sign * x[i] : x[i]), squares[lane] += x[i] * x[i]
    EACH_ROW(n, STEP);
#undef STEP
    return total(squares);
}

#endif
