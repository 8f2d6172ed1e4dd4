/* Two-piece errors of which the first `n_events` are seen, and the rest are known only
 * to exceed their gaps.
 *
 * A base writes, at each row's distance z from the mode, the log of its density f into
 * `logs`, and into `rates` either -f'/f for an event, or else its tail over f (Mills'
 * ratio). The rest is the same for every base. */
#ifndef SKBVS_CENSORED_H
#define SKBVS_CENSORED_H

#include "skbvs/_kernels/_mills.h"
#include "skbvs/_kernels/_vector.h"

typedef struct {
    const double *gaps, *weights;
    double *logs, *rates;
    ptrdiff_t n_events, n;
    double scale, alpha;
    double lower, upper; /* 1 over the scale of each side */
} Times;

static inline double distance(const Times *t, ptrdiff_t i)
{
    return t->gaps[i] * (t->gaps[i] > 0 ? t->upper : -t->lower);
}

WIDE void skbvs_normal_base(Times t, Mills mills)
{
    EACH_APART(i, t.n) {
        double z = t.rates[i] = distance(&t, i);
        t.logs[i] = -z * z / 2 - LOG_ROOT_TWO_PI;
    }
    double *rates = t.rates + t.n_events;
    EACH_APART(i, t.n - t.n_events) rates[i] = mills_ratio(&mills, rates[i]);
}

WIDE void skbvs_laplace_base(Times t)
{
    EACH_APART(i, t.n) {
        t.logs[i] = -distance(&t, i) - 0.6931471805599453;
        t.rates[i] = 1;
    }
}

/* Above the mode, the chance to outlast a gap is `mass` times f. Below, it is 1 less
 * that product. */
#define CENSORED_ROW(i)                                                       \
    double gap = t.gaps[i], f = vector_exp(t.logs[i]);                        \
    double mass = (gap > 0 ? 1 - t.alpha : 1 + t.alpha) * t.rates[i];         \
    double chance = gap > 0 ? mass : 1 - mass * f

/* The log likelihood, without the log scale that each event loses. */
WIDE double skbvs_censored_logs(Times t)
{
    partial_sums sum = {0};
#define EVENT(i, lane) sum[lane] += t.weights[i] * t.logs[i]
    EACH_ROW(t.n_events, EVENT);
#define STEP(k, lane)                  \
    ptrdiff_t i = t.n_events + (k);    \
    CENSORED_ROW(i);                   \
    sum[lane] += t.weights[i] * (vector_log(chance) + (gap > 0 ? t.logs[i] : 0))
    EACH_ROW(t.n - t.n_events, STEP);
#undef EVENT
#undef STEP
    return total(sum);
}

/* `hessian` is that of an event. A censored row gets a share of it that rises with its
 * hazard, and is within a tenth of the true one for normal errors. `logs` is left with
 * the derivative of each row's log chance in the log of its side's mass. */
WIDE void skbvs_censored_gradients(
    Times t, double hessian, double *__restrict gradients, double *__restrict hessians)
{
    EACH_APART(i, t.n_events) {
        gradients[i] = t.weights[i] * t.rates[i] * (t.gaps[i] > 0 ? t.upper : -t.lower);
        hessians[i] = t.weights[i] * hessian;
        t.logs[i] = 0;
    }
    double inverse = 1 / t.scale;
    EACH_APART(k, t.n - t.n_events) {
        ptrdiff_t i = t.n_events + k;
        CENSORED_ROW(i);
        double hazard = (gap > 0 ? 1 : f) / chance;
        gradients[i] = t.weights[i] * hazard * inverse;
        hessians[i] = t.weights[i] * hessian * hazard / (hazard + 0.5);
        t.logs[i] = gap > 0 ? 1 : -mass * hazard;
    }
}
#undef CENSORED_ROW

/* After `censored_gradients`: the sums of the rows' scores in the intercept, the log
 * scale and the asymmetry; and the lower triangle of the sums of their products. Those
 * of any `entries`, which have `entry_gradients`, are subtracted row by row. */
WIDE void skbvs_censored_scores(
    Times t, const double *gradients, Times entries, const double *entry_gradients,
    double *scores, double *products)
{
    partial_sums s[9] = {{0}};
#define SIDE(gap) (((gap) > 0 ? -1 : 1) - t.alpha)
#define OWN(i, gradient)                                                      \
    double w = t.weights[i], a = (gradient) / w, stretch = a * t.gaps[i];     \
    double b = stretch - ((double) (int) (i) < events ? 1 : 0);               \
    double c = (stretch + t.logs[i]) * SIDE(t.gaps[i])
#define ADD(lane)                                                              \
    s[0][lane] += w * a, s[1][lane] += w * b, s[2][lane] += w * c;             \
    s[3][lane] += w * a * a, s[4][lane] += w * a * b, s[5][lane] += w * b * b; \
    s[6][lane] += w * a * c, s[7][lane] += w * b * c, s[8][lane] += w * c * c
#define STEP(i, lane) OWN(i, gradients[i]); ADD(lane)
#define DELAYED(i, lane)                                                         \
    OWN(i, gradients[i] + entry_gradients[i]);                                   \
    double gap = entries.gaps[i], early = entry_gradients[i] / w;                \
    a -= early, b -= early * gap;                                                \
    c -= (early * gap + entries.logs[i] * entries.weights[i] / w) * SIDE(gap);   \
    ADD(lane)
    double events = t.n_events;
    if (entries.n) EACH_ROW(t.n, DELAYED);
    else EACH_ROW(t.n, STEP);
#undef SIDE
#undef OWN
#undef ADD
#undef STEP
#undef DELAYED
    for (int i = 0, k = 3; i < 3; i++) {
        scores[i] = total(s[i]);
        for (int j = 0; j <= i; j++) products[3 * i + j] = total(s[k++]);
    }
}

#endif
