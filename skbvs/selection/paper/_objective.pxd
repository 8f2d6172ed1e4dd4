cimport cython

from skbvs._kernels._interrupt cimport Interrupt
from skbvs.selection.likelihoods._contract cimport Kernels
from skbvs.selection.likelihoods._twopiece cimport Shape, Sides
from skbvs.selection.priors._density cimport Slopes
from skbvs.selection.design._design cimport Design


@cython.final
cdef class Objective:
    cdef Design design
    cdef Interrupt interrupt
    cdef Kernels kernels
    cdef bint zellner

    cdef void* family  # its `TwoPiece` kernel
    cdef int size
    cdef int[::1] columns
    cdef double[:, ::1] gram
    cdef double log_det
    cdef double smoothing

    # The parameters are: log scale, asymmetry if free, intercept if fitted, slopes.
    cdef int first_location
    cdef int first_slope
    cdef int first_free  # slope, after those of the forced columns
    cdef int dimension
    cdef double[::1] parameters
    cdef double[::1] residual

    # Set by `value`.
    cdef Shape shape
    cdef Sides sides
    cdef Slopes slopes
    cdef double scale
    cdef double tau

    # Set by `differentiate`. The information is minus the Hessian.
    cdef double[::1] gradient
    cdef double[:, ::1] information
    cdef double[:, ::1] row_terms

    cdef bint select(self, const int* columns, int size, int family) noexcept nogil
    cdef const double* column(self, int index) noexcept nogil
    cdef double intercept(self) noexcept nogil
    cdef void rebuild_residual(self) noexcept nogil
    cdef void move(self, int index, double step) noexcept nogil
    cdef double value(self) except? -1 nogil
    cdef void differentiate(self, int start, int stop) noexcept nogil
    cdef void differentiate_likelihood(self, int start, int stop) noexcept nogil
    cdef void add_prior_derivatives(self, int start, int stop) noexcept nogil
