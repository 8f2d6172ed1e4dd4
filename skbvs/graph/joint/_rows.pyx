"""One chain's normal scores, and Gibbs steps for everything that is latent in them."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset
from numpy.random cimport bitgen_t

from skbvs._kernels._linalg cimport (
    add_multiple,
    add_row_products,
    cholesky,
    dot,
    multiply,
    root_of_inverse,
    solve_factored,
    solve_upper,
    subtract_columns,
)
from skbvs._kernels._random cimport bit_generator, uniform
from skbvs.graph.joint._latent cimport SPARE, draw_normals, draw_weights, truncate
from skbvs.graph.joint._regressions cimport Regressions

import numpy as np

from skbvs.graph.joint._latent import weight_table


cdef extern from "skbvs/graph/joint/_columns.h" nogil:
    double skbvs_variance(const double*, Py_ssize_t, double*) noexcept
    void skbvs_clip(double*, const double*, double, Py_ssize_t) noexcept
    double skbvs_accumulate(float*, const double*, bint, Py_ssize_t) noexcept


cdef double LOADING_RIDGE = 2  # their prior precision: the slopes', from 300 rows on
cdef double MEMORY = 25  # the draws in the running mean of the factors' distribution
# The regressions need not agree on one distribution. With few known cells, the missing
# ones could then grow without these bounds on a score and on a column's variance.
cdef double MAX_SCORE = 8, MAX_VARIANCE = 4


@cython.final
cdef class LatentRows:
    """The scores are `loadings` times `common`, plus each node's `own` part.

    `common` is a row of ones and then the factors. Those are drawn from the normal
    distribution that the state gives. With `learns` they are drawn from the one that
    the current graph implies, and the state keeps the running mean of those.

    Given `lines`, a CSR array of fixed slopes, each renewal adds to the state's totals.
    """

    cdef readonly object latent
    cdef readonly int freedom
    cdef double work, bound, correlation
    cdef int n_nodes, n_rows, n_common
    cdef bint learns, may_weigh, is_weighted, has_lines
    cdef const Py_ssize_t[::1] starts, rows
    cdef const double[::1] low, high
    cdef const unsigned char[::1] has_ties
    cdef const double[:, ::1] constants
    cdef const int[::1] in_order, line_starts, line_members
    cdef const double[::1] line_slopes
    cdef double[::1] cells, cell_sums, weights, roots, spreads, count, buffer, step
    cdef double[:, ::1] scores, own, common, loadings, weighted, gram, factor, noise
    cdef double[:, ::1] scratch
    cdef double[:, ::1] factor_slopes, factor_root, slopes, root, gradients, squares
    cdef float[:, ::1] own_sums, size_sums

    def __init__(self, table, latent, bint learns=False, lines=None):
        self.latent = latent = latent.copy()
        self.n_nodes, self.n_rows = table.scores.shape
        self.n_common = len(latent.common)
        self.freedom, self.learns = self.n_rows - self.n_common, learns
        self.work, self.bound = table.work, table.bound
        self.may_weigh, self.correlation = table.is_weighted, table.correlation
        self.starts, self.rows, self.low, self.high = table.cells[:4]
        self.has_ties = table.has_ties.view(np.uint8)
        self.cells, self.common, self.weights = latent[:3]
        self.factor_slopes, self.factor_root = latent[3:5]
        self.count, self.own_sums, self.size_sums = latent.totals[:3]
        self.squares, self.cell_sums = latent.totals[3:]
        if not self.may_weigh:
            self.weights[:] = 1
        self.is_weighted = latent.weights.min() < 1
        self.constants = weight_table(self.n_nodes + self.n_common - 1)
        self.in_order = np.arange(self.n_common, dtype=np.intc)
        self.has_lines = lines is not None
        if self.has_lines:  # Each array has a spare entry, so that none is empty.
            self.line_starts = lines.indptr.astype(np.intc)
            self.line_members = np.append(lines.indices, 0).astype(np.intc)
            self.line_slopes = np.append(lines.data, 0.0)

        self.scores = table.completed(latent.cells)
        self.own, self.weighted = np.empty((2, self.n_nodes, self.n_rows))
        self.roots, self.spreads, self.buffer = np.empty((3, self.n_rows + SPARE))
        self.scratch = np.empty((6, self.n_rows))
        self.noise = np.empty((self.n_common, self.n_rows))
        self.loadings, self.gradients = np.empty((2, self.n_nodes, self.n_common))
        self.factor = np.empty((self.n_common, self.n_common))
        self.step = np.empty(self.n_common)
        self.slopes = np.array(latent.factor_slopes)
        self.root = np.array(latent.factor_root)
        self.gram = np.empty((self.n_nodes, self.n_nodes))
        with nogil:
            self.regress()

    def parts(self):
        """Views of `own` and `loadings`, which have a row for each node."""
        return np.asarray(self.own), np.asarray(self.loadings)

    def products(self):
        """The argument of `Regressions.refit`. `renew` updates it in place."""
        with nogil:
            self.multiply_columns()
        return np.asarray(self.gram)

    def renew(self, Regressions regressions, generator):
        """Draw everything latent, and refit the regressions, which read `products`."""
        cdef bitgen_t* rng = bit_generator(generator)
        cdef bint moves = self.cells.shape[0] or self.n_common > 1
        cdef bint was_weighted = self.is_weighted
        cdef int node
        with nogil:
            self.count[0] += 1
            regressions.draw(rng)
            if moves:
                self.draw_loadings(rng)
            for node in range(self.n_nodes):
                self.draw_cells(regressions, node, rng)
            if self.n_common > 1 and (not self.learns or self.learn(regressions)):
                self.draw_factors(rng)
            if self.may_weigh:
                self.measure_distances(regressions)
                self.is_weighted = draw_weights(
                    rng, self.weights, self.n_nodes + self.n_common - 1, self.constants
                )
            regressions.interrupt.check(self.work)
            if moves or was_weighted or self.is_weighted:
                self.regress()
                self.multiply_columns()
                regressions.rebuild()
            if self.has_lines:
                self.add_to_totals()

    cdef void regress(self) noexcept nogil:
        """Take out the intercepts and the factors, by weighted least squares."""
        cdef int i, j, node, n = self.n_rows, size = self.n_common
        cdef double* loadings
        for i in range(n):
            self.roots[i] = sqrt(self.weights[i])
            self.spreads[i] = 1 / self.roots[i]
        for i in range(size):
            multiply(&self.noise[i, 0], &self.common[i, 0], &self.weights[0], n)
            for j in range(i + 1):
                self.factor[i, j] = dot(&self.noise[i, 0], &self.common[j, 0], n)
            self.factor[i, i] += 1e-9
        cholesky(&self.factor[0, 0], size, size)
        for node in range(self.n_nodes):
            loadings = &self.loadings[node, 0]
            for i in range(size):
                loadings[i] = dot(&self.noise[i, 0], &self.scores[node, 0], n)
            solve_factored(&self.factor[0, 0], loadings, size, size)
            self.subtract_common(node, &self.scores[node, 0], loadings)

    cdef inline void subtract_common(
        self, int node, const double* start, const double* multiples
    ) noexcept nogil:
        subtract_columns(
            &self.own[node, 0],
            start,
            &self.common[0, 0],
            &self.in_order[0],
            multiples,
            self.n_common,
            self.n_rows,
        )

    cdef void multiply_columns(self) noexcept nogil:
        cdef int i, j, n = self.n_rows, size = self.n_nodes
        cdef double* columns = &self.own[0, 0]
        if self.is_weighted:
            columns = &self.weighted[0, 0]
            for i in range(size):
                multiply(&self.weighted[i, 0], &self.own[i, 0], &self.roots[0], n)
        memset(&self.gram[0, 0], 0, sizeof(double) * size * size)
        add_row_products(&self.gram[0, 0], size, size, 1, columns, n, n)
        for i in range(size):
            for j in range(i):
                self.gram[j, i] = self.gram[i, j]
            # A prior on the loadings, like that on slopes, keeps a factor from becoming
            # a copy of one column, whose variance would vanish.
            for j in range(1, self.n_common):
                self.gram[i, i] += LOADING_RIDGE * self.loadings[i, j] ** 2

    cdef void draw_loadings(self, bitgen_t* rng) noexcept nogil:
        """The noise is a random sum of the rows, so no covariance is ever formed."""
        cdef int i, node, n = self.n_rows, size = self.n_common
        cdef double unit = 1 / sqrt(<double> self.freedom)
        for i in range(size):
            draw_normals(rng, &self.buffer[0], n)
            multiply(&self.noise[i, 0], &self.buffer[0], &self.roots[0], n)
        for node in range(self.n_nodes):
            for i in range(size):
                self.step[i] = unit * dot(&self.noise[i, 0], &self.own[node, 0], n)
            solve_upper(&self.factor[0, 0], &self.step[0], size, size)
            for i in range(size):
                self.loadings[node, i] += self.step[i]
            self.subtract_common(node, &self.own[node, 0], &self.step[0])

    cdef int draw_cells(
        self, Regressions regressions, int node, bitgen_t* rng
    ) except -1 nogil:
        """Draw a column's tied and missing scores, each within its interval.

        Two levels say nothing of a column's scale, which would drift. So with ties,
        each distribution is stretched about the column's mean, to a variance of 1.
        Without ties it is left free, as the known cells may be a biased sample.
        """
        cdef Py_ssize_t i, row, n = self.n_rows
        cdef Py_ssize_t first = self.starts[node], count = self.starts[node + 1] - first
        if not count:
            return 0
        cdef double* scores = &self.scores[node, 0]
        cdef double mean, variance = skbvs_variance(scores, n, &mean)
        cdef double stretch = 1 / sqrt(max(variance, 1e-6))
        if not self.has_ties[node]:
            stretch = min(sqrt(MAX_VARIANCE) * stretch, 1)
        cdef double deviation = stretch * sqrt(regressions.nodes[node].drawn_variance)
        cdef const Py_ssize_t* rows = &self.rows[first]
        cdef double* residuals = &self.buffer[0]
        cdef double* centers = &self.scratch[0, 0]
        cdef double* deviations = &self.scratch[1, 0]
        regressions.residuals(node, &self.own[0, 0], n, residuals)
        for i in range(count):
            centers[i] = mean + stretch * (scores[rows[i]] - residuals[rows[i]] - mean)
            deviations[i] = deviation * self.spreads[rows[i]]
        if self.has_ties[node]:
            self.draw_within(first, count, centers, deviations, rng)
        else:
            self.draw_against(first, count, centers, deviations, rng)

        cdef double* drawn = &self.cells[first]
        cdef double* own = &self.own[node, 0]
        cdef double value
        for i in range(count):
            row, value = rows[i], centers[i] + drawn[i]
            drawn[i] = value = min(max(value, -MAX_SCORE), MAX_SCORE)
            own[row] += value - scores[row]
            scores[row] = value
        return regressions.interrupt.check(0)

    cdef void draw_against(
        self,
        Py_ssize_t first,
        Py_ssize_t count,
        const double* centers,
        const double* deviations,
        bitgen_t* rng,
    ) noexcept nogil:
        """Replace each of those cells by an error that leans against its last."""
        cdef double* cells = &self.cells[first]
        cdef double* normals = &self.buffer[0]
        cdef double kept = self.correlation, fresh = sqrt(1 - kept * kept)
        cdef Py_ssize_t i
        draw_normals(rng, normals, count)
        for i in range(count):
            cells[i] = kept * (cells[i] - centers[i])
            cells[i] += fresh * deviations[i] * normals[i]

    cdef void draw_within(
        self,
        Py_ssize_t first,
        Py_ssize_t count,
        const double* centers,
        const double* deviations,
        bitgen_t* rng,
    ) noexcept nogil:
        """Replace each of those cells by an error that keeps it within its interval."""
        cdef double* cells = &self.cells[first]
        cdef double* low = &self.scratch[2, 0]
        cdef double* high = &self.scratch[3, 0]
        cdef double unit
        cdef Py_ssize_t i
        for i in range(count):
            cells[i], unit = uniform(rng), 1 / deviations[i]
            low[i] = (max(self.low[first + i], -MAX_SCORE) - centers[i]) * unit
            high[i] = (min(self.high[first + i], MAX_SCORE) - centers[i]) * unit
        truncate(cells, low, high, &self.scratch[4, 0], count)
        for i in range(count):
            cells[i] *= deviations[i]

    cdef bint learn(self, Regressions regressions) noexcept nogil:
        """The factors' distribution given a row. False if the regressions imply none.

        A factor is a node that neighbours every other, and has a variance of 1.
        """
        cdef int i, j, node, size = self.n_common - 1
        cdef double* gradient
        cdef double precision
        self.root[:, :] = 0
        for node in range(self.n_nodes):
            gradient = &self.gradients[node, 0]
            regressions.residuals(node, &self.loadings[0, 0], size + 1, gradient)
            precision = 1 / regressions.nodes[node].drawn_variance
            for i in range(1, size + 1):
                gradient[i] *= precision
                for j in range(1, i + 1):
                    self.root[i - 1, j - 1] += (
                        self.loadings[node, i] * gradient[j]
                        + self.loadings[node, j] * gradient[i]
                    ) / 2
        for i in range(size):
            self.root[i, i] = 1 + max(self.root[i, i], 0)
        if not cholesky(&self.root[0, 0], size, size):
            return False

        cdef double rate = 1 / min(self.count[0], MEMORY)
        for node in range(self.n_nodes):
            solve_factored(&self.root[0, 0], &self.gradients[node, 1], size, size)
            for i in range(size):
                self.slopes[i, node] = self.gradients[node, i + 1]
        root_of_inverse(&self.root[0, 0], size, size)
        approach(self.factor_slopes, self.slopes, rate)
        approach(self.factor_root, self.root, rate)
        return True

    cdef void draw_factors(self, bitgen_t* rng) noexcept nogil:
        cdef int i, j, row, node, n = self.n_rows, size = self.n_common - 1
        cdef double* change = &self.buffer[0]
        cdef double offset
        for i in range(size):
            draw_normals(rng, change, n)
            multiply(&self.noise[i, 0], change, &self.spreads[0], n)
        for i in range(size):
            offset = 0
            for node in range(self.n_nodes):
                offset += self.slopes[i, node] * self.loadings[node, 0]
            for row in range(n):
                change[row] = -offset - self.common[i + 1, row]
            for node in range(self.n_nodes):
                add_multiple(change, self.slopes[i, node], &self.scores[node, 0], n)
            for j in range(size):
                add_multiple(change, self.root[i, j], &self.noise[j, 0], n)
            add_multiple(&self.common[i + 1, 0], 1, change, n)
            for node in range(self.n_nodes):
                add_multiple(&self.own[node, 0], -self.loadings[node, i + 1], change, n)

    cdef void measure_distances(self, Regressions regressions) noexcept nogil:
        """Put each row's squared Mahalanobis distance in place of its weight."""
        cdef int i, n = self.n_rows
        cdef double* product = &self.noise[0, 0]
        self.weights[:] = 0
        for i in range(self.n_nodes):
            regressions.residuals(i, &self.own[0, 0], n, &self.buffer[0])
            multiply(product, &self.buffer[0], &self.own[i, 0], n)
            add_multiple(
                &self.weights[0], 1 / regressions.nodes[i].drawn_variance, product, n
            )
        for i in range(1, self.n_common):
            multiply(product, &self.common[i, 0], &self.common[i, 0], n)
            add_multiple(&self.weights[0], 1, product, n)

    cdef void add_to_totals(self) noexcept nogil:
        """Latent scores are winsorised as known ones are, or a few rows would rule."""
        cdef double* clipped = &self.weighted[0, 0]
        cdef double* residuals = &self.buffer[0]
        cdef Py_ssize_t node, start, n = self.n_rows
        if self.cells.shape[0]:
            add_multiple(&self.cell_sums[0], 1, &self.cells[0], self.cells.shape[0])
        skbvs_clip(clipped, &self.own[0, 0], self.bound, self.n_nodes * n)
        for node in range(self.n_nodes):
            start = self.line_starts[node]
            subtract_columns(
                residuals,
                clipped + node * n,
                clipped,
                &self.line_members[start],
                &self.line_slopes[start],
                self.line_starts[node + 1] - start,
                n,
            )
            self.squares[0, node] += skbvs_accumulate(
                &self.own_sums[node, 0], clipped + node * n, False, n
            )
            self.squares[1, node] += skbvs_accumulate(
                &self.size_sums[node, 0], residuals, True, n
            )


cdef void approach(
    double[:, ::1] mean, const double[:, ::1] value, double rate
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(mean.shape[0]):
        for j in range(mean.shape[1]):
            mean[i, j] += rate * (value[i, j] - mean[i, j])
