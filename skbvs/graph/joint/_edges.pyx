"""A Markov chain over which nodes shift each other: see doc/methods/graph.md."""

cimport cython
from libc.math cimport INFINITY, exp, lgamma, log, sqrt
from libc.stdint cimport uint8_t, uint64_t
from numpy.random cimport bitgen_t

from skbvs._kernels._random cimport accepts, bit_generator, exponential, uniform
from skbvs.graph.joint._priors cimport other_width, size_odds
from skbvs.graph.joint._regressions cimport (
    Effect,
    Node,
    Regressions,
    partial_correlation,
)

import numpy as np


cdef extern from "skbvs/_kernels/_vector.h" nogil:
    void PREFETCH(const void* address) noexcept


# A node attracts edges in proportion to its degree plus the evenness, which is one of
# these. At the last, hubs have next to no advantage.
cdef double[4] EVENNESS = [1, 4, 16, 256]


@cython.final
cdef class EdgeSampler:
    """Moves a `Graph` in place, and keeps `regressions` in step with it.

    The regressions must be empty, and have their data. A pair of the graph for which
    they have no room is dropped.
    """

    cdef Regressions regressions
    cdef object generator
    cdef bitgen_t* rng
    cdef const int[:, ::1] ends
    cdef const Py_ssize_t[::1] starts
    cdef const double[::1] prior_odds
    cdef const int[:, ::1] alike
    cdef const double[:, ::1] likeness
    cdef const unsigned char[::1] rates
    cdef bint learns_prior, records_strengths
    cdef double n_possible, evenness
    cdef unsigned char[::1] joined
    cdef double[::1] width, sums
    cdef double[:, ::1] moments
    cdef Py_ssize_t[::1] due, swaps
    cdef Py_ssize_t n_edges, n_sweeps, width_interval

    def __init__(self, Regressions regressions, pairs, graph, schedule, generator):
        self.regressions, self.rates = regressions, schedule.rates
        self.width_interval = schedule.width_interval
        self.generator, self.rng = generator, bit_generator(generator)
        self.ends, self.starts = pairs.ends, pairs.starts
        self.alike, self.likeness = pairs.alike, pairs.likeness
        self.n_possible = pairs.n_possible
        self.learns_prior = pairs.prior_odds is None
        if not self.learns_prior:
            self.prior_odds = pairs.prior_odds
        self.joined = graph.joined.view(np.uint8)
        self.moments, self.width = graph.moments, graph.width
        regressions.width = self.width[0]
        regressions.rebuild()
        self.due, self.swaps = np.empty((2, len(self.rates) + 1), dtype=np.intp)
        self.sums = np.zeros(len(self.rates))

        cdef Py_ssize_t pair
        cdef const Py_ssize_t[::1] order = pairs.forced_first(graph.joined)
        with nogil:
            for pair in range(order.shape[0]):
                self.joined[order[pair]] = False
                if self.has_room(order[pair]):
                    self.flip(order[pair])

    def run(self, long long first_sweep, long long n_sweeps):
        cdef long long sweep
        with nogil:
            for sweep in range(first_sweep, first_sweep + n_sweeps):
                if not (self.evenness and sweep % 16):
                    self.draw_evenness()
                if sweep % self.width_interval == 1:
                    self.try_width(sweep // self.width_interval)
                self.records_strengths = sweep % 4 == 0
                self.sweep()
        self.n_sweeps += n_sweeps

    def take_means(self):
        """Estimate each pair's probability from the sweeps since the last call."""
        cdef double[::1] means = np.empty(self.sums.shape[0])
        cdef Py_ssize_t pair
        for pair in range(means.shape[0]):
            means[pair] = self.sums[pair] / self.n_sweeps
            self.sums[pair] = 0
        self.n_sweeps = 0
        return np.asarray(means)

    cdef int sweep(self) except -1 nogil:
        """The pairs are listed first, as a branch for each would be mispredicted.

        A visit changes no other pair, so each is chosen at the rate of the state that
        it will be in. Swaps do change others, so they come last, and ignore the state.
        """
        cdef Py_ssize_t k, pair, n_due = 0, n_swaps = 0
        cdef Py_ssize_t* due = &self.due[0]
        cdef Py_ssize_t* swaps = &self.swaps[0]
        cdef uint64_t bits = 0
        for pair in range(self.ends.shape[0]):
            bits = bits >> 16 if pair % 4 else self.rng.next_uint64(self.rng.state)
            due[n_due] = swaps[n_swaps] = pair
            n_due += self.joined[pair] | (<uint8_t> bits <= self.rates[pair])
            n_swaps += <uint8_t> (bits >> 8) <= self.rates[pair]
        for k in range(n_due):
            # The pairs' records outgrow the cache, and the visits skip most of them.
            pair = due[min(k + 4, n_due - 1)]
            PREFETCH(&self.ends[pair, 0])
            PREFETCH(&self.sums[pair])
            if self.records_strengths:
                PREFETCH(&self.moments[pair, 1])
            self.visit(due[k])
        for k in range(n_swaps):
            self.try_swap(swaps[k])
        return self.regressions.interrupt.check(4.0 * self.ends.shape[0])

    cdef bint has_room(self, Py_ssize_t pair) noexcept nogil:
        cdef int end
        cdef const Node* node
        for end in range(2):
            node = &self.regressions.nodes[self.ends[pair, end]]
            if node.size == node.capacity:
                return False
        return True

    cdef void flip(self, Py_ssize_t pair) noexcept nogil:
        cdef int end
        for end in range(2):
            if self.joined[pair]:
                self.regressions.remove(self.ends[pair, end], self.ends[pair, 1 - end])
            else:
                self.regressions.add(self.ends[pair, end], self.ends[pair, 1 - end])
        self.n_edges += -1 if self.joined[pair] else 1
        self.joined[pair] = not self.joined[pair]

    cdef inline Effect weigh(self, int node, int column, bint joined) noexcept nogil:
        self.regressions.interrupt.work += 80 + self.regressions.nodes[node].size ** 2
        if joined:
            return self.regressions.weigh_member(node, column)
        return self.regressions.weigh_outsider(node, column)

    cdef inline double bayes_factor(
        self, double occam, double unexplained
    ) noexcept nogil:
        """Each argument is that field of `Effect`, multiplied over the ends.

        Both ends see the same evidence, so each counts half.
        """
        cdef double power = -self.regressions.freedom / 4
        return exp(min(power * log(unexplained), 500)) * (1 / sqrt(sqrt(occam)))

    cdef int try_width(self, long long n_tries) except -1 nogil:
        cdef double width = other_width(self.width[0], n_tries)
        if width == self.width[0]:
            return 0
        cdef double before = self.regressions.rebuild()
        self.regressions.width = width
        if accepts(self.rng, (self.regressions.rebuild() - before) / 2):
            self.width[0] = width
        else:
            self.regressions.width = self.width[0]
            self.regressions.rebuild()
        return 0

    cdef void draw_evenness(self) noexcept nogil:
        """Given the degrees, by the highest log density plus Gumbel noise."""
        cdef int i, node, n_nodes = self.regressions.n_nodes
        cdef double value, total, height, highest = -INFINITY
        for i in range(4 if self.learns_prior else 0):
            value, total = EVENNESS[i], EVENNESS[i] * n_nodes / 2
            height = 2 * (lgamma(total) - lgamma(total + self.n_edges))
            height -= n_nodes * lgamma(value) + log(exponential(self.rng))
            for node in range(n_nodes):
                height += lgamma(value + self.regressions.nodes[node].size)
            if height > highest:
                highest, self.evenness = height, value

    cdef inline double appeal(self, int node, bint joined) noexcept nogil:
        """How much it attracts edges, not counting the pair in hand if `joined`."""
        return self.regressions.nodes[node].size - joined + self.evenness

    cdef inline double learned_odds(
        self, int first, int second, bint joined
    ) noexcept nogil:
        cdef double n_others = self.n_edges - joined
        cdef double odds = size_odds(n_others, self.n_possible)
        cdef double mean = 2 * n_others / self.regressions.n_nodes + self.evenness
        odds *= self.appeal(first, joined) * self.appeal(second, joined)
        return odds / (mean * mean)

    cdef inline double odds(
        self, Py_ssize_t pair, Effect* here, Effect* there
    ) noexcept nogil:
        """That it is joined, given the other pairs. Also gives its ends' effects."""
        cdef int first = self.ends[pair, 0], second = self.ends[pair, 1]
        cdef bint joined = self.joined[pair]
        here[0] = self.weigh(first, second, joined)
        there[0] = self.weigh(second, first, joined)
        cdef double factor = self.bayes_factor(
            here.occam * there.occam, here.unexplained * there.unexplained
        )
        if self.learns_prior:
            return factor * self.learned_odds(first, second, joined)
        return factor * self.prior_odds[pair] if factor else 0

    cdef int visit(self, Py_ssize_t pair) except -1 nogil:
        """Record the conditional probability, and flip by the Metropolis rule.

        A record is divided by the probability of a visit, given the other pairs.
        """
        cdef bint joined = self.joined[pair]
        cdef Effect here, there
        cdef double odds = self.odds(pair, &here, &there)
        cdef double probability = 1 if odds == INFINITY else odds / (1 + odds)
        cdef double rate = (self.rates[pair] + 1) / 256.0
        cdef double record = probability / (rate + probability * (1 - rate))
        self.sums[pair] += record
        if self.records_strengths:
            self.record_strength(pair, record, partial_correlation(here, there))
        odds /= rate
        if uniform(self.rng) * odds < 1 if joined else uniform(self.rng) < odds:
            self.flip(pair)
        return self.regressions.interrupt.check(0)

    cdef inline void record_strength(
        self, Py_ssize_t pair, double probability, double strength
    ) noexcept nogil:
        self.moments[pair, 0] += probability
        self.moments[pair, 1] += probability * strength
        self.moments[pair, 2] += probability * strength * strength

    cdef void try_swap(self, Py_ssize_t pair) noexcept nogil:
        """Exchange its state with that of a pair in which one end is a node much alike.

        That pair is picked without a look at the graph, so the proposal is symmetric.
        """
        cdef int n_alike = self.alike.shape[1]
        cdef double ticket = uniform(self.rng) * n_alike * 2
        cdef int choice = <int> ticket, end = choice >= n_alike
        cdef int pivot = self.ends[pair, end], old = self.ends[pair, 1 - end]
        cdef double likeness = self.likeness[old, choice - end * n_alike]
        if ticket - choice >= likeness:
            return
        cdef int new = self.alike[old, choice - end * n_alike]
        cdef Py_ssize_t rival = self.find(pivot, new)
        if rival < 0 or self.joined[rival] == self.joined[pair]:
            return
        if self.joined[rival]:
            pair, rival, old, new = rival, pair, new, old

        cdef Effect lost = self.weigh(pivot, old, True)
        cdef Effect won = self.regressions.weigh_successor(pivot, new, old)
        cdef Effect lost_there = self.weigh(old, pivot, True)
        cdef Effect won_there = self.weigh(new, pivot, False)
        cdef double ratio = self.bayes_factor(
            won.occam * won_there.occam / (lost.occam * lost_there.occam),
            won.unexplained * won_there.unexplained
            / (lost.unexplained * lost_there.unexplained),
        )
        if self.learns_prior:
            ratio *= self.appeal(new, False) / self.appeal(old, True)
        else:
            ratio *= self.prior_odds[rival] / self.prior_odds[pair]
        if uniform(self.rng) < ratio:
            self.flip(pair)
            self.flip(rival)

    cdef Py_ssize_t find(self, int first, int second) noexcept nogil:
        """The number of that pair, or -1 if it is no candidate."""
        if first > second:
            first, second = second, first
        cdef Py_ssize_t middle, low = self.starts[first], high = self.starts[first + 1]
        middle = high - (self.regressions.n_nodes - second)
        if low <= middle < high and self.ends[middle, 1] == second:
            return middle  # It is there whenever all the later nodes are candidates.
        while low < high:
            middle = (low + high) // 2
            if self.ends[middle, 1] == second:
                return middle
            if self.ends[middle, 1] < second:
                low = middle + 1
            else:
                high = middle
        return -1
