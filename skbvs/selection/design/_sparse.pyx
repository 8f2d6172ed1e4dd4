"""Products with `SparseColumns`, which read their entries and the rows' weights."""

cimport cython
from libc.string cimport memmove, memset

from skbvs._kernels._linalg cimport add_multiple, dot

import numpy as np

from skbvs._kernels.arrays import aligned_zeros

cdef double ENTRY = 3  # the work of reading one, beside 1/2 for a dense cell


@cython.final
cdef class Compressed:
    """The rows of a CSR array."""

    def __init__(self, matrix):
        self.starts = matrix.indptr.astype(np.intp, copy=False)
        self.places = matrix.indices.astype(np.intc, copy=False)
        self.values = matrix.data


cdef inline Py_ssize_t n_entries(Compressed lines, int line) noexcept nogil:
    return lines.starts[line + 1] - lines.starts[line]


cdef inline double gather(
    Compressed lines, int line, const double* ones, const double* vector
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(lines.starts[line], lines.starts[line + 1]):
        total += lines.values[i] * ones[lines.places[i]] * vector[lines.places[i]]
    return total


cdef inline void scatter(
    Compressed lines, int line, const double* ones, double factor, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lines.starts[line], lines.starts[line + 1]):
        out[lines.places[i]] += factor * lines.values[i] * ones[lines.places[i]]


cdef inline void clear(Compressed lines, int line, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lines.starts[line], lines.starts[line + 1]):
        out[lines.places[i]] = 0


@cython.final
cdef class Sparse:
    """Its methods are those of `Design`, and count their own work."""

    def __init__(self, X, Meter meter):
        self.by_column, self.by_row = map(Compressed, (X.entries, X.transposed))
        self.shifts, self.sums, self.ones = X.shifts, X.sums, X.ones
        self.n_samples, self.length = X.ones @ X.ones, len(X.ones)
        self.row_length = X.entries.nnz / X.entries.shape[1]
        self.meter = meter
        self.dense, self.over_rows = aligned_zeros(2, self.length)
        self.over_columns = np.zeros(len(X))

    cdef const double* column(self, int column) noexcept nogil:
        """It is valid until the next is asked for."""
        cdef double coef = -1
        memset(&self.dense[0], 0, self.length * sizeof(double))
        self.subtract(&self.dense[0], &self.dense[0], &column, &coef, 1)
        return &self.dense[0]

    cdef void dots(
        self, double* out, const int* columns, int size, const double* vector
    ) noexcept nogil:
        cdef double level = dot(&self.ones[0], vector, self.length)
        cdef int i
        for i in range(size):
            out[i] = gather(self.by_column, columns[i], &self.ones[0], vector)
            out[i] -= self.shifts[columns[i]] * level
            self.meter.work += ENTRY * n_entries(self.by_column, columns[i])

    cdef void subtract(
        self,
        double* out,
        const double* start,
        const int* columns,
        const double* coef,
        int size,
    ) noexcept nogil:
        cdef double level = 0
        cdef int i
        memmove(out, start, self.length * sizeof(double))
        for i in range(size):
            scatter(self.by_column, columns[i], &self.ones[0], -coef[i], out)
            level += coef[i] * self.shifts[columns[i]]
            self.meter.work += ENTRY * n_entries(self.by_column, columns[i])
        add_multiple(out, level, &self.ones[0], self.length)

    cdef void products(
        self, double* out, const int* columns, int size, int other
    ) noexcept nogil:
        """Through the other's rows if it is rare, or else through those columns."""
        cdef Py_ssize_t i, k, first = self.by_column.starts[other]
        cdef Py_ssize_t last = self.by_column.starts[other + 1]
        cdef double weight, direct = 2 * (last - first)
        cdef double through_rows = direct * self.row_length
        cdef int row
        for i in range(size):
            direct += n_entries(self.by_column, columns[i])
        if through_rows < direct:
            for i in range(first, last):
                row = self.by_column.places[i]
                weight = self.by_column.values[i] * self.ones[row] * self.ones[row]
                for k in range(self.by_row.starts[row], self.by_row.starts[row + 1]):
                    self.over_columns[self.by_row.places[k]] += (
                        weight * self.by_row.values[k]
                    )
            for i in range(size):
                out[i] = self.over_columns[columns[i]]
            for i in range(first, last):
                clear(self.by_row, self.by_column.places[i], &self.over_columns[0])
        else:
            scatter(self.by_column, other, &self.ones[0], 1, &self.over_rows[0])
            for i in range(size):
                out[i] = gather(
                    self.by_column, columns[i], &self.ones[0], &self.over_rows[0]
                )
            clear(self.by_column, other, &self.over_rows[0])
        weight = self.sums[other] - self.shifts[other] * self.n_samples
        for i in range(size):
            out[i] -= self.shifts[columns[i]] * weight
            out[i] -= self.shifts[other] * self.sums[columns[i]]
        self.meter.work += ENTRY * (min(through_rows, direct) + size)
