cimport cython

from skbvs.selection.design._design cimport Design
from skbvs.selection.likelihoods.rowwise._links cimport Link
from skbvs.selection.sampler._point cimport Point
from skbvs.selection.sampler._walker cimport Walker


@cython.final
cdef class Predictors:
    cdef Walker walker
    cdef Design design
    cdef Link likelihood  # whose own gaps are those of the last proposal
    cdef const double[:, ::1] features
    cdef const double[:, ::1] contrasts
    cdef int n_classes
    cdef int width
    cdef int n_rows  # of each class

    cdef double[::1] gaps  # as in `Link`
    cdef double[::1] offsets  # the gaps with no slopes
    cdef double log_likelihood

    # With one member left out: by how much each rival class leads an observation's own,
    # and the rate at which that lead follows a feature in the member's place.
    cdef double[::1] leads
    cdef double[::1] rates

    # Some features, and a row of their slopes for each class.
    cdef int size
    cdef int[::1] members
    cdef double[:, ::1] slopes

    cdef void start(self, Point point) noexcept nogil
    cdef void select(self, Point point) noexcept nogil
    cdef void set_slopes(self, int place, const double* coef) noexcept nogil
    cdef void find_coef(self, double* coef) noexcept nogil
    cdef void propose(self, const double* gaps) noexcept nogil
    cdef void propose_multiple(self, double factor) noexcept nogil
    cdef void vacate(self) noexcept nogil
    cdef bint may_take(self, int feature, int sign, double threshold) noexcept nogil
    cdef bint takes(self, double threshold) noexcept nogil
    cdef bint accepts(self, double log_ratio) noexcept nogil
    cdef void find_gradient(self, double[:, ::1] out) noexcept nogil
