"""A normal approximation to one model's posterior, and importance draws from it."""

cimport cython
from libc.math cimport INFINITY, M_PI, cosh, exp, log, log1p, sinh, sqrt
from libc.string cimport memcpy, memset

from skbvs._kernels._linalg cimport cholesky, dot, invert_factored, log_det_factored
from skbvs._kernels._random cimport bit_generator
from skbvs.selection.priors._bimodal cimport (
    Bump,
    draw,
    hedge,
    log_proposal,
    moments,
    tilt,
    unimodal,
)
from skbvs.selection.paper._hessian cimport adjust_information, expected_information
from skbvs.selection.priors._density cimport (
    Density,
    is_local,
    nonlocal_curvature,
    nonlocal_derivative,
)
from skbvs.selection.design._design cimport Design

import numpy as np

cdef int MAX_ATTEMPTS = 4
cdef int MATCHING_ROUNDS = 4
# Full steps of expectation propagation oscillate when columns are correlated.
cdef double DAMPING = 0.5


@cython.final
cdef class Approximation:
    """Covers one sign of the skew, and all the signs of the slopes."""

    def __init__(self, Design design, int capacity, generator):
        problem = design.problem
        self.objective = Objective(design, capacity)
        self.solver = Solver(self.objective, problem.solver == "cd")
        self.adjusted = problem.hessian != "asymptotic"
        self.generator = generator
        self.rng = bit_generator(generator)
        self.covariance = np.zeros_like(self.objective.information)
        self.mode, self.mean, self.site_precision, self.site_shift, self.work = (
            np.zeros((5, len(self.objective.parameters)))
        )

    cdef double laplace(
        self, const int* columns, int size, int family, double sign
    ) except? -1 nogil:
        """At the highest mode found, with the modes one change of sign away."""
        cdef int i, attempt
        cdef double value = 0, height, log_odds, best_odds
        if not self.objective.select(columns, size, family):
            return -INFINITY
        self.solver.start(sign)
        self.solver.solve()
        for attempt in range(MAX_ATTEMPTS):
            if attempt:
                self.go_to(&self.work[0])
            height = self.objective.value()
            value = self.approximate_at_mode()
            best_odds = 0.5  # A mode must be clearly higher to be worth a new start.
            for i in range(self.objective.first_slope, self.objective.dimension):
                log_odds = self.visit_other_side(i, height)
                value += log1p(exp(min(log_odds, 2)))
                if log_odds > best_odds:
                    best_odds = log_odds
                    memcpy(
                        &self.work[0], &self.objective.parameters[0],
                        self.objective.dimension * sizeof(double),
                    )
            if best_odds == 0.5:
                break
        self.go_to(&self.mode[0])
        return value if value == value else -INFINITY

    cdef double visit_other_side(self, int index, double height) except? -1 nogil:
        """Go to the mode where one slope has the other sign, and return its log odds.

        The likelihood is not quadratic that far out, so the approximation's mean is
        tilted until it gives the same odds.
        """
        cdef int i
        cdef double x = self.mode[index]
        cdef Bimodal marginal = self.restore_site(
            index, x, self.covariance[index, index], 1
        )
        if marginal.far_weight < 1e-7:
            return -INFINITY
        cdef double expected = log(marginal.far_weight / (1 - marginal.far_weight))
        cdef Bump here = marginal.near, there = marginal.far
        if there.center * x > 0:
            here, there, expected = there, here, -expected

        self.go_to(&self.mode[0])
        self.objective.move(index, there.center - x)
        self.solver.solve()
        cdef double found = (
            self.objective.value() - height + log(there.spread / here.spread)
        )
        cdef double shift = min(max(found - expected, -3), 10) / (there.center - x)
        for i in range(self.objective.dimension):
            self.mean[i] += self.covariance[index, i] * shift
        return found

    cdef double approximate_at_mode(self) except? -1 nogil:
        """Fit the normal approximation, and return its log integral."""
        cdef int i, dimension = self.objective.dimension
        cdef double x, smoothing = self.objective.smoothing
        cdef const Density* prior = &self.objective.design.prior.density
        self.objective.value()
        self.invert_information(False)
        if self.objective.shape.power == 1 and self.adjusted:
            self.invert_information(True)

        self.tau = self.objective.tau
        for i in range(dimension):
            x = self.mode[i] = self.mean[i] = self.objective.parameters[i]
            if self.has_site(i):
                self.site_precision[i] = nonlocal_curvature(prior, x, self.tau)
                self.site_shift[i] = (
                    nonlocal_derivative(prior, x, self.tau) + self.site_precision[i] * x
                )

        self.objective.smoothing = 0
        cdef double height = self.objective.value()
        self.objective.smoothing = smoothing
        return height + (
            dimension * log(2 * M_PI)
            - log_det_factored(
                &self.solver.factor[0, 0], dimension, self.solver.factor.shape[1]
            )
        ) / 2

    cdef void invert_information(self, bint adjusted) noexcept nogil:
        """An adjustment takes its intervals from the covariance that it replaces."""
        cdef int i, j, dimension = self.objective.dimension
        self.objective.differentiate_likelihood(0, dimension)
        if self.objective.shape.power == 1:
            expected_information(self.objective)
        if adjusted:
            for i in range(dimension):
                self.work[i] = self.covariance[i, i]
            adjust_information(self.objective, &self.work[0])
        self.objective.add_prior_derivatives(0, dimension)
        for i in range(self.objective.first_free, dimension):
            # The barrier's tie between slope and scale changes sign with the orthant.
            if self.objective.design.prior.density.barrier:
                self.objective.information[i, 0] += (
                    4 * self.objective.tau / self.objective.parameters[i] ** 3
                )
        self.solver.factorize()
        for i in range(dimension):
            for j in range(i + 1):
                self.covariance[i, j] = self.solver.factor[i, j]
        invert_factored(&self.covariance[0, 0], dimension, self.covariance.shape[1])

    cdef bint has_site(self, int index) noexcept nogil:
        return index >= self.objective.first_free and not is_local(
            &self.objective.design.prior.density
        )

    cdef Bimodal restore_site(
        self, int index, double mean, double variance, double stretch
    ) noexcept nogil:
        """Trade the site in a normal density for the true factor.

        `stretch` is the scale as a multiple of its value at the mode.
        """
        if not self.has_site(index):
            return unimodal(mean, sqrt(variance) * stretch)
        cdef double precision = max(
            1 / variance - self.site_precision[index], 0.1 / variance
        )
        # The mean at which the slope, at the old mean, cancels that of the site.
        mean -= (self.site_shift[index] - self.site_precision[index] * mean) / precision
        stretch *= stretch
        return tilt(
            &self.objective.design.prior.density, self.tau * stretch, mean,
            precision / stretch
        )

    cdef void match_sites(self) noexcept nogil:
        """A round of expectation propagation, from one orthant towards all of them."""
        cdef int i, j, k, dimension = self.objective.dimension
        cdef double variance, gain, precision_step, shift_step, move
        cdef Bimodal marginal
        cdef Bump matched
        for i in range(dimension):
            if not self.has_site(i):
                continue
            variance = self.covariance[i, i]
            marginal = self.restore_site(i, self.mean[i], variance, 1)
            matched = moments(&marginal)
            precision_step = DAMPING * (1 / matched.spread ** 2 - 1 / variance)
            shift_step = DAMPING * (
                matched.center / matched.spread ** 2 - self.mean[i] / variance
            )
            self.site_precision[i] += precision_step
            self.site_shift[i] += shift_step

            gain = 1 / (1 + precision_step * variance)
            move = gain * (shift_step - precision_step * self.mean[i])
            for j in range(dimension):
                self.work[j] = self.covariance[i, j]
            for j in range(dimension):
                self.mean[j] += move * self.work[j]
                for k in range(dimension):
                    self.covariance[j, k] -= (
                        gain * precision_step * self.work[j] * self.work[k]
                    )

    cdef void prepare_draws(self) noexcept nogil:
        """Replace the covariance by its Cholesky factor."""
        cdef int i, dimension = self.objective.dimension
        self.objective.smoothing = 0
        for _ in range(MATCHING_ROUNDS):
            self.match_sites()
        # A larger scale leaves more room for each location, which shifts its margin.
        cdef double room = dimension - self.objective.first_location
        if self.objective.shape.power == 1:
            room /= 2  # The smoothing has already raised it.
        room = min(room, 0.5 / self.covariance[0, 0])
        for i in range(dimension):
            self.mean[i] += room * self.covariance[0, i]
        cholesky(&self.covariance[0, 0], dimension, self.covariance.shape[1])

    cdef double weighted_draw(self) except? -1 nogil:
        """Draw each parameter given those before it, and return the log weight.

        Leaves the draw in `work` too, in the standard units of the approximation.
        """
        cdef int i
        cdef double center, spread, x, stretch = 1, log_weight = 0
        # Only normal errors give a log likelihood that is close to quadratic. For the
        # others, as in a multivariate t, one far draw widens those that follow.
        cdef bint heavy = self.objective.shape.free or self.objective.shape.power == 1
        cdef double widening = 1, freedom = 0.2 * self.objective.design.n_samples
        cdef double squares = freedom
        cdef Bimodal proposal
        for i in range(self.objective.dimension):
            if i == self.objective.first_location:
                stretch = exp(self.objective.parameters[0] - self.mode[0])
            center = self.mean[i] + dot(&self.covariance[i, 0], &self.work[0], i)
            spread = self.covariance[i, i]
            proposal = self.restore_site(i, center, spread * spread, stretch)
            hedge(&proposal)
            if 0 < i < self.objective.first_location:
                # With few rows, the skew's posterior has a long shoulder.
                proposal.far.spread *= 3
                proposal.far_weight = 0.25
            if heavy:
                widening = sqrt(squares / (freedom + i)) * (
                    1 + min(0.2, 1.0 / self.objective.dimension)
                )
            proposal.near.spread *= widening
            proposal.far.spread *= widening
            x = self.objective.parameters[i] = draw(&proposal, self.rng)
            log_weight -= log_proposal(&proposal, x)
            if 0 < i < self.objective.first_location:
                if x * self.mode[i] <= 0:
                    return -INFINITY
                # The intercept follows alpha in a straight line, not the asymmetry.
                x = self.mode[i] + sinh(x - self.mode[i]) * cosh(self.mode[i]) / cosh(x)
            self.work[i] = (x - center) / spread
            squares += min(self.work[i] ** 2, 9)
        self.objective.rebuild_residual()
        return log_weight + self.objective.value()

    cdef double adapt(self, int n_draws, bint first) except? -1 nogil:
        """Move the approximation to the weighted moments of its own draws.

        The curvature at the mode says little of a curved posterior, as arises
        with few rows and a free skew. Returns the log of the sum of the weights.
        """
        cdef int i, j, k, dimension = self.objective.dimension
        cdef double* shift = &self.solver.step[0]
        cdef double* scatter = &self.solver.factor[0, 0]
        cdef int stride = self.solver.factor.shape[1]
        cdef double peak = -INFINITY, total = 0, squares = 0
        cdef double log_weight, weight, kept
        for i in range(dimension):
            shift[i] = 0
            memset(&scatter[i * stride], 0, dimension * sizeof(double))
        for _ in range(n_draws):
            log_weight = self.weighted_draw()
            if not -INFINITY < log_weight < INFINITY:
                continue
            kept = exp(min(peak - log_weight, 0))
            peak = max(peak, log_weight)
            weight = exp(log_weight - peak)
            total = total * kept + weight
            squares = squares * kept * kept + weight * weight
            weight /= total
            for i in range(dimension):  # Welford's update
                self.work[i] -= shift[i]
                shift[i] += weight * self.work[i]
                for j in range(i + 1):
                    scatter[i * stride + j] += weight * self.work[i] * self.work[j]
                    scatter[i * stride + j] *= 1 - weight
        if not total:
            return -INFINITY
        if total * total > 0.2 * n_draws * squares:  # The draws are good as they are.
            return peak + log(total)

        # In standard units the present moments are 0 and I. Uneven weights say little
        # of the new ones, except that the first proposal is too narrow.
        cdef double trust = 1 / (1 + 2 * dimension * squares / total ** 2)
        cdef double wider = 1 + first * min(10.0 / dimension, 1)
        for i in range(dimension):
            self.mean[i] += trust * dot(&self.covariance[i, 0], shift, i + 1)
            self.site_precision[i] = self.site_shift[i] = 0  # They fit the old moments.
            for j in range(i + 1):
                scatter[i * stride + j] = trust * scatter[i * stride + j] + (
                    (1 - trust) * (wider * (i == j) + trust * shift[i] * shift[j])
                )
        if cholesky(scatter, dimension, stride):
            for i in range(dimension):  # the product of the two triangular factors
                for j in range(i + 1):
                    self.covariance[i, j] *= scatter[j * stride + j]
                    for k in range(j + 1, i + 1):
                        self.covariance[i, j] += (
                            self.covariance[i, k] * scatter[k * stride + j]
                        )
        return peak + log(total)

    cdef double go_to(self, const double* parameters) except? -1 nogil:
        cdef int i
        for i in range(self.objective.dimension):
            self.objective.parameters[i] = parameters[i]
        self.objective.rebuild_residual()
        return self.objective.value()
