"""Passes over the posterior draws, for each row that is predicted."""

from libc.math cimport INFINITY, NAN, fabs, hypot, log, sqrt

from skbvs._kernels._single cimport single_exp2  # no-cython-lint

import numpy as np
from scipy import special


cdef extern from * nogil:
    """
    #define CELL_BITS 7
    #define OCTAVES 16
    #define HALF (OCTAVES << CELL_BITS)

    /* One row's draws, with their mean location as 0 and their mean scale as 1. */
    typedef struct {
        ptrdiff_t n;
        float *location, *precision, *mass;
        const float *skew, *lines;
        const int *shape;
        double center, unit, narrowest, variance, covariance, scale_variance;
    } Row;

    /* Means over the draws, each weighted by its mass. */
    typedef struct {
        double excess;  /* of the distribution function over the level */
        double density;
        double square;  /* of each draw's part of that density */
    } Means;

    static inline double mean_of(const float *lanes, ptrdiff_t n)
    {
        double sum = 0;
        for (int lane = 0; lane <= LANES; lane++) sum += lanes[lane];
        return sum / n;
    }

    WIDE void standardize(
        Row *r, const double *location, const double *scale, const double *unit)
    {
        partial_sums first = {0}, second = {0};
        float ll[LANES + 1] = {0}, ls[LANES + 1] = {0}, ss[LANES + 1] = {0};
        float *__restrict shifts = r->location, *__restrict precision = r->precision;
        ptrdiff_t n = r->n;
    #define STEP(i, lane) first[lane] += location[i], second[lane] += scale[i] * unit[i]
        EACH_ROW(n, STEP);
    #undef STEP
        double center = total(first) / n, inverse = n / total(second);
        EACH_APART(i, n) {
            shifts[i] = (location[i] - center) * inverse;
            precision[i] = scale[i] * unit[i] * inverse;
        }
    #define STEP(i, lane)                                 \\
        float l = shifts[i], s = precision[i] - 1;        \\
        ll[lane] += l * l, ls[lane] += l * s, ss[lane] += s * s
        EACH_ROW(n, STEP);
    #undef STEP
        int32_t sharpest = 0; /* Positive floats are in the order of their bits. */
        for (ptrdiff_t i = 0; i < n; i++) {
            int32_t bits;
            float value = precision[i] = 1 / precision[i];
            memcpy(&bits, &value, sizeof bits);
            sharpest = bits > sharpest ? bits : sharpest;
        }
        float largest;
        memcpy(&largest, &sharpest, sizeof largest);
        r->center = center, r->unit = 1 / inverse, r->narrowest = 1 / largest;
        r->variance = mean_of(ll, n), r->covariance = mean_of(ls, n);
        r->scale_variance = mean_of(ss, n);
    }

    WIDE Means evaluate(const Row *r, float point, float level)
    {
        enum { RUN = 256 };
        float x[RUN], line[RUN][2];
        float over[LANES + 1] = {0}, slope[LANES + 1] = {0}, square[LANES + 1] = {0};
        int cell[RUN];
        for (ptrdiff_t start = 0; start < r->n; start += RUN) {
            const float *location = r->location + start, *skew = r->skew + start;
            const float *precision = r->precision + start, *mass = r->mass + start;
            const int *shape = r->shape + start;
            int n = r->n - start < RUN ? r->n - start : RUN;
            for (int i = 0; i < n; i++) {
                /* The leading bits of 1 + |x| number its cell. */
                int32_t bits, sign;
                float z = x[i] = (point - location[i]) * precision[i];
                float far = 1 + fabsf(z) / (1 - skew[i] * copysignf(1, z));
                memcpy(&bits, &far, sizeof bits), memcpy(&sign, &z, sizeof sign);
                bits = ((bits & 0x7fffffff) >> (23 - CELL_BITS)) - (127 << CELL_BITS);
                bits = (uint32_t) bits < HALF - 1 ? bits : HALF - 1;
                cell[i] = (2 * shape[i] + 1) * HALF + (bits ^ (sign >> 31));
            }
            for (int i = 0; i < n; i++)
                memcpy(line[i], r->lines + 2 * (ptrdiff_t) cell[i], sizeof line[i]);
    #define STEP(i, lane)                                                       \\
            float a = line[i][0], b = line[i][1];                               \\
            float tilt = skew[i] * (0.5f - copysignf(1, x[i]) * (a - 0.5f));    \\
            over[lane] += mass[i] * ((a - level) + (b * x[i] + tilt));          \\
            float part = mass[i] * b * precision[i];                            \\
            slope[lane] += part, square[lane] += part * part
            EACH_ROW(n, STEP);
    #undef STEP
        }
        ptrdiff_t n = r->n;
        return (Means){mean_of(over, n), mean_of(slope, n), mean_of(square, n)};
    }

    WIDE void stretch_row(
        double *__restrict logs, const double *scale, double low, double high,
        ptrdiff_t n)
    {
        float least = low / log(2), most = fmin(high / log(2), 100);
        for (ptrdiff_t i = 0; i < n; i++) {
            float power = logs[i] * 1.4426950408889634;
            power = power < least ? least : power;
            logs[i] = single_exp2(power > most ? most : power) * scale[i];
        }
    }
    """
    int CELL_BITS
    int OCTAVES

    ctypedef struct Row:
        Py_ssize_t n
        float* location
        float* precision
        float* mass
        const float* skew
        const float* lines
        const int* shape
        double center
        double unit
        double narrowest
        double variance
        double covariance
        double scale_variance

    ctypedef struct Means:
        double excess
        double density
        double square

    void standardize(
        Row* row, const double* location, const double* scale, const double* unit
    )
    Means evaluate(const Row* row, float point, float level)
    void stretch_row(
        double* logs, const double* scale, double low, double high, Py_ssize_t n
    )

# benchmarks/scale/predictions.py shows the errors that these leave.
# A Newton step is the last if it is within this part of the distance over which the
# density can change: the spread of the draws, or half the least of their scales.
cdef double LAST_STEP = 0.2
# It must be shorter in proportion if the density is that of fewer draws than this.
cdef double MANY_DRAWS = 50
# Where the sum of the densities, times the number of draws that share in it, is less
# than this, the level falls in a gap between the draws.
cdef double FLAT = 0.1
cdef double LEAST_LEVEL = 1e-4  # Single precision resolves no smaller tail.
cdef int MAX_STEPS = 30


def cell_edges():
    """Those of every table. The cells double in width whenever 1 + |x| does."""
    steps = 1 + np.arange(1 << CELL_BITS) / (1 << CELL_BITS)
    upper = np.append(np.outer(2.0 ** np.arange(OCTAVES), steps), 2.0**OCTAVES) - 1
    return np.append(-upper[:0:-1], upper)


def tabulated_quantiles(locations, scales, tables, levels, standard, masses=None):
    """Each row's quantiles, with NaN for those that the tables cannot settle.

    `levels`, and a `standard` quantile of the errors at each, have a column for each
    level. The other arrays have one for each draw, and any of them but `locations` may
    have a single row. The `masses` of a row's draws have the mean 1.
    """
    n_rows, n_draws = locations.shape
    cdef const double[:, ::1] location = locations, scale = np.atleast_2d(scales)
    cdef const double[:, ::1] level = np.atleast_2d(levels)
    cdef const double[:, ::1] score = special.ndtri(level)
    cdef const double[:, ::1] typical = np.atleast_2d(standard)
    cdef const int[:, ::1] shape = np.atleast_2d(tables.shape)
    cdef const float[:, :, ::1] lines = tables.lines
    cdef const float[::1] skew = tables.skew.astype(np.float32)
    cdef const double[::1] unit = tables.unit
    cdef float[:, ::1] work = np.empty((2, n_draws), np.float32)
    cdef float[:, ::1] mass = (
        np.ones((1, n_draws), np.float32) if masses is None else masses
    )
    cdef double[:, ::1] found = np.empty((n_rows, level.shape[1]))
    cdef Py_ssize_t i, j, own
    cdef Row row
    row.n, row.location, row.precision = n_draws, &work[0, 0], &work[1, 0]
    row.skew, row.lines = &skew[0], &lines[0, 0, 0]
    with nogil:
        for i in range(found.shape[0]):
            row.mass = &mass[i % mass.shape[0], 0]
            row.shape = &shape[i % shape.shape[0], 0]
            standardize(&row, &location[i, 0], &scale[i % scale.shape[0], 0], &unit[0])
            own = i % level.shape[0]
            for j in range(found.shape[1]):
                found[i, j] = row.center + row.unit * solve(
                    &row, level[own, j], score[own, j], typical[own, j]
                )
    return np.asarray(found)


cdef double solve(
    const Row* row, double level, double score, double standard
) noexcept nogil:
    """Newton's method on the log odds, from the answer for normal errors and draws."""
    if not LEAST_LEVEL <= min(level, 1 - level) * (1 + 1e-9):
        return NAN
    cdef double spread = sqrt(fabs(
        row.variance + standard * (2 * row.covariance + standard * row.scale_variance)
    ))
    cdef double point = standard + score * (hypot(1, spread) - 1)
    cdef double tolerance = LAST_STEP * min(max(spread, 1e-3), row.narrowest / 2)
    cdef double low = -INFINITY, high = INFINITY, reach = 1 + spread
    cdef double below, slope, step, n_draws
    cdef Means means
    cdef int _
    for _ in range(MAX_STEPS):
        means = evaluate(row, <float> point, <float> level)
        below = level + means.excess
        slope = means.density / (below * (1 - below))
        step = log(level * (1 - below) / (below * (1 - level))) / slope
        n_draws = row.n * means.density ** 2 / means.square
        if fabs(step) <= tolerance * min(n_draws / MANY_DRAWS, 1):
            return point + step if row.n * means.density * n_draws > FLAT else NAN
        if means.excess < 0:
            low = point
        else:
            high = point
        if fabs(step) < reach and low < point + step < high:
            point += step
        elif high - low < INFINITY:
            point = (low + high) / 2
        else:
            point += reach if means.excess < 0 else -reach
            reach *= 2
    return NAN


def stretch(double[:, ::1] logs, const double[::1] scale, bounds):
    """Overwrite `logs` with their bounded exponentials, times each draw's `scale`."""
    cdef double low = bounds[0], high = bounds[1]
    cdef Py_ssize_t i, n = logs.shape[1]
    with nogil:
        for i in range(logs.shape[0]):
            stretch_row(&logs[i, 0], &scale[0], low, high, n)


def add_sparse_product(
    double[:, ::1] out,
    const double[:, ::1] X,
    const int[::1] draws,
    const int[::1] columns,
    const double[::1] values,
):
    """Add ``X @ coef.T``, where `coef` has those `values` at (`draws`, `columns`)."""
    cdef Py_ssize_t i, k, block, draw, column, n_rows = out.shape[0]
    cdef double value
    with nogil:
        for block in range(n_rows // 4):  # Four rows share the reading of each entry.
            for k in range(values.shape[0]):
                draw, column, value = draws[k], columns[k], values[k]
                for i in range(4):
                    out[4 * block + i, draw] += value * X[4 * block + i, column]
        for i in range(n_rows // 4 * 4, n_rows):
            for k in range(values.shape[0]):
                out[i, draws[k]] += values[k] * X[i, columns[k]]
