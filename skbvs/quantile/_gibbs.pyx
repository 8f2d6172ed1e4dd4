"""The Markov chain for one quantile regression. See doc/methods/quantile.md."""

cimport cython
from libc.math cimport INFINITY, M_PI, cos, exp, fabs, log, sin, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma

from skbvs._kernels._interrupt cimport Interrupt
from skbvs._kernels._linalg cimport column_products, dot, multiply, subtract_columns
from skbvs._kernels._random cimport (
    bit_generator,
    exponential,
    integer_below,
    normal,
    uniform,
)
from skbvs.quantile._normal cimport JointNormal, Slope
from skbvs.quantile._rows cimport (
    check_loss,
    expit,
    loss_weight_posterior,
    sharpest_kink,
)

import numpy as np

from skbvs._kernels.arrays import aligned_zeros, padded
from skbvs.quantile._scan import full_scan

# Latent sweeps are slow, but reach the places where the surrogate is poor, and so teach
# the next one. Anything from a few in a hundred to a quarter serves about as well.
cdef double LATENT_SHARE = 1.0 / 16
# After this many, the bracket of a slice step is as narrow as rounding.
cdef int MAX_SHRINKS = 64
cdef enum:
    MAX_GROUP = 16  # of slabs that stretch together


@cython.final
cdef class Sampler:
    """Every sweep moves as it would under a normal likelihood, of one of two kinds.

    In a `latent` sweep that likelihood is exact, given a weight drawn for each row. In
    the others it is the surrogate, and the true loss has the last word on each move.
    Arrays of coefficients are in the order of the places of `JointNormal`.
    """

    cdef const double[:, ::1] X
    cdef const double[::1] y
    cdef const double[::1] log_odds
    cdef const double[::1] chances
    cdef const double[::1] guesses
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

    cdef const double[:, ::1] gram
    cdef const double[::1] gradient
    cdef const int[:, ::1] partners
    cdef const double[:, ::1] likeness
    cdef double latent_share

    cdef JointNormal model
    cdef bint latent
    cdef double[::1] coef
    cdef double loss  # at `coef`, unless the sweep is latent
    cdef double parabola  # the same for minus the surrogate's logarithm
    cdef double[::1] trial
    cdef double trial_loss
    cdef double trial_parabola
    cdef double[::1] mean
    cdef double[::1] noise
    cdef double[::1] weight
    cdef double[::1] response  # weighted, with the check loss's linear term
    cdef double[::1] work

    def __init__(self, design, settings, regression, state):
        self.X = X = design.X
        self.y = regression.y
        self.log_odds = regression.log_odds
        scan = regression.scan or full_scan(len(X))
        self.chances, self.guesses, self.partners, self.likeness = scan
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

        self.latent_share = 1
        # Where latent sweeps blur the kinks, the others would have another target.
        blurred = self.loss_weight * design.padded_weight.max() * sharpest_kink() > 2
        if regression.surrogate is not None and not blurred:
            self.gram, self.gradient, self.partners, self.likeness = (
                regression.surrogate
            )
            self.latent_share = LATENT_SHARE

        self.coef, self.trial, self.mean, self.noise = aligned_zeros(
            4, self.max_size + 2
        )
        self.weight, self.response, self.work = aligned_zeros(3, self.length)
        self.model = JointNormal(len(X), self.max_size)
        self.model.size = len(state.columns)
        self.latent = True
        self.coef[0] = state.intercept
        cdef int i
        for i in range(self.model.size):
            self.model.columns[i] = state.columns[i]
            self.coef[i + 1] = state.coef[i]

    def save(self, state):
        """Return `state`, moved to where the sampler stands."""
        return state._replace(
            columns=list(self.model.columns[:self.model.size]),
            coef=list(self.coef[1:self.model.size + 1]),
            intercept=self.coef[0],
            loss_weight=self.loss_weight,
            work=state.work + self.interrupt.work,
        )

    def run(self, int n_sweeps, int thinning):
        """Return each column's sum of estimated probabilities, and some draws.

        Each draw has a row of (intercept, loss weight, size), and that many entries in
        the arrays of columns and slopes.
        """
        cdef int sweep, i, filled = 0, n_draws = n_sweeps // thinning
        cdef double[::1] inclusion = np.zeros(self.X.shape[0])
        cdef double[:, ::1] rows = np.empty((n_draws, 3))
        cdef int[::1] columns = np.empty(n_draws * self.max_size, dtype=np.intc)
        cdef double[::1] slopes = np.empty(n_draws * self.max_size)
        with nogil:
            for sweep in range(n_sweeps):
                self.begin_sweep()
                for i in range(self.X.shape[0]):
                    inclusion[i] += self.visit(i)
                self.draw_slopes()
                if self.heavy_slab and not self.latent:
                    self.stretch()
                if (sweep + 1) % thinning:
                    continue
                rows[sweep // thinning, 0] = self.coef[0]
                rows[sweep // thinning, 1] = self.loss_weight
                rows[sweep // thinning, 2] = self.model.size
                for i in range(self.model.size):
                    columns[filled] = self.model.columns[i]
                    slopes[filled] = self.coef[i + 1]
                    filled += 1
        return (
            np.asarray(inclusion),
            np.asarray(rows),
            np.array(columns[:filled]),
            np.array(slopes[:filled]),
        )

    cdef int begin_sweep(self) except -1 nogil:
        """Choose its kind, draw what it holds fixed, and factor the model."""
        cdef int i, size = self.model.size
        cdef double shape, rate
        cdef bint stale = self.latent
        self.latent = uniform(self.rng) < self.latent_share
        if stale or self.latent:
            self.loss = self.loss_at(&self.coef[0], size)
        if self.learns_weight:
            shape, rate = loss_weight_posterior(self.n_samples, self.loss)
            self.loss_weight = random_standard_gamma(self.rng, shape) / rate
        if self.latent:
            self.draw_weights()
        else:
            self.parabola = self.parabola_at(&self.coef[0], size)
        for i in range(1, size + 1):
            self.model.slab_precision[i] = self.draw_slab_precision(i)
        return self.factor_model()

    cdef int factor_model(self) except -1 nogil:
        cdef int i, column, size = self.model.size
        if self.latent:
            self.model.restart(
                dot(&self.weight[0], &self.ones[0], self.length),
                dot(&self.response[0], &self.ones[0], self.length),
            )
        else:
            self.model.restart(self.gram[0, 0], self.gradient[0])
        for i in range(size):
            self.count_column()
            column = self.model.columns[i]
            self.model.append(
                column, self.outsider(column, self.model.slab_precision[i + 1])
            )
        return 0

    cdef int count_column(self) except -1 nogil:
        cdef double size = self.model.size
        return self.interrupt.check(
            (self.latent * self.length + size + 50) * (size + 4)
        )

    cdef int draw_weights(self) except -1 nogil:
        """From the residuals that `loss_at` left."""
        cdef int i
        cdef double t, least
        for i in range(self.n_rows):
            # The likelihood of w copies of a row is that of one with w times the loss
            # weight, so a single latent weight serves for all of them.
            t = self.loss_weight * self.sample_weight[i]
            least = max(t * sharpest_kink() / 2 - 1, 1e-8)
            self.weight[i] = t * t / 4 * inverse_gaussian(
                self.rng, max(t * fabs(self.work[i] - self.coef[0]) / 2, least)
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

    cdef Slope outsider(self, int column, double prior) noexcept nogil:
        cdef int i, size = self.model.size, n = self.length
        cdef double* products = &self.model.products[0]
        cdef const double* x = &self.X[column, 0]
        if self.latent:
            multiply(&self.work[0], x, &self.weight[0], n)
            products[0] = dot(&self.work[0], &self.ones[0], n)
            column_products(
                &products[1], &self.work[0], &self.X[0, 0], &self.model.columns[0],
                size, n,
            )
            return self.model.outsider(
                dot(&self.work[0], x, n), dot(&self.response[0], x, n), prior
            )
        products[0] = self.gram[0, column + 1]
        for i in range(size):
            products[i + 1] = self.gram[self.model.columns[i] + 1, column + 1]
        return self.model.outsider(
            self.gram[column + 1, column + 1], self.gradient[column + 1], prior
        )

    cdef double visit(self, int column) except? -2 nogil:
        """Move it, with its chance, and estimate its probability without bias."""
        cdef double chance = self.chances[column], guess = self.guesses[column]
        if chance < 1 and uniform(self.rng) >= chance:
            return guess
        self.count_column()
        cdef double estimate = self.flip(column)
        if not self.latent or self.latent_share == 1:
            self.swap(column)
        return estimate + (estimate - guess) * (1 / chance - 1)

    cdef double flip(self, int column) except? -2 nogil:
        """Try to add or drop the column, and estimate its probability without bias."""
        cdef int place = self.model.places[column]
        cdef int others = self.model.size - (place > 0)
        cdef double log_odds = self.log_odds[column]
        if fabs(log_odds) == INFINITY or others == self.max_size:
            return place > 0
        if self.shares_prior:
            log_odds += log((1.0 + others) / (self.n_free - others))
        cdef Slope slope
        if place:
            slope = self.model.member(place)
        else:
            slope = self.outsider(column, self.draw_slab_precision(0))
        cdef double probability = expit(log_odds + log_evidence(slope))

        # Liu's rule: always propose the change, which mixes faster than a fresh draw.
        cdef double stay = probability if place else 1 - probability
        if not uniform(self.rng) * stay < 1 - stay:
            return probability
        cdef double chance = 1
        cdef int size = self.model.size + (not place)
        if not self.latent:
            self.start_trial()
            if place:
                self.drop_from_trial(place, slope)
            else:
                self.add_to_trial(column, slope)
            chance = self.chance_of_trial(size)
        if uniform(self.rng) < chance:
            if not self.latent:
                self.take_trial(place, size)
            if place:
                self.model.remove(place)
            else:
                self.model.append(column, slope)
        cdef double refused = (1 - chance) * max(probability, 1 - probability)
        return probability + refused if place else probability - refused

    cdef int swap(self, int column) except -1 nogil:
        """Try to exchange the column with a correlated one, if just one is in.

        The pair is drawn whatever the model, and the slab's precision is handed on, so
        the move is its own reverse.
        """
        if not self.partners.shape[1]:
            return 0
        cdef int choice = integer_below(self.rng, self.partners.shape[1])
        cdef int old = column, new = self.partners[column, choice]
        if self.model.places[new]:
            old, new = new, old
        cdef int place = self.model.places[old]
        if not place or self.model.places[new]:
            return 0
        cdef double log_odds = self.log_odds[new] - self.log_odds[old]
        if log_odds == -INFINITY or uniform(self.rng) > self.likeness[column, choice]:
            return 0
        cdef Slope leaving = self.model.member(place)
        if not self.is_needed(leaving):
            return 0
        cdef Slope entering = self.model.successor(
            self.outsider(new, leaving.prior), leaving
        )
        log_odds += log_evidence(entering) - log_evidence(leaving)
        if not (exponential(self.rng) > -log_odds and self.is_needed(entering)):
            return 0
        if not self.latent:
            self.start_trial()
            self.drop_from_trial(place, leaving)
            self.add_to_trial(new, entering)
            self.trial[place] = 0
            if uniform(self.rng) >= self.chance_of_trial(self.model.size + 1):
                return 0
            self.take_trial(place, self.model.size + 1)
        self.model.remove(place)
        self.model.append(new, self.outsider(new, leaving.prior))
        return 0

    cdef bint is_needed(self, Slope slope) noexcept nogil:
        """With probability 1 - 1 / its Bayes factor; a swap asks it of both its ends.

        Flips alone move the other columns well. Their fixed order gives the model's
        size momentum, which needless swaps would turn into a slow random walk.
        """
        return exponential(self.rng) < log_evidence(slope)

    cdef int draw_slopes(self) except -1 nogil:
        """Exactly in a latent sweep, and otherwise by an elliptical slice step."""
        cdef int i, _, order = self.model.size + 1
        self.draw_from_normal()
        if self.latent:
            for i in range(order):
                self.coef[i] = self.mean[i] + self.noise[i]
            return 0
        cdef double level = uniform(self.rng), angle = 2 * M_PI * uniform(self.rng)
        cdef double low = angle - 2 * M_PI, high = angle, cosine, sine
        for _ in range(MAX_SHRINKS):
            cosine, sine = cos(angle), sin(angle)
            for i in range(order):
                self.trial[i] = self.mean[i] + sine * self.noise[i]
                self.trial[i] += cosine * (self.coef[i] - self.mean[i])
            if level < self.chance_of_trial(order - 1):
                self.take_trial(0, order - 1)
                break
            if angle < 0:
                low = angle
            else:
                high = angle
            angle = low + (high - low) * uniform(self.rng)
        return 0

    cdef int stretch(self) except -1 nogil:
        """Try to widen or narrow the Cauchy slabs of correlated members, all at once.

        Columns with a squared correlation c can cancel with slopes whose squares are
        1 / (1 - c) times the usual, which no slab would reach by itself. This ends a
        sweep, as a refusal leaves the model's factor for the next one to make anew.
        """
        cdef int i, _, place, column, count = 0, size = self.model.size
        cdef double likeness = 0
        cdef int[MAX_GROUP] group
        if size < 2:
            return 0
        group[0] = 1 + integer_below(self.rng, size)
        column = self.model.columns[group[0] - 1]
        for i in range(min(self.partners.shape[1], MAX_GROUP - 1)):
            place = self.model.places[self.partners[column, i]]
            if place and 2 * uniform(self.rng) < self.likeness[column, i]:
                count += 1
                group[count] = place
                likeness = max(likeness, self.likeness[column, i])
        if not count:
            return 0
        # A wider range takes more tries to search, which only small models can afford.
        cdef double width = -log(max(1 - likeness, 1e-12))
        cdef double marginal = self.model.log_marginal()
        for _ in range(1 + <int> (2 * width / size)):
            if self.scale_slabs(group, count + 1, width * normal(self.rng), marginal):
                marginal = self.model.log_marginal()
        return 0

    cdef int scale_slabs(
        self, const int* places, int count, double step, double marginal
    ) except -1 nogil:
        """Whether their log precisions moved by `step`, with new coefficients."""
        cdef int i, size = self.model.size
        cdef double* precision = &self.model.slab_precision[0]
        cdef double factor = exp(step), log_ratio = -marginal
        for i in range(count):
            # The log u of a precision has the density exp((u - variance e^u) / 2).
            log_ratio += step / 2
            log_ratio -= self.slab_variance * precision[places[i]] * (factor - 1) / 2
            precision[places[i]] *= factor
        self.factor_model()
        if exponential(self.rng) > -(log_ratio + self.model.log_marginal()):
            self.draw_from_normal()
            for i in range(size + 1):
                self.trial[i] = self.mean[i] + self.noise[i]
            if uniform(self.rng) < self.chance_of_trial(size):
                self.take_trial(0, size)
                return True
        for i in range(count):
            precision[places[i]] /= factor
        return False

    cdef void draw_from_normal(self) noexcept nogil:
        """The draw is `mean` plus `noise`."""
        cdef int i
        for i in range(self.model.size + 1):
            self.mean[i], self.noise[i] = self.model.whitened[i], normal(self.rng)
        self.model.unwhiten(&self.mean[0])
        self.model.unwhiten(&self.noise[0])

    cdef void start_trial(self) noexcept nogil:
        cdef int i
        for i in range(self.model.size + 1):
            self.trial[i] = self.coef[i]

    cdef void drop_from_trial(self, int place, Slope slope) noexcept nogil:
        """The other coefficients make up for the slope as well as they can."""
        cdef int i
        cdef double step = self.trial[place] * slope.precision
        self.model.unwhiten(&self.model.axis[0])
        for i in range(self.model.size + 1):
            self.trial[i] -= step * self.model.axis[i]
        self.trial[place] = 0

    cdef void add_to_trial(self, int column, Slope slope) noexcept nogil:
        """The reverse, for a slope that is drawn and listed after the members."""
        cdef int i, order = self.model.size + 1
        cdef double step = slope.gradient + sqrt(slope.precision) * normal(self.rng)
        step /= slope.precision
        for i in range(order):
            self.noise[i] = self.model.products[i]
        self.model.unwhiten(&self.noise[0])
        for i in range(order):
            self.trial[i] -= step * self.noise[i]
        self.trial[order] = step
        self.model.columns[order - 1] = column

    cdef double chance_of_trial(self, int size) except -1 nogil:
        """The Metropolis probability for the part of the loss that is not parabola."""
        self.trial_loss = self.loss_at(&self.trial[0], size)
        self.trial_parabola = self.parabola_at(&self.trial[0], size)
        cdef double log_ratio = self.loss_weight * (self.loss - self.trial_loss)
        log_ratio += self.trial_parabola - self.parabola
        if log_ratio < 0:
            return exp(log_ratio)
        return log_ratio >= 0  # A ratio that is NaN is refused.

    cdef void take_trial(self, int dropped, int size) noexcept nogil:
        """Move to the trial's `size` slopes, less that at the place `dropped`."""
        cdef int i
        for i in range(size + 1):
            self.coef[i - (0 < dropped <= i - 1)] = self.trial[i]
        self.loss, self.parabola = self.trial_loss, self.trial_parabola

    cdef double loss_at(self, const double* coef, int size) except? -1 nogil:
        """Leaves y less the slopes' share in `work`."""
        self.interrupt.check((self.length + size + 50.0) * (size + 4))
        subtract_columns(
            &self.work[0], &self.y[0], &self.X[0, 0] if size else NULL,
            &self.model.columns[0], &coef[1], size, self.length,
        )
        return check_loss(
            &self.work[0], &self.sample_weight[0], coef[0], self.quantile, self.length
        )

    cdef double parabola_at(self, const double* coef, int size) noexcept nogil:
        cdef int i, j
        cdef const int* columns = &self.model.columns[0]
        cdef const double* row
        cdef double odd, even, total
        total = coef[0] * (self.gram[0, 0] * coef[0] / 2 - self.gradient[0])
        for i in range(size):
            row = &self.gram[columns[i] + 1, 1]
            odd = self.gram[columns[i] + 1, 0] * coef[0]
            odd += row[columns[i]] * coef[i + 1] / 2
            even = row[columns[i - 1]] * coef[i] if i % 2 else 0
            # Two sums at once, as each addition waits for the one before it.
            for j in range(0, i - 1, 2):
                even += row[columns[j]] * coef[j + 1]
                odd += row[columns[j + 1]] * coef[j + 2]
            total += coef[i + 1] * (odd + even - self.gradient[columns[i] + 1])
        return total


cdef inline double log_evidence(Slope slope) noexcept nogil:
    """The logarithm of the Bayes factor for the slope."""
    return (
        slope.gradient * slope.gradient / slope.precision
        - log(slope.precision / slope.prior)
    ) / 2


cdef inline double inverse_gaussian(bitgen_t* rng, double rate) noexcept nogil:
    """With mean 1 / rate and shape 1. NumPy's `wald` cancels when the mean is large."""
    cdef double a = normal(rng) ** 2 / (2 * rate)
    cdef double ratio = 1 + a + sqrt(a * (a + 2))
    if uniform(rng) * (ratio + 1) < ratio:
        return 1 / (rate * ratio)
    return ratio / rate
