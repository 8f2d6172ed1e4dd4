cimport cython
from numpy.random cimport bitgen_t

from skbvs.selection.design._design cimport Design
from skbvs.selection.likelihoods._contract cimport Kernels, Likelihood
from skbvs.selection.priors._density cimport Slopes
from skbvs.selection.priors._slopes cimport Model, Shrinkage
from skbvs.selection.priors._terms cimport TermSums


@cython.final
cdef class Point:
    cdef Design design

    # The model.
    cdef int size
    cdef int n_slopes  # the first columns; the rest are those of terms
    cdef int[::1] columns
    cdef double[:, ::1] root  # times its transpose, the inverse of X'X
    cdef double log_det  # of X'X; kept only if the prior needs it
    cdef long long stamp  # Points with the same one hold the same model.

    # Its parameters.
    cdef double[::1] coef
    cdef double intercept
    cdef double prior_scale
    cdef double[::1] residual

    # Its family, whose kernel holds the other parameters. A typed reference could not
    # be changed without the GIL.
    cdef int family
    cdef void* likelihood
    cdef Kernels kernels

    # What a walker works out from them.
    cdef Slopes slopes
    cdef TermSums terms
    cdef double log_density

    # The column last regressed on the model: its products with the members, its
    # coordinates in an orthonormal basis of theirs, its coefficients, and the squared
    # length of what is left of it.
    cdef double[::1] products
    cdef double[::1] coordinates
    cdef double[::1] projection
    cdef double leftover

    # For `screen`.
    cdef bint scored
    cdef double[::1] scores
    cdef double[::1] score_coordinates
    cdef double curvature
    cdef double tau

    cdef void copy_from(self, Point other) noexcept nogil
    cdef void edited(self) noexcept nogil
    cdef void choose_family(self, int family) noexcept nogil
    cdef void copy_likelihood(self, Point other) noexcept nogil
    cdef Model model(self) noexcept nogil
    cdef Shrinkage own_shrinkage(self) noexcept nogil
    cdef void evaluate(self, bint rescale) noexcept nogil
    cdef void reweigh(self, bint rescale) noexcept nogil
    cdef double log_density_with(
        self, Likelihood likelihood, double prior_scale
    ) noexcept nogil
    cdef void count(self, double passes, double squares) noexcept nogil
    cdef void shift(self, double step) noexcept nogil
    cdef void add_term_gradient(self, double* gradient) noexcept nogil
    cdef void update_ridges(self, double unit, bitgen_t* rng) noexcept nogil
    cdef double log_ridges_density(self, double prior_scale) noexcept nogil
    cdef void fill_gram(
        self, double[:, ::1] out, double ridge, double information
    ) noexcept nogil
    cdef void rebuild_root(self) noexcept nogil
    cdef void rebuild_residual(self) noexcept nogil
    cdef void regress(self, int column) noexcept nogil
    cdef void measure(self, double norm, double ridge) noexcept nogil
    cdef void project(self) noexcept nogil
    cdef bint can_append(self, int column) noexcept nogil
    cdef void append(self, int column, double slope) noexcept nogil
    cdef double drop(self, int column) noexcept nogil
    cdef void swap_places(self, int i, int j) noexcept nogil
    cdef void isolate(self, int place) noexcept nogil
    cdef int place_of(self, int column) noexcept nogil
    cdef double z_squared(self, int column) noexcept nogil
    cdef double inverse(self, int i, int j) noexcept nogil
    cdef void prepare_score(self) noexcept nogil
    cdef double screen(self, int column) noexcept nogil
