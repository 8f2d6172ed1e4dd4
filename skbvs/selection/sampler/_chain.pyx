"""A Markov chain over models: which groups of columns to try, and what to record.

doc/methods/sampler.md derives the acceptance ratio of each move.
"""

cimport cython
from libc.math cimport INFINITY, M_LN2, exp, log, log1p
from numpy.random cimport bitgen_t

from skbvs._kernels._random cimport exponential, integer_below, pick, uniform
from skbvs.selection.design._design cimport Design
from skbvs.selection.likelihoods._contract cimport Likelihood
from skbvs.selection.sampler._heredity cimport Heredity
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.sampler._quick cimport QuickMoves
from skbvs.selection.sampler._sizes cimport Sizes
from skbvs.selection.sampler._walker cimport (
    BIRTH,
    DEATH,
    EXCHANGE,
    LEAP,
    RECORD,
    REDRAW,
    SWAP,
    TRADE,
    Walker,
)

import numpy as np


cdef struct MoveTuning:  # as in `Tuning`
    double birth_margin
    double least_log_birth_rate
    double sure
    double least_log_death_rate
    double redraw_rate
    int groups_per_swap
    int max_swaps
    double part_swap_rate
    int successors
    int blind_flips


@cython.final
cdef class Chain:
    """Each sweep tries some births and deaths, some swaps, then the parameters.

    Any positive `rates` in the plan leave the posterior unchanged. So does any table of
    `exchanges`: pairs of sets of groups, each ended by -1, that may take each other's
    place. A sweep tries `n_exchanges`, and `n_trades` of the pairs of correlated
    columns in `trades`.
    """

    cdef Walker walker
    cdef MoveTuning tuning
    cdef bitgen_t* rng
    cdef int n_groups
    cdef const int[::1] starts
    cdef const int[::1] members
    cdef const int[::1] tied
    cdef bint collapsed
    cdef int draws_per_sweep
    cdef Sizes sizes
    cdef int max_size
    cdef const double[::1] prior_log_odds
    cdef const double[::1] log_odds
    cdef const int[:, :, ::1] exchanges
    cdef int n_exchanges
    cdef const int[:, ::1] trades
    cdef int n_trades
    cdef const int[::1] leaps
    cdef const double[:, ::1] leap_proposals
    cdef int n_leaps
    cdef QuickMoves quick
    cdef int n_passes
    cdef const double[::1] death_rates
    cdef const double[::1] total_hazards
    cdef const double[::1] total_arrivals
    cdef const double[::1] leaving_odds
    cdef const int[::1] group_of
    cdef Heredity heredity
    cdef const unsigned char[::1] included
    cdef int[::1] active
    cdef int n_active
    cdef int stretch
    cdef double swap_rate
    cdef double[::1] inclusion

    def __init__(self, Walker walker, space, plan):
        rates = plan.rates
        self.walker = walker
        self.tuning = walker.design.problem.tuning._asdict()
        self.rng = walker.rng
        self.collapsed = walker.design.collapsed
        tuning = walker.design.problem.tuning
        self.draws_per_sweep = tuning.collapsed_draws if self.collapsed else 1
        self.n_groups = space.n_groups
        self.starts = space.starts
        self.members = space.members
        self.tied = space.tied
        self.sizes = Sizes(space)
        self.max_size = space.max_size
        self.exchanges = plan.exchanges
        self.n_exchanges = plan.n_exchanges if len(plan.exchanges) else 0
        self.trades, self.n_trades = plan.trades, plan.n_trades
        self.leaps, self.leap_proposals, self.n_leaps = plan.leaps
        self.n_passes = walker.design.problem.n_passes
        if self.n_passes:
            self.quick = QuickMoves(walker, space.max_size, plan.candidates)
        self.prior_log_odds = space.log_odds
        self.log_odds = rates.log_odds
        self.death_rates = rates.deaths
        self.total_hazards = rates.total_hazards
        self.total_arrivals, self.leaving_odds = rates.total_arrivals, rates.leaving
        self.group_of, self.swap_rate = space.group_of, rates.swaps
        # Parameters that are integrated out cannot go stale within a sweep.
        self.stretch = self.n_groups + 1 if self.collapsed else rates.stretch

        cdef int i, group
        cdef unsigned char[::1] in_model = np.zeros(len(space.tied), dtype=np.uint8)
        for i in range(walker.current.size):
            in_model[walker.current.columns[i]] = True
        self.heredity = Heredity(space)
        self.included = self.heredity.included
        self.active = np.empty(self.n_groups, dtype=np.intc)
        for group in range(self.n_groups):
            if in_model[self.members[self.starts[group]]]:
                self.toggle(group)

    def run(self, int n_sweeps, int thinning):
        """Return sums over sweeps for the groups and the families, and some draws.

        Each draw has a row of (size, family, intercept, prior scale, the family's
        parameters), `size` entries in the arrays of columns and slopes, and a row of
        any random effects, as `RandomEffects` records them.
        """
        cdef int copies = self.draws_per_sweep if thinning == 1 else 1
        cdef int sweep, i, row, filled = 0, n_draws = copies * n_sweeps // thinning
        self.inclusion = np.zeros(self.n_groups)
        cdef double[::1] families = np.zeros(self.walker.design.n_families)
        cdef double[:, ::1] rows = np.empty((n_draws, 4 + len(self.walker.parameters)))
        cdef int[::1] columns = np.empty(n_draws * self.max_size, dtype=np.intc)
        cdef double[::1] slopes = np.empty(n_draws * self.max_size)
        cdef Design design = self.walker.design
        cdef int width = design.n_effects + len(design.problem.random_terms)
        cdef float[:, ::1] effects = np.empty((n_draws, width), dtype=np.float32)
        cdef Point point = self.walker.trial

        with nogil:
            for sweep in range(n_sweeps):
                self.sweep()
                families[self.walker.current.family] += 1
                if (sweep + 1) % thinning:
                    continue
                self.walker.begin(RECORD)
                for row in range(
                    sweep // thinning * copies, (sweep // thinning + 1) * copies
                ):
                    self.walker.sample()
                    rows[row, 0], rows[row, 1] = point.size, point.family
                    rows[row, 2], rows[row, 3] = point.intercept, point.prior_scale
                    (<Likelihood> point.likelihood).save(&rows[row, 4])
                    for i in range(point.size):
                        columns[filled] = point.columns[i]
                        slopes[filled] = point.coef[i]
                        filled += 1
                    if width:
                        design.effects.record(&effects[row, 0], &point.residual[0])
        return (
            np.concatenate([np.divide(self.inclusion, 1 + self.n_passes), families]),
            np.asarray(rows),
            np.array(columns[:filled]),
            np.array(slopes[:filled]),
            np.asarray(effects),
        )

    cdef int sweep(self) except -1 nogil:
        cdef int group, row, next_update = self.stretch
        cdef int candidate = self.next_candidate(0), member = self.next_member(0)
        while True:
            group = min(candidate, member)
            while next_update <= group:
                self.walker.update()
                next_update += self.stretch
            if group == self.n_groups:
                break
            if group != member or uniform(self.rng) < self.death_rates[group]:
                self.inclusion[group] += self.flip(group)
            else:
                self.inclusion[group] += 1
            if group == candidate:
                candidate = self.next_candidate(group + 1)
            if group == member:
                member = self.next_member(group + 1)
        if self.heredity.applies:
            self.flip_lines()

        cdef int per_swap = self.tuning.groups_per_swap
        cdef int n_swaps = (self.n_active + per_swap - 1) // per_swap
        for _ in range(min(n_swaps, self.tuning.max_swaps)):
            group = self.active[integer_below(self.rng, self.n_active)]
            if self.heredity.n_heirs[group]:
                continue
            if self.collapsed and not self.is_term(group):
                continue
            if self.sizes.kinds[group]:
                if uniform(self.rng) > self.tuning.part_swap_rate:
                    continue
            if uniform(self.rng) < self.swap_rate * self.death_rates[group]:
                self.swap(group)
        if self.collapsed:
            self.displace()
        for _ in range(self.n_trades):
            row = integer_below(self.rng, self.trades.shape[0])
            self.trade(self.trades[row, 0], self.trades[row, 1])
        for _ in range(self.n_exchanges):
            row = integer_below(self.rng, self.exchanges.shape[0])
            first, second = &self.exchanges[row, 0, 0], &self.exchanges[row, 1, 0]
            if not self.exchange(first, second):
                self.exchange(second, first)
        for _ in range(self.n_leaps):
            row = integer_below(self.rng, self.leaps.shape[0])
            self.walker.proposal = &self.leap_proposals[row, 0]
            self.leap(self.leaps[row])
        cdef int n_forced = self.walker.design.prior.n_forced
        cdef int n_free = self.walker.current.n_slopes - n_forced
        for _ in range(0 if self.collapsed else n_free):
            self.redraw(n_forced + integer_below(self.rng, n_free))
        if self.n_passes:
            self.make_passes()
        return self.walker.update()

    cdef int make_passes(self) except -1 nogil:
        """Each counts towards the inclusion probabilities as much as the flips do."""
        cdef int i
        self.quick.begin()
        for _ in range(self.n_passes):
            for _ in range(self.n_active):
                self.hand_over(self.active[integer_below(self.rng, self.n_active)])
            for _ in range(self.tuning.blind_flips):
                self.flip_blindly()
            self.quick.updates.update()
            for i in range(self.n_active):
                self.inclusion[self.active[i]] += 1
        self.quick.end()
        return 0

    cdef int next_candidate(self, int group) noexcept nogil:
        """Skip to the next group chosen at its birth rate, or to the end.

        Running down an exponential clock makes the choices independent.
        """
        cdef int power, ahead
        cdef double alarm = self.total_hazards[group] + exponential(self.rng)
        while group + 16 <= self.n_groups and self.total_hazards[group + 16] < alarm:
            group += 16
        for power in range(3, -1, -1):  # Bisect, with no branch to mispredict.
            ahead = min(group + (1 << power), self.n_groups)
            group += (ahead - group) * (self.total_hazards[ahead] < alarm)
        return group

    cdef int next_member(self, int group) noexcept nogil:
        cdef int i, found = self.n_groups
        for i in range(self.n_active):
            found = min(found, self.active[i] if self.active[i] >= group else found)
        return found

    cdef double flip(self, int group) except -1 nogil:
        """Try to add or remove a group.

        Returns the probability of the larger model given the pair, which estimates
        the inclusion probability with less noise than the outcome does.
        """
        cdef bint leaving = self.included[group]
        if not (leaving or self.fits(self.walker.current, group)):
            return 0
        if self.heredity.applies and not self.heredity.allows(&group, 1, NULL, 0):
            return leaving
        cdef double log_odds = self.log_odds[group] + self.size_log_odds(&group, 1)
        if log_odds == -INFINITY:
            return 0
        self.walker.begin(DEATH if leaving else BIRTH)
        if self.collapsed:
            return self.flip_in_place(group, log_odds)
        return self.jump(&group, 1, log_odds)

    cdef int flip_lines(self) except -1 nogil:
        """Look at the groups as a sweep does, but move each with some ancestors.

        With single flips alone, an interaction would have to wait for its main effects,
        which may explain nothing.
        """
        cdef int group = -1, candidate = self.next_candidate(0)
        while True:
            group = min(candidate, self.next_member(group + 1))
            if group == self.n_groups:
                return 0
            if not self.included[group] or uniform(self.rng) < self.death_rates[group]:
                self.flip_line(group)
            if group == candidate:
                candidate = self.next_candidate(group + 1)

    cdef int flip_line(self, int group) except -1 nogil:
        cdef bint leaving = self.included[group]
        cdef int i, length = self.heredity.pick_line(group, self.rng)
        cdef const int* line = &self.heredity.line[0]
        if length == 1 or not self.heredity.allows(line, length, NULL, 0):
            return 0
        cdef double log_odds = (
            self.log_odds[group] + self.size_log_odds(line, length)
            - M_LN2 * self.heredity.n_ancestors(group)  # that a death picks this line
        )
        for i in range(length - 1):
            log_odds += self.prior_log_odds[line[i]]
        self.walker.begin(DEATH if leaving else BIRTH)
        self.jump(line, length, log_odds)
        return 0

    cdef double size_log_odds(self, const int* groups, int n) noexcept nogil:
        """For the larger of two models that differ by those groups."""
        if self.included[groups[0]]:
            return -self.sizes.change(groups, n, NULL, 0)
        return self.sizes.change(NULL, 0, groups, n)

    cdef double jump(self, const int* groups, int n, double log_odds) except -1 nogil:
        """As `flip`, for `n` groups at once, and by way of the trial."""
        cdef int i, last = groups[n - 1]
        cdef int room = self.max_size - self.walker.current.size
        cdef bint leaving = self.included[last]
        cdef double correction, log_pass
        if leaving:
            correction = -self.log_death_pass(self.walker.current, last)
            if exponential(self.rng) < correction:
                return 1
            self.walker.trial.copy_from(self.walker.current)
            for i in range(n - 1, -1, -1):
                correction += self.remove(groups[i])
            if correction == -INFINITY:  # The trial may still hold the groups.
                return 1
            self.walker.settle()
            log_pass = self.log_birth_pass(self.walker.trial, groups, n, log_odds)
            correction -= log_odds - log_pass
        else:
            for i in range(n):
                room -= self.width(groups[i])
            if room < 0:
                return 0
            log_pass = self.log_birth_pass(self.walker.current, groups, n, log_odds)
            if exponential(self.rng) < -log_pass:
                return 0
            self.walker.trial.copy_from(self.walker.current)
            correction = log_odds - log_pass
            for i in range(n):
                correction += self.add(groups[i])
                if correction == -INFINITY:
                    return 0
            self.walker.settle()
            correction += self.log_death_pass(self.walker.trial, last)

        cdef double log_ratio = (
            self.walker.trial.log_density - self.walker.current.log_density + correction
        )
        if log_ratio != log_ratio:
            return leaving
        if self.walker.decide(correction):
            for i in range(n):
                self.toggle(groups[i])
        return 1 / (1 + exp(log_ratio if leaving else -log_ratio))

    cdef double log_birth_pass(
        self, Point point, const int* groups, int n, double guess
    ) except? 1 nogil:
        """The log probability that a birth is tried in full, from its prior odds."""
        cdef int i
        for i in range(n):
            guess += self.screen(point, groups[i])
        guess += self.tuning.birth_margin
        return min(max(guess, self.tuning.least_log_birth_rate), 0)

    cdef double log_death_pass(self, Point point, int group) noexcept nogil:
        """The log probability that a death is tried in full."""
        if self.collapsed:
            return 0
        cdef const int* columns = self.columns(group)
        cdef double z_squared = point.z_squared(columns[0])
        cdef int i
        for i in range(1, self.width(group) if self.is_term(group) else 0):
            z_squared += point.z_squared(columns[i]) - 2  # which is its mean, by chance
        if not z_squared > self.tuning.sure:
            return 0
        return max(log(self.tuning.sure / z_squared), self.tuning.least_log_death_rate)

    cdef double flip_in_place(self, int group, double log_odds) except -1 nogil:
        cdef int size = self.walker.current.size
        cdef const int* columns = self.columns(group)
        cdef bint leaving = self.included[group]
        cdef double probability = (
            self.walker.flip_term(columns, self.width(group), leaving, log_odds)
            if self.is_term(group)
            else self.walker.flip(columns[0], leaving, log_odds)
        )
        if self.walker.current.size != size:
            self.toggle(group)
        return probability

    cdef int swap(self, int leaving) except -1 nogil:
        """Take a group out, and fill its place from some others of its sort."""
        self.walker.begin(SWAP)
        self.walker.trial.copy_from(self.walker.current)
        cdef double correction = self.remove(leaving)
        if correction == -INFINITY:
            return 0
        self.walker.settle()

        # Draw the newcomer in proportion to its guessed weight, in one pass.
        cdef int group = -1, chosen = leaving
        cdef double guess = self.screen(self.walker.trial, leaving), chosen_guess = 0
        cdef double log_total = guess + self.log_odds[leaving], log_weight, gap
        correction += guess
        while True:
            group = self.next_candidate(group + 1)
            if group == self.n_groups:
                break
            if self.included[group] or not self.fits(self.walker.trial, group):
                continue
            if not self.are_alike(group, leaving):
                continue
            if self.heredity.applies and not self.heredity.may_enter(group, leaving):
                continue
            guess = self.screen(self.walker.trial, group)
            log_weight = guess + self.log_odds[group]
            gap = log_weight - log_total
            if gap < -20:
                continue
            log_total = log_weight if gap > 20 else log_total + log1p(exp(gap))
            if exponential(self.rng) > log_total - log_weight:
                chosen, chosen_guess = group, guess
        if chosen == leaving:
            return 0

        correction += self.add(chosen) - chosen_guess
        correction += self.sizes.change(&leaving, 1, &chosen, 1)
        if correction > -INFINITY:
            self.walker.settle()
            if self.walker.decide(correction):
                self.toggle(leaving)
                self.toggle(chosen)
        return 0

    cdef int displace(self) except -1 nogil:
        """Let columns arrive at random, each to take the place of some member."""
        cdef int group, leaving, column, member
        cdef double total = self.total_arrivals[self.n_groups]
        cdef const double* odds = &self.leaving_odds[0]
        for _ in range(<int> (total + uniform(self.rng)) if self.n_active else 0):
            group = pick(self.rng, &self.total_arrivals[0], self.n_groups)
            if self.included[group]:
                continue
            self.walker.begin(SWAP)
            column = self.columns(group)[0]
            member = self.walker.choose_leaver(column, odds) if odds[column] else -1
            if member < 0:
                continue
            leaving = self.group_of[member]
            if self.heredity.allows(&leaving, 1, &group, 1) and self.walker.displace(
                member, column, odds, self.sizes.change(&leaving, 1, &group, 1)
            ):
                self.toggle(leaving)
                self.toggle(group)
        return 0

    cdef int hand_over(self, int leaving) except -1 nogil:
        """Offer the place of a member, and its coefficients, to correlated features."""
        cdef int entering
        cdef double log_odds
        for _ in range(self.tuning.successors if self.quick.offer(leaving) else 0):
            entering = self.quick.pick_successor(leaving)
            if self.included[entering]:
                continue
            log_odds = self.prior_log_odds[entering] - self.prior_log_odds[leaving]
            if self.heredity.applies:  # Otherwise, neither has parts to offer.
                if not self.heredity.allows(&leaving, 1, &entering, 1):
                    continue
                log_odds += self.sizes.change(&leaving, 1, &entering, 1)
            if self.quick.hand_over(leaving, entering, log_odds):
                self.toggle(leaving)
                self.toggle(entering)
                leaving = entering
        return 0

    cdef int flip_blindly(self) except -1 nogil:
        """Try to add a feature with coefficients from its prior, or to remove one."""
        cdef bint leaving = uniform(self.rng) < 0.5
        cdef int group
        if leaving:
            if not self.n_active:
                return 0
            group = self.active[integer_below(self.rng, self.n_active)]
        else:
            group = self.quick.pick_newcomer()
            if self.included[group] or not self.fits(self.walker.current, group):
                return 0
        if not self.heredity.allows(&group, 1, NULL, 0):
            return 0
        cdef double log_odds = self.prior_log_odds[group]
        log_odds += self.size_log_odds(&group, 1)
        log_odds -= log(self.n_active + 1 - leaving)  # that a death picks this group
        if self.quick.flip(group, leaving, log_odds):
            self.toggle(group)
        return 0

    cdef int trade(self, int first, int second) except -1 nogil:
        """Both are single columns."""
        if not self.included[first]:
            first, second = second, first
        if not self.included[first]:
            return 0
        cdef bint both = self.included[second]
        if both != self.collapsed:
            return 0
        if not (both or self.heredity.allows(&first, 1, &second, 1)):
            return 0
        self.walker.begin(TRADE)
        cdef double log_odds = 0 if both else (
            self.prior_log_odds[second] - self.prior_log_odds[first]
            + self.sizes.change(&first, 1, &second, 1)
        )
        if self.walker.trade(
            self.columns(first)[0], self.columns(second)[0], log_odds
        ) and not both:
            self.toggle(first)
            self.toggle(second)
        return 0

    cdef bint exchange(self, const int* leaving, const int* entering) except -1 nogil:
        """Try to replace one set of groups by another. Returns whether that applies."""
        cdef int i, n_leaving = 0, n_entering = 0
        while leaving[n_leaving] >= 0:
            if not self.included[leaving[n_leaving]]:
                return False
            n_leaving += 1
        while entering[n_entering] >= 0:
            if self.included[entering[n_entering]]:
                return False
            n_entering += 1

        if not self.heredity.allows(leaving, n_leaving, entering, n_entering):
            return True

        self.walker.begin(EXCHANGE)
        cdef double correction = self.sizes.change(
            leaving, n_leaving, entering, n_entering
        )
        self.walker.trial.copy_from(self.walker.current)
        for i in range(n_leaving - 1, -1, -1):
            correction += self.remove(leaving[i]) - self.prior_log_odds[leaving[i]]
        for i in range(n_entering):
            if correction == -INFINITY or not self.fits(self.walker.trial, entering[i]):
                return True
            correction += self.add(entering[i]) + self.prior_log_odds[entering[i]]
            if not correction > -INFINITY:
                return True
        self.walker.settle()
        if self.walker.decide(correction):
            for i in range(n_leaving):
                self.toggle(leaving[i])
            for i in range(n_entering):
                self.toggle(entering[i])
        return True

    cdef int leap(self, int group) except -1 nogil:
        """Flip one column, with a proposal for its slope that the plan has fixed."""
        cdef bint leaving = self.included[group]
        if not (leaving or self.fits(self.walker.current, group)):
            return 0
        if not self.heredity.allows(&group, 1, NULL, 0):
            return 0
        cdef double odds = self.prior_log_odds[group] + self.size_log_odds(&group, 1)
        self.walker.begin(LEAP)
        self.walker.trial.copy_from(self.walker.current)
        cdef double correction = (
            self.remove(group) - odds if leaving else self.add(group) + odds
        )
        if correction > -INFINITY:
            self.walker.settle()
            if self.walker.decide(correction):
                self.toggle(group)
        return 0

    cdef int redraw(self, int place) except -1 nogil:
        """Move a slope where small steps cannot.

        That is across zero, if its column cannot leave on its own; or far along a line
        that the data leave nearly free.
        """
        cdef int column = self.walker.current.columns[place]
        cdef bint loose = (
            self.walker.design.prior.confines
            and self.walker.current.inverse(place, place) > 1
        )
        if not (self.tied[column] or loose):
            return 0
        if uniform(self.rng) > self.tuning.redraw_rate:
            return 0
        self.walker.begin(REDRAW)
        self.walker.trial.copy_from(self.walker.current)
        cdef double correction = self.walker.remove(column)
        correction += self.walker.add(column)
        self.walker.settle()
        if self.walker.decide(correction):
            self.walker.model_changed = True  # The columns are in another order.
        return 0

    cdef inline const int* columns(self, int group) noexcept nogil:
        return &self.members[self.starts[group]]

    cdef inline int width(self, int group) noexcept nogil:
        return self.starts[group + 1] - self.starts[group]

    cdef inline bint is_term(self, int group) noexcept nogil:
        """Or its columns move one by one, each with a slope."""
        return self.walker.design.in_term(self.columns(group)[0])

    cdef inline bint are_alike(self, int group, int other) noexcept nogil:
        return (
            self.sizes.kinds[group] == self.sizes.kinds[other]
            and self.is_term(group) == self.is_term(other)
        )

    cdef bint fits(self, Point point, int group) noexcept nogil:
        return point.size + self.width(group) <= self.max_size

    cdef double screen(self, Point point, int group) except? 0 nogil:
        if self.is_term(group):
            return self.walker.screen_term(
                point, self.columns(group), self.width(group)
            )
        cdef int i
        cdef double total = 0
        for i in range(self.width(group)):
            total += self.walker.screen(point, self.columns(group)[i])
        return total

    cdef double add(self, int group) except? 1 nogil:
        if self.is_term(group):
            return self.walker.add_term(self.columns(group), self.width(group))
        cdef int i
        cdef double correction = 0
        for i in range(self.width(group)):
            correction += self.walker.add(self.columns(group)[i])
        return correction

    cdef double remove(self, int group) except? 1 nogil:
        if self.is_term(group):
            return self.walker.remove_term(self.columns(group), self.width(group))
        cdef int i
        cdef double correction = 0
        for i in range(self.width(group) - 1, -1, -1):
            correction += self.walker.remove(self.columns(group)[i])
        return correction

    cdef void toggle(self, int group) noexcept nogil:
        cdef int place = 0
        self.sizes.count(group, -1 if self.included[group] else 1)
        if self.included[group]:
            while self.active[place] != group:
                place += 1
            self.n_active -= 1
            self.active[place] = self.active[self.n_active]
        else:
            self.active[self.n_active] = group
            self.n_active += 1
        self.heredity.toggle(group)
        self.walker.model_changed = True
