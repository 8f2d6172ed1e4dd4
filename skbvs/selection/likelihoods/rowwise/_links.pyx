"""Classes under the logit link, and counts under the log link."""

cimport cython
from libc.math cimport exp, lgamma, log, log1p, sqrt
from numpy.random cimport bitgen_t

from skbvs._kernels._random cimport normal
from skbvs.selection.likelihoods._contract cimport Landing, Likelihood, count_pass
from skbvs.selection.likelihoods.rowwise._rowwise cimport Rowwise
from skbvs.selection.priors._bimodal cimport Bimodal, Bump, draw, log_proposal, unimodal


cdef extern from "skbvs/selection/likelihoods/rowwise/_links.h" nogil:
    ctypedef struct Counts:
        const double* gaps
        const double* origins
        const double* y
        const double* weights
        double* gradients
        double* hessians
        Py_ssize_t n

    double logit_rows "skbvs_logit_rows" (
        Counts rows, double shift, double trials, double failures, bint weigh
    ) noexcept
    double poisson_rows "skbvs_poisson_rows" (Counts rows, bint weigh) noexcept


cdef class Link(Rowwise):
    """`origins` are the rows' log odds, or log means, where their gaps are zero."""

    cdef const double[::1] origins
    cdef const double[::1] y
    cdef double least_unit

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
        """Both families of counts have the same mean, so a jump keeps it."""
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

    cdef double read(self, bint weigh) noexcept nogil:
        return self.log_constant + poisson_rows(self.rows(4), weigh)


@cython.final
cdef class NegativeBinomial(Link):
    """Poisson counts whose means are multiplied by gamma noise of deviation `scale`.

    A priori that is exponential with mean 1. Such a count is the number of successes
    before 1 / scale^2 failures, at the odds scale^2 times its mean.
    """

    cdef const double[::1] levels  # the distinct counts
    cdef const double[::1] frequencies
    cdef double log_constant  # at this scale
    cdef Bimodal plan  # for the log scale

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.levels, self.frequencies = family.levels
        # The two families compete where the scale is just large enough to show.
        cdef double faint = log(2 * self.least_unit * sqrt(2 / self.n_samples)) / 2
        self.plan = unimodal(min(faint, 0), 0.8)
        self.plan.far, self.plan.far_weight = Bump(-0.6, 1.1), 0.4

    cdef void set_scale(self, double scale) noexcept nogil:
        cdef int i
        self.scale, self.log_constant = scale, 0
        for i in range(self.levels.shape[0]):
            self.log_constant += self.frequencies[i] * log_ways(
                self.levels[i], 1 / (scale * scale)
            )
        self.meter.work += 100.0 * self.levels.shape[0]

    cdef void restore(self, const double* parameters) noexcept nogil:
        self.set_scale(parameters[0])

    cdef void save(self, double* parameters) noexcept nogil:
        parameters[0], parameters[1], parameters[2] = self.scale, 0, 0

    cdef void copy_from(self, Likelihood other) noexcept nogil:
        Rowwise.copy_from(self, other)
        self.log_constant = (<NegativeBinomial> other).log_constant

    cdef double read(self, bint weigh) noexcept nogil:
        cdef double dispersion = self.scale * self.scale
        return self.log_constant + logit_rows(
            self.rows(8 if weigh else 5), log(dispersion), 0, 1 / dispersion, weigh
        )

    cdef double log_prior(self) noexcept nogil:
        return log(self.scale) - self.scale

    cdef double unit(self) noexcept nogil:
        return self.least_unit + self.scale * self.scale

    cdef double step_size(self) noexcept nogil:
        """About 2.4 standard errors of the log scale."""
        return min(1.7 * self.unit() / (self.scale ** 2 * sqrt(self.n_samples)), 2)

    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil:
        cdef double forth = self.step_size(), z = normal(rng)
        self.set_scale(self.scale * exp(forth * z))
        self.find_gaps(residual)
        self.total = self.read(True)
        cdef double ratio = forth / self.step_size()
        return log(ratio) + z * z * (1 - ratio * ratio) / 2

    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil:
        self.set_scale(exp(draw(&self.plan, rng)))

    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil:
        cdef Landing landing = Link.landing(self, at, residual, intercept, scratch)
        landing.log_shape = log_proposal(&self.plan, log(at.scale))
        return landing


cdef inline double log_ways(double count, double failures) noexcept nogil:
    """The log of (count + failures - 1 choose count)."""
    if failures > count:
        return log_rising(failures, count) - lgamma(count + 1)
    return log_rising(count + 1, failures - 1) - lgamma(failures)


cdef inline double log_rising(double a, double b) noexcept nogil:
    """lgamma(a + b) - lgamma(a), by Stirling's series where that would cancel."""
    if a < 1e4:
        return lgamma(a + b) - lgamma(a)
    return (a - 0.5) * log1p(b / a) + b * (log(a + b) - 1) - b / (12 * a * (a + b))
