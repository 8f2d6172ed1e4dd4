/* The rows of the logit and log links. With `weigh`, a function returns their log
 * likelihood apart from its factorials; without, it writes their gradients and
 * hessians. */
#ifndef SKBVS_LINKS_H
#define SKBVS_LINKS_H

#include "skbvs/selection/likelihoods/rowwise/_gamma.h"

typedef struct {
    const double *gaps, *origins, *y, *weights;
    double *gradients, *hessians;
    ptrdiff_t n;
} Counts;

/* A row has y successes, at the log odds origin + shift - gap. They are out of a fixed
 * number of `trials`, or came before a fixed number of `failures`; the other is 0. */
WIDE double skbvs_logit_rows(
    Counts r, double shift, double trials, double failures, int weigh)
{
    partial_sums sum = {0};
    double within = trials > 0;
#define ROW(i)                                                                 \
    double t = r.origins[i] + shift - r.gaps[i], e = vector_exp(-fabs(t));     \
    double a = r.weights[i] * r.y[i];                                          \
    double b = r.weights[i] * (trials + failures) - within * a;                \
    double u = 1 + e, likely = 1 / u
    /* The term after log u makes it log1p(e), however small e is. */
#define WEIGH(i, lane)                                                         \
    ROW(i);                                                                    \
    sum[lane] -= (a + b) * (vector_log(u) + (e - (u - 1)) * likely)            \
        + (t > 0 ? b : -a) * t
    if (weigh) EACH_ROW(r.n, WEIGH);
    else EACH_APART(i, r.n) {
        ROW(i);
        r.gradients[i] = (a * (t > 0 ? e : 1) - b * (t > 0 ? 1 : e)) * likely;
        r.hessians[i] = (a + b) * e * likely * likely;
    }
#undef ROW
#undef WEIGH
    return total(sum);
}

WIDE double skbvs_poisson_rows(Counts r, int weigh)
{
    partial_sums sum = {0};
#define WEIGH(i, lane)                   \
    double t = r.origins[i] - r.gaps[i]; \
    sum[lane] += r.weights[i] * (r.y[i] * t - vector_exp(t))
    if (weigh) EACH_ROW(r.n, WEIGH);
    else EACH_APART(i, r.n) {
        double mean = r.weights[i] * vector_exp(r.origins[i] - r.gaps[i]);
        r.gradients[i] = r.weights[i] * r.y[i] - mean;
        r.hessians[i] = mean;
    }
#undef WEIGH
    return total(sum);
}

/* Rows that are all zero, with the probability `extra` and else as in `logit_rows`. */
WIDE double skbvs_inflated_zeros(
    Counts r, double shift, double failures, double extra, int weigh)
{
    partial_sums sum = {0};
#define ROW(i)                                                        \
    double odds = vector_exp(r.origins[i] + shift - r.gaps[i]);       \
    double own = (1 - extra) * vector_exp(-failures * vector_log1p(odds))
#define WEIGH(i, lane) \
    ROW(i);            \
    sum[lane] += r.weights[i] * vector_log(extra + own)
    if (weigh) EACH_ROW(r.n, WEIGH);
    else EACH_APART(i, r.n) {
        ROW(i);
        double share = own / (extra + own), failure = 1 / (1 + odds);
        r.gradients[i] = -r.weights[i] * share * failures * (odds * failure);
        r.hessians[i] = -r.gradients[i] * share * failure;
    }
#undef ROW
#undef WEIGH
    return total(sum);
}

/* A count of mean m is negative binomial with the mean m + boost, or else an extra zero.
 * The first `n_zeros` rows are zero. The hessians are about the expected ones. */
WIDE double skbvs_boosted_rows(
    Counts r, ptrdiff_t n_zeros, double dispersion, double boost, int weigh)
{
    partial_sums sum = {0};
    double failures = 1 / dispersion;
#define ROW(i)                                                                 \
    double t = r.origins[i] - r.gaps[i], mean = vector_exp(t);                 \
    double own = mean + boost, odds = dispersion * own, q = mean / own;        \
    double log_zero = -failures * vector_log1p(odds)
#define ZERO(i, lane) \
    ROW(i);           \
    sum[lane] += r.weights[i] * vector_log(boost / own + q * vector_exp(log_zero))
#define OTHER(k, lane)                   \
    ptrdiff_t i = n_zeros + (k);         \
    ROW(i);                              \
    sum[lane] += r.weights[i]            \
        * (vector_log(q) + log_zero - r.y[i] * vector_log1p(1 / odds))
    if (weigh) {
        EACH_ROW(n_zeros, ZERO);
        EACH_ROW(r.n - n_zeros, OTHER);
    } else EACH_APART(i, r.n) {
        ROW(i);
        double zero = vector_exp(log_zero), failure = 1 / (1 + odds);
        double if_zero = mean * zero * (1 - mean * failure) / (boost + mean * zero);
        double if_not = 1 + q * (r.y[i] - own) * failure;
        r.gradients[i] = r.weights[i] * ((r.y[i] > 0 ? if_not : if_zero) - q);
        r.hessians[i] = r.weights[i] * q * ((1 - q) * (1 - zero) + q * mean * failure);
    }
#undef ROW
#undef ZERO
#undef OTHER
    return total(sum);
}

/* Beta negative binomial counts. The hessians are about the expected ones. */
WIDE double skbvs_heavy_rows(Counts r, double alpha, double beta, int weigh)
{
    partial_sums sum = {0};
    double factor = (alpha - 1) / beta, information = alpha / (alpha + beta + 1);
#define ROW(i)                                                            \
    double t = r.origins[i] - r.gaps[i];                                  \
    t = t < -200 ? -200 : t;                                              \
    double mean = vector_exp(t > 42 ? 42 : t), size = factor * mean
#define WEIGH(i, lane)         \
    ROW(i);                    \
    sum[lane] += r.weights[i]  \
        * (rising_log(size, alpha) - rising_log(size + r.y[i], alpha + beta))
    if (weigh) EACH_ROW(r.n, WEIGH);
    else EACH_APART(i, r.n) {
        ROW(i);
        r.gradients[i] = r.weights[i] * size
            * (rising_slope(size, alpha) - rising_slope(size + r.y[i], alpha + beta));
        r.hessians[i] = r.weights[i] * information * beta * mean / (beta + mean);
    }
#undef ROW
#undef WEIGH
    return total(sum);
}

#endif
