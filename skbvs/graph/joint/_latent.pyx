"""Draw the normal scores of tied and missing cells, given each column's neighbours."""

from libc.math cimport sqrt
from numpy.random cimport bitgen_t

from skbvs._kernels._linalg cimport dot
from skbvs._kernels._random cimport bit_generator, exponential, normal, uniform
from skbvs.graph.joint._regressions cimport Regressions

import numpy as np


cdef double truncated_normal(bitgen_t* rng, double low, double high) noexcept nogil:
    """By rejection from normal, uniform or exponential draws (Robert 1995)."""
    cdef double x, rate, nearest
    if low < -high:
        return -truncated_normal(rng, -high, -low)
    if not low < high:
        return low
    if low < 0 and high - low > 2.2:
        while True:
            x = normal(rng)
            if low <= x <= high:
                return x
    nearest = max(low, 0)
    rate = (nearest + sqrt(nearest * nearest + 4)) / 2
    while low < 0 or (high - low) * rate < 1.5:
        x = low + (high - low) * uniform(rng)
        if 2 * exponential(rng) >= (x - nearest) * (x + nearest):
            return x
    while True:
        x = low + exponential(rng) / rate
        if x <= high and 2 * exponential(rng) >= (x - rate) * (x - rate):
            return x


def draw_cells(
    Regressions regressions,
    cells,
    double[:, ::1] scores,
    double[:, ::1] own,
    const double[::1] row_spreads,
    generator,
):
    """`own` is `scores` less what the columns have in common, and both change.

    Two levels say nothing of a column's scale, which would drift. So each conditional
    distribution is first stretched about the column's mean, as if its variance were 1.
    """
    cdef const Py_ssize_t[::1] starts = cells.starts, rows = cells.rows
    cdef const double[::1] low = cells.low, high = cells.high
    cdef bitgen_t* rng = bit_generator(generator)
    cdef Py_ssize_t node, cell, row, n_rows = scores.shape[1]
    cdef double[::1] predicted = np.empty(n_rows), ones = np.ones(n_rows)
    cdef double mean, square, stretch, deviation, common, center, spread, unit
    with nogil:
        for node in range(scores.shape[0]):
            if starts[node] == starts[node + 1]:
                continue
            regressions.predict(node, own, &predicted[0])
            mean = dot(&scores[node, 0], &ones[0], n_rows) / n_rows
            square = dot(&scores[node, 0], &scores[node, 0], n_rows) / n_rows
            stretch = 1 / sqrt(max(square - mean * mean, 1e-6))
            deviation = stretch * sqrt(regressions.nodes[node].drawn_variance)
            for cell in range(starts[node], starts[node + 1]):
                row = rows[cell]
                common = scores[node, row] - own[node, row]
                center = mean + stretch * (common + predicted[row] - mean)
                spread = deviation * row_spreads[row]
                unit = 1 / spread
                scores[node, row] = center + spread * truncated_normal(
                    rng, (low[cell] - center) * unit, (high[cell] - center) * unit
                )
                own[node, row] = scores[node, row] - common
            regressions.interrupt.check(80.0 * (starts[node + 1] - starts[node]))


def truncated_normals(double low, double high, Py_ssize_t count, generator):
    """For tests."""
    cdef bitgen_t* rng = bit_generator(generator)
    return np.array([truncated_normal(rng, low, high) for _ in range(count)])
