"""The data and the priors on the coefficients, in the form that kernels read."""

cimport cython
from libc.limits cimport INT_MAX

import numpy as np

from skbvs.selection.likelihoods._mixed import Mixed


@cython.final
cdef class Design:
    """Other kernels reach X only through these methods, so they know no layout.

    `products[j, product_slots[i]]` is the inner product of the whitened columns i and
    j. It is kept for the columns i whose slot is not negative. `leaders` are as in
    `ModelSpace`.
    """

    def __init__(self, problem, products=None, product_slots=None, leaders=None):
        self.problem = problem
        self.interrupt = Interrupt()
        if not len(problem.X):  # Kernels take its address.
            self.X = self.whitened = np.zeros((1, len(problem.y)))
        elif isinstance(problem.X, np.ndarray):
            self.X, self.whitened = problem.X, problem.whitened.X
        else:
            self.sparse = Sparse(problem.X, self.interrupt)
        self.least_factored = INT_MAX
        if problem.factors:
            self.factored = Factored(problem.factors)
            self.least_factored = self.factored.width
            self.whitened_factors = problem.whitened.X is problem.X
        self.y = problem.y
        self.squared_norms = problem.whitened.squared_norms
        self.ones, self.n_rows, self.n_samples, self.fit_intercept = problem.rows[:4]
        self.length = len(problem.y)
        if products is None:
            products = np.empty((0, 0))
            product_slots = np.full(len(problem.X), -1, dtype=np.intc)
        self.products = products
        self.product_slots = product_slots
        # Added to the diagonal of X'X, relatively, so that collinear models invert.
        self.jitter = 1e-12 if problem.collapses else 1e-8
        self.ridge, self.information = problem.ridge, problem.information
        self.intercept_precision = problem.intercept_precision
        self.prior = problem.slab.prior()
        self.prior.n_forced = problem.n_forced
        self.prior.forced_precision = problem.forced_precision
        if leaders is None:
            leaders = np.full(len(problem.X), -1, dtype=np.intc)
        self.terms = TermPrior(leaders, problem.tuning.term_spread)
        self.n_families = len(problem.families)
        self.collapsed = problem.collapses
        if terms := problem.random_terms:
            self.effects = RandomEffects(terms, problem.rows, self.interrupt)
            self.n_effects = self.effects.count

    def likelihoods(self):
        """A new kernel for each family, over any random effects."""
        kernels, rows = self.problem.likelihoods(), self.problem.rows
        if not self.n_effects:
            return kernels
        return [Mixed(rows, base, self.effects, self.interrupt) for base in kernels]

    cdef void fill_products(
        self, double* out, const int* members, int size, int other
    ) noexcept nogil:
        """The inner products of a model's columns with another column."""
        cdef int i = 0, end, slot = self.product_slots[other]
        if slot >= 0:  # The members' rows of the table stay in the cache.
            for i in range(size):
                out[i] = self.products[members[i], slot]
            return
        if self.whitened_factors and not self.products.shape[1]:
            self.factored.products(out, members, size, other)
            self.interrupt.work += (size + self.factored.width) * self.factored.n_rows
            return
        while i < size:
            if self.product_slots[members[i]] >= 0:
                out[i] = self.products[other, self.product_slots[members[i]]]
            elif self.sparse is not None:
                self.sparse.products(out + i, members + i, size - i, other)
                return
            else:
                end = i + 1
                while end < size and self.product_slots[members[end]] < 0:
                    end += 1
                column_products(
                    out + i, &self.whitened[other, 0], &self.whitened[0, 0],
                    members + i, end - i, self.length,
                )
                self.interrupt.work += (end - i) * (self.length / 2.0)
                i = end - 1
            i += 1
