cimport cython

from skbvs._kernels._interrupt cimport Interrupt
from skbvs._kernels._linalg cimport column_products, dot, subtract_columns
from skbvs.selection.design._factored cimport Factored
from skbvs.selection.design._sparse cimport Sparse
from skbvs.selection.likelihoods._effects cimport RandomEffects
from skbvs.selection.priors._slopes cimport SlopePrior
from skbvs.selection.priors._terms cimport TermPrior


@cython.final
cdef class Design:
    cdef object problem
    cdef Interrupt interrupt  # which counts all the work done on this design
    cdef int n_rows
    cdef int length  # of every vector over rows, whose padding stays at zero
    cdef double n_samples
    cdef const double[:, ::1] X  # one row for each column of the data
    cdef const double[:, ::1] whitened
    cdef Sparse sparse  # in the place of those two, or None
    cdef Factored factored  # the same columns, where there are several predictors
    cdef int least_factored  # the number of columns from which that is the faster
    cdef bint whitened_factors  # whether it gives the whitened products too
    cdef const double[::1] y
    cdef const double[::1] ones
    cdef const double[::1] squared_norms
    cdef const double[:, ::1] products
    cdef const int[::1] product_slots
    cdef double jitter
    cdef double ridge
    cdef double information
    cdef bint fit_intercept
    cdef double intercept_precision
    cdef SlopePrior prior
    cdef TermPrior terms
    cdef int n_effects
    cdef RandomEffects effects  # None if there are none
    cdef int n_families
    cdef bint collapsed  # whether the coefficients integrate out, and need no residual
    cdef long long n_edits  # to the models of all its points

    cdef void fill_products(
        self, double* out, const int* members, int size, int other
    ) noexcept nogil

    cdef inline int passes(self, int size) noexcept nogil:
        """Over the rows, that reading so many columns counts for."""
        return size if self.sparse is None else 1

    cdef inline bint in_term(self, int column) noexcept nogil:
        """Or it has a slope, with a prior of its own."""
        return self.terms.widest and self.terms.leaders[column] >= 0

    cdef inline const double* column(self, int column) noexcept nogil:
        """Only a dense design can give two at a time."""
        return &self.X[column, 0] if self.sparse is None else self.sparse.column(column)

    cdef inline double product(self, int column, const double* vector) noexcept nogil:
        cdef double product
        if self.sparse is None:
            return dot(&self.X[column, 0], vector, self.length)
        self.sparse.dots(&product, &column, 1, vector)
        return product

    cdef inline void dots(
        self, double* out, const int* columns, int size, const double* vector
    ) noexcept nogil:
        if self.sparse is not None:
            self.sparse.dots(out, columns, size, vector)
        elif size >= self.least_factored:
            self.factored.dots(out, columns, size, vector)
        else:
            column_products(out, vector, &self.X[0, 0], columns, size, self.length)

    cdef inline void subtract(
        self,
        double* out,
        const double* start,
        const int* columns,
        const double* coef,
        int size,
    ) noexcept nogil:
        """Write `start`, less those columns times their coefficients."""
        if self.sparse is not None:
            self.sparse.subtract(out, start, columns, coef, size)
        elif size >= self.least_factored:
            self.factored.subtract(out, start, columns, coef, size)
        else:
            subtract_columns(
                out, start, &self.X[0, 0], columns, coef, size, self.length
            )
