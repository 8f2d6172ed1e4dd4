cimport cython

from skbvs.selection.likelihoods._power cimport Shape, Sides
from skbvs.selection.priors._density cimport Slopes
from skbvs.selection.sampler._target cimport Target


@cython.final
cdef class Point:
    cdef Target target

    # The model.
    cdef int size
    cdef int[::1] columns
    cdef double[:, ::1] inverse  # of X'X
    cdef double log_det  # of X'X; kept under Zellner's prior only

    # Its parameters.
    cdef double[::1] coef
    cdef double intercept
    cdef double scale
    cdef double prior_scale
    cdef Shape shape
    cdef double[::1] residual

    # What a walker works out from them.
    cdef Sides sides
    cdef Slopes slopes
    cdef double typical_scale
    cdef double log_density

    # The column last regressed on the model: its products with the members, its
    # coefficients, and the squared length of what is left of it.
    cdef double[::1] products
    cdef double[::1] projection
    cdef double leftover

    # For `screen`.
    cdef bint scored
    cdef double[::1] score
    cdef double[::1] score_products
    cdef double curvature

    cdef void copy_from(self, Point other) noexcept nogil
    cdef void fill_gram(self, double[:, ::1] out, double ridge) noexcept nogil
    cdef void rebuild_inverse(self) noexcept nogil
    cdef void rebuild_residual(self) noexcept nogil
    cdef void regress(self, int column) noexcept nogil
    cdef bint can_append(self, int column) noexcept nogil
    cdef void append(self, int column, double slope) noexcept nogil
    cdef double drop(self, int column) noexcept nogil
    cdef void prepare_score(self) noexcept nogil
    cdef double screen(self, int column) noexcept nogil
