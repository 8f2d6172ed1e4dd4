"""A normal regression for each node, with its slopes and variance integrated out.

They read only the products of the columns, so a change of members costs nothing in the
number of rows. doc/graph.md has the formulas.
"""

cimport cython
from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcpy, memset
from numpy.random.c_distributions cimport random_chisquare

from skbvs._kernels._linalg cimport (
    add_multiple,
    add_outer_product,
    cholesky,
    combine_rows,
    short_dot,
)
from skbvs._kernels._random cimport bit_generator, normal

import numpy as np

from skbvs._kernels.arrays import aligned_zeros

cdef double TINY = 1e-12
cdef int LANES = 8  # The vector loops read whole groups of so many.


cdef inline int place_of(const Node* node, int column) noexcept nogil:
    cdef int place = 0
    while node.members[place] != column:
        place += 1
    return place


@cython.final
cdef class Regressions:
    """Node i has up to `capacities[i]` members. All start empty, and need `refit`.

    Their slopes have the variance `slabs[i] * width`, in units of that of the errors.
    """

    def __init__(
        self, const int[::1] capacities, double freedom, const double[::1] slabs
    ):
        self.n_nodes, self.freedom, self.width = len(capacities), freedom, 1
        self.interrupt = Interrupt()
        sizes = np.array(capacities, dtype=np.int64)
        strides = (sizes + LANES - 1) // LANES * LANES
        most = strides.max() + LANES
        self.products, self.projection = np.zeros((2, most))
        self.factor = np.empty(most * most)

        cdef unsigned char[::1] nodes = np.zeros(self.n_nodes * sizeof(Node), np.uint8)
        cdef int[::1] members = np.empty(sizes.sum() + 1, dtype=np.intc)
        cdef double[::1] numbers = aligned_zeros(strides @ (sizes + 2))
        self.storage = nodes, members, numbers
        self.nodes = <Node*> &nodes[0]
        cdef int* next_member = &members[0]
        cdef double* next_number = &numbers[0]
        cdef Py_ssize_t i, capacity, stride
        for i in range(self.n_nodes):
            capacity = self.nodes[i].capacity = capacities[i]
            stride = self.nodes[i].stride = (capacity + LANES - 1) // LANES * LANES
            self.nodes[i].ridge = 1 / slabs[i]
            self.nodes[i].members = next_member
            self.nodes[i].slopes = next_number
            self.nodes[i].drawn_slopes = next_number + stride
            self.nodes[i].inverse = next_number + 2 * stride
            next_member += capacity
            next_number += stride * (capacity + 2)

    @property
    def work(self):
        return self.interrupt.work

    def refit(self, const double[:, ::1] gram, const double[:, ::1] cross):
        """Keep the members, and take new data.

        `gram` holds the products of the columns. Row i of `cross` holds those of node
        i's response with the columns, and on the diagonal that with itself.
        """
        self.gram, self.cross = gram, cross
        with nogil:
            self.rebuild()

    cdef double rebuild(self) except? -1 nogil:
        """Returns the sum of the log marginal likelihoods, up to a constant."""
        cdef int i, k, size
        cdef double total = 0
        for i in range(self.n_nodes):
            size, self.nodes[i].size = self.nodes[i].size, 0
            self.nodes[i].squares = self.cross[i, i] + TINY
            for k in range(size):
                total += log(self.add(i, self.nodes[i].members[k]))
            total += self.freedom * log(self.nodes[i].squares)
            self.interrupt.check((size + 1.0) * (size * size + 100))
        return -total / 2

    cdef double project(self, int node, int column, double* leftover) noexcept nogil:
        """Regress a column on the members, and leave those slopes in `projection`.

        Returns the product of the rest with the response. `leftover` is its square.
        """
        cdef const Node* own = &self.nodes[node]
        cdef double* products = &self.products[0]
        cdef double* projection = &self.projection[0]
        cdef const double* row = &self.gram[column, 0]
        cdef int k
        for k in range(own.size):
            products[k] = row[own.members[k]]
        combine_rows(projection, own.inverse, products, own.size, own.stride)
        cdef double squares = 0, product = 0
        for k in range(own.size):
            squares += products[k] * projection[k]
            product += products[k] * own.slopes[k]
        leftover[0] = max(row[column] - squares, 0) + self.ridge(node)
        return self.cross[node, column] - product

    cdef Effect weigh_outsider(self, int node, int column) noexcept nogil:
        if self.nodes[node].size == self.nodes[node].capacity:
            return Effect(INFINITY, 1, 0)
        cdef double leftover, product = self.project(node, column, &leftover)
        cdef double slope = product / leftover
        return Effect(
            leftover / self.ridge(node),
            max(1 - slope * product / self.nodes[node].squares, TINY),
            slope,
        )

    cdef Effect weigh_member(self, int node, int column) noexcept nogil:
        cdef const Node* own = &self.nodes[node]
        cdef int k = place_of(own, column)
        cdef double leftover = 1 / own.inverse[k * own.stride + k]
        return Effect(
            leftover / self.ridge(node),
            own.squares / (own.squares + own.slopes[k] ** 2 * leftover),
            own.slopes[k],
        )

    cdef Effect weigh_successor(self, int node, int column, int member) noexcept nogil:
        """An outsider, as it would be weighed once that member had left."""
        cdef const Node* own = &self.nodes[node]
        cdef int k = place_of(own, member)
        cdef double leftover, product = self.project(node, column, &leftover)
        cdef double freed = 1 / own.inverse[k * own.stride + k]
        leftover += freed * self.projection[k] ** 2
        product += freed * self.projection[k] * own.slopes[k]
        cdef double slope = product / leftover
        cdef double squares = own.squares + freed * own.slopes[k] ** 2
        return Effect(
            leftover / self.ridge(node), max(1 - slope * product / squares, TINY), slope
        )

    cdef double add(self, int node, int column) noexcept nogil:
        """Border the inverse, and return `occam`. The node must have room."""
        cdef Node* own = &self.nodes[node]
        cdef int i, size = own.size
        cdef double leftover, product = self.project(node, column, &leftover)
        cdef double slope = product / leftover
        cdef double* border = own.inverse + size * own.stride
        self.update_inverse(own, 1 / leftover)
        for i in range(size):
            border[i] = own.inverse[i * own.stride + size] = -self.products[i]
            own.slopes[i] -= slope * self.projection[i]
        border[size] = 1 / leftover
        own.members[size], own.slopes[size] = column, slope
        own.squares = max(own.squares - slope * product, TINY * own.squares)
        own.size += 1
        return leftover / self.ridge(node)

    cdef void remove(self, int node, int column) noexcept nogil:
        """The last member takes its place."""
        cdef Node* own = &self.nodes[node]
        cdef int i, k = place_of(own, column), last = own.size - 1
        cdef double* row = own.inverse + k * own.stride
        cdef double slope = own.slopes[k]
        own.squares += slope ** 2 / row[k]
        memcpy(&self.projection[0], row, own.size * sizeof(double))
        self.update_inverse(own, -1 / row[k])
        for i in range(own.size):
            own.slopes[i] += slope * self.products[i]
            own.inverse[i * own.stride + k] = own.inverse[i * own.stride + last]
        for i in range(last):
            row[i] = own.inverse[last * own.stride + i]
        own.members[k], own.slopes[k] = own.members[last], own.slopes[last]
        own.size = last

    cdef void update_inverse(self, Node* node, double factor) noexcept nogil:
        """Add the outer product of `projection` and `products`, its multiple."""
        cdef int i
        for i in range(node.size):
            self.products[i] = factor * self.projection[i]
        memset(&self.projection[node.size], 0, LANES * sizeof(double))
        add_outer_product(
            node.inverse, &self.products[0], &self.projection[0], node.size, node.stride
        )

    def draw(self, generator=None):
        """Draw the slopes and variances. With no generator, take their centres."""
        cdef bitgen_t* rng = NULL if generator is None else bit_generator(generator)
        cdef int i
        with nogil:
            for i in range(self.n_nodes):
                self.draw_node(&self.nodes[i], rng)

    cdef void draw_node(self, Node* node, bitgen_t* rng) noexcept nogil:
        cdef int i, j, size = node.size
        cdef double* factor = &self.factor[0]
        node.drawn_variance = node.squares / (
            random_chisquare(rng, self.freedom) if rng != NULL else self.freedom
        )
        for i in range(size):
            node.drawn_slopes[i] = node.slopes[i]
            for j in range(i + 1):
                factor[i * size + j] = node.inverse[i * node.stride + j]
        if rng != NULL and size and cholesky(factor, size, size):
            for i in range(size):
                self.products[i] = sqrt(node.drawn_variance) * normal(rng)
                node.drawn_slopes[i] += short_dot(
                    factor + i * size, &self.products[0], i + 1
                )

    cdef void predict(
        self, int node, const double[:, ::1] values, double* out
    ) noexcept nogil:
        """From the drawn slopes. `values` has a row for each node."""
        cdef const Node* own = &self.nodes[node]
        cdef int k
        memset(out, 0, values.shape[1] * sizeof(double))
        for k in range(own.size):
            add_multiple(
                out, own.drawn_slopes[k], &values[own.members[k], 0], values.shape[1]
            )

    def times_precision(self, const double[:, ::1] values):
        """Each node's residuals under the last draw, over its variance."""
        cdef double[:, ::1] out = np.empty((values.shape[0], values.shape[1]))
        cdef Py_ssize_t i, row
        cdef double precision
        with nogil:
            for i in range(self.n_nodes):
                self.predict(i, values, &out[i, 0])
                precision = 1 / self.nodes[i].drawn_variance
                for row in range(values.shape[1]):
                    out[i, row] = (values[i, row] - out[i, row]) * precision
                self.interrupt.check((self.nodes[i].size + 2.0) * values.shape[1])
        return np.asarray(out)

    def last_draw(self):
        """The slopes, as the three arrays of a CSR matrix, and the variances."""
        cdef int i, k
        starts = np.cumsum([0] + [self.nodes[i].size for i in range(self.n_nodes)])
        slopes, members = [], []
        for i in range(self.n_nodes):
            for k in range(self.nodes[i].size):
                slopes.append(self.nodes[i].drawn_slopes[k])
                members.append(self.nodes[i].members[k])
        variances = [self.nodes[i].drawn_variance for i in range(self.n_nodes)]
        return (np.array(slopes), np.array(members, int), starts), np.array(variances)
