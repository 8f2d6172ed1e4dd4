/* Shortcuts to the multinomial likelihood, for `Predictors`. An array has a row of n
 * observations for each class, and n is a multiple of LANES. */
#ifndef SKBVS_PREDICTORS_H
#define SKBVS_PREDICTORS_H

#include "skbvs/_kernels/_vector.h"

/* Overwrite the gaps with the gradient in the logits, taking e^x as (1 + x / 256)^256.
 * Leapfrog steps leave the posterior unchanged whatever gradient they are given. */
WIDE void skbvs_rough_gradient(
    double *__restrict gaps, const double *origins, const double *marks,
    const double *weights, int n_classes, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        double largest[LANES], mass[LANES];
        EACH_LANE(lane) { largest[lane] = -INFINITY, mass[lane] = 0; }
        for (ptrdiff_t at = i; at < n_classes * n; at += n) {
            EACH_LANE(lane) {
                double logit = gaps[at + lane] = origins[at + lane] - gaps[at + lane];
                largest[lane] = logit > largest[lane] ? logit : largest[lane];
            }
        }
        for (ptrdiff_t at = i; at < n_classes * n; at += n) {
            EACH_LANE(lane) {
                double x = gaps[at + lane] - largest[lane];
                x = 1 + (x > -40 ? x : -40) * (1. / 256);
                x *= x, x *= x, x *= x, x *= x, x *= x, x *= x, x *= x, x *= x;
                mass[lane] += gaps[at + lane] = x;
            }
        }
        EACH_LANE(lane) { mass[lane] = 1 / mass[lane]; }
        for (ptrdiff_t at = i; at < n_classes * n; at += n) {
            EACH_LANE(lane) {
                double residual = marks[at + lane] - gaps[at + lane] * mass[lane];
                gaps[at + lane] = weights[i + lane] * residual;
            }
        }
    }
}

/* Subtract from each value that of the observation's own class, which `marks` gives.
 * The own class is then left out: the last class takes its place. */
WIDE void skbvs_over_own(
    double *__restrict values, const double *marks, int n_classes, ptrdiff_t n)
{
    const ptrdiff_t last = (n_classes - 1) * n;
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        double own[LANES] = {0};
        for (ptrdiff_t at = i; at <= last + i; at += n) {
            EACH_LANE(lane) { own[lane] += marks[at + lane] * values[at + lane]; }
        }
        for (ptrdiff_t at = i; at < last; at += n) {
            EACH_LANE(lane) {
                double value = values[at + lane], other = values[last + i + lane];
                values[at + lane] = (marks[at + lane] > 0 ? other : value) - own[lane];
            }
        }
    }
}

/* One class's logits without the feature x, and the rate at which they follow it. */
WIDE void skbvs_vacate(
    double *__restrict logits, double *__restrict rates, const double *origins,
    const double *gaps, const double *x, double slope, ptrdiff_t n)
{
    EACH_APART(i, n) logits[i] = origins[i] - gaps[i] - slope * x[i], rates[i] = slope;
}

/* If its best rival leads by m, an observation loses at least log(1 + e^m). That lies
 * above its tangents at the probabilities 0, 0.1, 0.5, 0.9 and 1. The sum may stop once
 * it exceeds the `limit`. */
WIDE double skbvs_least_loss(
    const double *leads, const double *rates, const double *x, double sign,
    const double *weights, double limit, int n_rivals, ptrdiff_t n)
{
    partial_sums sum = {0};
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        double best[LANES];
        EACH_LANE(lane) { best[lane] = -INFINITY; }
        for (ptrdiff_t at = i; at < n_rivals * n; at += n) {
            EACH_LANE(lane) {
                double lead = leads[at + lane] + sign * x[i + lane] * rates[at + lane];
                best[lane] = lead > best[lane] ? lead : best[lane];
            }
        }
        EACH_LANE(lane) {
            double size = fabs(best[lane]), far = 0.5 * size, near = 0.325 + 0.4 * size;
            near = near > 0.693 ? near : 0.693;
            near = near > far ? near : far;
            sum[lane] += weights[i + lane] * (0.5 * best[lane] + near);
        }
        if (i % (4 * LANES) == 3 * LANES && total(sum) > limit) break;
    }
    return total(sum);
}

#endif
