"""Mean-field variational Bayes for one quantile regression after another.

The latent scales of Guha et al. (2020) bound each row's check loss by a parabola. Every
update then raises the same lower bound on the log marginal likelihood.
"""

from libc.math cimport INFINITY, M_PI, fabs, lgamma, log, sqrt

from skbvs._kernels._linalg cimport add_multiple, subtract_columns
from skbvs._kernels._special cimport digamma
from skbvs.quantile._rows cimport (
    Weighted,
    add_squares,
    bound_rows,
    expit,
    loss_weight_posterior,
    sharpest_kink,
    weighted_sums,
)

import numpy as np

from skbvs._kernels.arrays import aligned_zeros, padded

# A slope this improbable reverts to its prior, whose spread then keeps it out for good.
cdef double NEGLIGIBLE = 1e-5
# The parabolas are steeper than the loss, so steps to their optimum fall short. A step
# of less than twice that length still raises the bound.
cdef double OVERSHOOT = 1.7
# The posterior rounds off a row's kink over a width of 1 / (loss weight * sample
# weight). Where that is narrow, updating one coefficient at a time stalls on the kinks.
# So from this mean sample weight on they start blurred, as wide as for a weight of 1,
# and are sharpened in stages. The parabolas are bounds wherever they touch.
cdef double HEAVY = 10
cdef double SHARPENING = 4


cdef class Variational:
    """Each slope has a factor of its own, so that a sweep takes O(nP)."""

    def __init__(self, design, settings, double slab_variance):
        self.X = X = design.X
        self.sample_weight = design.padded_weight
        self.n_samples = design.n_samples
        self.n_rows = design.n_rows
        self.length = X.shape[1]
        self.ones = padded(np.ones(self.n_rows))
        self.slab_variance = slab_variance
        self.shares_prior = settings.shares_prior
        self.learns_weight = settings.loss_weight == "learned"
        self.max_iter = settings.max_iter
        self.tol = settings.tol
        self.max_stride = OVERSHOOT
        self.interrupt = Interrupt()
        self.columns = np.zeros(len(X) + 1, dtype=np.intc)
        self.inclusion, self.mean, self.variance, self.effect = np.zeros(
            (4, len(X) + 1)
        )
        self.residual, self.weight, self.working = aligned_zeros(3, self.length)

    def run(self, fits, const Py_ssize_t[::1] chosen, double[::1] bounds=None):
        """Take the chosen `Fits` from where they stand to convergence, in place.

        For tests, `bounds` receives the last fit's bound at each iteration.
        """
        cdef const double[:, ::1] responses = fits.responses, log_odds = fits.log_odds
        cdef const double[::1] quantiles = fits.quantiles
        cdef double[:, ::1] inclusion = fits.inclusion, effect = fits.effect
        cdef double[:, ::1] variance = fits.variance, residual = fits.residual
        cdef double[::1] intercept = fits.intercept, loss_weight = fits.loss_weight
        cdef double[::1] intercept_variance = fits.intercept_variance
        cdef int[::1] n_iter = fits.n_iter
        cdef unsigned char[::1] converged = fits.converged.view(np.uint8)
        cdef double* trace = &bounds[0] if bounds is not None else NULL
        cdef int i, j, place, fit, used, n_quantiles = len(quantiles)

        with nogil:
            for i in range(chosen.shape[0]):
                fit = chosen[i]
                self.y = &responses[fit // n_quantiles, 0]
                if self.X.shape[0]:
                    self.log_odds = &log_odds[fit // n_quantiles, 0]
                self.quantile = quantiles[fit % n_quantiles]
                self.loss_weight = loss_weight[fit]
                self.intercept = intercept[fit]
                self.intercept_variance = intercept_variance[fit]
                self.size = self.n_free = 0
                for j in range(self.X.shape[0]):
                    self.n_free += fabs(self.log_odds[j]) < INFINITY
                    if inclusion[fit, j]:
                        insert(self, j, inclusion[fit, j], effect[fit, j])
                        inclusion[fit, j] = effect[fit, j] = variance[fit, j] = 0

                used = self.converge(trace)

                converged[fit] = self.change < self.tol
                n_iter[fit] = max(n_iter[fit], used)
                loss_weight[fit] = self.loss_weight
                intercept[fit] = self.intercept
                intercept_variance[fit] = self.intercept_variance
                for place in range(self.size):
                    j = self.columns[place]
                    inclusion[fit, j] = self.inclusion[place]
                    effect[fit, j] = self.effect[place]
                    variance[fit, j] = self.variance[place]
                for j in range(self.n_rows):
                    residual[fit, j] = self.residual[j]

    def covariance(self):
        """The last fit's columns, and the covariance of their slopes if it is full."""
        return np.array(self.columns[:self.size]), None

    cdef int converge(self, double* bounds) except -1 nogil:
        """Returns the number of iterations."""
        cdef int iteration
        cdef double step
        cdef Weighted sums
        self.loss = 0
        self.blur = self.n_samples / self.n_rows
        if self.blur < HEAVY:
            self.blur = 0
        self.restart()
        self.update_rows()
        for iteration in range(self.max_iter):
            sums = weighted_sums(
                &self.ones[0], &self.weight[0], &self.working[0], self.length
            )
            # Overshooting on a long step would cost a slope its evidence.
            self.stride = self.max_stride if iteration and self.change < 1 else 1
            step = self.stride * sums.gradient / sums.precision
            add_multiple(&self.working[0], -step, &self.ones[0], self.length)
            self.intercept += step
            self.intercept_variance = 1 / sums.precision
            self.change = fabs(step) / self.stride * sqrt(sums.precision)

            self.update_columns()
            self.drop_columns()
            self.update_rows()
            if bounds:
                bounds[iteration] = self.bound()
            if self.blur:
                self.sharpen()
            if self.change < self.tol:
                return iteration + 1
            self.interrupt.check(10.0 * self.length * (self.size + 1))
        return self.max_iter

    cdef double blur_width(self) noexcept nogil:
        return self.blur / self.loss_weight * self.n_rows / self.n_samples

    cdef void sharpen(self) noexcept nogil:
        """Go on to the next stage, if this one has converged and is not the last."""
        self.change /= sqrt(self.blur)  # from standard deviations to blurred widths
        if self.change < self.tol and self.blur_width() > sharpest_kink():
            self.blur = self.blur / SHARPENING if self.blur > SHARPENING else 0
            self.change = 1

    cdef void restart(self) noexcept nogil:
        """Take the slopes as known, until the first sweep gives them a variance."""
        cdef int place
        for place in range(self.size):
            self.variance[place] = 0

    cdef const double* column(self, int place) noexcept nogil:
        return &self.X[self.columns[place], 0]

    cdef double shared_log_odds(self) noexcept nogil:
        """E logit(pi) under the Beta-Binomial prior; otherwise 0."""
        if not self.shares_prior:
            return 0
        cdef double count = expected_size(self)
        return digamma(1 + count) - digamma(1 + self.n_free - count)

    cdef void set_effect(self, int place, double precision) noexcept nogil:
        cdef double step = self.inclusion[place] * self.mean[place] - self.effect[place]
        self.effect[place] += step
        self.change = max(self.change, fabs(step) / self.stride * sqrt(precision))
        add_multiple(&self.working[0], -step, self.column(place), self.length)

    cdef void update_indicator(
        self, int place, double log_odds, double precision
    ) noexcept nogil:
        """`log_odds` lacks the column's own prior, and its second moment's cost."""
        cdef double before = self.inclusion[place]
        self.inclusion[place] = expit(
            log_odds + self.log_odds[self.columns[place]]
            - precision * (self.mean[place] ** 2 + self.variance[place]) / 2
        )
        self.change = max(self.change, fabs(self.inclusion[place] - before))
        self.set_effect(place, precision)

    cdef int update_columns(self) except -1 nogil:
        cdef int place
        cdef double gradient, inclusion, log_odds = self.shared_log_odds()
        cdef Weighted sums
        for place in range(self.size):
            sums = weighted_sums(
                self.column(place), &self.weight[0], &self.working[0], self.length
            )
            gradient = sums.gradient + sums.precision * self.effect[place]
            inclusion = self.inclusion[place]
            self.variance[place] = 1 / (
                inclusion * sums.precision + 1 / self.slab_variance
            )
            self.mean[place] += self.stride * (
                self.variance[place] * inclusion * gradient - self.mean[place]
            )
            self.update_indicator(
                place, log_odds + self.mean[place] * gradient, sums.precision
            )
        return 0

    cdef bint remains(self, int place) noexcept nogil:
        return self.inclusion[place] > NEGLIGIBLE

    cdef void drop_columns(self) noexcept nogil:
        cdef int place, kept = 0
        for place in range(self.size):
            if self.remains(place):
                self.columns[kept] = self.columns[place]
                self.inclusion[kept] = self.inclusion[place]
                self.mean[kept] = self.mean[place]
                self.variance[kept] = self.variance[place]
                self.effect[kept] = self.effect[place]
                kept += 1
        self.size = kept

    cdef void add_fit_variance(self) noexcept nogil:
        """Add to `weight` the variance that the slopes give each fitted value."""
        cdef int place
        for place in range(self.size):
            add_squares(
                &self.weight[0],
                self.inclusion[place] * (self.mean[place] ** 2 + self.variance[place])
                - self.effect[place] ** 2,
                self.column(place),
                self.length,
            )

    cdef void update_rows(self) noexcept nogil:
        cdef double shape, rate
        cdef double width = self.blur_width()
        cdef int i
        subtract_columns(
            &self.residual[0], self.y, &self.X[0, 0] if self.size else NULL,
            &self.columns[0], &self.effect[0], self.size, self.length,
        )
        add_multiple(&self.residual[0], -self.intercept, &self.ones[0], self.length)
        for i in range(self.length):
            self.weight[i] = self.intercept_variance + width * width
        self.add_fit_variance()
        if self.learns_weight and self.loss:  # the loss of the iteration before
            shape, rate = loss_weight_posterior(self.n_samples, self.loss)
            self.loss_weight = shape / rate
        self.loss = bound_rows(
            &self.weight[0], &self.working[0], &self.residual[0],
            &self.sample_weight[0], self.loss_weight, 2 * self.quantile - 1,
            self.n_rows,
        ) / 2

    cdef double log_det_covariance(self) noexcept nogil:
        cdef int place
        cdef double total = 0
        for place in range(self.size):
            total += log(self.variance[place])
        return total

    cdef double bound(self) noexcept nogil:
        """Up to a constant, for a fixed loss weight."""
        cdef int place
        cdef double g, log_odds, count = expected_size(self)
        cdef double total = (
            log(2 * M_PI * self.intercept_variance) + self.log_det_covariance()
            + self.size * (1 - log(self.slab_variance))
        ) / 2 - self.loss_weight * self.loss
        for place in range(self.size):
            g, log_odds = self.inclusion[place], self.log_odds[self.columns[place]]
            total -= (
                (self.mean[place] ** 2 + self.variance[place])
                / (2 * self.slab_variance)
                + x_log_x(g) + x_log_x(1 - g)
                - (g * log_odds if log_odds < INFINITY else 0)
            )
        if self.shares_prior:
            total += lgamma(1 + count) + lgamma(1 + self.n_free - count)
        return total


cdef double expected_size(Variational state) noexcept nogil:
    cdef int place
    cdef double count = 0
    for place in range(state.size):
        count += state.inclusion[place]
    return count


cdef void insert(
    Variational state, int column, double inclusion, double effect
) noexcept nogil:
    """Larger effects go first, so that the order of the columns does not matter."""
    cdef int place = state.size
    while place and fabs(state.effect[place - 1]) < fabs(effect):
        state.columns[place] = state.columns[place - 1]
        state.inclusion[place] = state.inclusion[place - 1]
        state.mean[place] = state.mean[place - 1]
        state.effect[place] = state.effect[place - 1]
        place -= 1
    state.columns[place] = column
    state.inclusion[place] = inclusion
    state.mean[place] = effect / inclusion
    state.effect[place] = effect
    state.size += 1


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if x > 0 else 0
