"""One model's marginal likelihood: Laplace's approximation, and importance sampling."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, log1p

from skbvs._kernels._random cimport uniform
from skbvs.selection.design._design cimport Design

import numpy as np

cdef int ADAPTATIONS = 5
cdef int SPARE_ROWS = 10


@cython.final
cdef class Integrator:
    """Call `laplace`; then `prepare_draws`, `adapt` and `importance` to correct it.

    The likelihood can be far from quadratic between the two modes of the skew, so each
    sign has its own approximation. A fixed skew needs only the first.
    """

    def __init__(self, Design design, int capacity, generator):
        self.negative = Approximation(design, capacity, generator)
        self.positive = Approximation(design, capacity, generator)
        self.objective = self.negative.objective
        self.chosen = np.zeros_like(self.objective.parameters)

    def integrate(self, const int[:, ::1] models, const int[:, ::1] n_draws):
        """Log marginal likelihoods and their variances, by model and family.

        A model is a row of columns that ends with -1. No draws means Laplace alone.
        """
        cdef double[:, :, ::1] out = np.zeros((2, len(n_draws), n_draws.shape[1]))
        cdef int row, i, size
        with nogil:
            for row in range(models.shape[0]):
                size = 0
                while models[row, size] >= 0:
                    size += 1
                for i in range(n_draws.shape[1]):
                    out[0, row, i] = self.laplace(&models[row, 0], size, i)
                    if n_draws[row, i] and out[0, row, i] > -INFINITY:
                        self.prepare_draws()
                        self.adapt(n_draws[row, i])
                        out[0, row, i] = self.importance(n_draws[row, i])
                        out[1, row, i] = self.variance
        return np.asarray(out)

    def sample(self, const int[::1] columns, int family, int count, int n_draws):
        """Posterior draws, each picked by weight from `n_draws` importance draws.

        The last draw competes too, which removes the bias of so few candidates. The
        columns of the result are the intercept, scale, asymmetry and slopes, in the
        order of `Objective.select`.
        """
        cdef int row, j, size = len(columns)
        cdef double[:, ::1] draws = np.empty((count, 3 + size))
        with nogil:
            self.laplace(&columns[0] if size else NULL, size, family)
            self.prepare_draws()
            self.adapt(count * n_draws)
            for row in range(count):
                self.importance(n_draws, row > 0)
                draws[row, 0] = self.objective.intercept()
                draws[row, 1] = self.objective.scale
                draws[row, 2] = self.objective.shape.asymmetry
                for j in range(size):
                    draws[row, 3 + j] = self.chosen[self.objective.first_slope + j]
        return np.asarray(draws)

    def last_mode(self):
        """For tests: the parameters of the `Objective`."""
        return np.array(self.objective.parameters[:self.objective.dimension])

    cdef double laplace(
        self, const int* columns, int size, int family
    ) except? -1 nogil:
        cdef double other, value = self.negative.laplace(columns, size, family, -1)
        self.positive_share = 0
        if value == -INFINITY or not self.objective.shape.free:
            return value
        other = self.positive.laplace(columns, size, family, 1)
        self.positive_share = 1 / (1 + exp(value - other))
        if other > value:
            self.negative.go_to(&self.positive.mode[0])
        return max(value, other) + log1p(exp(-fabs(value - other)))

    cdef void prepare_draws(self) noexcept nogil:
        self.negative.prepare_draws()
        if self.positive_share:
            self.positive.prepare_draws()
            # Laplace may have misjudged the shares.
            self.positive_share = min(max(self.positive_share, 0.02), 0.98)

    cdef int adapt(self, int n_draws) except -1 nogil:
        """Fit the proposal on a third as many draws as it is about to make."""
        cdef int i
        cdef double negative, positive
        # With so few rows to spare, the posterior has no moments to fit.
        if self.objective.design.n_samples < self.objective.dimension + SPARE_ROWS:
            return 0
        n_draws //= 3 * ADAPTATIONS
        for i in range(ADAPTATIONS if n_draws > 10 * self.objective.dimension else 0):
            negative = self.negative.adapt(n_draws, i == 0)
            if self.positive_share:
                positive = self.positive.adapt(n_draws, i == 0)
                if max(negative, positive) > -INFINITY:
                    self.positive_share = 0.02 + 0.96 / (1 + exp(negative - positive))
        return 0

    cdef double importance(self, int n_draws, bint retain=False) except? -1 nogil:
        """The log mean weight. Leaves its `variance`, and a draw chosen by weight."""
        cdef double peak = -INFINITY, total = 0, squares = 0, log_weight, weight
        cdef const double* parameters
        if retain:
            peak, total = self.chosen_log_weight, 1
        else:
            self.choose(&self.objective.parameters[0], -INFINITY)
        for _ in range(n_draws):
            if uniform(self.negative.rng) < self.positive_share:
                log_weight = self.positive.weighted_draw() - log(self.positive_share)
                parameters = &self.positive.objective.parameters[0]
            else:
                log_weight = self.negative.weighted_draw() - log1p(-self.positive_share)
                parameters = &self.negative.objective.parameters[0]
            if not -INFINITY < log_weight < INFINITY:
                continue
            if log_weight > peak:
                weight = exp(peak - log_weight)
                total *= weight
                squares *= weight * weight
                peak = log_weight
            weight = exp(log_weight - peak)
            total += weight
            squares += weight * weight
            if uniform(self.negative.rng) * total < weight:
                self.choose(parameters, log_weight)
        self.negative.go_to(&self.chosen[0])
        self.variance = max(squares / total ** 2 - 1.0 / n_draws, 0) if total else 1
        return peak + log(total / n_draws)

    cdef void choose(self, const double* parameters, double log_weight) noexcept nogil:
        cdef int i
        self.chosen_log_weight = log_weight
        for i in range(self.objective.dimension):
            self.chosen[i] = parameters[i]
