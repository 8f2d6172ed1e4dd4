cimport cython
from numpy.random cimport bitgen_t

from skbvs.selection.design._design cimport Design
from skbvs.selection.sampler._point cimport Point


cdef enum:
    N_CELLS = 24


@cython.final
cdef class Block:
    cdef Design design
    cdef int size  # of the model without the term
    cdef int width
    cdef int[::1] columns  # the model's, and then the term's
    cdef double[:, ::1] products  # of each of the term's, with `columns` up to itself
    cdef double[:, ::1] coordinates  # in an orthonormal basis of the model's
    cdef double[:, ::1] leftover  # the Gram matrix of what the model does not span
    cdef double[:, ::1] factor  # the Cholesky factor of the coefficients' precision
    cdef double[::1] gradient  # of the log density in them, at zero
    cdef double[::1] coef
    cdef double[N_CELLS] shares  # of the proposal for the variance
    cdef double scale  # about which the cells lie

    cdef void select(self, Point point, const int* term, int width) noexcept nogil
    cdef void regress(self, Point point) noexcept nogil
    cdef double isolate(self, Point point, const int* term, int width) noexcept nogil
    cdef double factorize(self, double curvature, double ridge) noexcept nogil
    cdef void enter(self, Point point) noexcept nogil
    cdef void leave(self, Point point, const int* term) noexcept nogil
    cdef double weigh(
        self, double information, double unit, double scale
    ) noexcept nogil
    cdef double draw_ridge(self, bitgen_t* rng) noexcept nogil
    cdef double log_ridge_ratio(self, double ridge) noexcept nogil
