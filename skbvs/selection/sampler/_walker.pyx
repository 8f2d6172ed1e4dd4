"""What a chain over models asks of the method that handles their parameters."""

from libc.math cimport INFINITY

from skbvs._kernels._random cimport accepts, bit_generator
from skbvs.selection.likelihoods._contract cimport Likelihood

import numpy as np

MOVES = (
    "birth", "death", "swap", "trade", "exchange", "redraw", "leap", "handover",
    "blind flip", "slopes", "family", "shape", "scale", "dilation", "effects",
    "variance", "record",
)
cdef enum:
    TRIES, ACCEPTANCES, WORK


cdef class Walker:
    """Base class, which changes the columns and leaves the parameters alone.

    A move copies `current` to `trial`, adds and removes columns, settles, and decides.
    `counts` has a row for each kind of move: its tries, acceptances and work.
    """

    def __init__(self, Design design, int capacity, state):
        self.design = design
        self.generator = state.generator
        self.rng = bit_generator(self.generator)
        self.interrupt = design.interrupt
        self.counts = state.counts + np.zeros((len(MOVES), 3))
        self.move = RECORD
        self.current = Point(design, capacity)
        self.trial = Point(design, capacity)
        if design.terms.widest:
            self.block = Block(design, capacity)

        cdef Point point = self.current
        self.parameters = np.array(state.parameters, dtype=float)
        cdef int i
        point.size = len(state.columns)
        for i in range(point.size):
            point.columns[i] = state.columns[i]
            point.coef[i] = state.coef[i]
            point.n_slopes += not design.in_term(point.columns[i])
            design.terms.ridges[point.columns[i]] = state.ridges[i]
        point.intercept = state.intercept
        point.prior_scale = state.prior_scale
        point.choose_family(state.family)
        (<Likelihood> point.likelihood).restore(&self.parameters[0])
        if not design.collapsed:
            point.rebuild_root()
            point.rebuild_residual()
        self.model_changed = True

    def save(self, state):
        """Return `state`, moved to where the walker stands."""
        cdef Point point = self.current
        cdef int i
        (<Likelihood> point.likelihood).save(&self.parameters[0])
        self.turn_to(RECORD)
        return state._replace(
            columns=[point.columns[i] for i in range(point.size)],
            coef=[point.coef[i] for i in range(point.size)],
            ridges=[
                self.design.terms.ridges[point.columns[i]] for i in range(point.size)
            ],
            intercept=point.intercept,
            prior_scale=point.prior_scale,
            family=point.family,
            parameters=list(self.parameters),
            counts=np.asarray(self.counts),
        )

    cdef int begin(self, Move move) except -1 nogil:
        """Count a try."""
        self.turn_to(move)
        self.counts[<int> move, TRIES] += 1
        return self.interrupt.check(100)

    cdef void turn_to(self, Move move) noexcept nogil:
        """The work from here on is that of this move."""
        self.counts[<int> self.move, WORK] += self.interrupt.work - self.charged
        self.move, self.charged = move, self.interrupt.work

    cdef bint takes(self, double log_ratio) noexcept nogil:
        """The Metropolis-Hastings rule, for the move under way."""
        cdef bint accepted = accepts(self.rng, log_ratio)
        self.counts[<int> self.move, ACCEPTANCES] += accepted
        return accepted

    cdef double screen(self, Point point, int column) except? 0 nogil:
        """Guess the log Bayes factor for adding a column to either point."""
        self.interrupt.check(0)
        return point.screen(column)

    cdef double add(self, int column) except? 1 nogil:
        """Add a column to the trial. Returns the log Hastings correction."""
        self.trial.regress(column)
        if not self.trial.can_append(column):
            return -INFINITY
        self.trial.project()
        self.trial.append(column, 0)
        return 0

    cdef double remove(self, int column) noexcept nogil:
        """Remove a column from the trial. Returns the log Hastings correction."""
        self.trial.drop(column)
        return 0

    cdef double flip(self, int column, bint leaving, double log_odds) except -1 nogil:
        """Where the design is collapsed, `Chain.flip` for one column, with no trial."""
        raise NotImplementedError

    cdef double screen_term(
        self, Point point, const int* term, int width
    ) except? 0 nogil:
        """These four are as for a column. Only the default models have terms."""
        raise NotImplementedError

    cdef double add_term(self, const int* term, int width) except? 1 nogil:
        raise NotImplementedError

    cdef double remove_term(self, const int* term, int width) except? 1 nogil:
        raise NotImplementedError

    cdef double flip_term(
        self, const int* term, int width, bint leaving, double log_odds
    ) except -1 nogil:
        raise NotImplementedError

    cdef int choose_leaver(self, int column, const double* odds) except -2 nogil:
        """Where the design is collapsed, a member for it to displace, or else -1.

        `odds` has those of `Rates.leaving`.
        """
        raise NotImplementedError

    cdef bint displace(
        self, int member, int column, const double* odds, double log_odds
    ) except -1 nogil:
        """Try the swap that `choose_leaver` has just proposed."""
        raise NotImplementedError

    cdef bint trade(self, int member, int other, double log_odds) except -1 nogil:
        """Try to put the other column in a member's place.

        Where the design is collapsed, both are members, and trade their priors.
        """
        self.trial.copy_from(self.current)
        log_odds += self.replace(member, other)
        if log_odds == -INFINITY:
            return False
        self.settle()
        return self.decide(log_odds)

    cdef double replace(self, int member, int other) except? 1 nogil:
        """In the trial. Returns the log Hastings correction."""
        cdef double correction = self.remove(member)
        return correction + self.add(other)

    cdef int settle(self) except -1 nogil:
        """Bring the trial's residual, scale and log density up to date."""
        raise NotImplementedError

    cdef int update(self) except -1 nogil:
        """Move the error family and the parameters, with the columns fixed."""
        raise NotImplementedError

    cdef int sample(self) except -1 nogil:
        """Put a posterior draw for the current model into the trial."""
        raise NotImplementedError

    cdef bint decide(self, double log_correction) noexcept nogil:
        """Move to the trial, or stay."""
        cdef double gain = self.trial.log_density - self.current.log_density
        if not self.takes(gain + log_correction):
            return False
        self.current.copy_from(self.trial)
        return True
