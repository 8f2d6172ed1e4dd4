/* Loops for `Factored`. Column j of the stack is feature j / width, in contrast
 * j % width. Features and contrasts are padded with zeros to `n` values, a multiple of
 * LANES. */
#ifndef SKBVS_FACTORED_H
#define SKBVS_FACTORED_H

#include "skbvs/_kernels/_vector.h"

/* out[j] = the product of column columns[j]'s feature with its row of `by_contrast`. */
WIDE void skbvs_feature_products(
    double *out, const double *features, const double *by_contrast, const int *columns,
    int size, unsigned width, ptrdiff_t n)
{
    for (int j = 0; j < size; j++) {
        const double *x = features + columns[j] / width * n;
        const double *y = by_contrast + columns[j] % width * n;
        partial_sums sum = {0};
        for (ptrdiff_t i = 0; i < n; i += LANES) {
            EACH_LANE(lane) { sum[lane] += x[i + lane] * y[i + lane]; }
        }
        out[j] = total(sum);
    }
}

/* Each row of `by_contrast` gains its columns' features, times their coefficients. */
WIDE void skbvs_add_features(
    double *__restrict by_contrast, const double *features, const int *columns,
    const double *coef, int size, unsigned width, ptrdiff_t n)
{
    for (int j = 0; j < size; j++) {
        const double *x = features + columns[j] / width * n, factor = coef[j];
        double *y = by_contrast + columns[j] % width * n;
        for (ptrdiff_t i = 0; i < n; i += LANES) {
            EACH_LANE(lane) { y[i + lane] += factor * x[i + lane]; }
        }
    }
}

/* out = start + sign times the sum of `count` elementwise products of rows of x and y,
 * whose rows are `x_stride` and `y_stride` apart. */
WIDE void skbvs_add_products(
    double *out, const double *start, double sign, const double *x, ptrdiff_t x_stride,
    const double *y, ptrdiff_t y_stride, int count, ptrdiff_t n)
{
    for (int k = 0; k < count; k++, x += x_stride, y += y_stride, start = out)
        EACH_APART(i, n) out[i] = start[i] + sign * x[i] * y[i];
}

#endif
