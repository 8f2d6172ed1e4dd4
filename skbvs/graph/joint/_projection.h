/* The inner loops of the graph's sampler, over the members of one node. */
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

/* Copy `size` entries, and put zeros after them up to the next multiple of LANES. The
 * places are compared as doubles, which every vector unit can do. */
static const double LANE_NUMBERS[LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
#define COPY_PADDED(out, x, size)                                                \
    for (ptrdiff_t j = 0; j < (size); j += LANES) {                              \
        double rest = (size) - j;                                                \
        EACH_LANE(lane) {                                                        \
            double value = (x)[j + lane];                                        \
            (out)[j + lane] = LANE_NUMBERS[lane] < rest ? value : 0.0;           \
        }                                                                        \
    }

#define ADD_TO_ROW(row, factor, x, size)                                         \
    for (ptrdiff_t j = 0; j < (size); j += LANES) {                              \
        EACH_LANE(lane) { (row)[j + lane] += (factor) * (x)[j + lane]; }         \
    }

/* Border the inverse with a column that has that projection, and the inverse of whose
 * leftover is `corner`. The other slopes make way for its `slope`. */
WIDE void skbvs_border(
    double *__restrict inverse, double *__restrict slopes, double *__restrict x,
    const double *__restrict projection, double corner, double slope, ptrdiff_t size,
    ptrdiff_t stride)
{
    double *last = inverse + size * stride;
    COPY_PADDED(x, projection, size);
    for (ptrdiff_t i = 0; i < size; i++) {
        double *row = inverse + i * stride, factor = corner * x[i];
        ADD_TO_ROW(row, factor, x, size);
        row[size] = last[i] = -factor;
        slopes[i] -= slope * x[i];
    }
    last[size] = corner;
    slopes[size] = slope;
}

/* Undo that for the member at `place`, which the last member then takes. */
WIDE void skbvs_unborder(
    double *__restrict inverse, double *__restrict slopes, double *__restrict x,
    ptrdiff_t place, ptrdiff_t size, ptrdiff_t stride)
{
    double *own = inverse + place * stride, *last = inverse + (size - 1) * stride;
    double corner = -1 / own[place], slope = slopes[place];
    COPY_PADDED(x, own, size);
    for (ptrdiff_t i = 0; i < size; i++) {
        double *row = inverse + i * stride, factor = corner * x[i];
        ADD_TO_ROW(row, factor, x, size);
        row[place] = row[size - 1];
        slopes[i] += slope * factor;
    }
    memmove(own, last, size * sizeof(double));
    slopes[place] = slopes[size - 1];
}
#undef COPY_PADDED
#undef ADD_TO_ROW

#endif
