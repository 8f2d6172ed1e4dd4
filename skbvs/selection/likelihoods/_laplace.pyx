"""Two-piece errors with a Laplace base."""

cimport cython
from libc.math cimport log, sqrt

from skbvs.selection.likelihoods._contract cimport Probe, count_pass
from skbvs.selection.likelihoods._twopiece cimport (
    Fit,
    TwoPiece,
    count_within,
    loss,
    make_probe,
    scale_terms,
    sums_along,
)
from skbvs.selection.priors._slopes cimport Shrinkage


@cython.final
cdef class Laplace(TwoPiece):
    """The Hessian of absolute loss is twice the residuals' density at zero."""

    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.use_base(1, 2, -log(2), 1)

    cdef Fit fit_scale(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        cdef Fit fit
        fit.sides = sums_along(self, residual, direction, step, 1)
        cdef Shrinkage terms = scale_terms(self, shrinkage)
        cdef double total = loss(&self.shape, &fit.sides)
        cdef double root = sqrt(total ** 2 + 4 * terms.count * terms.squares)
        fit.scale = (total + root) / (2 * terms.count)
        return fit

    cdef double curvature(self, const double* residual) noexcept nogil:
        cdef double n = self.n_samples
        cdef double window = 0.7 * loss(&self.shape, &self.sides) / n + 1e-300
        cdef double count = count_within(residual, &self.ones[0], window, self.length)
        count_pass(self, 1)
        return TwoPiece.curvature(self, residual) * ((count + 1) / (n * window))

    cdef Probe probe(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        cdef Fit fit = self.fit_scale(residual, direction, step, shrinkage)
        cdef Probe probe = make_probe(self, fit)
        probe.curvature /= max(
            loss(&self.shape, &fit.sides) / self.n_samples, 1e-3 * fit.scale
        )
        return probe
