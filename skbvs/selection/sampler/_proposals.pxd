from skbvs.selection.priors._bimodal cimport Bimodal
from skbvs.selection.likelihoods._power cimport Shape
from skbvs.selection.sampler._point cimport Point


cdef struct ShapeProposal:
    Bimodal skew
    double alpha  # the best alpha
    double intercept  # the best intercept at that alpha
    double ridge  # how the best intercept moves with alpha
    double spread  # of the intercept, given alpha


cdef Bimodal propose_slope(Point point, const double* direction) noexcept nogil
cdef ShapeProposal propose_shape(Point point, int family) noexcept nogil
cdef Bimodal propose_intercept(
    Point point, const Shape* shape, double* scratch
) noexcept nogil
