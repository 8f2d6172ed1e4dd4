/* Quantiles of standard normal distributions that are truncated to intervals. */
#ifndef SKBVS_TRUNCATED_H
#define SKBVS_TRUNCATED_H

#include "skbvs/_kernels/_mills.h"
#include "skbvs/_kernels/_vector.h"

/* Replace each level by the quantile within [low, high], to within 5e-5. The
 * bounds must be finite, and `work` has room for 2 n values.
 *
 * An interval is mirrored if its middle is negative. Its tail probabilities are taken
 * relative to the density at its point nearest to zero, so that none underflows. Short
 * loops overlap their passes better than one long one. */
WIDE void skbvs_truncated_quantiles(
    double *__restrict levels, const double *low, const double *high,
    double *__restrict work, Mills mills, ptrdiff_t n)
{
    double *logs = work, *roots = work + n;
#define MIRRORED(i) (low[i] + high[i] < 0)
#define NEAR(i) (MIRRORED(i) ? -high[i] : low[i])
#define FAR(i) (MIRRORED(i) ? -low[i] : high[i])
#define NEAREST(i) (NEAR(i) > 0 ? NEAR(i) : 0)
#define TAIL(z, i) \
    (vector_exp((NEAREST(i) - (z)) * (NEAREST(i) + (z)) / 2) * mills_ratio(&mills, (z)))
    EACH_APART(i, n) logs[i] = TAIL(FAR(i), i);
    EACH_APART(i, n) roots[i] = TAIL(fabs(NEAR(i)), i);
    /* The log of the lesser tail at the quantile, whose sign goes into `levels`. */
    EACH_APART(i, n) {
        const double whole = 2.5066282746310002; /* the root of 2 pi */
        double level = MIRRORED(i) ? levels[i] : 1 - levels[i];
        double near = NEAR(i) < 0 ? whole - roots[i] : roots[i];
        double tail = logs[i] + level * (near - logs[i]);
        double lesser = tail < whole / 2 ? tail : whole - tail;
        logs[i] = vector_log(lesser > 1e-300 ? lesser : 1e-300);
        logs[i] -= NEAREST(i) * NEAREST(i) / 2;
        levels[i] = (MIRRORED(i) ? -1 : 1) * (tail < whole / 2 ? 1.0 : -1.0);
    }
    /* Two steps of Newton's method, from a start that is exact at the median. */
    EACH_APART(i, n) {
        double root = sqrt(2 * (LOG_ROOT_TWO_PI - logs[i]));
        roots[i] = root - 1.3862943611198906 / root;
    }
    for (int step = 0; step < 2; step++) {
        EACH_APART(i, n) {
            double z = roots[i], ratio = mills_ratio(&mills, z);
            roots[i] = z + ratio * (vector_log(ratio) - z * z / 2 - logs[i]);
        }
    }
    EACH_APART(i, n) {
        double z = levels[i] * roots[i];
        z = z > low[i] ? z : low[i];
        levels[i] = z < high[i] ? z : high[i];
    }
#undef MIRRORED
#undef NEAR
#undef FAR
#undef NEAREST
#undef TAIL
}

#endif
