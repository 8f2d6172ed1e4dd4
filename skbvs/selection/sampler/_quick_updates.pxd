cimport cython
from numpy.random cimport bitgen_t

from skbvs.selection.design._design cimport Design
from skbvs.selection.sampler._hamiltonian cimport Hamiltonian
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.sampler._predictors cimport Predictors
from skbvs.selection.sampler._walker cimport Walker


@cython.final
cdef class QuickUpdates:
    cdef Walker walker
    cdef Design design
    cdef Point point
    cdef Predictors predictors
    cdef Hamiltonian hamiltonian  # the walker's, whose step size is shared
    cdef bitgen_t* rng
    cdef int width
    cdef double unit

    cdef const double[::1] informations  # of the observations, about a class's slope
    cdef double[::1] precisions  # of the priors of the members' slopes
    cdef double[:, ::1] root  # times its transpose, the inverse of the mass
    cdef double[:, ::1] momentum  # a row for each class, as has the next
    cdef double[:, ::1] gradient
    cdef double[::1] weighted, normals, work

    cdef int update(self) except -1 nogil
    cdef int travel(self) except -1 nogil
    cdef void weigh(self) noexcept nogil
    cdef double energy(self) noexcept nogil
    cdef void drift(self, double leap) noexcept nogil
    cdef void kick(self, double leap) noexcept nogil
    cdef void update_prior_scale(self) noexcept nogil
    cdef int dilate(self) except -1 nogil
