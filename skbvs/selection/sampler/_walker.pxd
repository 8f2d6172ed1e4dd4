from numpy.random cimport bitgen_t

from skbvs._kernels._interrupt cimport Interrupt
from skbvs.selection.design._design cimport Design
from skbvs.selection.sampler._block cimport Block
from skbvs.selection.sampler._point cimport Point


cdef enum Move:  # in the order of `MOVES`
    BIRTH, DEATH, SWAP, TRADE, EXCHANGE, REDRAW, LEAP, HANDOVER, BLIND_FLIP
    SLOPES, FAMILY, SHAPE, SCALE, DILATION, EFFECTS, VARIANCE, RECORD


cdef class Walker:
    cdef Design design
    cdef Point current
    cdef Point trial
    cdef double[::1] parameters  # room for those of any of the families
    cdef Block block
    cdef object generator
    cdef bitgen_t* rng
    cdef Interrupt interrupt
    cdef bint model_changed
    cdef double[:, ::1] counts
    cdef Move move  # the one under way
    cdef const double* proposal  # of a leap's slope, as in `Leaps`
    cdef double charged  # the work that `counts` holds

    cdef int begin(self, Move move) except -1 nogil
    cdef void turn_to(self, Move move) noexcept nogil
    cdef bint takes(self, double log_ratio) noexcept nogil
    cdef double screen(self, Point point, int column) except? 0 nogil
    cdef double add(self, int column) except? 1 nogil
    cdef double remove(self, int column) noexcept nogil
    cdef double flip(self, int column, bint leaving, double log_odds) except -1 nogil
    cdef double screen_term(
        self, Point point, const int* term, int width
    ) except? 0 nogil
    cdef double add_term(self, const int* term, int width) except? 1 nogil
    cdef double remove_term(self, const int* term, int width) except? 1 nogil
    cdef double flip_term(
        self, const int* term, int width, bint leaving, double log_odds
    ) except -1 nogil
    cdef int choose_leaver(self, int column, const double* odds) except -2 nogil
    cdef bint displace(
        self, int member, int column, const double* odds, double log_odds
    ) except -1 nogil
    cdef bint trade(self, int member, int other, double log_odds) except -1 nogil
    cdef double replace(self, int member, int other) except? 1 nogil
    cdef int settle(self) except -1 nogil
    cdef int update(self) except -1 nogil
    cdef int sample(self) except -1 nogil
    cdef bint decide(self, double log_correction) noexcept nogil
