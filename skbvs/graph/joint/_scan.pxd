cimport cython


@cython.final
cdef class CandidateScan:
    cdef const double[:, ::1] gram
    cdef double freedom, slab
    # The node's candidates. Everything else knows them by their places in that list.
    cdef const int* columns
    cdef int n_candidates
    cdef int[::1] members
    cdef int size
    # Row i has the coordinates of every candidate along the i-th of the members'
    # orthonormal basis, and `response` has those of the response.
    cdef double[:, ::1] coordinates
    cdef double[::1] response
    # Of what the members leave of each candidate: its squares with the ridge, and its
    # product with the residuals. `squares` are those of the residuals.
    cdef double[::1] leftovers, products
    cdef double squares
    cdef double[::1] determinants, lengths  # scratch, for couples

    cdef void start(
        self, const int* columns, const double* products, int n_candidates
    ) noexcept nogil
    cdef void add(self, int place) noexcept nogil
    cdef void remove(self, int place) noexcept nogil
    cdef double log_evidence(self) noexcept nogil
    cdef double weigh_all(self, double* factors) noexcept nogil
    cdef double weigh_couples(
        self, double* factors, const int* couples, int count
    ) noexcept nogil
    cdef double weigh(
        self,
        double* factors,
        const double* leftovers,
        const double* products,
        double slab,
        int n,
    ) noexcept nogil
