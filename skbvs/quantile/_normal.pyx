"""The posterior of a model's coefficients under a normal likelihood, as it changes."""

cimport cython
from libc.math cimport log, sqrt

from skbvs._kernels._linalg cimport add_multiple, dot

import numpy as np

from skbvs._kernels.arrays import aligned_zeros

# No column is taken to be explained by the others beyond this part of its square, which
# is some thousands of roundings, so that collinear models have a factor.
cdef double LEAST_PIVOT = 1e-12
# Below this length, the call to a vector loop costs more than it saves.
cdef int SHORT = 16


@cython.final
cdef class JointNormal:
    """The precision is X'WX plus the prior's, and its Cholesky `factor` is L.

    Place 0 is the intercept, and place i + 1 is `columns[i]`. The mean is inv(L') times
    `whitened`. Every change takes time in the square of the size, and none forms an
    inverse, which nearly collinear columns would fill with rounding.
    """

    def __init__(self, n_columns, max_size):
        capacity = max_size + 2
        self.factor = aligned_zeros(capacity, capacity)
        self.slab_precision, self.whitened, self.products, self.axis = aligned_zeros(
            4, capacity
        )
        self.columns = np.zeros(capacity, dtype=np.intc)
        self.places = np.zeros(n_columns, dtype=np.intc)

    cdef void restart(self, double own, double gradient) noexcept nogil:
        """Keep the intercept alone. The members stay listed, to be appended again."""
        self.size = 0
        self.factor[0, 0] = sqrt(own)
        self.whitened[0] = gradient / self.factor[0, 0]

    cdef Slope outsider(self, double own, double gradient, double prior) noexcept nogil:
        """For a column whose weighted `products` with the places have been filled in.

        They are overwritten with the row that it would add to L.
        """
        cdef int order = self.size + 1
        cdef double* row = &self.products[0]
        solve_from(self, row, 0)
        return Slope(
            prior,
            max(own - inner(row, row, order), LEAST_PIVOT * own) + prior,
            gradient - inner(row, &self.whitened[0], order),
        )

    cdef Slope member(self, int place) noexcept nogil:
        """Leaves that place's column of inv(L) in `axis`."""
        cdef int i, order = self.size + 1
        cdef double* axis = &self.axis[0]
        for i in range(order):
            axis[i] = i == place
        solve_from(self, axis, place)
        cdef double precision = 1 / inner(axis, axis, order)
        return Slope(
            self.slab_precision[place],
            precision,
            precision * inner(axis, &self.whitened[0], order),
        )

    cdef Slope successor(self, Slope outsider, Slope member) noexcept nogil:
        """For the last `outsider`, were the last `member` gone.

        That member's axis is projected out of `products`.
        """
        cdef int order = self.size + 1
        cdef double overlap = inner(&self.axis[0], &self.products[0], order)
        add_multiple(
            &self.products[0], -overlap * member.precision, &self.axis[0], order
        )
        return Slope(
            outsider.prior,
            outsider.precision + overlap * overlap * member.precision,
            outsider.gradient + overlap * member.gradient,
        )

    cdef void append(self, int column, Slope slope) noexcept nogil:
        """Admit the last `outsider`."""
        cdef int i, place = self.size + 1
        for i in range(place):
            self.factor[place, i] = self.products[i]
        self.factor[place, place] = sqrt(slope.precision)
        self.whitened[place] = slope.gradient / self.factor[place, place]
        self.slab_precision[place] = slope.prior
        self.columns[self.size] = column
        self.places[column] = self.size = place

    cdef void remove(self, int place) noexcept nogil:
        """The later members move up, and Givens rotations make L triangular again."""
        cdef int i, j
        cdef double cosine, sine, length
        self.places[self.columns[place - 1]] = 0
        for i in range(place, self.size):
            self.columns[i - 1] = self.columns[i]
            self.places[self.columns[i]] = i
            self.slab_precision[i] = self.slab_precision[i + 1]
            for j in range(i + 2):
                self.factor[i, j] = self.factor[i + 1, j]
        for i in range(place, self.size):
            cosine, sine = self.factor[i, i], self.factor[i, i + 1]
            length = sqrt(cosine * cosine + sine * sine)
            cosine, sine = cosine / length, sine / length
            for j in range(i, self.size):
                rotate(&self.factor[j, i], cosine, sine)
            rotate(&self.whitened[i], cosine, sine)
        self.size -= 1

    cdef double log_marginal(self) noexcept nogil:
        """Of the likelihood, less what is the same for all models and slabs."""
        cdef int i
        cdef double total = inner(&self.whitened[0], &self.whitened[0], self.size + 1)
        for i in range(1, self.size + 1):
            total += log(self.slab_precision[i] / self.factor[i, i] ** 2)
        return total / 2

    cdef void unwhiten(self, double* x) noexcept nogil:
        """Overwrite x with inv(L') x."""
        cdef int i, j
        for i in range(self.size, -1, -1):
            x[i] /= self.factor[i, i]
            if i >= SHORT:
                add_multiple(x, -x[i], &self.factor[i, 0], i)
                continue
            for j in range(i):
                x[j] -= x[i] * self.factor[i, j]


cdef inline void solve_from(JointNormal normal, double* x, int first) noexcept nogil:
    """Overwrite x, which is zero before `first`, with inv(L) x."""
    cdef int i
    for i in range(first, normal.size + 1):
        x[i] -= inner(&normal.factor[i, first], &x[first], i - first)
        x[i] *= 1 / normal.factor[i, i]


cdef inline double inner(const double* x, const double* y, int n) noexcept nogil:
    cdef int i
    cdef double total = 0
    if n >= SHORT:
        return dot(x, y, n)
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline void rotate(double* pair, double cosine, double sine) noexcept nogil:
    pair[0], pair[1] = (
        cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]
    )
