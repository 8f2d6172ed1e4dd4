from skbvs.selection.priors._bimodal cimport Bimodal
from skbvs.selection.sampler._point cimport Point


cdef Bimodal propose_slope(Point point, const double* direction) noexcept nogil
