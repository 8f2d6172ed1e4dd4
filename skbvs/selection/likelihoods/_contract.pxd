# All that the sampler knows of a likelihood. _contract.pyx describes each method.

from numpy.random cimport bitgen_t

from skbvs._kernels._interrupt cimport Meter
from skbvs.selection.priors._bimodal cimport Bimodal
from skbvs.selection.priors._slopes cimport Shrinkage


cdef struct Probe:
    # The log likelihood at a point on a line, with the scale at its typical value.
    double gradient  # its derivative along the line, times `dispersion`
    double curvature  # its expected curvature for a direction of length 1, likewise
    double dispersion
    double unit  # as `Likelihood.unit`, at that scale
    double reach  # the longest step over which that curvature can be trusted


cdef struct Step:
    double shift  # of the intercept
    bint rescale  # whether the scale is to follow


cdef struct Landing:
    double log_shape  # the log density with which a jump proposes the shape
    Bimodal intercept  # its proposal for the intercept, given that shape
    bint keeps_intercept  # instead; then so must every family beside it


cdef class Likelihood:
    cdef const double[::1] ones  # the intercept's column
    cdef int n_rows
    cdef int length  # of every vector over rows, whose padding stays at zero
    cdef double n_samples
    cdef bint fit_intercept
    cdef Meter meter

    cdef int n_shapes  # its free parameters that take random steps, but for the scale
    cdef int n_smooth  # and those that move with the slopes, in Hamiltonian steps
    cdef double scale
    cdef double typical_scale

    # The parameters.
    cdef void restore(self, const double* parameters) noexcept nogil
    cdef void save(self, double* parameters) noexcept nogil
    cdef void copy_from(self, Likelihood other) noexcept nogil
    cdef void inherit_scale(self, Likelihood other) noexcept nogil

    # To accept or reject.
    cdef void summarize(
        self, const double* residual, Shrinkage shrinkage, bint rescale
    ) noexcept nogil
    cdef double log_density(self) noexcept nogil
    cdef double unit(self) noexcept nogil

    # For informed births, and Hamiltonian steps.
    cdef void scores(self, double* out, const double* residual) noexcept nogil
    cdef double curvature(self, const double* residual) noexcept nogil
    cdef double spread(self) noexcept nogil
    cdef Probe probe(
        self,
        const double* residual,
        const double* direction,
        double step,
        Shrinkage shrinkage,
    ) noexcept nogil

    # For the smooth shapes.
    cdef void kick_shapes(self, double* momentum, double leap) noexcept nogil
    cdef void drift_shapes(self, const double* momentum, double leap) noexcept nogil

    # For updates within the family.
    cdef double step_scale(self, const double* residual, bitgen_t* rng) noexcept nogil
    cdef Step step_shape(self, int which, bitgen_t* rng) noexcept nogil
    cdef void dilate(self, double factor) noexcept nogil

    # For jumps between families.
    cdef void plan_jump(
        self, const double* residual, double intercept, Shrinkage shrinkage, bint blind
    ) noexcept nogil
    cdef void draw_shape(self, bitgen_t* rng) noexcept nogil
    cdef Landing landing(
        self, Likelihood at, const double* residual, double intercept, double* scratch
    ) noexcept nogil


cdef class Kernels:
    cdef list likelihoods
    cdef size_t[::1] addresses


cdef inline void* kernel_of(Kernels kernels, int family) noexcept nogil:
    return <void*> kernels.addresses[family]


cdef inline void count_pass(Likelihood likelihood, double per_row) noexcept nogil:
    """Each pass over the rows is counted, so that a fit's work can be bounded."""
    likelihood.meter.work += per_row * likelihood.length + 300


cdef inline void follow(
    Likelihood likelihood, double typical_scale, bint rescale
) noexcept nogil:
    """Take a new typical scale. With `rescale`, the scale keeps its ratio to it."""
    if rescale:
        likelihood.scale *= typical_scale / likelihood.typical_scale
    likelihood.typical_scale = typical_scale
