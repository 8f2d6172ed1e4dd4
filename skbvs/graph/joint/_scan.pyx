"""One node's regression, which weighs all its candidate columns at once.

It has the marginal likelihood of `Regressions`, but keeps every candidate's residual on
the members. All their Bayes factors then come from one vector loop.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memcpy

from skbvs._kernels._linalg cimport add_multiple

import numpy as np


cdef extern from * nogil:
    """
    #include "skbvs/_kernels/_vector.h"

    /* Take a basis vector, along which the response has the given coordinate, out of
     * the candidates (sign 1), or put it back (sign -1). */
    WIDE void deflate(
        double *__restrict leftovers, double *__restrict products, const double *row,
        double response, double sign, ptrdiff_t n)
    {
        EACH_APART(i, n) {
            leftovers[i] -= sign * row[i] * row[i];
            products[i] -= sign * row[i] * response;
        }
    }

    WIDE void rotate(double *__restrict x, double *__restrict y, double cosine,
                     double sine, ptrdiff_t n)
    {
        EACH_APART(i, n) {
            double first = x[i], second = y[i];
            x[i] = cosine * first + sine * second;
            y[i] = cosine * second - sine * first;
        }
    }

    /* The proportion of the squares that each candidate leaves. Returns the least. */
    WIDE double leave_unexplained(
        double *__restrict out, const double *leftovers, const double *products,
        double squares, ptrdiff_t n)
    {
        partial_sums least = {1, 1, 1, 1, 1, 1, 1, 1, 1};
    #define STEP(i, lane)                                                        \\
        double part = 1 - products[i] * products[i] / (leftovers[i] * squares);  \\
        out[i] = part = part > 1e-12 ? part : 1e-12;                             \\
        least[lane] = part < least[lane] ? part : least[lane]
        EACH_ROW(n, STEP);
    #undef STEP
        for (int k = 0; k < LANES; k++) least[LANES] = fmin(least[k], least[LANES]);
        return least[LANES];
    }

    /* Replace each proportion u by (unit * u)^power / sqrt(slab * leftover). Two short
     * loops overlap their passes better than one long one. */
    WIDE void bayes_factors(
        double *__restrict out, const double *leftovers, double unit, double power,
        double slab, ptrdiff_t n)
    {
        EACH_APART(i, n) out[i] = power * vector_log(unit * out[i]);
        EACH_APART(i, n) out[i] = vector_exp(out[i]) / sqrt(slab * leftovers[i]);
    }
    """
    void deflate(double*, double*, const double*, double, double, Py_ssize_t) noexcept
    void rotate(double*, double*, double, double, Py_ssize_t) noexcept
    double leave_unexplained(
        double*, const double*, const double*, double, Py_ssize_t
    ) noexcept
    void bayes_factors(
        double*, const double*, double, double, double, Py_ssize_t
    ) noexcept


@cython.final
cdef class CandidateScan:
    """The columns and the response all have the squares `gram[0, 0]`.

    A member's `leftovers` is infinite, which gives it a Bayes factor of zero.
    """

    def __init__(self, gram, double freedom, int most_candidates, int most_couples):
        self.gram, self.freedom, self.slab = gram, freedom, 1
        room = most_candidates + 1
        self.members = np.empty(room, dtype=np.intc)
        self.coordinates = np.empty((room, room))
        self.response, self.leftovers, self.products = np.empty((3, room))
        self.determinants, self.lengths = np.empty((2, most_couples + 1))

    cdef void start(
        self, const int* columns, const double* products, int n_candidates
    ) noexcept nogil:
        """Begin a regression with no members, from the response's products."""
        cdef int place
        self.columns, self.n_candidates = columns, n_candidates
        self.size, self.squares = 0, self.gram[0, 0]
        memcpy(&self.products[0], products, n_candidates * sizeof(double))
        cdef double leftover = self.squares + 1 / self.slab
        cdef double* leftovers = &self.leftovers[0]
        for place in range(n_candidates):
            leftovers[place] = leftover

    cdef void add(self, int place) noexcept nogil:
        """Extend the basis by a step of Gram and Schmidt."""
        cdef int i, n = self.n_candidates, size = self.size
        cdef double* row = &self.coordinates[size, 0]
        cdef const double* gram = &self.gram[self.columns[place], 0]
        cdef double length = sqrt(max(self.leftovers[place], 1 / self.slab))
        cdef double unit = 1 / length
        for i in range(n):
            row[i] = unit * gram[self.columns[i]]
        for i in range(size):
            add_multiple(
                row, -unit * self.coordinates[i, place], &self.coordinates[i, 0], n
            )
        for i in range(size):
            row[self.members[i]] = 0
        row[place] = length
        self.members[size], self.response[size] = place, unit * self.products[place]
        self.size += 1
        deflate(&self.leftovers[0], &self.products[0], row, self.response[size], 1, n)
        self.squares *= max(1 - self.response[size] ** 2 / self.squares, 1e-12)
        self.leftovers[place] = INFINITY

    cdef void remove(self, int place) noexcept nogil:
        """Rotate the basis until only its last vector depends on that member."""
        cdef int i = 0, member, n = self.n_candidates, last = self.size - 1
        cdef double cosine, sine, length
        while self.members[i] != place:
            i += 1
        for i in range(i, last):
            member = self.members[i] = self.members[i + 1]
            cosine, sine = self.coordinates[i, member], self.coordinates[i + 1, member]
            length = sqrt(cosine * cosine + sine * sine)
            cosine, sine = cosine / length, sine / length
            rotate(
                &self.coordinates[i, 0], &self.coordinates[i + 1, 0], cosine, sine, n
            )
            rotate(&self.response[i], &self.response[i + 1], cosine, sine, 1)
        self.size, self.leftovers[place] = last, 0
        deflate(
            &self.leftovers[0], &self.products[0], &self.coordinates[last, 0],
            self.response[last], -1, n,
        )
        self.squares += self.response[last] ** 2

    cdef double log_evidence(self) noexcept nogil:
        """Return the log Bayes factor against no members."""
        cdef int i
        cdef double total = self.freedom * log(self.squares / self.gram[0, 0])
        for i in range(self.size):
            total += log(self.slab * self.coordinates[i, self.members[i]] ** 2)
        return -total / 2

    cdef double weigh_all(self, double* factors) noexcept nogil:
        """Find each candidate's Bayes factor, in a unit that prevents overflow.

        Returns what the Bayes factor 1 is in that unit.
        """
        return self.weigh(
            factors, &self.leftovers[0], &self.products[0], self.slab, self.n_candidates
        )

    cdef double weigh_couples(
        self, double* factors, const int* couples, int count
    ) noexcept nogil:
        """As `weigh_all`, for candidates that are listed two by two.

        A couple has the Bayes factor of one column with the square of the slab, if that
        column's leftover is the couple's determinant and it explains as much.
        """
        cdef int i, k, first, second
        cdef double a, b, c, u, v
        for k in range(count):
            first, second = couples[2 * k], couples[2 * k + 1]
            a, c = self.leftovers[first], self.leftovers[second]
            b = self.gram[self.columns[first], self.columns[second]]
            for i in range(self.size):
                b -= self.coordinates[i, first] * self.coordinates[i, second]
            u, v = self.products[first], self.products[second]
            self.determinants[k] = max(a * c - b * b, 1 / (self.slab * self.slab))
            self.lengths[k] = 0 if a + c == INFINITY else sqrt(
                max(c * u * u - 2 * b * u * v + a * v * v, 0)
            )
        return self.weigh(
            factors, &self.determinants[0], &self.lengths[0], self.slab ** 2, count
        )

    cdef double weigh(
        self,
        double* factors,
        const double* leftovers,
        const double* products,
        double slab,
        int n,
    ) noexcept nogil:
        cdef double least = leave_unexplained(
            factors, leftovers, products, self.squares, n
        )
        bayes_factors(factors, leftovers, 1 / least, -self.freedom / 2, slab, n)
        return exp(self.freedom / 2 * log(least))
