/* The two-piece loss and its derivative, summed over rows. `power` is 2 for the normal
 * families and 1 for the Laplace ones. Every vector has been multiplied by the roots of
 * the rows' weights, which are in `ones`. */
#ifndef SKBVS_TWOPIECE_H
#define SKBVS_TWOPIECE_H

#include "skbvs/_kernels/_vector.h"

typedef struct {
    double lower, upper;           /* sums of |r|^power below and above zero */
    double lower_gradient, upper_gradient; /* sums of direction * |r|^(power - 1) */
} Sides;

/* The sums at r = residual - step * direction. */
WIDE Sides skbvs_side_sums(
    const double *residual, const double *direction, const double *ones, double step,
    int power, ptrdiff_t n)
{
    partial_sums lower = {0}, upper = {0}, lower_gradient = {0}, upper_gradient = {0};
#define SPLIT(i)                                        \
    double d = direction[i], r = residual[i] - step * d; \
    double above = r > 0 ? r : 0, below = above - r
#define SQUARED(i, lane)              \
    SPLIT(i);                         \
    lower[lane] += below * below;     \
    upper[lane] += above * above;     \
    lower_gradient[lane] += d * below; \
    upper_gradient[lane] += d * above
#define ABSOLUTE(i, lane)             \
    SPLIT(i);                         \
    d *= ones[i];                     \
    double d_above = r > 0 ? d : 0;   \
    lower[lane] += ones[i] * below;   \
    upper[lane] += ones[i] * above;   \
    lower_gradient[lane] += d - d_above; \
    upper_gradient[lane] += d_above
    if (power == 2) EACH_ROW(n, SQUARED);
    else EACH_ROW(n, ABSOLUTE);
#undef SPLIT
#undef SQUARED
#undef ABSOLUTE
    return (Sides){
        total(lower), total(upper), total(lower_gradient), total(upper_gradient)};
}

/* Each row's derivative of the loss, whose two sides have the given weights. */
WIDE void skbvs_row_scores(
    double *__restrict out, const double *__restrict residual, const double *ones,
    double lower, double upper, int power, ptrdiff_t n)
{
    if (power == 2)
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] = residual[i] * (residual[i] > 0 ? upper : lower);
    else
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] = ones[i] * (residual[i] > 0 ? upper : -lower);
}

WIDE double skbvs_count_within(
    const double *residual, const double *ones, double limit, ptrdiff_t n)
{
    partial_sums count = {0};
#define STEP(i, lane) \
    count[lane] += ones[i] * (fabs(residual[i]) < limit * ones[i] ? ones[i] : 0.0)
    EACH_ROW(n, STEP);
#undef STEP
    return total(count);
}

#endif
