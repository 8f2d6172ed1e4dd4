/* Time the kernels' inner loops on the number of rows given as the argument.
 * Prints, for each: its name, its operations and bytes for a row, and rows a second. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "skbvs/quantile/_rows.h"
#include "skbvs/selection/likelihoods/_twopiece.h"

static volatile double sink;

/* The arithmetic limit: independent additions and multiplications, in registers. */
#define CHAINS(X) X(a) X(b) X(c) X(d) X(e) X(f) X(g) X(h)
WIDE double arithmetic(double x, ptrdiff_t n)
{
    typedef double lanes __attribute__((vector_size(sizeof(double) * LANES)));
#define START(v) lanes v = (lanes){0} + (x += 1e-3);
#define STEP(v) v = v * x + 1.0;
#define END(v) +v[0]
    CHAINS(START)
    for (ptrdiff_t i = 0; i < n; i += LANES) { CHAINS(STEP) }
    return CHAINS(END);
}

#define TIME(name, operations, bytes, call)                              \
    do {                                                                 \
        double best = 0;                                                 \
        for (int trial = 0; trial < 5; trial++) {                        \
            long repeats = 1 + 10000000 / n;                             \
            clock_t start = clock();                                     \
            for (long i = 0; i < repeats; i++) {                         \
                call;                                                    \
                __asm__ volatile("" ::: "memory");                       \
            }                                                            \
            best = fmax(best, 1.0 * repeats * n / (clock() - start));    \
        }                                                                \
        printf("%s,%d,%d,%g\n", name, operations, bytes, best * CLOCKS_PER_SEC); \
    } while (0)

int main(int count, char **arguments)
{
    ptrdiff_t n = count > 1 ? atol(arguments[1]) : 512;
    double *X = aligned_alloc(64, 6 * n * sizeof(double)), products[3];
    if (!X) return 1;
    for (ptrdiff_t i = 0; i < 6 * n; i++) X[i] = sin(i % 1000);
    double *y = X + 4 * n, *z = X + 5 * n, factors[] = {0.1, 0.2, 0.3, 0.4};
    int columns[] = {0, 1, 2, 3};

    memcpy(z, y, n * sizeof(double));
    TIME("arithmetic", 16, 0, sink = arithmetic(0.5 + sink * 0, n));
    TIME("memory", 0, 16, sink = memcmp(y, z, n * sizeof(double)));
    TIME("dot", 2, 16, sink = skbvs_dot(X, y, n));
    TIME("column_products", 6, 32,
         (skbvs_column_products(products, y, X, columns, 3, n), sink = products[0]));
    TIME("subtract_columns", 8, 48,
         skbvs_subtract_columns(z, y, X, columns, factors, 4, n));
    TIME("side_sums", 12, 16, sink = skbvs_side_sums(y, X, z, 0.1, 2, n).lower);
    TIME("weighted_sums", 5, 24, sink = skbvs_weighted_sums(X, z, y, n).gradient);
    for (ptrdiff_t i = 0; i < n; i++) z[i] = X[2 * n + i] = 1;
    TIME("bound_rows", 19, 40,
         sink = skbvs_bound_rows(z, X, y, X + 2 * n, 1, 0.4, n));
    free(X);
    return 0;
}
