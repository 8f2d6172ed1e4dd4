"""Moves between models whose parameters have been integrated out."""

cimport cython
from libc.math cimport INFINITY

from skbvs._kernels._random cimport integer_below
from skbvs.selection.paper._integrator cimport Integrator
from skbvs.selection.likelihoods._twopiece cimport TwoPiece
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.design._design cimport Design
from skbvs.selection.sampler._walker cimport FAMILY, Walker

cdef int N_DRAWS = 32


@cython.final
cdef class IntegratedWalker(Walker):
    """Each point stands at its model's mode, and weighs its marginal likelihood.

    An importance estimate is kept until a move is accepted. That makes the chain
    pseudo-marginal, and so exact within a round, however few draws the estimate has.
    """

    cdef Integrator integrator
    cdef bint by_importance

    def __init__(self, Design design, int capacity, state, plan):
        super().__init__(design, capacity, state)
        self.integrator = Integrator(design, capacity, self.generator)
        self.by_importance = design.problem.integration == "importance"
        self.trial.copy_from(self.current)
        self.settle()
        self.current.copy_from(self.trial)

    cdef int settle(self) except -1 nogil:
        cdef double value = self.integrator.laplace(
            &self.trial.columns[0], self.trial.size, self.trial.family
        )
        if value > -INFINITY:
            self.copy_parameters(self.trial)
            if self.by_importance:
                self.integrator.prepare_draws()
                value = self.integrator.importance(N_DRAWS)
        self.trial.log_density = value
        return 0

    cdef int update(self) except -1 nogil:
        if self.model_changed:
            self.current.rebuild_root()
            self.model_changed = False
        cdef int family = integer_below(self.rng, self.design.n_families)
        if self.by_importance or family != self.current.family:
            self.begin(FAMILY)
            self.trial.copy_from(self.current)
            self.trial.choose_family(family)
            self.settle()
            self.decide(0)
        return 0

    cdef int sample(self) except -1 nogil:
        self.trial.copy_from(self.current)
        self.integrator.laplace(
            &self.trial.columns[0], self.trial.size, self.trial.family
        )
        self.integrator.prepare_draws()
        self.integrator.importance(N_DRAWS)
        self.copy_parameters(self.trial)
        return 0

    cdef void copy_parameters(self, Point point) noexcept nogil:
        """From the objective, whose columns are in another order."""
        cdef int i, j
        for i in range(point.size):
            j = 0
            while self.integrator.objective.columns[j] != point.columns[i]:
                j += 1
            point.coef[i] = self.integrator.objective.parameters[
                self.integrator.objective.first_slope + j
            ]
        point.intercept = self.integrator.objective.intercept()
        (<TwoPiece> point.likelihood).scale = self.integrator.objective.scale
        (<TwoPiece> point.likelihood).shape = self.integrator.objective.shape
        (<TwoPiece> point.likelihood).sides = self.integrator.objective.sides
        point.rebuild_residual()
