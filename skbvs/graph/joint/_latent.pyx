"""Draws of what is latent in a row: a cell's normal score, and the row's weight."""

from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport int32_t, uint64_t
from numpy.random.c_distributions cimport random_standard_gamma

from skbvs._kernels._linalg cimport sum_of_logs
from skbvs._kernels._random cimport bit_generator, exponential
from skbvs._kernels._special cimport Mills, fit_mills

from functools import cache

import numpy as np
from scipy import special


cdef extern from "skbvs/graph/joint/_truncated.h" nogil:
    void skbvs_truncated_quantiles(
        double*, const double*, const double*, double*, Mills, Py_ssize_t
    ) noexcept


cdef extern from "skbvs/graph/joint/_columns.h" nogil:
    void skbvs_normal_pairs(double*, double*, Py_ssize_t) noexcept


cdef Mills MILLS = fit_mills()
# The degrees of freedom that the rows may have. The last stands for normal rows, and is
# as probable as the rest together.
cdef double[10] DEGREES = [3, 4, 6, 9, 14, 22, 36, 60, 100, 1e5]
cdef int NORMAL = 9


cdef void draw_normals(bitgen_t* rng, double* out, Py_ssize_t n) noexcept nogil:
    """By the polar method, as NumPy's has a branch on each sign that is mispredicted.

    `out` needs room for `SPARE` more.
    """
    cdef Py_ssize_t k = 0, half = (n + SPARE - 1) // SPARE * (SPARE // 2)
    cdef double x, y, unit = 0.5 ** 31
    cdef uint64_t bits
    while k < half:
        bits = rng.next_uint64(rng.state)
        x, y = (<int32_t> bits + 0.5) * unit, (<int32_t> (bits >> 32) + 0.5) * unit
        out[k], out[half + k] = x, y
        k += x * x + y * y < 1
    skbvs_normal_pairs(out, out + half, half)


cdef void truncate(
    double* levels, const double* low, const double* high, double* work, Py_ssize_t n
) noexcept nogil:
    """As `skbvs_truncated_quantiles`."""
    skbvs_truncated_quantiles(levels, low, high, work, MILLS, n)


@cache
def weight_table(double dimension):
    """Two rows, with an entry for each of the degrees of freedom.

    The first has the expected logarithm of a squared distance over the degrees of
    freedom. The second has the logarithm of the density's constant.
    """
    half = np.array(DEGREES) / 2
    expected = special.digamma(dimension / 2) - special.digamma(half)
    return np.array([expected, -special.betaln(half, dimension / 2)])


cdef bint draw_weights(
    bitgen_t* rng, double[::1] weights, int dimension, const double[:, ::1] table
) noexcept nogil:
    """Replace the squared distances of multivariate t rows by a draw of their weights.

    The degrees of freedom are drawn first, with the weights integrated out. Each value
    gets the scale at which the mean logarithm of the distances is as expected. The
    weights have a mean of 1. Returns False if the rows are normal, and all are 1.
    """
    cdef int row, k, chosen = NORMAL, n_rows = weights.shape[0]
    cdef double total = 0, log_scale, height, highest = -INFINITY, scale = 1
    for row in range(n_rows):
        total += fabs(weights[row])
    for row in range(n_rows):
        weights[row] = max(weights[row], total / n_rows / 100 + 1e-100)
    cdef double mean_log = sum_of_logs(&weights[0], n_rows, 1, 0) / n_rows
    for k in range(NORMAL + 1):
        log_scale = mean_log - table[0, k]
        height = n_rows * (DEGREES[k] / 2 * log_scale + table[1, k])
        height -= (DEGREES[k] + dimension) / 2 * sum_of_logs(
            &weights[0], n_rows, 1, exp(log_scale)
        )
        height -= log(exponential(rng) / (NORMAL if k == NORMAL else 1))  # Gumbel noise
        if height > highest:
            highest, chosen, scale = height, k, exp(log_scale)
    if chosen == NORMAL:
        weights[:] = 1
        return False

    cdef double shape = (DEGREES[chosen] + dimension) / 2
    total = 0
    for row in range(n_rows):
        weights[row] = random_standard_gamma(rng, shape) / (1 + weights[row] / scale)
        total += weights[row]
    for row in range(n_rows):
        weights[row] *= n_rows / total
    return True


def row_weights(distances, int dimension, generator):
    """For tests."""
    weights = np.array(distances)
    draw_weights(bit_generator(generator), weights, dimension, weight_table(dimension))
    return weights


def normals(Py_ssize_t n, generator):
    """For tests."""
    cdef double[::1] found = np.empty(n + SPARE)
    draw_normals(bit_generator(generator), &found[0], n)
    return np.asarray(found)[:n]


def truncated_quantiles(levels, const double[::1] low, const double[::1] high):
    """For tests."""
    cdef double[::1] found = np.array(levels), work = np.empty(2 * len(levels))
    truncate(&found[0], &low[0], &high[0], &work[0], len(levels))
    return np.asarray(found)
