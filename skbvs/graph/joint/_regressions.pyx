"""A normal regression for each node, with its slopes and variance integrated out.

They read only the products of the columns, so a change of members costs nothing in the
number of rows. doc/methods/graph.md has the formulas.
"""

cimport cython
from libc.math cimport INFINITY, log, sqrt
from numpy.random.c_distributions cimport random_chisquare

from skbvs._kernels._linalg cimport cholesky, short_dot, subtract_columns
from skbvs._kernels._random cimport normal

import numpy as np

from skbvs._kernels.arrays import aligned_zeros


cdef extern from "skbvs/graph/joint/_projection.h" nogil:
    double skbvs_project(
        double* out,
        double* products,
        const double* inverse,
        const double* gram,
        const int* members,
        const double* slopes,
        Py_ssize_t size,
        Py_ssize_t stride,
        double* along,
    ) noexcept
    void skbvs_border(
        double*, double*, double*, const double*, double, double, Py_ssize_t, Py_ssize_t
    ) noexcept
    void skbvs_unborder(
        double*, double*, double*, Py_ssize_t, Py_ssize_t, Py_ssize_t
    ) noexcept


cdef double TINY = 1e-12
cdef int LANES = 8  # The vector loops read whole groups of so many.


cdef inline int place_of(const Node* node, int column) noexcept nogil:
    """Among the members. It is their number if the column is none of them."""
    cdef int place = node.hints[<unsigned char> column]
    if place < node.size and node.members[place] == column:
        return place
    place = 0
    while place < node.size and node.members[place] != column:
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
        self.products = aligned_zeros(most)
        self.factor = np.empty(most * most)

        cdef unsigned char[::1] nodes = np.zeros(self.n_nodes * sizeof(Node), np.uint8)
        cdef int[::1] members = np.empty(sizes.sum() + 1, dtype=np.intc)
        cdef double[::1] numbers = aligned_zeros(np.sum(strides * (sizes + 3)))
        self.storage = nodes, members, numbers
        self.nodes = <Node*> &nodes[0]
        cdef int* next_member = &members[0]
        cdef double* next_number = &numbers[0]
        cdef Py_ssize_t i, capacity, stride
        for i in range(self.n_nodes):
            capacity = self.nodes[i].capacity = capacities[i]
            stride = self.nodes[i].stride = (capacity + LANES - 1) // LANES * LANES
            self.nodes[i].least_slab = slabs[i]
            self.nodes[i].members = next_member
            self.nodes[i].slopes = next_number
            self.nodes[i].drawn_slopes = next_number + stride
            self.nodes[i].projection = next_number + 2 * stride
            self.nodes[i].inverse = next_number + 3 * stride
            next_member += capacity
            next_number += stride * (capacity + 3)

    @property
    def work(self):
        return self.interrupt.work

    def refit(self, const double[:, ::1] gram):
        """Keep the members, and take new products of the columns."""
        self.gram = gram
        with nogil:
            self.rebuild()

    cdef double rebuild(self) except? -1 nogil:
        """Returns the sum of the log marginal likelihoods, up to a constant."""
        cdef int i, k, size
        cdef double total = 0
        for i in range(self.n_nodes):
            size, self.nodes[i].size = self.nodes[i].size, 0
            self.nodes[i].projected = -1
            self.nodes[i].slab = self.nodes[i].least_slab * self.width
            self.nodes[i].ridge = 1 / self.nodes[i].slab
            self.nodes[i].squares = self.gram[i, i] + TINY
            for k in range(size):
                total += log(self.add(i, self.nodes[i].members[k]))
            total += self.freedom * log(self.nodes[i].squares)
            self.interrupt.check((size + 1.0) * (size * size + 100))
        return -total / 2

    cdef void project(self, int node, int column) noexcept nogil:
        """Regress a column on the members, unless the node still holds that result."""
        cdef Node* own = &self.nodes[node]
        if own.projected == column:
            return
        cdef const double* row = &self.gram[column, 0]
        cdef double along, squares = skbvs_project(
            own.projection,
            &self.products[0],
            own.inverse,
            row,
            own.members,
            own.slopes,
            own.size,
            own.stride,
            &along,
        )
        own.projected, own.product = column, row[node] - along
        own.leftover = max(row[column] - squares, 0) + own.ridge

    cdef Effect weigh_outsider(self, int node, int column) noexcept nogil:
        cdef const Node* own = &self.nodes[node]
        self.project(node, column)
        cdef double leftover = own.leftover, product = own.product
        cdef double ratio = product / (leftover * own.squares)
        cdef double unexplained = max(1 - ratio * product, TINY)
        return Effect(
            leftover * own.slab if own.size < own.capacity else INFINITY,
            unexplained,
            ratio * own.squares,
            unexplained * own.squares,
        )

    cdef Effect weigh_member(self, int node, int column) noexcept nogil:
        cdef const Node* own = &self.nodes[node]
        cdef int k = place_of(own, column)
        cdef double leftover = 1 / own.inverse[k * own.stride + k]
        return Effect(
            leftover * own.slab,
            own.squares / (own.squares + own.slopes[k] ** 2 * leftover),
            own.slopes[k],
            own.squares,
        )

    cdef Effect weigh(self, int node, int column) noexcept nogil:
        if place_of(&self.nodes[node], column) < self.nodes[node].size:
            return self.weigh_member(node, column)
        return self.weigh_outsider(node, column)

    cdef Effect weigh_successor(self, int node, int column, int member) noexcept nogil:
        """An outsider, as it would be weighed once that member had left."""
        cdef const Node* own = &self.nodes[node]
        cdef int k = place_of(own, member)
        self.project(node, column)
        cdef double leftover = own.leftover, product = own.product
        cdef double freed = 1 / own.inverse[k * own.stride + k]
        leftover += freed * own.projection[k] ** 2
        product += freed * own.projection[k] * own.slopes[k]
        cdef double slope = product / leftover
        cdef double squares = own.squares + freed * own.slopes[k] ** 2
        cdef double unexplained = max(1 - slope * product / squares, TINY)
        return Effect(
            leftover * own.slab, unexplained, slope, unexplained * squares
        )

    cdef double add(self, int node, int column) noexcept nogil:
        """Border the inverse, and return `occam`. The node must have room."""
        cdef Node* own = &self.nodes[node]
        self.project(node, column)
        cdef double corner = 1 / own.leftover, slope = own.product * corner
        skbvs_border(
            own.inverse, own.slopes, &self.products[0], own.projection, corner, slope,
            own.size, own.stride,
        )
        own.squares = max(own.squares - slope * own.product, TINY * own.squares)
        own.members[own.size], own.hints[<unsigned char> column] = column, own.size
        own.size, own.projected = own.size + 1, -1
        return own.leftover * own.slab

    cdef void remove(self, int node, int column) noexcept nogil:
        """The last member takes its place."""
        cdef Node* own = &self.nodes[node]
        cdef int k = place_of(own, column)
        own.squares += own.slopes[k] ** 2 / own.inverse[k * own.stride + k]
        skbvs_unborder(
            own.inverse, own.slopes, &self.products[0], k, own.size, own.stride
        )
        own.size, own.projected = own.size - 1, -1
        own.members[k] = own.members[own.size]
        own.hints[<unsigned char> own.members[k]] = k

    cdef void draw(self, bitgen_t* rng) noexcept nogil:
        """Draw every node's slopes and variance."""
        cdef int i
        for i in range(self.n_nodes):
            self.draw_node(&self.nodes[i], rng)

    cdef void draw_node(self, Node* node, bitgen_t* rng) noexcept nogil:
        cdef int i, j, size = node.size
        cdef double* factor = &self.factor[0]
        node.drawn_variance = node.squares / random_chisquare(rng, self.freedom)
        for i in range(size):
            node.drawn_slopes[i] = node.slopes[i]
            for j in range(i + 1):
                factor[i * size + j] = node.inverse[i * node.stride + j]
        if size and cholesky(factor, size, size):
            for i in range(size):
                self.products[i] = sqrt(node.drawn_variance) * normal(rng)
                node.drawn_slopes[i] += short_dot(
                    factor + i * size, &self.products[0], i + 1
                )

    cdef void residuals(
        self, int node, const double* values, Py_ssize_t n_rows, double* out
    ) noexcept nogil:
        """Under the drawn slopes. `values` has a row for each node."""
        cdef const Node* own = &self.nodes[node]
        cdef const double* slopes = own.drawn_slopes
        subtract_columns(
            out, values + node * n_rows, values, own.members, slopes, own.size, n_rows
        )

    def join(self, const int[:, ::1] ends):
        """Make each end of each pair a member at the other, where there is room."""
        cdef Py_ssize_t pair
        cdef int end
        cdef const Node* own
        with nogil:
            for pair in range(ends.shape[0]):
                for end in range(2):
                    own = &self.nodes[ends[pair, end]]
                    if own.size < own.capacity:
                        self.add(ends[pair, end], ends[pair, 1 - end])
                    self.interrupt.check(100.0 + own.size ** 2)

    def partial_correlations(self, const int[:, ::1] ends):
        """Of each pair, as it would be if that pair were joined too."""
        cdef double[::1] out = np.empty(ends.shape[0])
        cdef Py_ssize_t pair
        cdef int first, second
        with nogil:
            for pair in range(ends.shape[0]):
                first, second = ends[pair, 0], ends[pair, 1]
                out[pair] = partial_correlation(
                    self.weigh(first, second), self.weigh(second, first)
                )
                self.interrupt.check(200.0 + 2 * self.nodes[first].size ** 2)
        return np.asarray(out)

    def estimates(self):
        """The mean slopes, as the three arrays of a CSR matrix, and the variances."""
        cdef int i, k
        starts = np.cumsum([0] + [self.nodes[i].size for i in range(self.n_nodes)])
        slopes, members = [], []
        for i in range(self.n_nodes):
            for k in range(self.nodes[i].size):
                slopes.append(self.nodes[i].slopes[k])
                members.append(self.nodes[i].members[k])
        variances = [self.nodes[i].squares / self.freedom for i in range(self.n_nodes)]
        return (np.array(slopes), np.array(members, int), starts), np.array(variances)
