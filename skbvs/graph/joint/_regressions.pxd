from libc.math cimport sqrt
from numpy.random cimport bitgen_t

from skbvs._kernels._interrupt cimport Interrupt


# What one column adds to a regression on the other members. Its Bayes factor is
# occam ** (-1 / 2) * unexplained ** (-freedom / 2).
cdef struct Effect:
    double occam  # the slope's variance under the prior, over that under the posterior
    double unexplained  # the sum of squared residuals with it, over that without
    double slope
    double squares  # of the residuals, with it


cdef inline double partial_correlation(Effect here, Effect there) noexcept nogil:
    """The mean of its two estimates: a slope times a ratio of residual deviations."""
    cdef double value = here.slope * there.squares + there.slope * here.squares
    return min(max(value / (2 * sqrt(here.squares * there.squares)), -0.9999), 0.9999)


cdef struct Node:
    int size
    int capacity
    int stride
    double least_slab  # the variance of a slope under the prior, at a width of 1
    double slab  # and at the present width
    double ridge  # the inverse of that
    int* members
    unsigned char[256] hints  # where each member may be, by the last byte of its column
    double* inverse  # of the members' products plus the ridge, in rows of `stride`
    double* slopes
    double squares  # of the residuals, plus the slopes' penalty
    double* drawn_slopes
    double drawn_variance
    # The last column that was regressed on the members, or -1 if they have changed; its
    # slopes; and the products of its residuals with themselves and with the response.
    int projected
    double* projection
    double leftover
    double product


cdef class Regressions:
    cdef Node* nodes
    cdef int n_nodes
    cdef double freedom
    cdef double width
    cdef const double[:, ::1] gram
    cdef double[::1] products
    cdef double[::1] factor
    cdef object storage
    cdef Interrupt interrupt

    cdef double rebuild(self) except? -1 nogil
    cdef void project(self, int node, int column) noexcept nogil
    cdef Effect weigh_outsider(self, int node, int column) noexcept nogil
    cdef Effect weigh_member(self, int node, int column) noexcept nogil
    cdef Effect weigh_successor(self, int node, int column, int member) noexcept nogil
    cdef double add(self, int node, int column) noexcept nogil
    cdef void remove(self, int node, int column) noexcept nogil
    cdef Effect weigh(self, int node, int column) noexcept nogil
    cdef void draw(self, bitgen_t* rng) noexcept nogil
    cdef void draw_node(self, Node* node, bitgen_t* rng) noexcept nogil
    cdef void residuals(
        self, int node, const double* values, Py_ssize_t n_rows, double* out
    ) noexcept nogil
