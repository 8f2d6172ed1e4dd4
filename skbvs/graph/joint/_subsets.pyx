"""A Markov chain over the columns that change each node's spread.

doc/methods/graph.md derives the moves.
"""

cimport cython
from numpy.random cimport bitgen_t

from skbvs._kernels._interrupt cimport Interrupt
from skbvs._kernels._linalg cimport add_multiple, dot
from skbvs._kernels._random cimport accepts, bit_generator, integer_below, uniform
from skbvs.graph.joint._priors cimport other_width, size_odds
from skbvs.graph.joint._scan cimport CandidateScan

import numpy as np


cdef int choose(const double* weights, int count, double ticket) noexcept nogil:
    """Return the place at which the weights first add up to more than the ticket.

    A negative ticket chooses none, which is -1.
    """
    cdef int place
    for place in range(count if ticket >= 0 else 0):
        ticket -= weights[place]
        if ticket < 0:
            return place
    return -1


@cython.final
cdef class SubsetSampler:
    """Moves `joined` in place.

    In a sweep a node takes one step, and `steps_per_member` more for each member that
    it is expected to have.
    """

    cdef CandidateScan scan
    cdef Interrupt interrupt
    cdef object generator
    cdef bitgen_t* rng
    cdef const int[::1] columns
    cdef const int[:, ::1] couples
    cdef const Py_ssize_t[::1] starts, couple_starts
    cdef const double[::1] products
    cdef unsigned char[::1] joined
    cdef int[::1] degrees, held
    cdef int n_nodes, most
    cdef Py_ssize_t n_edges, first  # `first` is the first pair of the node in the scan.
    cdef double n_possible, least_slab, steps_per_member
    cdef readonly double width
    # Most nodes have no members, so the results of `weigh_all` for that are kept.
    cdef double[::1] alone, units
    cdef double[::1] sums, factors, ones

    def __init__(self, model, joined, double width, steps_per_member, generator):
        self.generator, self.rng = generator, bit_generator(generator)
        self.interrupt, self.steps_per_member = Interrupt(), steps_per_member
        self.starts, self.couple_starts = model.starts, model.couple_starts
        # Each array has a spare entry, so that none is empty.
        self.columns = np.append(model.ends[:, 1], np.intc(0))
        self.products, self.couples = np.append(model.products, 0), model.couples
        self.n_nodes, self.n_possible = len(model.gram), model.n_possible
        self.most, self.least_slab = max(model.freedom // 2, 1), model.slab
        self.joined, self.n_edges = joined.view(np.uint8), joined.sum()
        degrees = np.bincount(model.ends[joined, 0], minlength=self.n_nodes)
        self.degrees = degrees.astype(np.intc)

        counts = np.diff([model.starts, model.couple_starts]).max(axis=1)
        self.scan = CandidateScan(model.gram, model.freedom, *counts)
        self.alone, self.units = np.empty(len(joined) + 1), np.empty(self.n_nodes)
        self.factors, self.ones = np.ones((2, counts.max() + 1))
        self.held = np.empty(counts.max() + 1, dtype=np.intc)
        self.set_width(width)

    @property
    def work(self):
        return self.interrupt.work

    def run(self, long long n_sweeps, const double[::1] sizes):
        """Return the sum over the sweeps of each pair's estimated probability.

        `sizes` are the expected numbers of members. A warm-up may use None, for the
        present numbers.
        """
        cdef long long sweep
        cdef int node
        cdef double size
        self.sums = np.zeros(self.alone.shape[0])
        with nogil:
            for sweep in range(n_sweeps):
                for node in range(self.n_nodes):
                    size = self.degrees[node] if sizes is None else sizes[node]
                    self.update(node, size)
                if sweep % 2:
                    self.try_width(sweep // 2)
        return np.asarray(self.sums)[: len(self.joined)]

    cdef int update(self, int node, double size) except -1 nogil:
        cdef int n_steps = 1 + <int> (self.steps_per_member * size)
        self.load(node)
        for _ in range(n_steps):
            if uniform(self.rng) * self.steps_per_member < 1:
                self.replace_couple(node)
            self.replace(node, 1.0 / n_steps)
        self.degrees[node] = self.scan.size
        return 0

    cdef int load(self, int node) except -1 nogil:
        """Put the node into the scan."""
        cdef int place = 0
        self.start(node)
        while self.scan.size < self.degrees[node]:
            if self.joined[self.first + place]:
                self.scan.add(place)
            place += 1
        cdef double size = self.scan.size
        return self.interrupt.check(self.scan.n_candidates * (1 + size * size / 4))

    cdef void start(self, int node) noexcept nogil:
        self.first = self.starts[node]
        self.scan.start(
            &self.columns[self.first],
            &self.products[self.first],
            self.starts[node + 1] - self.first,
        )

    cdef void flip(self, int place) noexcept nogil:
        cdef bint joined = self.joined[self.first + place]
        if joined:
            self.scan.remove(place)
        else:
            self.scan.add(place)
        self.joined[self.first + place] = not joined
        self.n_edges += -1 if joined else 1
        self.interrupt.work += self.scan.n_candidates * (2.0 + self.scan.size)

    cdef int replace(self, int node, double share) except -1 nogil:
        """Remove one member or none, and then draw one column to add, or none.

        Each pair's probability in that draw is recorded, with the weight `share`.
        """
        cdef int i, n = self.scan.n_candidates
        if self.scan.size and uniform(self.rng) < 0.5:
            self.flip(self.scan.members[integer_below(self.rng, self.scan.size)])
        cdef int size = self.scan.size
        for i in range(size):
            self.sums[self.first + self.scan.members[i]] += share
        if size == self.most:
            return 0

        cdef double* factors = &self.factors[0] if size else &self.alone[self.first]
        cdef double unit = self.scan.weigh_all(factors) if size else self.units[node]
        # Each model is weighted by the probability that it would have led here.
        cdef double stay = unit * (size + 1 if size else 2)
        stay /= size_odds(self.n_edges, self.n_possible)
        cdef double total = stay + dot(factors, &self.ones[0], n)
        add_multiple(&self.sums[self.first], share / total, factors, n)
        cdef int place = choose(factors, n, uniform(self.rng) * total - stay)
        if place >= 0:
            self.flip(place)
        return self.interrupt.check(100 + n * (8.0 if size else 0.5))

    cdef int replace_couple(self, int node) except -1 nogil:
        """Remove one couple or none, and then draw one couple to add, or none."""
        cdef int count = self.couple_starts[node + 1] - self.couple_starts[node]
        if not count:
            return 0
        cdef const int* couples = &self.couples[self.couple_starts[node], 0]
        cdef int n_before = self.list_held(couples, count)
        cdef int old = integer_below(self.rng, n_before + 1), new = -1
        old = self.held[old] if old < n_before else -1
        self.flip_couple(couples, old)

        cdef double stay, total
        cdef double* factors = &self.factors[0]
        if self.scan.size + 2 <= self.most:
            stay = self.scan.weigh_couples(factors, couples, count)
            stay /= size_odds(self.n_edges, self.n_possible)
            stay /= size_odds(self.n_edges + 1, self.n_possible)
            total = stay + dot(factors, &self.ones[0], count)
            new = choose(factors, count, uniform(self.rng) * total - stay)
        self.flip_couple(couples, new)
        if uniform(self.rng) * (self.list_held(couples, count) + 1) > n_before + 1:
            self.flip_couple(couples, new)
            self.flip_couple(couples, old)
        return self.interrupt.check(100 + count * (30.0 + 2 * self.scan.size))

    cdef int list_held(self, const int* couples, int count) noexcept nogil:
        """List in `held` the couples that are both members, and return their number."""
        cdef int i, n_held = 0
        cdef const unsigned char* joined = &self.joined[self.first]
        for i in range(count):
            self.held[n_held] = i
            n_held += joined[couples[2 * i]] & joined[couples[2 * i + 1]]
        return n_held

    cdef void flip_couple(self, const int* couples, int couple) noexcept nogil:
        if couple >= 0:
            self.flip(couples[2 * couple])
            self.flip(couples[2 * couple + 1])

    cdef int try_width(self, long long n_tries) except -1 nogil:
        cdef double width = other_width(self.width, n_tries)
        if width == self.width:
            return 0
        cdef double before = self.log_evidence(self.width)
        if accepts(self.rng, self.log_evidence(width) - before):
            return self.set_width(width)
        self.scan.slab = self.least_slab * self.width
        return 0

    cdef double log_evidence(self, double width) except? -1 nogil:
        cdef int node
        cdef double total = 0
        self.scan.slab = self.least_slab * width
        for node in range(self.n_nodes):
            if self.degrees[node]:
                self.load(node)
                total += self.scan.log_evidence()
        return total

    cdef int set_width(self, double width) except -1 nogil:
        cdef int node
        self.width, self.scan.slab = width, self.least_slab * width
        for node in range(self.n_nodes):
            self.start(node)
            self.units[node] = self.scan.weigh_all(&self.alone[self.first])
        return self.interrupt.check(8.0 * self.alone.shape[0])
