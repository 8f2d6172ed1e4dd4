/* Loops over the rows of the data, written so that compilers vectorise them.
 *
 * A compiler may not reorder a floating-point sum, so each sum is kept in LANES
 * partial sums. The order of additions is then the same at every vector width.
 */
#ifndef SKBVS_VECTOR_H
#define SKBVS_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 8

/* Compile a function once for each instruction set, and let the loader choose. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define CLONED target_clones("avx512f", "avx2", "default")
#ifdef __clang__
/* Clang refuses `unused` beside `target_clones`, and no module uses every function. */
#pragma clang diagnostic ignored "-Wunused-function"
#define WIDE static __attribute__((CLONED))
#else
#define WIDE static __attribute__((unused, CLONED))
#endif
#endif
#endif
#ifndef WIDE
#define WIDE static inline
#endif

/* Keeps GCC from unrolling the loop over lanes before it has vectorised it. */
#if defined(__GNUC__) && !defined(__clang__)
#define EACH_OF(n, lane) _Pragma("GCC unroll 1") for (int lane = 0; lane < (n); lane++)
#else
#define EACH_OF(n, lane) for (int lane = 0; lane < (n); lane++)
#endif
#define EACH_LANE(lane) EACH_OF(LANES, lane)

/* A loop in which no pass reads what another writes. */
#if defined(__GNUC__) && !defined(__clang__)
#define EACH_APART(i, n) _Pragma("GCC ivdep") for (ptrdiff_t i = 0; i < (n); i++)
#else
#define EACH_APART(i, n) for (ptrdiff_t i = 0; i < (n); i++)
#endif

/* Start to load a cache line that will soon be needed. */
#if defined(__GNUC__)
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define PREFETCH(address) ((void) 0)
#endif

/* Run STEP(row, lane) for each of n rows. */
#define EACH_ROW(n, STEP)                              \
    do {                                               \
        ptrdiff_t row = 0;                             \
        for (; row + LANES <= (n); row += LANES) {     \
            EACH_LANE(lane) { STEP(row + lane, lane); } \
        }                                              \
        for (; row < (n); row++) { STEP(row, LANES); } \
    } while (0)

/* One partial sum for each lane, and one for the rows that are left over. */
typedef double partial_sums[LANES + 1];

static inline double total(const partial_sums s)
{
    double half[LANES / 2];
    EACH_OF(LANES / 2, lane) { half[lane] = s[lane] + s[lane + LANES / 2]; }
    return ((half[0] + half[2]) + (half[1] + half[3])) + s[LANES];
}

/* log x for a positive normal x, to a few roundings; NaN if x is not finite. A call to
 * the C library's would keep a loop from being vectorised. */
static inline double vector_log(double x)
{
    /* Split x into 2^k m, with m between sqrt(1/2) and sqrt(2). */
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    uint64_t bits, exponent;
    double k, m;
    memcpy(&bits, &x, sizeof x);
    bits += one - root_half;
    exponent = bits >> 52 | 0x4330000000000000; /* the bits of 2^52 + 1023 + k */
    bits = (bits & 0x000fffffffffffff) + root_half;
    memcpy(&k, &exponent, sizeof k);
    memcpy(&m, &bits, sizeof m);
    k -= 4503599627370496.0 + 1023;

    /* log m = 2 atanh(s), by its series. */
    double s = (m - 1) / (m + 1), a = s * s, b = a * a, c = b * b;
    double series = (1 + a * (1. / 3)) + b * (1. / 5 + a * (1. / 7))
        + c * ((1. / 9 + a * (1. / 11)) + b * (1. / 13 + a * (1. / 15))
               + c * (1. / 17 + a * (1. / 19)));
    return k * 0.6931471805599453 + 2 * s * series + 0 * x;
}

/* exp x to a few roundings, likewise. x is clipped at +-700, and NaN stays NaN. */
static inline double vector_exp(double x)
{
    x = x < -700 ? -700 : x;
    x = x > 700 ? 700 : x;
    /* Split x into k log 2 + r. Adding 1.5 * 2^52 leaves k in the lowest bits. */
    double shifted = x * 1.4426950408889634 + 6755399441055744.0, power;
    double k = shifted - 6755399441055744.0;
    double r = (x - k * 0.693145751953125) - k * 1.4286068203094173e-06;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);

    /* Pade's approximant of order 6 is (even + odd) / (even - odd). */
    double a = r * r;
    double even = (1 + a * (5. / 44)) + a * a * (1. / 792 + a * (1. / 665280));
    double odd = r * ((1. / 2 + a * (1. / 66)) + a * a * (1. / 15840));
    return power * ((even + odd) / (even - odd));
}

WIDE double skbvs_dot(const double *x, const double *y, ptrdiff_t n)
{
    /* Two halves at once, as each addition waits for the one before it. */
    ptrdiff_t half = n / (2 * LANES) * LANES;
    partial_sums first = {0}, second = {0};
    for (ptrdiff_t i = 0; i < half; i += LANES) {
        EACH_LANE(lane) {
            first[lane] += x[i + lane] * y[i + lane];
            second[lane] += x[half + i + lane] * y[half + i + lane];
        }
    }
    EACH_LANE(lane) { first[lane] += second[lane]; }
#define STEP(i, lane) first[lane] += x[2 * half + i] * y[2 * half + i]
    EACH_ROW(n - 2 * half, STEP);
#undef STEP
    return total(first);
}

/* out[j] = the inner product of y with column columns[j] of X. */
WIDE void skbvs_column_products(
    double *out, const double *y, const double *X, const int *columns, ptrdiff_t size,
    ptrdiff_t n)
{
    ptrdiff_t j = 0;
    for (; j + 1 < size; j += 3) {
        const double *u = X + columns[j] * n, *v = X + columns[j + 1] * n;
        const double *w = j + 2 < size ? X + columns[j + 2] * n : y;
        partial_sums a = {0}, b = {0}, c = {0};
#define STEP(i, lane) \
    a[lane] += u[i] * y[i], b[lane] += v[i] * y[i], c[lane] += w[i] * y[i]
        EACH_ROW(n, STEP);
#undef STEP
        out[j] = total(a);
        out[j + 1] = total(b);
        if (j + 2 < size) out[j + 2] = total(c);
    }
    if (j < size) out[j] = skbvs_dot(X + columns[j] * n, y, n);
}

/* So many blocks of `skbvs_combine_rows` at once, as each addition waits for the one
 * before it. The number must be a constant, for the sums to stay in registers. */
#define COMBINE_BLOCKS(count)                                                    \
    do {                                                                         \
        double a[LANES] = {0}, b[LANES] = {0}, c[LANES] = {0}, d[LANES] = {0};   \
        for (ptrdiff_t i = 0; i < size; i++) {                                   \
            const double *row = matrix + i * stride + j;                         \
            EACH_LANE(lane) {                                                    \
                a[lane] += x[i] * row[lane];                                     \
                if (count > 1) b[lane] += x[i] * row[LANES + lane];              \
                if (count > 2) c[lane] += x[i] * row[2 * LANES + lane];          \
                if (count > 3) d[lane] += x[i] * row[3 * LANES + lane];          \
            }                                                                    \
        }                                                                        \
        EACH_LANE(lane) {                                                        \
            out[j + lane] = a[lane];                                             \
            if (count > 1) out[j + LANES + lane] = b[lane];                      \
            if (count > 2) out[j + 2 * LANES + lane] = c[lane];                  \
            if (count > 3) out[j + 3 * LANES + lane] = d[lane];                  \
        }                                                                        \
    } while (0)

/* out = matrix' x, for a small square matrix. The matrix's rows, and out, must have
 * room up to the next multiple of LANES. */
WIDE void skbvs_combine_rows(
    double *__restrict out, const double *matrix, const double *x, ptrdiff_t size,
    ptrdiff_t stride)
{
    ptrdiff_t j = 0;
    for (; size - j > 3 * LANES; j += 4 * LANES) COMBINE_BLOCKS(4);
    if (size - j > 2 * LANES) COMBINE_BLOCKS(3);
    else if (size - j > LANES) COMBINE_BLOCKS(2);
    else if (size > j) COMBINE_BLOCKS(1);
}
#undef COMBINE_BLOCKS

/* out = matrix x, for a small square matrix. Rows go two at a time, as each addition
 * waits for the one before it. */
WIDE void skbvs_row_products(
    double *__restrict out, const double *matrix, const double *x, ptrdiff_t size,
    ptrdiff_t stride)
{
    for (ptrdiff_t j = 0; j < size; j += 2) {
        ptrdiff_t next = j + 1 < size ? j + 1 : j;
        const double *u = matrix + j * stride, *v = matrix + next * stride;
        partial_sums a = {0}, b = {0};
#define STEP(i, lane) a[lane] += u[i] * x[i], b[lane] += v[i] * x[i]
        EACH_ROW(size, STEP);
#undef STEP
        out[j] = total(a);
        out[next] = total(b);
    }
}

/* matrix += x y', for a small square matrix. Its rows, and y, must have room up to the
 * next multiple of LANES. */
WIDE void skbvs_add_outer_product(
    double *__restrict matrix, const double *__restrict x, const double *__restrict y,
    ptrdiff_t size, ptrdiff_t stride)
{
    for (ptrdiff_t i = 0; i < size; i++, matrix += stride) {
        for (ptrdiff_t j = 0; j < size; j += LANES) {
            EACH_LANE(lane) { matrix[j + lane] += x[i] * y[j + lane]; }
        }
    }
}

WIDE void skbvs_multiply(
    double *__restrict out, const double *x, const double *y, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] * y[i];
}

WIDE void skbvs_add_multiple(
    double *__restrict out, double factor, const double *__restrict x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * x[i];
}

/* out = start - the sum of factors[j] * (column columns[j] of X). Columns go four at a
 * time, so that `out` is stored a quarter as often. */
WIDE void skbvs_subtract_columns(
    double *out, const double *start, const double *X, const int *columns,
    const double *factors, ptrdiff_t size, ptrdiff_t n)
{
    ptrdiff_t j = 0;
    do {
        const double *x[4];
        double f[4];
        for (int m = 0; m < 4; m++, j++) {
            x[m] = j < size ? X + columns[j] * n : start;
            f[m] = j < size ? factors[j] : 0.0;
        }
        EACH_APART(i, n)
            out[i] = start[i] - ((f[0] * x[0][i] + f[1] * x[1][i])
                                 + (f[2] * x[2][i] + f[3] * x[3][i]));
        start = out;
    } while (j < size);
}

#endif
