"""Moves between models that need no regression on the model, for several classes.

With few rows, that regression costs far more than the likelihood, so many blind tries
do more than one informed try. doc/methods/sampler.md derives the acceptance ratios.
"""

cimport cython
from libc.math cimport exp, log, sqrt

from skbvs._kernels._random cimport exponential, normal, pick, uniform
from skbvs.selection.sampler._walker cimport BLIND_FLIP, HANDOVER


cdef extern from "skbvs/_kernels/_vector.h" nogil:
    void prefetch "PREFETCH" (const void* address) noexcept


cdef inline void pick_several(
    bitgen_t* rng, const double* totals, int count, int* places
) noexcept nogil:
    """As `pick`, N_PICKS times. The searches overlap, as each waits on memory."""
    cdef double[N_PICKS] values
    cdef int i, step
    for i in range(N_PICKS):
        places[i], values[i] = 0, totals[count] * uniform(rng)
    while count > 1:
        step = count // 2
        for i in range(N_PICKS):
            places[i] += step * (totals[places[i] + step] <= values[i])
        count -= step


@cython.final
cdef class QuickMoves:
    """They change the walker's current point, which is whole again after `end`.

    A move between models is given the log odds that the prior on models contributes.
    """

    def __init__(self, Walker walker, int max_size, candidates):
        self.walker, self.design, self.point = walker, walker.design, walker.current
        self.rng, self.width = walker.rng, self.design.problem.n_predictors
        self.predictors = Predictors(walker, max_size // self.width + 2)
        self.updates = QuickUpdates(walker, self.predictors)
        self.groups, self.slots, self.features, self.newcomers = candidates[:4]
        self.of_favorites, self.of_others, self.signs, self.log_flows = candidates[4:]

    cdef void begin(self) noexcept nogil:
        """Sort the columns of the terms, so that each feature's stand together."""
        cdef int i, j
        for i in range(self.point.n_slopes + 1, self.point.size):
            for j in range(i, self.point.n_slopes, -1):
                if self.point.columns[j - 1] < self.point.columns[j]:
                    break
                self.point.swap_places(j - 1, j)
        self.predictors.start(self.point)

    cdef void end(self) noexcept nogil:
        """The root is left for the walker's next update to renew."""
        self.walker.trial.residual[:] = self.point.residual
        self.point.rebuild_residual()
        if self.design.n_effects:  # Find the innovations that keep the effects.
            self.design.effects.dilate(
                1, &self.walker.trial.residual[0], &self.point.residual[0]
            )
        self.point.edited()
        self.point.evaluate(False)
        self.walker.model_changed = True

    cdef int pick_newcomer(self) noexcept nogil:
        return self.groups[pick(self.rng, &self.newcomers[0], self.groups.shape[0])]

    cdef int pick_successor(self, int group) noexcept nogil:
        """Several are drawn at a time, and their features start to load."""
        cdef int i, slot = self.slots[group], count = self.of_favorites.shape[0]
        cdef const double* totals = &self.of_others[slot, 0]
        if slot < count:
            totals, count = &self.of_favorites[slot, 0], self.groups.shape[0]
        if not self.n_picks:
            self.n_picks = N_PICKS
            pick_several(self.rng, totals, count, self.picks)
            for i in range(N_PICKS):
                prefetch(&self.predictors.features[self.features[self.picks[i]], 0])
        self.n_picks -= 1
        return self.groups[self.picks[self.n_picks]]

    cdef bint offer(self, int group) noexcept nogil:
        """Prepare to hand over a member. Return False if it is not a candidate."""
        if self.slots[group] < 0:
            return False
        self.withdraw(group)
        self.predictors.vacate()
        self.n_picks = 0
        return True

    cdef void withdraw(self, int group) noexcept nogil:
        """Give the predictors the slopes that would remove a member."""
        cdef int k, slot = self.slots[group]
        self.place = self.point.place_of(self.features[slot] * self.width)
        self.predictors.size, self.predictors.members[0] = 1, self.features[slot]
        self.predictors.set_slopes(0, &self.point.coef[self.place])
        for k in range(self.width + 1):
            self.predictors.slopes[k, 0] *= -1

    cdef bint hand_over(
        self, int leaving, int entering, double log_odds
    ) except -1 nogil:
        """The coefficients on offer take the sign of the features' correlation."""
        cdef int k, old = self.slots[leaving], new = self.slots[entering]
        cdef int sign = self.signs[min(old, new), max(old, new)]
        self.walker.begin(HANDOVER)
        log_odds += self.log_flows[old] - self.log_flows[new]
        cdef double threshold = -exponential(self.rng) - log_odds
        if not self.predictors.may_take(self.features[new], sign, threshold):
            return False
        self.predictors.size, self.predictors.members[1] = 2, self.features[new]
        for k in range(self.width + 1):
            self.predictors.slopes[k, 1] = -sign * self.predictors.slopes[k, 0]
        self.predictors.propose(&self.predictors.gaps[0])
        if not self.predictors.takes(threshold):
            return False
        for k in range(self.width):
            self.point.coef[self.place + k] *= sign
        cdef double ridge = self.design.terms.ridges[self.point.columns[self.place]]
        self.assign(self.place, self.features[new], ridge)
        return self.offer(entering)

    cdef bint flip(self, int group, bint leaving, double log_odds) except -1 nogil:
        """A feature enters with a draw from its prior, which cancels, or it leaves."""
        cdef int i, slot = self.slots[group], end = self.point.size
        cdef double deviation, variance = self.point.prior_scale
        if slot < 0:
            return False
        self.walker.begin(BLIND_FLIP)
        log_odds -= log(self.newcomers[slot + 1] - self.newcomers[slot])
        if leaving:
            self.withdraw(group)
        else:
            variance *= exp(self.design.terms.spread * normal(self.rng))
            deviation = sqrt(variance * self.predictors.likelihood.unit())
            for i in range(self.width):
                self.point.coef[end + i] = deviation * normal(self.rng)
            self.predictors.size, self.predictors.members[0] = 1, self.features[slot]
            self.predictors.set_slopes(0, &self.point.coef[end])
        self.predictors.propose(&self.predictors.gaps[0])
        if not self.predictors.accepts(-log_odds if leaving else log_odds):
            return False
        if leaving:  # The last feature takes the place that falls free.
            self.point.size = end = end - self.width
            for i in range(self.width):
                self.point.columns[self.place + i] = self.point.columns[end + i]
                self.point.coef[self.place + i] = self.point.coef[end + i]
        else:
            self.assign(end, self.features[slot], 1 / variance)
            self.point.size += self.width
        return True

    cdef void assign(self, int place, int feature, double ridge) noexcept nogil:
        cdef int i
        for i in range(self.width):
            self.point.columns[place + i] = feature * self.width + i
        self.design.terms.set_ridge(&self.point.columns[place], self.width, ridge)
