/* Weighted passes over the rows, for the variational updates and the sampler. */
#include "skbvs/_kernels/_vector.h"

typedef struct {
    double precision; /* the sum of weight x^2 */
    double gradient;      /* the sum of weight x residual */
} Weighted;

WIDE Weighted skbvs_weighted_sums(
    const double *x, const double *weight, const double *residual, ptrdiff_t n)
{
    partial_sums precision = {0}, gradient = {0};
#define STEP(i, lane)                      \
    double weighted = weight[i] * x[i];    \
    precision[lane] += weighted * x[i];    \
    gradient[lane] += weighted * residual[i]
    EACH_ROW(n, STEP);
#undef STEP
    return (Weighted){total(precision), total(gradient)};
}

WIDE void skbvs_add_squares(
    double *__restrict out, double factor, const double *x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * x[i] * x[i];
}

/* The weighted check loss of the residuals less `shift`. */
WIDE double skbvs_check_loss(
    const double *residual, const double *sample_weight, double shift, double quantile,
    ptrdiff_t n)
{
    partial_sums sum = {0};
    double tilt = 2 * quantile - 1;
#define STEP(i, lane)               \
    double r = residual[i] - shift; \
    sum[lane] += sample_weight[i] * (fabs(r) + tilt * r)
    EACH_ROW(n, STEP);
#undef STEP
    return total(sum) / 2;
}

/* Bound each row's check loss by a parabola that touches it at the residual's root
 * mean square, whose variance comes in `weight`. Writes the parabola's curvature there
 * and the distance to its vertex in `working`, and returns twice the bounds' sum.
 * The curvature and the sum include the sample weights.
 *
 * Any touching point gives a bound, so single precision, at three times the speed,
 * serves for the root. `tilt` is 2 quantile - 1. */
WIDE double skbvs_bound_rows(
    double *__restrict weight, double *__restrict working, const double *residual,
    const double *sample_weight, double loss_weight, double tilt, ptrdiff_t n)
{
    partial_sums sum = {0};
#define STEP(i, lane)                                                   \
    double r = residual[i], square = r * r + weight[i] + 1e-24;         \
    double inverse = 1.0f / sqrtf((float) square), root = square * inverse; \
    weight[i] = 0.5 * loss_weight * sample_weight[i] * inverse;         \
    working[i] = r + tilt * root;                                       \
    sum[lane] += sample_weight[i] * (root * (1.5 - 0.5 * root * inverse) + tilt * r)
    EACH_ROW(n, STEP);
#undef STEP
    return total(sum);
}
