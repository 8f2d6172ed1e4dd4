/* Quantiles of standard normal distributions that are truncated to intervals. */
#ifndef SKBVS_TRUNCATED_H
#define SKBVS_TRUNCATED_H

#include "skbvs/_kernels/_mills.h"
#include "skbvs/_kernels/_vector.h"

#define ROOT_TWO_PI 2.5066282746310002

/* An interval, mirrored by `sign` so that its middle is not negative. */
typedef struct {
    double sign, near, far;
    double nearest; /* its point that is nearest to zero */
} Interval;

static inline Interval mirrored(double low, double high)
{
    double sign = low + high < 0 ? -1.0 : 1.0;
    double near = sign < 0 ? -high : low, far = sign < 0 ? -low : high;
    return (Interval) {sign, near, far, near > 0 ? near : 0.0};
}

/* The probability beyond z >= 0, over the density at `nearest`. So none underflows. */
static inline double relative_tail(const Mills *mills, double z, double nearest)
{
    return vector_exp((nearest - z) * (nearest + z) / 2) * mills_ratio(mills, z);
}

/* Replace each level by the quantile within [low, high], to within 5e-5. The bounds must
 * be finite, and `work` has room for 2 n values. Short loops overlap their passes better
 * than one long one. */
WIDE void skbvs_truncated_quantiles(
    double *__restrict levels, const double *low, const double *high,
    double *__restrict work, Mills mills, ptrdiff_t n)
{
    double *tails = work, *roots = work + n;
    EACH_APART(i, n) {
        Interval own = mirrored(low[i], high[i]);
        tails[i] = relative_tail(&mills, own.far, own.nearest);
    }
    EACH_APART(i, n) {
        Interval own = mirrored(low[i], high[i]);
        double near = relative_tail(&mills, fabs(own.near), own.nearest);
        double level = 0.5 + own.sign * (0.5 - levels[i]);
        near = own.near < 0 ? ROOT_TWO_PI - near : near;
        tails[i] += level * (near - tails[i]);
    }
    /* The log of the lesser tail at the quantile, whose sign goes into `levels`. */
    EACH_APART(i, n) {
        Interval own = mirrored(low[i], high[i]);
        double upper = tails[i], lower = ROOT_TWO_PI - upper;
        double lesser = fabs(upper < lower ? upper : lower) + 1e-300;
        tails[i] = vector_log(lesser) - own.nearest * own.nearest / 2;
        levels[i] = own.sign * copysign(1.0, lower - upper);
    }
    /* Two steps of Newton's method, from a start that is exact at the median. */
    EACH_APART(i, n) {
        double root = sqrt(2 * (LOG_ROOT_TWO_PI - tails[i]));
        roots[i] = root - 1.3862943611198906 / root; /* That is 2 log 2. */
    }
    for (int step = 0; step < 2; step++) {
        EACH_APART(i, n) {
            double z = roots[i], ratio = mills_ratio(&mills, z);
            roots[i] = z + ratio * (vector_log(ratio) - z * z / 2 - tails[i]);
        }
    }
    EACH_APART(i, n) {
        double z = levels[i] * roots[i];
        z = z > low[i] ? z : low[i];
        levels[i] = z < high[i] ? z : high[i];
    }
}

#endif
