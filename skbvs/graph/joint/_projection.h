/* The inner loop of the graph's sampler: regress a column on a node's members. */
#ifndef SKBVS_PROJECTION_H
#define SKBVS_PROJECTION_H

#include "skbvs/_kernels/_vector.h"

/* So many blocks of LANES columns in one pass. The number must be a constant, for the
 * sums to stay in registers. */
#define PROJECT_BLOCKS(count)                                                   \
    do {                                                                        \
        double a[LANES] = {0}, b[LANES] = {0}, c[LANES] = {0};                  \
        product = 0;                                                            \
        for (ptrdiff_t i = 0; i < size; i++) {                                  \
            const double *row = inverse + i * stride + j;                       \
            double x = products[i] = gram[members[i]];                          \
            product += x * slopes[i];                                           \
            EACH_LANE(lane) {                                                   \
                a[lane] += x * row[lane];                                       \
                if (count > 1) b[lane] += x * row[LANES + lane];                \
                if (count > 2) c[lane] += x * row[2 * LANES + lane];            \
            }                                                                   \
        }                                                                       \
        EACH_LANE(lane) {                                                       \
            out[j + lane] = a[lane];                                            \
            squares[lane] += a[lane] * products[j + lane];                      \
            if (count > 1) out[j + LANES + lane] = b[lane];                     \
            if (count > 1) squares[lane] += b[lane] * products[j + LANES + lane]; \
            if (count > 2) out[j + 2 * LANES + lane] = c[lane];                 \
            if (count > 2) squares[lane] += c[lane] * products[j + 2 * LANES + lane]; \
        }                                                                       \
    } while (0)

/* With x the entries of `gram` at the members, out = inverse x. Returns x' out, and
 * sets *along to x' slopes. `out`, the scratch `products` and the rows of `inverse` must
 * have room up to the next multiple of LANES. */
WIDE double skbvs_project(
    double *__restrict out, double *__restrict products, const double *inverse,
    const double *gram, const int *members, const double *slopes, ptrdiff_t size,
    ptrdiff_t stride, double *along)
{
    partial_sums squares = {0};
    double product = 0;
    ptrdiff_t j = 0;
    EACH_LANE(lane) { products[size + lane] = 0; }
    for (; size - j > 2 * LANES; j += 3 * LANES) PROJECT_BLOCKS(3);
    if (size - j > LANES) PROJECT_BLOCKS(2);
    else if (size > j) PROJECT_BLOCKS(1);
    *along = product;
    return total(squares);
}
#undef PROJECT_BLOCKS

#endif
