/* lgamma(a + b) - lgamma(a), and its derivative in a, in a form that vectorises.
 *
 * Both use Stirling's series at a + 6, and are within 1e-8 for a and b from 1e-100 to
 * 1e25. Unlike a difference of two calls, they lose no digits where a is large. */
#ifndef SKBVS_GAMMA_H
#define SKBVS_GAMMA_H

#include "skbvs/_kernels/_vector.h"

#if defined(__GNUC__)
#define IN_LOOP static inline __attribute__((always_inline))
#else
#define IN_LOOP static inline
#endif

IN_LOOP double vector_log1p(double x)
{
    double u = 1 + x;
    return vector_log(u) + (x - (u - 1)) / u;
}

/* a (a + 1) ... (a + 5) */
IN_LOOP double six_factors(double a)
{
    double t = a * (a + 5);
    return t * (t + 4) * (t + 6);
}

/* The derivative of its logarithm. */
IN_LOOP double six_inverses(double a)
{
    double t = a * (a + 5);
    return (2 * a + 5) * (24 + t * (20 + 3 * t)) / six_factors(a);
}

/* These two take 1 / z. */
IN_LOOP double stirling_rest(double w)
{
    return w * (1. / 12 - w * w * (1. / 360 - w * w * (1. / 1260)));
}

IN_LOOP double digamma_rest(double w)
{
    return -w * (0.5 + w * (1. / 12 - w * w * (1. / 120 - w * w * (1. / 252))));
}

IN_LOOP double rising_log(double a, double b)
{
    double z = a + 6, w = 1 / z;
    return (z - 0.5) * vector_log1p(b * w) + b * (vector_log(z + b) - 1)
        + stirling_rest(1 / (z + b)) - stirling_rest(w)
        + vector_log(six_factors(a) / six_factors(a + b));
}

IN_LOOP double rising_slope(double a, double b)
{
    double w = 1 / (a + 6);
    return vector_log1p(b * w) + digamma_rest(1 / (a + 6 + b)) - digamma_rest(w)
        + six_inverses(a) - six_inverses(a + b);
}

#endif
