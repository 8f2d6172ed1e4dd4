"""Two classes under the logit link, and Poisson counts under the log link."""

cimport cython

from skbvs.selection.likelihoods._contract cimport Landing, Likelihood, count_pass
from skbvs.selection.priors._bimodal cimport unimodal


cdef class Link(Rowwise):
    """`origins` are the rows' log odds, or log means, where their gaps are zero."""

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.origins, self.y, self.least_unit = family.origins, family.y, family.unit

    cdef Counts rows(self, double work) noexcept nogil:
        count_pass(self, work)
        return Counts(
            &self.gaps[0], &self.origins[0], &self.y[0], &self.weights[0],
            &self.gradients[0], &self.hessians[0], self.length,
        )

    cdef double unit(self) noexcept nogil:
        return self.least_unit

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        """All the families of counts have the same mean, so a jump keeps it."""
        return Landing(0, unimodal(intercept, 0), True)


@cython.final
cdef class Bernoulli(Link):
    cdef double read(self, bint weigh) noexcept nogil:
        return logit_rows(self.rows(8 if weigh else 5), 0, 1, 0, weigh)


@cython.final
cdef class Poisson(Link):
    cdef double log_constant

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.log_constant = family.log_constant

    cdef void save(self, double* parameters) noexcept nogil:
        """As many as the families beside it."""
        parameters[0] = parameters[1] = parameters[2] = parameters[3] = 0

    cdef double read(self, bint weigh) noexcept nogil:
        return self.log_constant + poisson_rows(self.rows(4), weigh)
