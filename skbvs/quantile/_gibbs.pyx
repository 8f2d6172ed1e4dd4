"""Gibbs sampling for one quantile regression, with the slopes integrated out."""

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma

from skbvs._common._interrupt cimport Interrupt
from skbvs._common._linalg cimport (
    add_multiple,
    cholesky,
    column_products,
    dot,
    invert_factored,
    multiply,
    solve_factored,
    solve_upper,
    subtract_columns,
    symmetric_product,
)
from skbvs._common._random cimport bit_generator, exponential, normal, uniform
from skbvs.quantile._rows cimport expit, loss_weight_posterior, sharpest_kink

import numpy as np

from skbvs._common.vectors import aligned_zeros, padded

# Added to the diagonal of X'WX, relatively, so that collinear models invert.
cdef double JITTER = 1e-10


@cython.final
cdef class Sampler:
    """Given a latent weight for each row, the likelihood is normal.

    Each indicator is then drawn with all the slopes integrated out. In the matrices,
    place 0 is the intercept, and place i + 1 is `columns[i]`.
    """

    cdef const double[:, ::1] X
    cdef const double[::1] y
    cdef const double[::1] log_odds
    cdef const double[::1] ones
    cdef const double[::1] sample_weight
    cdef double n_samples
    cdef int n_rows
    cdef int length
    cdef int n_free
    cdef int max_size
    cdef double quantile
    cdef double loss_weight
    cdef double slab_variance
    cdef bint heavy_slab
    cdef bint shares_prior
    cdef bint learns_weight
    cdef object generator
    cdef bitgen_t* rng
    cdef Interrupt interrupt

    cdef int size
    cdef int[::1] columns
    cdef int[::1] places  # of each column; 0 if it is out of the model
    cdef double[::1] coef
    cdef double[::1] slab_precision
    cdef double[:, ::1] precision  # X'WX plus the prior's
    cdef double[:, ::1] covariance
    cdef double[::1] pull
    cdef double[::1] products
    cdef double[::1] projection
    cdef double[::1] weight
    cdef double[::1] response  # weighted, with the check loss's linear term
    cdef double[::1] work

    def __init__(self, design, settings, regression, state):
        self.X = X = design.X
        self.y = regression.y
        self.log_odds = regression.log_odds
        self.sample_weight = design.padded_weight
        self.n_samples = design.n_samples
        self.n_rows = design.n_rows
        self.length = X.shape[1]
        self.ones = padded(np.ones(self.n_rows))
        self.n_free = np.isfinite(regression.log_odds).sum()
        self.max_size = regression.max_size
        self.quantile = regression.quantile
        self.slab_variance = regression.slab_variance
        self.heavy_slab = settings.slab_variance == "auto"
        self.shares_prior = settings.shares_prior
        self.learns_weight = settings.loss_weight == "learned"
        self.loss_weight = state.loss_weight
        self.generator = state.generator
        self.rng = bit_generator(self.generator)
        self.interrupt = Interrupt()

        capacity = self.max_size + 2
        self.precision, self.covariance = aligned_zeros(2, capacity, capacity)
        self.coef, self.slab_precision, self.pull, self.products, self.projection = (
            aligned_zeros(5, capacity)
        )
        self.weight, self.response, self.work = aligned_zeros(3, self.length)
        self.columns = np.zeros(capacity, dtype=np.intc)
        self.places = np.zeros(len(X), dtype=np.intc)
        self.size = len(state.columns)
        self.coef[0] = state.intercept
        cdef int i
        for i in range(self.size):
            self.columns[i] = state.columns[i]
            self.places[self.columns[i]] = i + 1
            self.coef[i + 1] = state.coef[i]

    def save(self, state):
        """Return `state`, moved to where the sampler stands."""
        return state._replace(
            columns=list(self.columns[:self.size]),
            coef=list(self.coef[1:self.size + 1]),
            intercept=self.coef[0],
            loss_weight=self.loss_weight,
        )

    def run(self, int n_sweeps, int thinning):
        """Return each column's sum of conditional probabilities, and some draws.

        Each draw has a row of (intercept, loss weight, size), and that many entries in
        the arrays of columns and slopes.
        """
        cdef int sweep, i, column, filled = 0, n_draws = n_sweeps // thinning
        cdef double[::1] inclusion = np.zeros(self.X.shape[0])
        cdef double[:, ::1] rows = np.empty((n_draws, 3))
        cdef int[::1] columns = np.empty(n_draws * self.max_size, dtype=np.intc)
        cdef double[::1] slopes = np.empty(n_draws * self.max_size)
        with nogil:
            for sweep in range(n_sweeps):
                self.draw_weights()
                self.build_normal()
                for column in range(self.X.shape[0]):
                    inclusion[column] += self.draw_indicator(column)
                self.draw_slopes()
                if (sweep + 1) % thinning:
                    continue
                rows[sweep // thinning, 0] = self.coef[0]
                rows[sweep // thinning, 1] = self.loss_weight
                rows[sweep // thinning, 2] = self.size
                for i in range(self.size):
                    columns[filled], slopes[filled] = self.columns[i], self.coef[i + 1]
                    filled += 1
        return (
            np.asarray(inclusion),
            np.asarray(rows),
            np.array(columns[:filled]),
            np.array(slopes[:filled]),
        )

    cdef int draw_weights(self) except -1 nogil:
        cdef int i
        cdef double shape, rate, loss = 0, t, least
        cdef double* residual = &self.work[0]
        subtract_columns(
            residual, &self.y[0], &self.X[0, 0] if self.size else NULL,
            &self.columns[0], &self.coef[1], self.size, self.length,
        )
        add_multiple(residual, -self.coef[0], &self.ones[0], self.length)
        if self.learns_weight:
            for i in range(self.n_rows):
                loss += self.sample_weight[i] * (
                    residual[i] * (self.quantile - (residual[i] < 0))
                )
            shape, rate = loss_weight_posterior(self.n_samples, loss)
            self.loss_weight = random_standard_gamma(self.rng, shape) / rate
        for i in range(self.n_rows):
            # The likelihood of w copies of a row is that of one with w times the loss
            # weight, so a single latent weight serves for all of them.
            t = self.loss_weight * self.sample_weight[i]
            least = max(t * sharpest_kink() / 2 - 1, 1e-8)
            self.weight[i] = t * t / 4 * inverse_gaussian(
                self.rng, max(t * fabs(residual[i]) / 2, least)
            )
            self.response[i] = self.weight[i] * self.y[i] + t * (self.quantile - 0.5)
        return self.interrupt.check(100.0 * self.n_rows)

    cdef double draw_slab_precision(self, int place) noexcept nogil:
        """A Cauchy slab is a normal whose precision is Gamma(1/2, variance / 2)."""
        if not self.heavy_slab:
            return 1 / self.slab_variance
        if place:
            return 2 * exponential(self.rng) / (
                self.slab_variance + self.coef[place] ** 2
            )
        return (normal(self.rng) ** 2 + 1e-300) / self.slab_variance

    cdef double multiply_out(self, int column, int size) except? -1 nogil:
        """Fill `products` for the first `size` members; return the column's own."""
        multiply(&self.work[0], &self.X[column, 0], &self.weight[0], self.length)
        self.products[0] = dot(&self.work[0], &self.ones[0], self.length)
        column_products(
            &self.products[1], &self.work[0], &self.X[0, 0], &self.columns[0], size,
            self.length,
        )
        self.interrupt.check((self.length + size + 50.0) * (size + 4))
        return dot(&self.work[0], &self.X[column, 0], self.length)

    cdef void set_row(self, int place, double own, double pull) noexcept nogil:
        cdef int i
        for i in range(place):
            self.precision[place, i] = self.precision[i, place] = self.products[i]
        self.precision[place, place] = own * (1 + JITTER) + self.slab_precision[place]
        self.pull[place] = pull

    cdef int build_normal(self) except -1 nogil:
        cdef int i, n = self.length
        self.set_row(
            0,
            dot(&self.weight[0], &self.ones[0], n),
            dot(&self.response[0], &self.ones[0], n),
        )
        for i in range(self.size):
            self.slab_precision[i + 1] = self.draw_slab_precision(i + 1)
            self.set_row(
                i + 1,
                self.multiply_out(self.columns[i], i),
                dot(&self.response[0], &self.X[self.columns[i], 0], n),
            )
        return self.solve(True)

    cdef int solve(self, bint invert) except -1 nogil:
        """Put the mean in `coef`, and the inverse or the factor in `covariance`."""
        cdef int i, j, order = self.size + 1, stride = self.covariance.shape[1]
        for i in range(order):
            self.coef[i] = self.pull[i]
            for j in range(i + 1):
                self.covariance[i, j] = self.precision[i, j]
        cholesky(&self.covariance[0, 0], order, stride)
        solve_factored(&self.covariance[0, 0], &self.coef[0], order, stride)
        if invert:
            invert_factored(&self.covariance[0, 0], order, stride)
        return self.interrupt.check((order + 0.0) ** 3)

    cdef double draw_indicator(self, int column) except -1 nogil:
        """Returns the conditional probability of inclusion."""
        cdef int i, place = self.places[column], others = self.size - (place > 0)
        cdef double log_odds = self.log_odds[column]
        if fabs(log_odds) == INFINITY or others == self.max_size:
            return place > 0
        if self.shares_prior:
            log_odds += log((1.0 + others) / (self.n_free - others))

        # The precision and the pull that are left once the others are integrated out.
        cdef double prior, precision, pull, own = 0, full_pull = 0
        if place:
            prior = self.slab_precision[place]
            precision = 1 / self.covariance[place, place]
            pull = self.coef[place] * precision
        else:
            prior = self.draw_slab_precision(0)
            precision = own = self.multiply_out(column, self.size)
            pull = full_pull = dot(&self.response[0], &self.X[column, 0], self.length)
            symmetric_product(
                &self.projection[0], &self.covariance[0, 0], &self.products[0],
                self.size + 1, self.covariance.shape[1],
            )
            for i in range(self.size + 1):
                precision -= self.products[i] * self.projection[i]
                pull -= self.products[i] * self.coef[i]
            precision = max(precision, 0) + JITTER * own + prior
        cdef double probability = expit(
            log_odds + (pull * pull / precision - log(precision / prior)) / 2
        )

        # Liu's rule: always propose the change, which mixes faster than a fresh draw.
        if place and uniform(self.rng) * probability < 1 - probability:
            self.remove(place)
            self.solve(True)
        elif not place and uniform(self.rng) * (1 - probability) < probability:
            self.columns[self.size] = column
            self.size += 1
            self.places[column] = self.size
            self.slab_precision[self.size] = prior
            self.set_row(self.size, own, full_pull)
            self.solve(True)
        return probability

    cdef void remove(self, int place) noexcept nogil:
        """The last member takes the place that falls free."""
        cdef int i, last = self.size
        self.places[self.columns[last - 1]] = place
        self.places[self.columns[place - 1]] = 0
        self.columns[place - 1] = self.columns[last - 1]
        self.slab_precision[place] = self.slab_precision[last]
        self.pull[place] = self.pull[last]
        for i in range(last + 1):
            self.precision[place, i] = self.precision[last, i]
        for i in range(last):
            self.precision[i, place] = self.precision[i, last]
        self.size -= 1

    cdef int draw_slopes(self) except -1 nogil:
        cdef int i, order = self.size + 1
        self.solve(False)
        for i in range(order):
            self.products[i] = normal(self.rng)
        solve_upper(
            &self.covariance[0, 0], &self.products[0], order, self.covariance.shape[1]
        )
        for i in range(order):
            self.coef[i] += self.products[i]
        return 0


cdef inline double inverse_gaussian(bitgen_t* rng, double rate) noexcept nogil:
    """With mean 1 / rate and shape 1. NumPy's `wald` cancels when the mean is large."""
    cdef double a = normal(rng) ** 2 / (2 * rate)
    cdef double ratio = 1 + a + sqrt(a * (a + 2))
    if uniform(rng) * (ratio + 1) < ratio:
        return 1 / (rate * ratio)
    return ratio / rate
