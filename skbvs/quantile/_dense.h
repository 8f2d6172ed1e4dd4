/* The dense start's passes over one response's n columns or rows, in single precision.
*/
#include "skbvs/_kernels/_vector.h"

/* Conjugate gradients on (X'X + diag(ridge)) effect = X'y, scaled by its diagonal. */
typedef struct {
    float *effect, *fitted; /* fitted is X'X effect */
    float *ridge, *scaling, *gap, *direction;
} Solver;

WIDE void skbvs_start_solver(
    Solver s, const float *products, const float *inclusion, const float *norms,
    float noise, ptrdiff_t n)
{
    EACH_APART(j, n) {
        float inverse = 1 / (inclusion[j] > 1e-4f ? inclusion[j] : 1e-4f);
        s.ridge[j] = norms[j] * (inverse - 1) + noise * inverse * inverse;
        s.scaling[j] = (inclusion[j] > 0 ? 1.0f : 0.0f) / (norms[j] + s.ridge[j]);
        s.gap[j] = products[j] - s.fitted[j] - s.ridge[j] * s.effect[j];
    }
}

/* Choose the next direction. Returns the gap's size, given the one before. */
WIDE double skbvs_turn(Solver s, double last_size, ptrdiff_t n)
{
    partial_sums sum = {0};
#define STEP(j, lane) sum[lane] += s.scaling[j] * s.gap[j] * s.gap[j]
    EACH_ROW(n, STEP);
#undef STEP
    double size = total(sum) + 1e-12;
    float kept = size / last_size;
    EACH_APART(j, n) s.direction[j] = s.scaling[j] * s.gap[j] + kept * s.direction[j];
    return size;
}

/* Go to the optimum along the direction, of which `image` is X'X times. */
WIDE void skbvs_advance(Solver s, const float *image, double size, ptrdiff_t n)
{
    partial_sums sum = {0};
#define STEP(j, lane) \
    sum[lane] += (image[j] + s.ridge[j] * s.direction[j]) * s.direction[j]
    EACH_ROW(n, STEP);
#undef STEP
    float step = size / (total(sum) + 1e-12);
    EACH_APART(j, n) {
        s.effect[j] += step * s.direction[j];
        s.fitted[j] += step * image[j];
        s.gap[j] -= step * (image[j] + s.ridge[j] * s.direction[j]);
    }
}

/* The mean-field update of each slope, from its column's product with the residuals.
 * Writes its z-score, its evidence for inclusion in log odds, and what its doubt adds
 * to the residuals' sum of squares. */
WIDE void skbvs_weigh_columns(
    float *scores, float *evidence, float *spread, const float *products,
    const float *noise, const float *effect, const float *inclusion, const float *norms,
    ptrdiff_t n)
{
    EACH_APART(j, n) {
        float weight = 1 / noise[j], precision = norms[j] * weight;
        float gradient = (products[j] + norms[j] * effect[j]) * weight;
        float g = inclusion[j], variance = 1 / (g * precision + 1);
        float mean = variance * g * gradient;
        scores[j] = gradient / sqrtf(precision);
        evidence[j] = mean * gradient - precision * (mean * mean + variance) / 2;
        spread[j] = norms[j] * g * (variance + (1 - g) * mean * mean);
    }
}

/* Clip the residuals, and divide them by the share that needed no clipping. */
WIDE void skbvs_huber(
    float *residual, const double *sample_weight, double n_samples, float limit, int n)
{
    partial_sums sum = {0};
#define STEP(i, lane) sum[lane] += sample_weight[i] * (fabsf(residual[i]) < limit)
    EACH_ROW(n, STEP);
#undef STEP
    double inside = total(sum);
    float factor = inside > n_samples / 2 ? n_samples / inside : 2;
    for (int i = 0; i < n; i++) {
        float below = residual[i] < limit ? residual[i] : limit;
        residual[i] = factor * (below > -limit ? below : -limit);
    }
}
