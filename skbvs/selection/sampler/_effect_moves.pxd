cimport cython

from skbvs.selection.likelihoods._effects cimport Effects, RandomEffects
from skbvs.selection.sampler._walker cimport Walker


@cython.final
cdef class EffectMoves:
    cdef RandomEffects effects
    cdef double[::1] momentum
    cdef double[::1] start
    cdef double target_acceptance
    cdef int max_leaps
    cdef int scale_steps
    cdef double leap_size
    cdef double n_updates

    cdef int update(self, Walker walker) except -1 nogil
    cdef int update_innovations(self, Walker walker) except -1 nogil
    cdef void kick(self, Walker walker, double leap) noexcept nogil
    cdef void rotate(self, double angle) noexcept nogil
    cdef void update_level(self, Walker walker, Effects term) noexcept nogil
    cdef void draw_scale(self, Walker walker, Effects term) noexcept nogil
    cdef void jump(self, Walker walker, Effects term) noexcept nogil
    cdef void try_scale(
        self, Walker walker, Effects term, double scale, double log_ratio, bint rescale
    ) noexcept nogil
