/* The normal distribution's upper tail over its density, for use in vector loops. */
#ifndef SKBVS_MILLS_H
#define SKBVS_MILLS_H

#define MILLS_TERMS 18
#define MILLS_PIVOT 4.0
#define LOG_ROOT_TWO_PI 0.9189385332046728

/* The polynomial in (z - PIVOT) / (z + PIVOT) that is (z + PIVOT) times that ratio,
 * lowest power first. _special.pyx fits it. */
typedef struct {
    double c[MILLS_TERMS];
} Mills;

/* For z >= 0. */
static inline double mills_ratio(const Mills *mills, double z)
{
    const double *c = mills->c;
    double w = 1 / (z + MILLS_PIVOT), x = 1 - 2 * MILLS_PIVOT * w;
    double a = x * x, b = a * a, d = b * b;
#define FOUR(k) ((c[k] + x * c[k + 1]) + a * (c[k + 2] + x * c[k + 3]))
    return w * ((FOUR(0) + b * FOUR(4))
                + d * ((FOUR(8) + b * FOUR(12)) + d * (c[16] + x * c[17])));
#undef FOUR
}

#endif
