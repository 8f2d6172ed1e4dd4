cimport cython
from numpy.random cimport bitgen_t

from skbvs.selection.design._design cimport Design
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.sampler._predictors cimport Predictors
from skbvs.selection.sampler._quick_updates cimport QuickUpdates
from skbvs.selection.sampler._walker cimport Walker


cdef enum:
    N_PICKS = 8


@cython.final
cdef class QuickMoves:
    cdef Walker walker
    cdef Design design
    cdef Point point
    cdef Predictors predictors
    cdef QuickUpdates updates
    cdef bitgen_t* rng
    cdef int width

    # As in `Proposals`.
    cdef const int[::1] groups
    cdef const int[::1] slots
    cdef const int[::1] features
    cdef const double[::1] newcomers
    cdef const double[:, ::1] of_favorites
    cdef const double[:, ::1] of_others
    cdef const signed char[:, ::1] signs
    cdef const double[::1] log_flows

    # The member on offer: the place of its first column, and its next successors.
    cdef int place
    cdef int[N_PICKS] picks
    cdef int n_picks

    cdef void begin(self) noexcept nogil
    cdef void end(self) noexcept nogil
    cdef int pick_newcomer(self) noexcept nogil
    cdef int pick_successor(self, int group) noexcept nogil
    cdef bint offer(self, int group) noexcept nogil
    cdef void withdraw(self, int group) noexcept nogil
    cdef bint hand_over(
        self, int leaving, int entering, double log_odds
    ) except -1 nogil
    cdef bint flip(self, int group, bint leaving, double log_odds) except -1 nogil
    cdef void assign(self, int place, int feature, double ridge) noexcept nogil
