"""Two-piece errors with a normal base."""

cimport cython
from libc.math cimport M_PI, log, sqrt

from skbvs._kernels._linalg cimport dot
from skbvs.selection.likelihoods._twopiece cimport (
    Fit,
    Sides,
    TwoPiece,
    loss,
    scale_terms,
    sums_along,
)
from skbvs.selection.priors._slopes cimport Shrinkage


@cython.final
cdef class Normal(TwoPiece):
    def __init__(self, rows, family):
        super().__init__(rows, family)
        self.use_base(2, 1, -log(2 * M_PI) / 2, 2 * sqrt(2 / M_PI))

    cdef Fit fit_scale(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil:
        cdef Fit fit
        fit.sides = sums_along(self, residual, direction, step, 2)
        cdef Shrinkage terms = scale_terms(self, shrinkage)
        cdef double total = loss(&self.shape, &fit.sides)
        fit.scale = sqrt((2 * total + terms.squares) / terms.count)
        return fit

    cdef double locate(self, const double* residual, double* scratch) noexcept nogil:
        """An expectile, by Newton's method: at power 1, the gradients are counts."""
        cdef const double* ones = &self.ones[0]
        cdef double lower = self.shape.lower, upper = self.shape.upper
        cdef double shift = dot(residual, ones, self.length) / self.n_samples
        cdef Sides sides
        for _ in range(5):
            sides = sums_along(self, residual, ones, shift, 1)
            shift += (upper * sides.upper - lower * sides.lower) / (
                upper * sides.upper_gradient + lower * sides.lower_gradient
            )
        return shift
