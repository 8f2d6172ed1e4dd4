"""Moves between models whose slopes and scale integrate out in closed form.

doc/methods/sampler.md derives their acceptance ratios.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt

from skbvs._kernels._linalg cimport (
    cholesky,
    dot,
    log_det_factored,
    root_of_inverse,
    row_products,
    short_dot,
    solve_factored,
    solve_lower,
    sum_of_logs,
)
from skbvs._kernels._random cimport integer_below, normal, uniform
from skbvs.selection.design._design cimport Design
from skbvs.selection.likelihoods._conjugate cimport Conjugate
from skbvs.selection.priors._mixture cimport Mixture
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.sampler._walker cimport FAMILY, SCALE, SLOPES, Move, Walker

import numpy as np


cdef extern from * nogil:
    """
    #include "skbvs/_kernels/_vector.h"

    /* Multiply the weights by the ratio of the posteriors, with the errors' variance
     * held at 1 / (2 rate), and cap them at 1. Returns their sum. */
    WIDE double swap_weights(
        double *__restrict weights, const double *coef, const double *variances,
        const double *shares, const double *ridges, ptrdiff_t n, double gradient,
        double leftover, double rate)
    {
        EACH_APART(i, n) {
            double precision = leftover + ridges[i], slope = gradient / precision;
            double growth = variances[i] * precision + shares[i] * shares[i];
            double leaving = coef[i] - shares[i] * slope;
            double fall = slope * gradient - leaving * leaving * precision / growth;
            double ratio = weights[i] * vector_exp(rate * fall) / sqrt(growth);
            weights[i] = ratio < 1 ? ratio : ratio >= 1;
        }
        double sum = 0;
        for (ptrdiff_t i = 0; i < n; i++) sum += weights[i];
        return sum;
    }
    """
    double swap_weights(
        double* weights,
        const double* coef,
        const double* variances,
        const double* shares,
        const double* ridges,
        Py_ssize_t n,
        double gradient,
        double leftover,
        double rate,
    ) noexcept


cdef struct Change:
    double fall  # in the squares
    double growth  # the factor by which the determinant of `log_det` rises


cdef struct Offer:  # of a term's birth
    double fall
    double log_growth
    double log_ridge_ratio  # as in `Block`


@cython.final
cdef class CollapsedWalker(Walker):
    """For a `Conjugate` likelihood and a `Mixture` prior.

    Each member has a ridge, which it draws from the prior when it enters, or inherits
    from one that leaves. A point's `root` is that for X'WX plus the ridges, its `coef`
    the posterior mean, and its `log_det` the log of the ratio of the slopes' posterior
    precision to their prior one. W is the rows' precision under any background.
    """

    cdef Mixture prior
    cdef int scale_steps
    cdef double ridge_columns
    cdef const double[::1] with_y  # each column's inner product
    cdef double y_squares
    cdef double[::1] ridges  # for each column, whether or not it is in a term
    # For swaps: each member's weight, and the diagonal of the inverse at a stamp.
    cdef double[::1] weights
    cdef double[::1] variances
    cdef long long stamp
    cdef double forth  # the probability of the member last chosen
    cdef double[::1] vacated  # those of the columns that this move has removed
    cdef int n_vacated
    cdef double[::1] work
    # Of the model last filled in.
    cdef double[:, ::1] gram
    cdef double[::1] gradients
    cdef double total_squares
    # Of the column last multiplied out.
    cdef double norm
    cdef double gradient

    def __init__(self, Design design, int capacity, state, plan):
        capacity += 1  # A newcomer enters before the member that it displaces leaves.
        super().__init__(design, capacity, state)
        self.prior, self.scale_steps = design.prior, design.problem.tuning.scale_steps
        self.ridge_columns = design.problem.tuning.ridge_columns
        self.with_y, self.y_squares = design.problem.products_with_y
        self.ridges = design.terms.ridges
        self.work, self.gradients, self.vacated = np.empty((3, capacity + 1))
        self.weights, self.variances = np.empty((2, capacity))
        self.gram = np.empty((capacity | 1, capacity | 1))
        self.fill_gram(self.current)
        self.solve(self.current)

    def toggle(self, int column, double ridge):
        """For tests: let a column enter or leave, and return the log density."""
        if self.current.place_of(column) < self.current.size:
            self.leave(self.current, column)
        else:
            self.enter(self.current, column, ridge)
        weigh(self.current)
        return self.current.log_density

    cdef int begin(self, Move move) except -1 nogil:
        self.n_vacated = 0
        return Walker.begin(self, move)

    cdef int multiply_out(
        self, Point point, int column, double* products, const int* others, int size
    ) except -1 nogil:
        """A column's products with some others, itself, and y."""
        cdef int[2] ends = [column, self.with_y.shape[0]]  # y comes after the columns.
        cdef double[2] own = [self.design.squared_norms[column], self.with_y[column]]
        self.design.fill_products(products, others, size, column)
        if (<Conjugate> point.likelihood).n_shapes:
            (<Conjugate> point.likelihood).discount(products, others, size, column)
            (<Conjugate> point.likelihood).discount(own, ends, 2, column)
        self.norm, self.gradient = own[0], own[1]
        return self.interrupt.check(2.0 * size)

    cdef double regress(self, Point point, int column, double ridge) except? -1 nogil:
        """Returns the slope that the column would have."""
        self.multiply_out(
            point, column, &point.products[0], &point.columns[0], point.size
        )
        point.measure(self.norm, self.floored(ridge, column))
        self.gradient -= short_dot(&point.products[0], &point.coef[0], point.size)
        return self.gradient / point.leftover

    cdef double floored(self, double ridge, int column) noexcept nogil:
        """So that collinear models invert."""
        return ridge + self.design.jitter * self.design.squared_norms[column]

    cdef double screen(self, Point point, int column) except? 0 nogil:
        cdef double ridge = 1 / point.prior_scale
        cdef double slope = self.regress(point, column, ridge)
        return (
            (<Conjugate> point.likelihood).gain(slope * self.gradient)
            - log(point.leftover / self.floored(ridge, column)) / 2
        )

    cdef double flip(self, int column, bint leaving, double log_odds) except -1 nogil:
        """The ratio is known before the model changes, and for a death costs little."""
        cdef double slope, precision, fall
        cdef int place
        if leaving:
            place = self.current.place_of(column)
            slope = self.current.coef[place]
            precision = 1 / self.current.inverse(place, place)
        else:
            self.ridges[column] = self.new_ridge()
            slope = self.regress(self.current, column, self.ridges[column])
            precision = self.current.leftover
        cdef double ridge = self.floored(self.ridges[column], column)
        precision = max(precision, ridge)
        fall = slope * slope * precision
        log_odds -= log(precision / ridge) / 2
        if leaving:
            log_odds -= (<Conjugate> self.current.likelihood).gain(-fall)
        else:
            log_odds += (<Conjugate> self.current.likelihood).gain(fall)

        if self.takes(-log_odds if leaving else log_odds):
            if leaving:
                self.leave(self.current, column)
            else:
                self.current.project()
                self.admit(self.current, column, slope)
            weigh(self.current)
        return 1 / (1 + exp(-log_odds)) if log_odds == log_odds else leaving

    cdef double screen_term(
        self, Point point, const int* term, int width
    ) except? 0 nogil:
        cdef int i, size = point.size
        cdef double* products
        self.block.select(point, term, width)
        for i in range(width):
            products = &self.block.products[i, 0]
            self.multiply_out(
                point, term[i], products, &self.block.columns[0], size + i
            )
            products[size + i] = self.norm
            self.block.gradient[i] = (
                self.gradient - short_dot(products, &point.coef[0], size)
            )
        self.block.regress(point)
        return self.weigh_block(point, 0)

    cdef double weigh_block(self, Point point, double rise) noexcept nogil:
        """At the errors' variance without the term, whose squares are `rise` more."""
        cdef double variance = (<Conjugate> point.likelihood).variance(rise)
        return self.block.weigh(1, 1 / variance, point.prior_scale)

    cdef Offer offer_birth(
        self, Point point, const int* term, int width
    ) except * nogil:
        """Draw the term's ridge, and leave the block ready to enter."""
        cdef double* gradient = &self.block.gradient[0]
        self.screen_term(point, term, width)
        cdef double ridge = self.block.draw_ridge(self.rng)
        cdef double log_det = self.block.factorize(1, ridge)
        solve_lower(
            &self.block.factor[0, 0], gradient, width, self.block.factor.shape[1]
        )
        self.design.terms.set_ridge(term, width, ridge)
        return self.offer(term, width, short_dot(gradient, gradient, width), log_det)

    cdef Offer offer_death(
        self, Point point, const int* term, int width
    ) noexcept nogil:
        """That of the birth which would undo it. The block is left ready to leave."""
        cdef double log_det = self.block.isolate(point, term, width)
        cdef double fall = short_dot(
            &self.block.coef[0], &self.block.gradient[0], width
        )
        self.weigh_block(point, fall)
        return self.offer(term, width, fall, log_det)

    cdef Offer offer(
        self, const int* term, int width, double fall, double log_det
    ) noexcept nogil:
        """`log_det` is that of the posterior precision of the term's coefficients."""
        cdef double ridge = self.ridges[term[0]]
        cdef int i
        for i in range(width):
            log_det -= log(self.floored(ridge, term[i]))
        return Offer(fall, log_det, self.block.log_ridge_ratio(ridge))

    cdef void take(
        self, Point point, const int* term, Offer offer, int sign
    ) noexcept nogil:
        """Let the term enter (1) or leave (-1)."""
        if sign > 0:
            self.block.enter(point)
        else:
            self.block.leave(point, term)
        reduce_squares(<Conjugate> point.likelihood, sign * offer.fall)
        point.log_det += sign * offer.log_growth

    cdef double flip_term(
        self, const int* term, int width, bint leaving, double log_odds
    ) except -1 nogil:
        cdef int sign = -1 if leaving else 1
        cdef Offer offer
        if leaving:
            offer = self.offer_death(self.current, term, width)
        else:
            offer = self.offer_birth(self.current, term, width)
        log_odds += sign * (<Conjugate> self.current.likelihood).gain(sign * offer.fall)
        log_odds += offer.log_ridge_ratio - offer.log_growth / 2
        if self.takes(sign * log_odds):
            self.take(self.current, term, offer, sign)
            weigh(self.current)
        self.interrupt.check(0)
        return 1 / (1 + exp(-log_odds)) if log_odds == log_odds else leaving

    cdef double add_term(self, const int* term, int width) except? 1 nogil:
        cdef Offer offer = self.offer_birth(self.trial, term, width)
        if not offer.log_growth + offer.log_ridge_ratio < INFINITY:
            return -INFINITY
        self.take(self.trial, term, offer, 1)
        return offer.log_ridge_ratio

    cdef double remove_term(self, const int* term, int width) except? 1 nogil:
        cdef Offer offer = self.offer_death(self.trial, term, width)
        if offer.log_growth != offer.log_growth:
            return -INFINITY
        self.take(self.trial, term, offer, -1)
        return -offer.log_ridge_ratio

    cdef int choose_leaver(self, int column, const double* odds) except -2 nogil:
        cdef int place = 0
        self.regress(self.current, column, 0)
        self.current.project()
        cdef double total = self.weigh_members(
            self.gradient, self.current.leftover, odds, odds[column]
        )
        cdef double rest = uniform(self.rng) * max(total, 1)
        if not rest < total:
            return -1
        while rest >= self.weights[place] and place < self.current.n_slopes - 1:
            rest -= self.weights[place]
            place += 1
        self.forth = self.weights[place] / max(total, 1)
        return self.current.columns[place] if self.forth else -1

    cdef bint displace(
        self, int member, int column, const double* odds, double log_odds
    ) except -1 nogil:
        """The newcomer inherits the ridge. The swap is made, and undone if refused."""
        cdef double ridge = self.ridges[member]
        log_odds -= self.current.log_density
        self.ridges[column] = ridge
        self.current.leftover += ridge
        self.admit(self.current, column, self.gradient / self.current.leftover)
        cdef double slope = self.current.drop(member)
        self.account(self.current, member, slope, -1)
        weigh(self.current)

        cdef double precision = self.current.leftover
        cdef double total = self.weigh_members(
            slope * precision, max(precision - ridge, 0), odds, odds[member]
        )
        cdef double back = self.weights[self.current.place_of(column)] / max(total, 1)
        log_odds += log(back * odds[member] / (self.forth * odds[column]))
        if self.takes(log_odds + self.current.log_density):
            return True
        self.admit(self.current, member, slope)
        self.leave(self.current, column)
        weigh(self.current)
        return False

    cdef double weigh_members(
        self, double gradient, double leftover, const double* odds, double own_odds
    ) noexcept nogil:
        """Guess the acceptance rate of each one's swap with the column last projected.

        That has this product with the residual, and has this much left over.
        """
        cdef int i, size = self.current.n_slopes
        if self.stamp != self.current.stamp:
            self.stamp = self.current.stamp
            self.current.count(0, 1)
            for i in range(size):
                self.variances[i] = self.current.inverse(i, i)
        for i in range(size):
            self.work[i] = self.ridges[self.current.columns[i]]
            self.weights[i] = odds[self.current.columns[i]] / own_odds
        self.interrupt.work += 20 * size
        return swap_weights(
            &self.weights[0], &self.current.coef[0], &self.variances[0],
            &self.current.projection[0], &self.work[0], size, gradient, leftover,
            0.5 / (<Conjugate> self.current.likelihood).variance(0),
        )

    cdef bint trade(self, int member, int other, double log_odds) except -1 nogil:
        """The ridges are exchangeable, so only the likelihood changes."""
        cdef double ridge = self.ridges[member]
        cdef Change change = self.reridged(
            self.current.place_of(member), self.current.place_of(other)
        )
        log_odds += (<Conjugate> self.current.likelihood).gain(change.fall)
        if not self.takes(log_odds - log(change.growth) / 2):
            return False
        self.leave(self.current, member)
        self.leave(self.current, other)
        self.enter(self.current, member, self.ridges[other])
        self.enter(self.current, other, ridge)
        weigh(self.current)
        return True

    cdef Change reridged(self, int i, int j) noexcept nogil:
        """If two members traded ridges: their precisions move by `step` and -`step`."""
        cdef int first = self.current.columns[i], second = self.current.columns[j]
        cdef double old = self.ridges[first], new = self.ridges[second]
        cdef double step = new - old
        cdef double a = 1 + step * self.current.inverse(i, i)
        cdef double b = step * self.current.inverse(i, j)
        cdef double c = 1 - step * self.current.inverse(j, j)
        cdef double u = self.current.coef[i], v = self.current.coef[j]
        cdef double growth = a * c + b * b
        return Change(
            -step * (c * u * u + 2 * b * u * v - a * v * v) / growth,
            growth
            * self.floored(old, first) * self.floored(new, second)
            / (self.floored(new, first) * self.floored(old, second)),
        )

    cdef double new_ridge(self) noexcept nogil:
        """For a column that may enter."""
        if self.n_vacated:
            self.n_vacated -= 1
            return self.vacated[self.n_vacated]
        return self.prior.draw_ridge(self.current.prior_scale, self.rng)

    cdef double add(self, int column) except? 1 nogil:
        return self.enter(self.trial, column, self.new_ridge())

    cdef int enter(self, Point point, int column, double ridge) except -1 nogil:
        self.ridges[column] = ridge
        cdef double slope = self.regress(point, column, ridge)
        point.project()
        self.admit(point, column, slope)
        return 0

    cdef void admit(self, Point point, int column, double slope) noexcept nogil:
        """The column last projected."""
        point.append(column, slope)
        self.account(point, column, slope, 1)

    cdef double remove(self, int column) noexcept nogil:
        self.vacated[self.n_vacated] = self.ridges[column]
        self.n_vacated += 1
        self.leave(self.trial, column)
        return 0

    cdef void leave(self, Point point, int column) noexcept nogil:
        self.account(point, column, point.drop(column), -1)

    cdef void account(
        self, Point point, int column, double slope, int sign
    ) noexcept nogil:
        """For the column that has just entered (1) or left (-1) the point."""
        cdef double ridge = self.floored(self.ridges[column], column)
        cdef double precision = max(point.leftover, ridge)
        reduce_squares(<Conjugate> point.likelihood, sign * slope * slope * precision)
        point.log_det += sign * log(precision / ridge)

    cdef int settle(self) except -1 nogil:
        weigh(self.trial)
        return self.interrupt.check(200)

    cdef int fill_gram(self, Point point) except -1 nogil:
        """The products of the point's columns, and of y, less any background."""
        cdef int i, y = self.with_y.shape[0]
        for i in range(point.size):
            self.multiply_out(
                point, point.columns[i], &self.gram[i, 0], &point.columns[0], i
            )
            self.gram[i, i], self.gradients[i] = self.norm, self.gradient
        self.total_squares = self.y_squares
        if (<Conjugate> point.likelihood).n_shapes:
            (<Conjugate> point.likelihood).discount(&self.total_squares, &y, 1, y)
        return 0

    cdef int solve(self, Point point) except -1 nogil:
        """After `fill_gram`, renew the point."""
        cdef int i, j, size = point.size, stride = point.root.shape[1]
        cdef double ridge
        cdef double* matrix = &point.root[0, 0]
        for i in range(size):
            for j in range(i + 1):
                matrix[i * stride + j] = self.gram[i, j]
            ridge = self.floored(self.ridges[point.columns[i]], point.columns[i])
            matrix[i * stride + i] += ridge
            point.projection[i], point.coef[i] = ridge, self.gradients[i]
        cholesky(matrix, size, stride)
        solve_factored(matrix, &point.coef[0], size, stride)
        point.log_det = log_det_factored(matrix, size, stride)
        point.log_det -= sum_of_logs(&point.projection[0], size, 1, 0)
        root_of_inverse(matrix, size, stride)
        point.edited()
        (<Conjugate> point.likelihood).squares = self.total_squares - dot(
            &point.coef[0], &self.gradients[0], size
        )
        weigh(point)
        return self.interrupt.check(2000 + size * (size + 200.0) * size / 2)

    cdef int update(self) except -1 nogil:
        cdef bint filled = self.update_family()
        self.begin(SLOPES)
        self.takes(0)  # It is a Gibbs draw.
        self.draw()
        # New ridges need a new factor, at the cube of the size, and a term is flipped
        # at its square. The model stays as it is, so the rate may depend on it.
        cdef int in_terms = self.current.size - self.current.n_slopes
        if in_terms and uniform(self.rng) * (1 + in_terms / self.ridge_columns) > 1:
            return 0
        if not filled:
            self.fill_gram(self.current)
        self.update_prior()
        self.turn_to(SLOPES)  # which are found again for the new ridges
        return self.solve(self.current)

    cdef int update_prior(self) except -1 nogil:
        """Its scale and then the ridges, given the slopes drawn in the trial.

        Forced slopes have a scale of their own.
        """
        cdef int i, size = self.current.n_slopes
        cdef double* squares = &self.work[0]
        for i in range(size):
            squares[i] = (
                self.trial.coef[i] / (<Conjugate> self.trial.likelihood).scale
            ) ** 2

        cdef int first = self.prior.n_forced
        cdef double scale = self.current.prior_scale, other, other_density
        cdef double density = self.log_scale_density(scale)
        # A term's ridge says about as much of the scale as three slopes do.
        cdef int n_terms = self.design.terms.summarize(
            &self.trial.columns[0] + size, &self.trial.coef[0] + size,
            self.trial.size - size,
        ).n_terms
        cdef double spread = sqrt(size - first + 3 * n_terms + 2)
        for _ in range(self.scale_steps):
            self.begin(SCALE)
            other = scale * exp(5 * normal(self.rng) / spread)
            other_density = self.log_scale_density(other)
            if self.takes(other_density - density):
                scale, density = other, other_density
        self.current.prior_scale = self.trial.prior_scale = scale
        for i in range(size):
            self.ridges[self.current.columns[i]] = self.prior.draw_ridge_given(
                squares[i],
                1 / self.prior.forced_precision if i < first else scale,
                self.rng,
            )
        self.trial.update_ridges(
            (<Conjugate> self.trial.likelihood).scale ** 2, self.rng
        )
        return 0

    cdef double log_scale_density(self, double scale) noexcept nogil:
        """Given the squared slopes in `work`, and the ridges of the terms."""
        cdef int first = self.prior.n_forced
        return self.current.log_ridges_density(scale) + self.prior.log_density(
            &self.work[first], self.current.n_slopes - first, scale
        )

    cdef bint update_family(self) except -1 nogil:
        """Try to jump to another family, or to step within this one. True if it did."""
        cdef int family = integer_below(self.rng, self.design.n_families)
        cdef double correction = 0
        if family == self.current.family and not (
            <Conjugate> self.current.likelihood
        ).n_shapes:
            return False
        self.begin(FAMILY)
        self.trial.copy_from(self.current)
        if family != self.current.family:
            self.trial.choose_family(family)
            (<Conjugate> self.trial.likelihood).draw_shape(self.rng)
            correction = log_landing(self.current) - log_landing(self.trial)
        else:
            (<Conjugate> self.trial.likelihood).step_shape(0, self.rng)
        self.fill_gram(self.trial)
        self.solve(self.trial)
        return self.decide(correction)

    cdef int sample(self) except -1 nogil:
        self.draw()
        return 0

    cdef void draw(self) noexcept nogil:
        """Put a draw from the posterior into the trial."""
        cdef int i, size = self.current.size
        self.trial.copy_from(self.current)
        (<Conjugate> self.trial.likelihood).draw_scale(self.rng)
        cdef double scale = (<Conjugate> self.trial.likelihood).scale
        for i in range(size):
            self.work[i] = scale * normal(self.rng)
        row_products(
            &self.trial.projection[0], &self.trial.root[0, 0], &self.work[0], size,
            self.trial.root.shape[1],
        )
        for i in range(size):
            self.trial.coef[i] += self.trial.projection[i]
        if self.design.fit_intercept:  # The columns and y are centred.
            scale /= sqrt(self.design.n_samples)
            self.trial.intercept = scale * normal(self.rng)


cdef inline void reduce_squares(Conjugate likelihood, double fall) noexcept nogil:
    likelihood.squares -= fall


cdef inline void weigh(Point point) noexcept nogil:
    point.log_density = (
        (<Conjugate> point.likelihood).log_density() - point.log_det / 2
    )


cdef inline double log_landing(Point point) noexcept nogil:
    return (<Conjugate> point.likelihood).log_shape_proposal()
