from numpy.random cimport bitgen_t

from skbvs.selection.priors._bimodal cimport Bimodal
from skbvs.selection.sampler._block cimport Block
from skbvs.selection.sampler._point cimport Point


cdef Bimodal propose_slope(Point point, const double* direction) noexcept nogil

cdef double weigh_term(
    Point point, Block block, const int* term, int width
) noexcept nogil
cdef double propose_term(
    Point point, Block block, double* scratch, bitgen_t* rng
) noexcept nogil
cdef void project_term(Point point, Block block, const double* coef) noexcept nogil
